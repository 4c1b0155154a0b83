"""`Client.work`, and the calls that stop, pause and await its jobs."""

import asyncio
import functools
import gc
import pickle
import signal
import sys
import threading
import time
from contextlib import aclosing

import pytest

import admitd
from admitd import Job
from admitd.client import outages, worker, worker_group
from tests.support.load import FAR
from tests.support.waiting import PATIENCE, eventually, free_port
from tests.support.workers import WorkerProcess, story

CTRL_C = """
import asyncio, pathlib, sys, time, admitd

def handler(job):
    print("began", flush=True)
    while not pathlib.Path("go").exists():
        time.sleep(0.01)

async def main():
    async with admitd.Client(sys.argv[1]) as client:
        await client.work(sys.argv[2], handler)

asyncio.run(main())
"""


@pytest.fixture
async def client(shared):
    async with admitd.Client(shared.url) as client:
        yield client


@pytest.fixture
def no_polling(monkeypatch):
    """An idle worker must then be woken by a message, or the test times out."""
    monkeypatch.setattr(worker, "_SLOWEST_POLL_S", FAR)
    monkeypatch.setattr(worker.Timings, "renewal_s", FAR)


def jobs(*names, **fields):
    return [Job(name, 1, due_in=FAR, **fields) for name in names]


async def until(check):
    await asyncio.to_thread(eventually, check)


async def ending(client, resource, job):
    ended = await client.wait(resource, job, timeout=PATIENCE)
    return ended.how, ended.detail


async def hang(job):
    await asyncio.sleep(FAR if job.id == "hung" else 0)


def block(job):
    job.stop_event.wait(PATIENCE if job.id == "hung" else 0)


def raise_stop_iteration(job):
    next(iter([]))


async def exit_from_a_coroutine(job):
    sys.exit(0)


async def await_a_cancelled_task(job):
    task = asyncio.create_task(asyncio.sleep(FAR))
    task.cancel()
    await task


async def cancel_itself(job):
    asyncio.current_task().cancel()


def raise_what_json_cannot_carry(job):
    raise ValueError("\udc80" + "x" * 1000)


@pytest.mark.parametrize(
    ("handler", "detail"),
    [
        (raise_stop_iteration, "StopIteration"),
        (lambda job: sys.exit(3), "SystemExit: 3"),
        (exit_from_a_coroutine, "SystemExit: 0"),
        (await_a_cancelled_task, "CancelledError"),
        (cancel_itself, "CancelledError"),
        (raise_what_json_cannot_carry, "ValueError: \\udc80" + "x" * 482),
    ],
    ids=[
        "StopIteration",
        "exit in a thread",
        "exit in a coroutine",
        "a cancelled task",
        "itself",
        "odd text",
    ],
)
async def test_whatever_a_handler_raises_fails_its_job_alone(client, resource, handler, detail, caplog):
    caplog.set_level("CRITICAL", "admitd.client")  # xdist cannot report a log with a lone surrogate.
    await client.submit(resource, jobs("a", "b"))
    working = asyncio.create_task(client.work(resource, handler))
    assert [await ending(client, resource, name) for name in "ab"] == [("failed", detail)] * 2
    assert not working.done()


async def test_a_hand_over_is_one_report(shared, client, resource):
    await client.submit(resource, jobs("a", "b", "c", kind="k", time_limit="1h"))
    given = []
    working = asyncio.create_task(client.work(resource, given.append))
    await ending(client, resource, "c")
    await until(lambda: ("finished", "c") in story(shared.bus, resource))
    working.cancel()
    reports = {report["id"]: report for report in shared.bus.messages(resource, "report") if "next" in report}
    assert [report.get("finished") for report in reports.values()][:4] == [None, "a", "b", "c"]
    assert given[0] == admitd.Assignment("a", 1, given[0].deadline, None, 1, 3600, "k", 0)
    assert pickle.loads(pickle.dumps(given[0])) == given[0]


