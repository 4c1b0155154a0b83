"""Real workers, daemon and broker, killed, frozen and cut off under load. FAULTS=200 makes the long run."""

import asyncio
import itertools
import json
import os
import random
import signal
import time
from collections import Counter
from contextlib import ExitStack

import pytest

from admitd import Client, Job
from tests.support.load import FAR
from tests.support.needs import program
from tests.support.processes import admitd
from tests.support.proxy import Proxy
from tests.support.waiting import PATIENCE, eventually
from tests.support.workers import WorkerProcess

SEED = int(os.environ.get("SEED", 1))
WORKER_TIMEOUT_S = 3
ENDINGS = ("finished", "failed", "cancelled", "shed")

# A run locks its job and its lane, so the kernel is the judge of overlaps. The argument is the worker's tag.
COMMAND = r"""
read -r job
[[ $job =~ \"id\":\"([0-9]+)\".*\"data\":([0-9.]+).*\"lane\":([0-9]+) ]] || exit 9
for lock in job-${BASH_REMATCH[1]} lane-${BASH_REMATCH[3]}; do
    exec {held}>>$lock
    if flock -n $held; then echo $0 >>$lock; else echo overlap $0 $(tail -1 $lock) >>runs; fi
done
echo began $0 ${BASH_REMATCH[1]} >>runs
sleep ${BASH_REMATCH[2]}
echo done $0 ${BASH_REMATCH[1]} >>runs
"""
HANDLER = """
import asyncio, contextlib, fcntl, pathlib, signal, sys, admitd
url, tag = sys.argv[1:]

def note(*words):
    with open("runs", "a") as runs:
        runs.write(" ".join(words) + "\\n")

async def handler(job):
    with contextlib.ExitStack() as locks:
        for name in (f"job-{job.id}", f"lane-{job.lane}"):
            lock = locks.enter_context(open(name, "a", buffering=1))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                lock.write(tag + "\\n")
            except BlockingIOError:
                note("overlap", tag, *pathlib.Path(name).read_text().split()[-1:])
        note("began", tag, job.id)
        await asyncio.sleep(job.data)
        note("done", tag, job.id)

async def main():
    stop = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    async with admitd.Client(url) as client:
        await client.work("pool", handler, stop=stop)

asyncio.run(main())
"""


