"""The real service on a fake clock, broker and disk, each failing as a seeded generator says."""

import asyncio
import json
import random
import selectors
import sqlite3
from collections import Counter, deque
from contextlib import asynccontextmanager, suppress

from admitd.bus.errors import BusError
from admitd.bus.packets import Delivery
from admitd.bus.sizes import SizeLimit
from admitd.config import Config
from admitd.config.addresses import BrokerAddress
from admitd.config.model import Storage
from admitd.service.clock import SystemClock
from admitd.service.context import Context
from admitd.service.daemon import Daemon
from admitd.store import schema
from admitd.store.database import StoreError
from admitd.store.sqlite import SqliteDatabase

WINDOW = 20
ANSWERS = ("decision", "reply", "error")


class PowerCut(BaseException):
    """Once raised, every fake raises it again, so no clean-up reaches the outside."""


class VirtualLoop(asyncio.SelectorEventLoop):
    """Sleeping takes no time, and threads run inline."""

    def __init__(self):
        self.now = 0.0
        loop = self

        class Skipping(selectors.SelectSelector):
            def select(self, timeout=None):
                loop.now += timeout + 1e-5
                return []

        super().__init__(Skipping())

    def time(self):
        return self.now

    def run_in_executor(self, executor, function, *arguments):
        done = self.create_future()
        done.set_result(function(*arguments))
        return done


class FakeClock(SystemClock):
    def __init__(self, world):
        self._world = world
        super().__init__()

    def system_time(self):
        return self.elapsed() + (1_800_000_000 + self._world.clock_error) * 10**6

    def elapsed(self):
        return round(self._world.loop.now * 10**6)

    def processor_time(self):
        return 0


class FakeDisk(SqliteDatabase):
    """SQLite in memory, outliving each daemon. A commit may fail before or after it takes effect."""

    location = "memory"

    def __init__(self, world):
        self._world = world
        self._connection = sqlite3.connect(":memory:", isolation_level=None)
        schema.prepare(self, create=True)

    def query(self, sql, parameters=()):
        self._world.maybe_cut_power()
        if sql == "COMMIT" and self._world.strikes("failed commit", 0.01):
            raise StoreError("the disk is full")
        rows = super().query(sql, parameters)
        if sql == "COMMIT" and self._world.strikes("unconfirmed commit", 0.01):
            raise StoreError("the disk did not say")
        return rows

    def close(self):
        self._connection.rollback()

    def durable_seq(self, resource):
        assert not self._connection.in_transaction
        rows = self._connection.execute("SELECT seq FROM heads WHERE resource = ?", (resource,)).fetchall()
        return rows[0][0] if rows else 0


class FakeLink:
    """Both ends of one connection. What the daemon sends takes a while to arrive, and is lost in a cut."""

    congested, silent, dropped, taken, limit = False, False, 0, 0, SizeLimit()

    def __init__(self, world):
        self.notices = deque()
        self._world = world
        self._in_transit = deque()
        self._taken = set()
        self._ended = False

    async def subscribe(self, filters, qos=1):
        await self.wait(0.001)

    def publish(self, topic, payload, retain=False, correlation=None):
        self._world.maybe_cut_power()
        _, resource, kind = topic.split("/")
        if resource == "_daemon":
            self.notices.append(Delivery(topic, payload))
            return
        seq = json.loads(payload).get("seq", 0)
        assert seq <= self._world.disk.durable_seq(resource), f"{kind} {seq} was published before its commit"
        self._in_transit.append(lambda: self._world.hear(topic, payload))

    def carries(self, message):
        return True

    def ping(self, answered):
        self._in_transit.append(lambda: answered(len(self._world.unacknowledged) < WINDOW))

    def when_confirmed(self, callback):
        self._in_transit.append(callback)

    def acknowledge(self, deliveries):
        for delivery in deliveries:
            self._world.maybe_cut_power()
            key = (delivery.topic.split("/")[1], json.loads(delivery.payload)["id"])
            assert key in self._world.answers, f"{key} was acknowledged before its answer was published"
            del self._world.unacknowledged[delivery.ack_id]

    @property
    def settled(self):
        return not self._in_transit

    @property
    def backlog(self):
        return len(self._sendable())

    def take(self, most, most_bytes=None):
        deliveries = self._sendable()[: self._world.draw.randint(1, WINDOW)]
        self._taken.update(delivery.ack_id for delivery in deliveries)
        self.taken += len(deliveries)
        return deliveries

    async def wait(self, timeout, until_settled=True):
        await asyncio.sleep(max(0, min(timeout, self._world.draw.uniform(0, 0.05))))
        self._ended = self._ended or self._world.strikes("lost connection", 0.004)
        if self._ended:
            raise BusError("reset")
        for _ in range(self._world.draw.randint(0, len(self._in_transit))):
            self._in_transit.popleft()()

    def wake(self):
        pass

    def flush(self):
        pass

    def _sendable(self):
        window = list(self._world.unacknowledged.values())[:WINDOW]
        return [delivery for delivery in window if delivery.ack_id not in self._taken]


