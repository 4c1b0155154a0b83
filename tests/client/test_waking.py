"""Workers that never poll, so each job that starts shows that a message or a `wait` woke one."""

import asyncio
import json
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import pytest

import admitd
from admitd import Job
from admitd.client import worker
from admitd.client.wakeups import NOBODY, Wakeup, Wakeups, decode_update
from tests.support.load import FAR
from tests.support.waiting import PATIENCE
from tests.support.workers import WorkerProcess

pytestmark = pytest.mark.timeout(PATIENCE)


@pytest.fixture
async def client(shared, monkeypatch):
    monkeypatch.setattr(worker, "_SLOWEST_POLL_S", FAR)
    monkeypatch.setattr(worker.Timings, "renewal_s", FAR)
    async with admitd.Client(shared.url) as client:
        yield client


@asynccontextmanager
async def working(client, resource, handler, **options):
    """It begins once the workers have their lanes."""
    stop, lanes = asyncio.Event(), len((await client.query(resource)).workers) + options.get("concurrency", 1)
    working = asyncio.create_task(client.work(resource, handler, stop=stop, results=True, **options))
    while len((await client.query(resource)).workers) < lanes:
        await asyncio.sleep(0.01)
    yield
    stop.set()
    await working


async def test_a_job_starts_at_its_release(client, resource):
    soon = datetime.now(UTC) + timedelta(seconds=0.4)
    async with working(client, resource, lambda job: time.time()):
        assert await client.run(resource, Job("a", 1, due_in=FAR, not_before=soon)) >= soon.timestamp()
        began = time.time()
        assert await client.run(resource, Job("b", 1, due_in=FAR, start_in="200ms")) >= began + 0.2


async def test_stages_pass_their_results_from_machine_to_machine(client):
    def stage(job):
        return [job.machine, job.inputs]

    stages = [
        Job("fetch", 1, needs=["small"]),
        Job("train", 1, after=["fetch"], needs=["80gb"]),
        Job("send", 1, due_in=FAR, after=("train",), needs={"small"}),
    ]
    async with (
        working(client, "mixed", stage, machine="big"),
        working(client, "mixed", stage, machine="small"),
    ):
        assert not (await client.submit("mixed", stages)).rejected
        result = (await client.wait("mixed", "send")).result
    assert result == ["small", {"train": ["big", {"fetch": ["small", {}]}]}]
    for machine, complaint in [(None, "say which this worker has"), ("tiny", "name one of big, small")]:
        with pytest.raises(admitd.RefusedError, match=complaint):
            await client.work("mixed", stage, machine=machine)


async def test_successors_fan_out_over_idle_workers(client):
    together = asyncio.Barrier(4)

    async def meet(job):
        return job.inputs and await together.wait()

    branches = [Job(f"branch{number}", 600, due_in=1000, after=["root"]) for number in range(4)]
    async with working(client, "pool", meet, concurrency=8):
        assert not (await client.submit("pool", [Job("root", 1), *branches])).rejected
        assert {(await client.wait("pool", job.id)).result for job in branches} == {0, 1, 2, 3}


async def test_a_job_starts_once_its_earlier_run_has_stopped(client, shared):
    began, may_stop, runs = asyncio.Event(), asyncio.Event(), []

    async def linger(job):
        runs.append(job.data)
        began.set()
        try:
            await asyncio.sleep(FAR * (job.data == "old"))
        finally:
            await may_stop.wait()
            runs.append("over")

    async with working(client, "stopping", linger, concurrency=2):
        await client.submit("stopping", [Job("a", 1, due_in=FAR, data="old")])
        await began.wait()
        await client.cancel("stopping", "a", running=True)
        await client.submit("stopping", [Job("a", 1, due_in=FAR, data="new")])
        await asyncio.sleep(0.3)
        may_stop.set()
        assert (await client.wait("stopping", "a")).how == "finished"
    assert runs == ["old", "over", "new", "over"]


async def test_run_waits_through_retries_which_do_not_make_the_worker_back_off(client, resource, caplog):
    async with working(client, resource, lambda job: 6 // (job.attempt // 8)):
        assert await client.run(resource, Job("a", 1, due_in=FAR, retries=7)) == 6
        with pytest.raises(admitd.JobFailedError, match="ZeroDivisionError"):
            await client.run(resource, Job("b", 1, due_in=FAR, retries=1))
    assert "backing off" not in caplog.text


def work_until_idle(directory, shared, resource, *flags):
    arguments = ("work", resource, "--broker", shared.url, "--until-idle", "--result", *flags)
    return WorkerProcess(directory, "-m", "admitd", *arguments, "--", "cat")


async def test_until_idle_stays_for_all_that_it_could_run_and_for_nothing_else(client, shared, tmp_path):
    jobs = [
        Job("early", 1, due_in=FAR, needs=["small"]),
        Job("heavy", 1, due_in=FAR, needs=["80gb"]),
        Job("last", 1, due_in=FAR, after=["heavy"], needs=["small"], start_in=1),
        Job("never", 1, due_in=FAR, start_in="1h", needs=["80gb"]),
    ]
    await client.submit("leftovers", jobs)
    with work_until_idle(tmp_path, shared, "leftovers", "--machine", "small") as small:
        await client.wait("leftovers", "early")
        await client.report("leftovers", started="heavy")
        await client.report("leftovers", finished="heavy")
        assert await asyncio.to_thread(small.wait) == 0
    last = (await client.wait("leftovers", "last", timeout=1)).result
    assert (last["machine"], last["inputs"]) == ("small", {"heavy": None})
    assert (await client.query("leftovers", job="never")).state == "waiting"


async def test_until_idle_does_not_stay_for_a_persons_job(client, shared, resource, tmp_path):
    await client.submit(resource, [Job("a", "5h", due_in=FAR)])
    await client.report(resource, started="a")
    with work_until_idle(tmp_path, shared, resource) as process:
        assert await asyncio.to_thread(process.wait) == 0


def test_no_more_workers_are_woken_than_can_use_it():
    def after(kind, **fields):
        return wakeups.after(kind, decode_update(json.dumps({"at": 5, **fields})))

    def finished(job):
        return after("event", events=[{"type": "finished", "job": job}])

    wakeups = Wakeups("small", until_idle=False)
    assert after("schedule", workers=[{"worker": "w", "lane": 2}]) == NOBODY
    assert after("decision", accepted=[{"machine": "small", "lane": 2}] * 3) == Wakeup(3, {"w"})
    assert after("decision", accepted=[{"machine": "small", "not_before": 6}] * 3) == Wakeup(1)
    assert after("decision", accepted=[{"machine": "big"}] * 3) == Wakeup(1)
    assert after("decision", accepted=[{"machine": "small", "after": ["a"]}] * 3) == NOBODY
    assert [finished("b"), finished("a"), finished("a")] == [NOBODY, Wakeup(3), NOBODY]