async def test_a_blocked_event_loop_costs_no_job(shared, client):
    async def blocking(job):
        # It never awaits, for six renewals: half as long again as the timeout.
        eventually(
            lambda: sum("alive" in sent for sent in shared.bus.messages("impatient", "report")) >= 6,
            timeout=20,
        )

    await client.submit("impatient", jobs("a"))
    working = asyncio.create_task(client.work("impatient", blocking))
    assert await ending(client, "impatient", "a") == ("finished", None)
    working.cancel()
    await until(lambda: ("finished", "a") in story(shared.bus, "impatient"))
    assert story(shared.bus, "impatient") == [("started", "a"), ("finished", "a")]


@pytest.mark.parametrize("handler", [hang, block])
async def test_a_cancel_or_a_time_limit_stops_the_handler(shared, client, resource, handler, no_polling):
    working = asyncio.create_task(client.work(resource, handler))
    await client.submit(resource, jobs("hung", "a"))
    await until(lambda: story(shared.bus, resource))
    assert (await client.cancel(resource, "hung")).running == ["hung"]
    assert (await client.cancel(resource, "hung", running=True)).cancelled == ["hung"]
    assert await ending(client, resource, "a") == ("finished", None)
    assert await ending(client, resource, "hung") == ("cancelled", None)

    await client.submit(resource, jobs("hung", time_limit=0.1) + jobs("b"))
    assert await ending(client, resource, "b") == ("finished", None)
    assert await ending(client, resource, "hung") == ("failed", "time_limit")
    working.cancel()


async def test_a_spare_takes_over_a_returned_job_without_polling(shared, client, resource, no_polling):
    await client.submit(resource, jobs("hung"))
    first = asyncio.create_task(client.work(resource, hang))
    await until(lambda: story(shared.bus, resource))
    given = []
    second = asyncio.create_task(client.work(resource, given.append))
    await until(lambda: any(reply.get("job", 0) is None for reply in shared.bus.messages(resource, "reply")))
    assert not given
    first.cancel()
    assert await ending(client, resource, "hung") == ("finished", None)
    assert [job.attempt for job in given] == [1]
    second.cancel()


async def test_an_idle_worker_hears_of_a_resume_and_of_a_pauses_end(shared, client, resource, no_polling):
    await client.submit(resource, jobs("a"))
    assert (await client.pause(resource)).paused
    assert (await client.submit(resource, jobs("b"))).rejected[0].reason == "paused"
    working = asyncio.create_task(client.work(resource, hang))
    await until(lambda: any(reply.get("job", 0) is None for reply in shared.bus.messages(resource, "reply")))
    assert not (await client.resume(resource)).paused
    assert await ending(client, resource, "a") == ("finished", None)

    reopens = (await client.pause(resource, until=time.time() + 2)).until
    await client.submit(resource, jobs("c"))
    assert (await client.wait(resource, "c", timeout=PATIENCE)).at >= reopens
    working.cancel()


async def test_a_graceful_stop_reports_the_job_and_takes_no_other(client, resource):
    stop = asyncio.Event()

    async def handler(job):
        stop.set()
        await asyncio.sleep(0.05)

    await client.submit(resource, jobs("a", "b"))
    await client.work(resource, handler, stop=stop)
    assert await ending(client, resource, "a") == ("finished", None)
    schedule = await client.query(resource)
    assert (schedule.count, schedule.running, schedule.workers) == (1, None, [])


def test_ctrl_c_reports_the_plain_handler_that_it_waited_for(shared, resource, tmp_path):
    shared.bus.submit(resource, "b1", ("a", 1, FAR), ("b", 1, FAR))
    with WorkerProcess(tmp_path, "-c", CTRL_C, shared.url, resource) as program:
        program.wait_for_log("began")
        program.signal(signal.SIGINT)
        program.wait_for_log("waiting for a handler")
        (tmp_path / "go").touch()
        assert program.wait() == -signal.SIGINT
    eventually(lambda: story(shared.bus, resource) == [("started", "a"), ("finished", "a")])


async def test_concurrency_runs_that_many_plain_handlers_at_once(shared, client, no_polling):
    together, lanes = threading.Barrier(8, timeout=PATIENCE), []

    def handler(job):
        lanes.append(job.lane)
        together.wait()

    working = asyncio.create_task(client.work("pool", handler, concurrency=8))
    await until(lambda: len({reply["id"] for reply in shared.bus.messages("pool", "reply")}) >= 8)
    for number in range(16):
        await client.submit("pool", jobs(number))
    endings = await asyncio.gather(*(ending(client, "pool", number) for number in range(16)))
    assert endings == [("finished", None)] * 16
    assert sorted(lanes) == sorted([*range(8)] * 2)
    working.cancel()


