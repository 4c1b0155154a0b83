"""A daemon with no bus, on a clock that the test moves."""

import json
import random

from admitd.config import Config
from admitd.core.job import to_columns
from admitd.service.clock import SystemClock
from admitd.service.durable import DurableEngine
from admitd.service.turn import Incoming
from admitd.store import open_state
from tests.support.desk import job

HOUR = 3600 * 10**6


class HandClock(SystemClock):
    ticks = 0

    def system_time(self):
        return 1_800_000_000 * 10**6 + self.ticks

    def elapsed(self):
        return self.ticks


class Books:
    """A daemon's durable engine with no bus."""

    def __init__(self, state):
        self.state = state
        self.clock = HandClock()
        self.database = None
        self._draw = random.Random(1)
        self._count = 0

    def reopen(self, **settings):
        self.close()
        self.database = open_state(self.state, "default", "own")
        config = Config(**{"clock": "logical", "execution": "reported", "policy": "reserve"} | settings)
        self.durable = DurableEngine(config, self.database, self.clock)
        self.durable.restore()

    def close(self):
        if self.database:
            self.database.close()
            self.database = None

    def send(self, kind, resource="R", **request):
        [effect] = self.durable.turn([Incoming(resource, kind, json.dumps(request).encode())], False).effects
        self.durable.published = self.durable.journal.position
        return json.loads(next(payload for kind, payload in effect.messages if kind != "event"))

    def churn(self, steps):
        """Jobs come, are cancelled, start, and run late."""
        draw = self._draw
        for number in range(self._count, self._count + steps):
            if number % 5 == 4:
                ids = [f"{draw.randrange(number)}.{draw.randrange(4)}" for _ in range(4)]
                self.send("cancel", id=number, jobs=ids)
            elif number % 5 == 3:
                self.send("report", id=number, next=True, at=number)
            else:
                jobs = [
                    job(f"{number}.{n}", draw.randint(1, 5), number + draw.randint(1, 900), data=[n])
                    for n in range(4)
                ]
                self.send("submit", id=number, jobs=jobs, at=number)
        self._count += steps

    def snapshot(self):
        self.durable.compactor.snapshot_all()

    def tidy(self):
        """Returns the resources that were forgotten."""
        self.durable.save_progress()
        forgotten = []
        while self.durable.compactor.pending:
            forgotten += self.durable.compact()
        return forgotten

    @property
    def resource(self):
        return self.durable.engine.resources["R"]

    def listed(self, *outcomes, resources=None, per_page=50):
        """The history, page after page."""
        history, found = self.durable.history, []
        while page := history.jobs.page(
            outcomes, history.since, resources, found[-1].place if found else None, per_page
        ):
            found += page
        return found

    def rows(self):
        tables = ("journal", "snapshots", "snapshot_chunks")
        return [self.database.query(f"SELECT count(*) FROM {table}")[0][0] for table in tables]


def contents(resource):
    waiting = resource.waiting
    return (
        resource.whole(),
        to_columns([job for lane in resource.lanes for job in lane.in_order]),
        set(waiting.warned),
        [lane.tree.watched_slack() for lane in resource.lanes],
    )