class Site:
    """A broker, a daemon and the workers of one pool, and their faults. Each client has its own route."""

    def __init__(self, mosquitto, launch, directory, cleanup, lanes):
        program("flock")
        self.draw = random.Random(SEED)
        self.workers = {}  # By tag.
        self.isolated, self.harmed = set(), set()  # Tags of the frozen or cut off, and process ids.
        self._routes = {}  # By tag, each with the stack that closes it.
        self._broker = mosquitto
        self._directory = directory
        self._cleanup = cleanup
        self._resets = itertools.cycle([True, False])
        self._tags = map(str, itertools.count())
        flags = ["--execution", "reported", "--lanes", lanes, "--worker-timeout", WORKER_TIMEOUT_S]
        flags += [
            "--max-attempts",
            100,
            "--confidence",
            "off" if SEED % 2 else 0.9,
        ]  # Off keeps them busiest.
        self._daemon_route = cleanup.enter_context(Proxy(mosquitto.port))
        self._serve = lambda: launch("--broker", self._daemon_route.url, *flags)
        self.daemon = self._serve()
        (directory / "runs").touch()

    def hire(self, in_python=False):
        tag, stack = next(self._tags), self._cleanup.enter_context(ExitStack())
        route = stack.enter_context(Proxy(self._broker.port))
        self._routes[tag], url = (route, stack), route.url
        command = ["-m", "admitd", "work", "pool", "--broker", url, "--", "bash", "-c", COMMAND, tag]
        arguments = ["-c", HANDLER, url, tag] if in_python else command
        self.workers[tag] = self._cleanup.enter_context(WorkerProcess(self._directory, *arguments))

    def runs(self, word):
        lines = map(str.split, (self._directory / "runs").read_text().splitlines())
        return [line[1:] for line in lines if line[0] == word]

    def kill_worker(self):
        worker = self.workers.pop(tag := self._victim())
        self.harmed.add(worker.process.pid)
        worker.signal(signal.SIGKILL)
        self._close_route(tag)

    def kill_and_replace_worker(self):
        self.kill_worker()
        self.hire(self.draw.random() < 0.4)

    def redeploy_worker(self):
        old = self.workers.pop(tag := self._victim())
        self.hire(self.draw.random() < 0.4)
        old.signal(signal.SIGTERM)
        assert old.wait() == 0, old.log()
        self._close_route(tag)

    def freeze_worker(self):
        self._freeze(self.workers[self._victim_to_isolate()].process, self._isolation_s())

    def partition_worker(self):
        route, _ = self._routes[self._victim_to_isolate()]
        self._partition(route, self._isolation_s())

    def kill_daemon(self):
        self.daemon.kill()
        time.sleep(self._outage_s())
        self.daemon = self._serve()

    def freeze_daemon(self):
        self._freeze(self.daemon.process, self._outage_s())

    def partition_daemon(self):
        self._partition(self._daemon_route, self.draw.choice([1.3, 2.5]) * WORKER_TIMEOUT_S)

    def kill_broker(self):
        self._broker.stop(self.draw.choice([signal.SIGKILL, signal.SIGTERM]))
        time.sleep(self._outage_s())
        self._broker.start()

    def freeze_broker(self):
        self._freeze(self._broker.process, self._outage_s())

    def _victim(self):
        """A worker that seems to be running a job."""

        def busy():
            done = self.runs("done")
            latest = {tag: job for tag, job in self.runs("began") if tag in self.workers}
            return [tag for tag, job in latest.items() if [tag, job] not in done]

        return self.draw.choice(eventually(busy))

    def _victim_to_isolate(self):
        tag = self._victim()
        self.isolated.add(tag)
        self.harmed.add(self.workers[tag].process.pid)
        return tag

    def _close_route(self, tag):
        _, stack = self._routes.pop(tag)
        stack.close()

    def _isolation_s(self):
        return self.draw.choice([0.5, 1.3, 2.5]) * WORKER_TIMEOUT_S

    def _partition(self, route, seconds):
        """What was sent meanwhile then arrives late or, if the connections are reset, never."""
        route.partition()
        time.sleep(seconds)
        if is_reset := next(self._resets):
            route.reset()
        route.heal()
        print(f"daemon={route is self._daemon_route} cut off for {seconds:.1f} s, {is_reset=}")

    def _outage_s(self):
        return self.draw.choice([0.1, 0.5 * WORKER_TIMEOUT_S, 1.3 * WORKER_TIMEOUT_S])

    def _freeze(self, process, seconds):
        process.send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        process.send_signal(signal.SIGCONT)

    def audit(self, accepted, recording):
        """The journal's events, after checking what must hold whatever has happened."""
        for worker in self.workers.values():
            assert worker.process.poll() is None, worker.log()
            assert "Traceback" not in worker.log()
        self.daemon.stop()
        admitd("replay", self.daemon.state, "--check")
        journal = self._directory / "journal.jsonl"
        journal.write_text(admitd("replay", self.daemon.state).stdout)
        for path in (journal, recording):
            admitd("verify", path)
        admitd("replay", journal, "--check")

        lines = map(json.loads, journal.read_text().splitlines())
        steps = [line["payload"] for line in lines if line.get("topic") == "admitd/pool/event"]
        steps = [json.loads(step) if isinstance(step, str) else step for step in steps]
        events = [event for step in steps for event in step["events"]]
        assert Counter(event["job"] for event in events if event["type"] in ENDINGS) == Counter(accepted)
        done = {job for _, job in self.runs("done")}
        assert {event["job"] for event in events if event["type"] == "finished"} <= done
        assert [tags for tags in self.runs("overlap") if not self.isolated.intersection(tags)] == []
        robbed = [name for step in steps if is_requeuing(step) for name in step.get("lost", [])]
        assert [name for name in robbed if int(name.split("-")[-2]) not in self.harmed] == []
        return events


def is_requeuing(step):
    return any(event["type"] == "requeued" for event in step["events"])