async def test_a_failing_worker_backs_off_and_leaves_its_lane(shared, client, resource, caplog, monkeypatch):
    monkeypatch.setattr(worker, "_FIRST_BACK_OFF_S", FAR)
    await client.submit(resource, jobs(*range(20)))
    broken = asyncio.create_task(client.work(resource, lambda job: 1 / 0))
    await until(lambda: "5 jobs of" in caplog.text and "backing off" in caplog.text)
    healthy = asyncio.create_task(client.work(resource, hang))
    endings = await asyncio.gather(*(ending(client, resource, number) for number in range(20)))
    assert [how for how, _ in endings] == ["failed"] * 5 + ["finished"] * 15
    broken.cancel()
    healthy.cancel()


async def test_wait_refuses_a_stranger_and_may_time_out(client, resource):
    await client.submit(resource, jobs("a"))
    with pytest.raises(admitd.RefusedError, match="never accepted") as refusal:
        await client.wait(resource, "b")
    assert refusal.value.code == "unknown_job"
    with pytest.raises(admitd.NoAnswerError):
        await client.wait(resource, "a", timeout=0.05)


async def test_priority_and_replace(client, resource):
    batch = [Job("short", 10, due_in=100), Job("long", 95, due_in=100, priority=1)]
    assert [job.id for job in (await client.submit(resource, batch)).accepted] == ["long"]
    [swapped] = (await client.submit(resource, [Job("long", 20, due_in=FAR)], replace=True)).accepted
    assert (swapped.duration, swapped.replaced) == (20, True)


def test_a_client_serves_in_one_event_loop_after_another(shared, resource):
    client = admitd.Client(shared.url)

    async def submit(name):
        async with client:
            return (await client.submit(resource, jobs(name))).seq

    assert [asyncio.run(submit(name)) for name in "ab"] == [1, 2]


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_closing_a_client_that_is_still_connecting_is_quiet(shared):
    async def open_for(seconds):
        async with admitd.Client(shared.url):
            await asyncio.sleep(seconds)

    for tenths_of_ms in range(20):
        asyncio.run(open_for(tenths_of_ms / 10_000))
    gc.collect()


@pytest.mark.parametrize("call", ["work", "watch"])
async def test_an_absent_broker_or_daemon_is_logged(mosquitto, caplog, monkeypatch, call):
    async def watch(client):
        async with aclosing(client.watch("R")) as messages:
            await anext(messages)

    async def logs(url, cause):
        async with admitd.Client(url) as client:
            task = asyncio.create_task(client.work("R", print) if call == "work" else watch(client))
            await until(lambda: cause in caplog.text)
            task.cancel()
            await asyncio.wait([task])

    monkeypatch.setattr(outages, "_CHECK_EVERY_S", 0.05)
    monkeypatch.setattr(worker_group, "_OUTAGE_AFTER_S", 0.1)
    await asyncio.gather(
        logs(f"mqtt://127.0.0.1:{free_port()}", "no connection to"), logs(mosquitto.url, "serving R")
    )


def generator(job):
    yield job


async def async_generator(job):
    yield job


class CallableGenerator:
    def __call__(self, job):
        yield job


async def forgets_to_await(job):
    return asyncio.sleep(0)


@pytest.mark.parametrize(
    "handler", [generator, async_generator, functools.partial(generator), CallableGenerator(), None]
)
async def test_a_handler_that_would_never_run_is_refused(client, resource, handler):
    with pytest.raises(admitd.RefusedError, match="handler: "):
        await client.work(resource, handler)


@pytest.mark.parametrize(
    "handler", [lambda job: generator(job), lambda job: async_generator(job), forgets_to_await]
)
async def test_a_job_whose_handler_only_returns_its_work_has_failed(client, resource, handler):
    await client.submit(resource, jobs("a"))
    stop = asyncio.Event()
    working = asyncio.create_task(client.work(resource, handler, stop=stop))
    how, detail = await ending(client, resource, "a")
    stop.set()
    await working
    assert how == "failed"
    assert detail.startswith("TypeError: the handler returned a")
