"""The service around a request that takes many slices, or one long turn.

The daemon runs in this process on a real broker. Its engine is wrapped, so that a test says how long a
decision lasts, and so that reading a half-decided resource raises.
"""

import asyncio
import threading
import time
from collections import Counter
from contextlib import asynccontextmanager

import pytest

from admitd.config import Config
from admitd.config.addresses import BrokerAddress
from admitd.config.model import Storage
from admitd.engine.engine import Engine
from admitd.engine.step import Effect
from admitd.service import history
from admitd.service.context import Context
from admitd.service.daemon import Daemon
from admitd.service.turn import Incoming
from admitd.store.database import StoreError
from admitd.store.journal import Journal
from admitd.web.server import http_server
from tests.support.waiting import eventually, free_port
from tests.support.workers import story
from tests.web.support import Site, fetch, samples

LARGE = b'{"id": "sliced", "jobs": [{"id": "big", "duration": 1, "due_in": 9000}]}'.ljust(300_000)


class SlicedEngine:
    """`LARGE` stays half decided until `finish` is set. A request with the id "busy" takes one long turn."""

    def __init__(self, monkeypatch):
        self.finish = threading.Event()
        self.counts = Counter()
        self._hidden = {}
        real = {name: getattr(Engine, name) for name in ("handle", "unload")}

        def handle(engine, name, kind, payload, now):
            if b'"busy"' in payload:
                stop = time.process_time() + 0.6
                while time.process_time() < stop:
                    pass
            if name in self._hidden:
                assert payload == LARGE
                self.counts["slices"] += 1
                self.counts["in a thread"] += threading.current_thread() is not threading.main_thread()
                if not self.finish.is_set():
                    return Effect(name, deferred=True)
                engine.resources[name] = self._hidden.pop(name)
            elif payload == LARGE and not self.finish.is_set():
                self.counts["begun"] += 1
                self._hidden[name], engine.resources[name] = engine.resources[name], object()
                return Effect(name, deferred=True)
            return real["handle"](engine, name, kind, payload, now)

        def unload(engine, name):
            self._hidden.pop(name, None)
            real["unload"](engine, name)

        monkeypatch.setattr(Engine, "handle", handle)
        monkeypatch.setattr(Engine, "unload", unload)
        monkeypatch.setattr(Engine, "is_deciding", lambda _, name: name in self._hidden)

    def begin(self, bus, qos=1):
        bus.paho.publish("admitd/R/submit", LARGE, qos)
        eventually(lambda: self.counts["slices"], "the first slices")


@pytest.fixture
def engine(monkeypatch):
    return SlicedEngine(monkeypatch)


@pytest.fixture
def play(mosquitto, tmp_path):
    """Run `script(context)` in a thread, against a daemon with these settings."""

    @asynccontextmanager
    async def serving(context):
        async with http_server(context), asyncio.TaskGroup() as tasks:
            tasks.create_task(Daemon(context, [BrokerAddress("127.0.0.1", mosquitto.port)]).run())
            try:
                await asyncio.to_thread(eventually, lambda: context.health.ready)
                yield
            finally:
                context.stop()

    async def run(script, **settings):
        context = Context(Config(state=str(tmp_path), http=f"127.0.0.1:{free_port()}", **settings))
        async with serving(context):
            await asyncio.to_thread(script, context)

    return run


def start_workers(bus, resource, *workers):
    bus.submit(resource, "fill", *((worker, 600, 9000) for worker in workers))
    for worker in workers:
        assert bus.request(resource, "report", {"id": worker, "worker": worker, "next": True})["job"]


def lost(bus, resource):
    return [job for what, job in story(bus, resource) if what == "requeued"]


