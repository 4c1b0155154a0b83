import asyncio
import random
import time
from contextlib import aclosing
from datetime import UTC, datetime, timedelta

import pytest

import admitd
from admitd import Job
from admitd.client import channel
from tests.support.load import FAR
from tests.support.processes import admitd as run
from tests.support.waiting import free_port


@pytest.fixture
async def client(mosquitto):
    async with admitd.Client(mosquitto.url) as client:
        yield client


async def until(check):
    async with asyncio.timeout(60):
        while not check():
            await asyncio.sleep(0.01)


async def test_submit_query_and_cancel(serve, client):
    serve("--execution", "reported")
    deadline = datetime.now(UTC) + timedelta(hours=1)
    jobs = [
        Job("a", timedelta(minutes=40), deadline),
        {"id": 2, "duration": "50m", "due_in": timedelta(hours=1)},
    ]
    decision = await client.submit("gpu", jobs)
    assert [(job.id, job.duration, job.deadline) for job in decision.accepted] == [
        ("a", 2400, deadline.timestamp())
    ]
    assert [(job.id, job.reason) for job in decision.rejected] == [("2", "no_room")]
    assert (await client.query("gpu", job="a")).state == "waiting"
    assert (await client.cancel("gpu", "a")).cancelled == ["a"]
    assert (await client.query("gpu")).count == 0


async def test_concurrent_calls_each_get_their_own_answer(serve, client):
    serve("--clock", "logical")
    calls = [client.submit(f"r{number % 7}", [Job(number, 1, 1000)]) for number in range(200)]
    decisions = await asyncio.gather(*calls)
    assert [decision.accepted[0].id for decision in decisions] == [str(number) for number in range(200)]


async def test_one_id_used_twice_at_once(serve, client):
    serve("--clock", "logical")
    calls = [client.submit("R", [Job(name, 1, 9)], id="same") for name in "aab"]
    first, repeat, other = await asyncio.gather(*calls, return_exceptions=True)
    assert first == repeat
    assert other.code == "id_reused"


@pytest.mark.parametrize(
    ("resource", "job", "code"),
    [
        ("R", Job("a", -1, due_in=5), "bad_request"),
        ("R", Job("a", 1, datetime(2030, 1, 1)), "bad_request"),  # noqa: DTZ001 - that is the mistake.
        ("R", Job("a", 1, due_in=5, data=object()), "bad_request"),
        ("a/#", Job("a", 1, due_in=5), "bad_resource"),
    ],
)
async def test_a_bad_request_is_refused(serve, client, resource, job, code):
    serve()
    with pytest.raises(admitd.RefusedError) as refusal:
        await client.submit(resource, [job])
    assert refusal.value.code == code


async def test_silence_says_whether_broker_or_daemon_is_missing(mosquitto):
    for url, cause in [
        (mosquitto.url, "is a daemon serving"),
        (f"mqtt://127.0.0.1:{free_port()}", "no connection"),
    ]:
        async with admitd.Client(url, timeout=timedelta(seconds=1)) as client:
            with pytest.raises(admitd.NoAnswerError, match=cause) as silence:
                await client.submit("R", [], id="mine")
        assert silence.value.request_id == "mine"


async def test_a_request_is_repeated_until_a_daemon_comes(serve, client, bus):
    call = asyncio.create_task(client.submit("R", [Job("a", FAR, due_in=2 * FAR)]))
    await until(lambda: bus.messages("R", "submit"))
    await asyncio.to_thread(serve)
    assert (await call).seq == 1
    assert len({request["id"] for request in bus.messages("R", "submit")}) == 1


async def test_calls_and_watches_survive_a_broker_restart(serve, mosquitto, client):
    serve("--clock", "logical")
    async with aclosing(client.watch("R")) as messages:
        await client.submit("R", [Job("a", 1, 9)])
        assert isinstance(await anext(messages), admitd.Schedule)
        mosquitto.stop()
        mosquitto.forget()
        call = asyncio.create_task(client.cancel("R", ["a"]))
        await asyncio.to_thread(mosquitto.start)
        assert (await call).cancelled == ["a"]
        async for message in messages:
            if isinstance(message, admitd.Events):
                break
    assert [(event.type, event.job) for event in message.events] == [("cancelled", "a")]


async def test_a_watcher_that_falls_behind_is_told(serve, client, monkeypatch):
    serve("--clock", "logical")
    await client.submit("R", [])
    async with aclosing(client.watch()) as messages:
        await anext(messages)
        monkeypatch.setattr(channel, "INBOX_MESSAGES", 3)
        for _ in range(5):
            await client.submit("R", [])
        with pytest.raises(admitd.AdmitdError, match="faster than they were read"):
            _ = [message async for message in messages]


async def test_at_twice_capacity_a_sleeping_worker_keeps_every_promise(serve, client, bus, tmp_path):
    serve("--execution", "reported", "--overhead", "0.5")
    draw, finished, promised, offered = random.Random(1), {}, {}, 0

    async def sleep(job):
        await asyncio.sleep(job.data["sleep"])
        finished[job.id] = time.time()

    worker = asyncio.create_task(client.work("gpu", sleep))
    for number in range(40):
        duration = draw.uniform(0.1, 0.3)
        job = Job(number, duration, due_in=draw.uniform(1.5, 4), data={"sleep": duration})
        promised |= {job.id: job.deadline for job in (await client.submit("gpu", [job])).accepted}
        offered += 1
        await asyncio.sleep(duration / 2)
    await until(lambda: len(finished) == len(promised))
    worker.cancel()

    assert 5 <= len(promised) < offered
    assert [name for name, deadline in promised.items() if finished[name] > deadline] == []
    run("verify", bus.save(tmp_path / "bus.jsonl"))


async def test_a_handler_may_be_a_plain_function_and_fails_by_raising(serve, client, bus):
    serve("--execution", "reported")
    await client.submit("R", [Job("bad", 1, due_in=FAR, data=0), Job("good", 1, due_in=FAR, data=1)])
    worker = asyncio.create_task(client.work("R", lambda job: 1 / job.data))

    def events():
        return [(event["type"], event["job"]) for event in bus.events("R")]

    await until(lambda: len(events()) == 4)
    worker.cancel()
    assert events() == [("started", "bad"), ("failed", "bad"), ("started", "good"), ("finished", "good")]


async def test_work_on_a_planned_resource_is_refused(serve, client):
    serve()
    with pytest.raises(admitd.RefusedError, match="reported"):
        await client.work("R", print)


async def test_retained_messages_are_acknowledged_while_a_subscription_is_awaited(launch):
    """The embedded broker reads no further subscription until then, and gives up after five seconds."""
    listen = f"127.0.0.1:{free_port()}"
    daemon = launch("--listen", listen, "--execution", "reported")
    async with admitd.Client(f"mqtt://{listen}") as client:
        for resource in "abcd":
            await client.submit(resource, [Job("j", 1, due_in=FAR)])
            async with aclosing(client.watch(resource)) as messages:
                await anext(messages)  # Its schedule is now retained.
        workers = []
        for resource in "abcd":
            workers.append(asyncio.create_task(client.work(resource, lambda job: None)))
            await asyncio.sleep(0.001)
        endings = await asyncio.gather(*(client.wait(resource, "j") for resource in "abcd"))
    assert [ended.how for ended in endings] == ["finished"] * 4
    assert "PUBACK" not in daemon.log()