class World:
    def __init__(self, seed):
        random.seed(seed)  # The back-off's jitter.
        self.draw = random.Random(seed)
        self.loop = VirtualLoop()
        self.clock_error = 0
        self.faults = Counter()
        self.recording = []
        self.answers = {}
        self.sent = []
        self.unacknowledged = {}
        self._stormy = self._powerless = False
        self._context = None
        self.disk = FakeDisk(self)

    def run(self, requests):
        try:
            self.loop.run_until_complete(self._run(requests))
        finally:
            self.loop.close()

    def strikes(self, fault, chance):
        struck = self._stormy and self.draw.random() < chance
        self.faults[fault] += struck
        return struck

    def maybe_cut_power(self):
        self._powerless = self._powerless or self.strikes("power cut", 0.002)
        if self._powerless:
            raise PowerCut

    def hear(self, topic, payload):
        message = json.loads(payload)
        self.recording.append({"topic": topic, "payload": message})
        if topic.endswith(ANSWERS):
            self.answers.setdefault((message["resource"], message["id"]), []).append(payload)

    async def _run(self, requests):
        self._stormy = True
        serving = asyncio.create_task(self._serve())
        for number in range(requests):
            await asyncio.sleep(self.draw.expovariate(10))
            if self.strikes("clock step", 0.01):
                self.clock_error += self.draw.choice([-3, 5])
            repeat = self.sent and self.strikes("repeat", 0.1)
            self._send(*(self.draw.choice(self.sent) if repeat else self._request(number)))
        self._stormy = False
        await asyncio.sleep(30)
        self._context.stop()
        await serving

    async def _serve(self):
        config = Config(
            storage=Storage(snapshot_bytes=3000),
            resource={
                "shedding": {"execution": "reported", "overhead": 0.01, "on_overrun": "shed"},
                "keeping": {"execution": "reported", "policy": "reserve"},
            },
        )
        while not (self._context and self._context.stopping):
            self._context, self._powerless = Context(config, FakeClock(self)), False
            with suppress(PowerCut):
                await Daemon(
                    self._context, [BrokerAddress("fake", 0)], self._connect, lambda: self.disk
                ).run()

    @asynccontextmanager
    async def _connect(self, *_):
        yield FakeLink(self)

    def _send(self, resource, kind, request):
        self.sent.append((resource, kind, request))
        topic = f"admitd/{resource}/{kind}"
        self.recording.append({"topic": topic, "payload": request})
        self.unacknowledged[len(self.sent)] = Delivery(
            topic, json.dumps(request).encode(), False, len(self.sent)
        )

    def _request(self, number):
        draw, request = self.draw, {"id": f"r{number}"}
        resource, roll = draw.choice(["planned", "shedding", "keeping"]), draw.random()
        if roll < 0.1:
            return resource, "cancel", request | {"jobs": [f"{draw.randint(number - 9, number)}.0"]}
        if roll < 0.4 and resource != "planned":
            return resource, "report", request | {"next": True} | self._ending(resource)
        jobs = [
            {
                "id": f"{number}.{position}",
                "duration": draw.randint(0, 9) / 10,
                "due_in": draw.randint(0, 60) / 10,
            }
            for position in range(draw.randint(0, 4))
        ]
        return (
            resource,
            "submit",
            request | {"jobs": jobs, "mode": draw.choice(["whole", "whole", "partial"])},
        )

    def _ending(self, resource):
        replies = (
            line["payload"]
            for line in reversed(self.recording)
            if line["topic"] == f"admitd/{resource}/reply"
        )
        job = next((reply["job"] for reply in replies if "job" in reply), None)
        return {"finished": job["id"]} if job else {}