async def test_all_else_goes_on_and_nothing_reads_the_resource(play, engine, bus, monkeypatch):
    looked_up, fed, salvage_id = [], [], history.salvage_id
    monkeypatch.setattr(history, "salvage_id", lambda *given: looked_up.append(1) or salvage_id(*given))

    def script(context):
        url, context.health.notify = f"http://{context.config.http}/", fed.append

        def waiting():
            return samples(fetch(url, "/metrics").text)["admitd_waiting_jobs", "R"]

        bus.submit("R", "first", ("a", 0.5, 9000), ("b", 600, 9001))
        assert waiting() == 1
        bus.submit("R", "second", ("c", 600, 9002))  # A schedule, a snapshot and a tick will fall due.
        engine.begin(bus)
        for number in range(5):
            bus.send("R", "query", {"id": f"behind{number}", "job": "big"})
        eventually(lambda: fed.count("WATCHDOG=1") >= 4, "the watchdog to be fed")
        assert bus.submit("other", 1, ("x", 1, 9))["accepted"]
        assert (fetch(url, "/healthz").status, waiting()) == (200, 1)
        assert '"busy":true' in fetch(url, "/page/data?resource=R").text
        assert not bus.answers("R", "behind0")
        engine.finish.set()
        assert bus.wait_for("R", "reply", lambda reply: reply["id"] == "behind4")["job"]["duration"] == 1
        bus.wait_for("R", "schedule", lambda schedule: schedule["count"] == 2)

    await play(script, storage=Storage(snapshot_bytes=1))
    assert engine.counts["slices"] > 20 > len(looked_up)
    assert (engine.counts["begun"], engine.counts["in a thread"]) == (1, 0)


async def test_a_snapshot_under_way_waits_for_the_decision(tmp_path, engine):
    async with Site(tmp_path, storage=Storage(snapshot_bytes=1)) as site:
        durable, request = site.durable, Incoming("R", "submit", LARGE)
        durable.compact(), durable.compact()
        site.send(["R"], "submit", jobs=[{"id": n, "duration": 1, "due_in": 9000} for n in range(5000)])
        durable.compact()
        durable.turn([request], with_timers=False)
        site.send(["S"], "submit", jobs=[])
        for _ in range(9):
            durable.compact()
        assert not durable.compactor.pending
        assert "R" not in durable.compactor.snapshot_ages
        engine.finish.set()
        assert not durable.run_slice(request)
        durable.turn([request], with_timers=False)
        while durable.compactor.pending:
            durable.compact()
        assert durable.compactor.snapshot_ages.keys() == {"R", "S"}


async def test_only_workers_that_are_really_silent_are_lost_meanwhile(play, engine, bus):
    def script(_):
        start_workers(bus, "R", "v", "w")
        start_workers(bus, "other", "dead")
        engine.begin(bus)
        for worker in "vw":
            bus.send("R", "report", {"id": f"{worker} lives", "worker": worker, "alive": True})
        eventually(lambda: bus.submit("calm", 1) and lost(bus, "other"), "the loss", timeout=20)
        engine.finish.set()
        assert "stop" not in bus.wait_for("R", "reply", lambda reply: reply["id"] == "w lives")
        assert lost(bus, "R") == []
        eventually(lambda: sorted(lost(bus, "R")) == ["v", "w"], "their silence to count again")

    await play(script, execution="reported", lanes=2, worker_timeout=1)


@pytest.mark.parametrize("qos", [0, 1])
async def test_a_lost_connection_undoes_what_was_half_decided(play, engine, bus, qos):
    def script(context):
        bus.submit("R", "first", ("a", 600, 9000))
        engine.begin(bus, qos)
        context.link.abandon()
        eventually(lambda: context.health.connections == 2 and engine.counts["begun"] == 1 + qos)
        engine.finish.set()
        assert bus.request("R", "query", {"id": "after"})["count"] == qos

    await play(script)


async def test_a_decision_whose_commit_fails_is_made_again(play, engine, bus, monkeypatch):
    commit, failures = Journal.commit, [StoreError("the disk is full")]

    def failing_once(journal, steps, *rest):
        if failures and any(step.request_id == "sliced" for step in steps):
            raise failures.pop()
        return commit(journal, steps, *rest)

    def script(_):
        bus.submit("R", "first", ("a", 600, 9000))
        engine.begin(bus)
        engine.finish.set()
        decision = bus.wait_for("R", "decision", lambda decision: decision["id"] == "sliced")
        assert ([job["id"] for job in decision["accepted"]], failures) == (["big"], [])

    monkeypatch.setattr(Journal, "commit", failing_once)
    await play(script)


@pytest.mark.usefixtures("engine")
async def test_the_daemons_own_work_hides_no_dead_worker_and_costs_no_live_one(play, bus):
    def script(_):
        start_workers(bus, "R", "dead", "live")

        def found():
            bus.send("third", "query", {"id": "busy"})
            assert "stop" not in bus.request("R", "report", {"id": "on", "worker": "live", "alive": True})
            return lost(bus, "R")

        assert eventually(found, "the loss", timeout=20) == ["dead"]

    quick = {"quick": {"worker_timeout": 0.1}}
    await play(script, execution="reported", lanes=2, worker_timeout=1.5, resource=quick)