KINDS_OF_FAULT = [
    *(Site.kill_and_replace_worker, Site.redeploy_worker, Site.freeze_worker, Site.partition_worker),
    *(Site.kill_daemon, Site.freeze_daemon, Site.partition_daemon, Site.kill_broker, Site.freeze_broker),
]
FAULTS = int(os.environ.get("FAULTS", len(KINDS_OF_FAULT)))


@pytest.mark.timeout(180 + 10 * FAULTS)
async def test_under_random_faults_every_accepted_job_ends_once(mosquitto, launch, tmp_path, cleanup):
    site = Site(mosquitto, launch, tmp_path, cleanup, lanes=3)
    recording = tmp_path / "bus.jsonl"
    with recording.open("w") as output:
        record = ["-m", "admitd", "record", "--broker", mosquitto.url]
        recorder = cleanup.enter_context(WorkerProcess(tmp_path, *record, stdout=output))
    for in_python in (False, False, True, True):  # One is a spare.
        site.hire(in_python)

    def do_harm():
        # Each kind once, and then mostly the workers': for a while after an outage, none can be found lost.
        faults = site.draw.sample(KINDS_OF_FAULT, len(KINDS_OF_FAULT))
        faults += site.draw.choices(KINDS_OF_FAULT, [3] * 4 + [1] * 5, k=FAULTS)
        for fault in faults[:FAULTS]:
            fault(site)
            time.sleep(site.draw.uniform(0, 1))

    harm = asyncio.create_task(asyncio.to_thread(do_harm))
    draw, accepted, numbers = random.Random(SEED), [], itertools.count()

    async def offer(client):
        duration = draw.choice([0.05, 0.1, 0.3, 0.6, 2, 1.5 * WORKER_TIMEOUT_S])
        limit = duration / 2 if draw.random() < 0.1 else None
        job = Job(next(numbers), duration, due_in=draw.uniform(2, 10), data=duration, time_limit=limit)
        accepted.extend(job.id for job in (await client.submit("pool", [job])).accepted)
        if accepted and draw.random() < 0.1:
            await client.cancel("pool", draw.choice(accepted[-20:]), running=True)

    async with Client(mosquitto.url, timeout=PATIENCE) as client:
        async with asyncio.TaskGroup() as offers:  # Far more than the pool can do, outage or not.
            while not harm.done():
                offers.create_task(offer(client))
                await asyncio.sleep(0.1)
        await harm
        endings = await asyncio.gather(*(client.wait("pool", job, timeout=PATIENCE) for job in accepted))
    recorder.signal(signal.SIGINT)
    assert recorder.wait() == 0, recorder.log()

    events = site.audit(accepted, recording)
    assert {ended.detail for ended in endings if ended.how == "failed"} <= {"time_limit"}
    assert any(ended.how == "finished" for ended in endings)
    print(
        FAULTS, "faults,", len(site.runs("overlap")), "overlaps,", Counter(event["type"] for event in events)
    )


def test_eight_workers_of_which_two_are_killed_finish_every_job_once(
    mosquitto, launch, bus, tmp_path, cleanup
):
    site = Site(mosquitto, launch, tmp_path, cleanup, lanes=8)
    for _ in range(8):
        site.hire()
    eventually(lambda: len(bus.request("pool", "query", {"id": "who"}).get("workers", [])) == 8)
    jobs = [{"id": number, "duration": 0.3, "due_in": FAR, "data": 0.3} for number in range(64)]
    accepted = [job["id"] for job in bus.request("pool", "submit", {"id": "b1", "jobs": jobs})["accepted"]]
    assert len(accepted) == 64

    eventually(lambda: len(site.runs("done")) >= 16)
    site.kill_worker()
    site.kill_worker()
    eventually(lambda: len({event["job"] for event in bus.events("pool") if event["type"] in ENDINGS}) == 64)
    eventually(lambda: len(bus.request("pool", "query", {"id": "who"}).get("workers", [])) == 6)

    recording = bus.save(tmp_path / "bus.jsonl")
    events = site.audit(accepted, recording)
    admitd("replay", recording, "--check")  # This one has no gap, as the broker stayed up.
    assert sum(event["type"] == "finished" for event in events) == 64
    assert len({event["worker"] for event in events if event["type"] == "started"}) == 8
