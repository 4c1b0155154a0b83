"""Results, `Client.run`, and what a failed command says."""

import asyncio
import pickle
import sys
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import date

import numpy as np
import pytest

import admitd
from admitd import Job
from admitd.client import endings
from tests.support import processes
from tests.support.brokers import Mosquitto
from tests.support.load import FAR

COMMAND = "import json, os, sys; exec(json.load(sys.stdin)['data'])"


@dataclass
class Point:
    x: object


@pytest.fixture
async def client(shared):
    async with admitd.Client(shared.url) as client:
        yield client


@asynccontextmanager
async def working(client, resource, handler, results=True):
    stop = asyncio.Event()
    worker = asyncio.create_task(client.work(resource, handler, stop=stop, results=results))
    yield
    stop.set()
    await worker


def job(name, **fields):
    return Job(name, 1, **{"due_in": FAR} | fields)


async def test_run_returns_what_the_handler_returned(client, resource):
    same = [None, 0, "", False, "ü\n", 2**70, {"a": [1.5, None]}, "x" * 60_000]
    pairs = [
        *zip(same, same, strict=True),
        (Point(np.arange(2)), {"x": [0, 1]}),
        (date(2027, 3, 1), "2027-03-01"),
    ]
    async with working(client, resource, lambda job: pairs[job.data][0]):
        for number, (_, expected) in enumerate(pairs):  # One id, so that a stale ending would show.
            result = await client.run(resource, job("a", data=number))
            assert (result, type(result)) == (expected, type(expected))
            assert (await client.wait(resource, "a")).result == expected


async def test_a_result_is_not_sent_unless_asked_for(client, resource, shared):
    async with working(client, resource, lambda job: "secret", results=False):
        assert await client.run(resource, job("a")) is None
    assert not any(b"secret" in payload for _, payload, _ in shared.bus.heard)


@pytest.mark.parametrize(
    ("result", "detail"),
    [
        (object(), "not JSON: it holds a value of type object"),
        ({"a": {1}}, "not JSON: it holds a value of type set"),
        (b"bytes", "not JSON: it holds a value of type bytes"),
        ([float("nan")], "not JSON"),
        ("\ud800", "not JSON"),
        ("x" * 70_000, "result.*65536"),
    ],
    ids=["object", "set", "bytes", "nan", "surrogate", "large"],
)
async def test_a_bad_result_fails_its_job_and_no_other(client, resource, result, detail):
    async with working(client, resource, lambda job: result if job.id == "bad" else 1):
        with pytest.raises(admitd.JobFailedError, match=detail):
            await client.run(resource, job("bad"))
        assert await client.run(resource, job("good")) == 1


@pytest.mark.parametrize("limit", ["max_packet_size 20000", "message_size_limit 20000"])
async def test_so_does_one_that_the_broker_will_not_carry(launch, cleanup, limit):
    broker = cleanup.enter_context(Mosquitto(limit))
    launch("--broker", broker.url, "--execution", "reported", "--worker-timeout", "2")
    async with admitd.Client(broker.url) as client, working(client, "R", lambda job: "x" * job.data):
        with pytest.raises(admitd.JobFailedError, match="its result was refused"):
            await client.run("R", job("bad", data=30_000))
        assert await client.run("R", job("good", data=1)) == "x"


async def test_run_says_why_there_is_no_result(client, resource):
    with pytest.raises(admitd.RejectedError, match="'late' was rejected: no_room") as rejected:
        await client.run(resource, {"id": "late", "duration": 9, "due_in": 5})
    assert pickle.loads(pickle.dumps(rejected.value)).rejection.max_duration == 5
    with pytest.raises(admitd.NoAnswerError, match="not seen to end"):
        await client.run(resource, job("slow"), timeout=0.5)
    assert (await client.cancel(resource, "slow")).cancelled == ["slow"]
    async with working(client, resource, lambda job: 1 / 0):
        with pytest.raises(admitd.JobFailedError, match="'a' failed: ZeroDivisionError") as failed:
            await client.run(resource, job("a"))
    assert pickle.loads(pickle.dumps(failed.value)).ended == await client.wait(resource, "a")


async def test_an_ending_that_is_heard_equals_the_one_that_is_kept_and_costs_no_query(
    client, resource, shared, monkeypatch
):
    async def overruns(job):
        await asyncio.sleep(0.1)
        return 7

    monkeypatch.setattr(endings, "_POLL_S", FAR)
    async with working(client, resource, overruns):
        await client.run(resource, job("first"))
        await client.submit(resource, [Job("late", 0, due_in=0.05)])
        heard = await client.wait(resource, "late")
    shared.bus.wait_for(resource, "report", lambda report: report.get("leave"))
    assert "late" not in [query.get("job") for query in shared.bus.messages(resource, "query")]
    assert heard == (await client.query(resource, job="late")).ended
    assert (heard.result, heard.late_by > 0) == (7, True)


async def test_a_result_outlives_the_daemon(mosquitto, serve):
    daemon = serve("--execution", "reported")
    async with admitd.Client(mosquitto.url) as client:
        async with working(client, "R", lambda job: {"answer": 42}):
            await client.run("R", job("a"))
        daemon.kill()
        serve("--execution", "reported")
        assert (await client.wait("R", "a")).result == {"answer": 42}


async def run_commands(client, shared, resource, scripts, *flags):
    await client.submit(resource, [job(number, data=script) for number, script in enumerate(scripts)])
    arguments = ("work", resource, "--broker", shared.url, "--until-idle", *flags, "--", sys.executable)
    done = await asyncio.to_thread(processes.admitd, *arguments, "-Sc", COMMAND, status=None)
    return done, [await client.wait(resource, number) for number in range(len(scripts))]


async def test_a_commands_output_is_its_result(client, resource, shared):
    cases = {
        "print(json.dumps({'a': [1]}, indent=2))": ("finished", {"a": [1]}),
        "print('1 2')": ("finished", "1 2\n"),
        "pass": ("finished", None),
        "os.write(1, b'\\xff')": ("failed", None),
        "print('x' * 60_000)": ("finished", "x" * 60_000 + "\n"),
        "print('x' * 2**24)": ("failed", None),
        "print(1, flush=True); os.system('sleep 60 &')": ("finished", 1),
    }
    done, ended = await run_commands(client, shared, resource, list(cases), "--result")
    assert [(each.how, each.result) for each in ended] == list(cases.values())
    assert ("not UTF-8" in ended[3].detail, "too large" in ended[5].detail) == (True, True)
    assert not done.stdout


async def test_a_failed_command_gives_the_last_line_of_its_standard_error(client, resource, shared):
    cases = {
        "print('shown'); sys.exit('loading\\nCUDA out of memory\\n ')": "exit status 1: CUDA out of memory",
        "sys.exit(3)": "exit status 3",
        "os.write(2, b'10%\\r\\x1b[31mred\\x07\\x1b[0m'); os.abort()": "killed by signal 6: red",
        "os.write(2, b'warning\\n')": None,
        "sys.exit('noise\\n' * 100_000 + 'y' * 900)": "exit status 1: " + "y" * 485,
    }
    done, ended = await run_commands(client, shared, resource, list(cases))
    assert [each.detail for each in ended] == list(cases.values())
    assert done.stdout == "shown\n"
    assert "loading\nCUDA out of memory\n" in done.stderr
    assert done.stderr.count("noise\n") == 100_000
