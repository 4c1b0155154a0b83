"""Reads the engine for HTTP without getting in the way of decisions."""

import asyncio
import heapq
import re
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from typing import TypeVar

from msgspec import Struct
from sortedcontainers import SortedKeyList

from admitd.core import schedule
from admitd.core.experience import Experience
from admitd.core.settings import CERTAIN
from admitd.protocol.times import SECOND
from admitd.service.activity import Tally
from admitd.service.context import Context
from admitd.service.durable import DurableEngine
from admitd.store.database import StoreError
from admitd.web.outlook import Outlook

PATIENCE_S = 2.0  # For an engine that a large batch or a slow store is holding.
MOST_KINDS = 10  # Of one resource. Senders choose kinds, so they could otherwise swell the metrics at will.
_LANES_PER_SLICE = 250
_UNATTENDED_AFTER_US = 5 * SECOND
_FAILING_AFTER_JOBS = 3
_DIGITS = re.compile(r"\d+")

Result = TypeVar("Result")


class Reading(Struct, gc=False):
    """One resource at a glance. Times are microseconds."""

    name: str
    waiting: int
    running: int
    work: int
    slack: int | None
    at_risk: int
    paused: bool
    reported: bool
    workers: int
    vacant_lanes: int
    unattended: bool  # Jobs could start, and no worker takes them.
    failing: bool
    kept: float | None  # The recent share of promises kept, where confidence acts.
    target: float | None
    snapshot_age: int | None = None
    biases: list[tuple[str, float]] = []  # The first, with no kind, is that of all jobs.

    @property
    def troubled(self) -> bool:
        return bool(self.at_risk) or self.unattended or self.failing


@asynccontextmanager
async def reading_engine(context: Context) -> AsyncIterator[DurableEngine | None]:
    """None if there is no engine, or it stays busy. The block must not await: small turns take no lock."""
    if context.durable is None:
        yield None
        return
    try:
        async with asyncio.timeout(PATIENCE_S):
            await context.engine_lock.acquire()
    except TimeoutError:
        yield None
        return
    try:
        yield context.durable
    finally:
        context.engine_lock.release()


async def from_store(context: Context, query: Callable[[DurableEngine], Result]) -> Result | None:
    """None if the store cannot answer now. It is read as the dispatcher reads it, so the two never meet."""
    async with reading_engine(context) as durable:
        if durable is None or not context.health.can_commit:
            return None
        if not durable.database.remote:
            return _unless_failing(query, durable)
    # Shielded: a reader who leaves must not free the engine while the thread still uses its connection.
    return await asyncio.shield(context.off_the_loop(lambda: _unless_failing(query, durable)))


def read(name: str, outlook: Outlook, tally: Tally, heard: Mapping[str, int]) -> Reading:
    """O(lanes)."""
    resource, settings = outlook.resource, outlook.resource.settings
    tightest, runs = outlook.tightest(), outlook.runs()
    workers = len(outlook.workers(heard)) if outlook.reported else 0
    slack = tightest[0] if tightest else None
    # A warning is never withdrawn, so it counts only while the plan is still late.
    at_risk = max(len(resource.waiting.warned), 1) if slack is not None and slack < 0 else 0
    at_risk += sum(run.finish > run.deadline for run in runs)
    return Reading(
        name,
        len(resource.waiting),
        len(runs),
        schedule.total_work(resource),
        slack,
        at_risk,
        outlook.paused,
        outlook.reported,
        workers,
        settings.lanes - len(resource.open_lanes()),
        not (runs or workers) and _is_overdue_for_a_worker(outlook, tally),
        tally.failures_in_a_row >= _FAILING_AFTER_JOBS,
        resource.experience.kept if settings.learns else None,
        settings.confidence / CERTAIN if settings.learns else None,
    )


def most_biased(experience: Experience) -> list[tuple[str, float]]:
    """The kinds that overrun most."""
    return heapq.nlargest(MOST_KINDS, experience.biases().items(), key=lambda entry: entry[1])


class Survey:
    """Reads every resource, a slice at a time. One that cannot be read now keeps its last reading."""

    def __init__(self, context: Context, with_biases: bool = False) -> None:
        self._context = context
        self._with_biases = with_biases
        self._readings: dict[str, Reading] = {}
        self._names: SortedKeyList[str, str] = SortedKeyList(key=_natural_order)

    async def take(self) -> list[Reading]:
        durable = self._context.durable
        unread = list(durable.engine.resources) if durable else []  # One step, so safe without the lock.
        for forgotten in self._readings.keys() - unread:
            del self._readings[forgotten]
            self._names.remove(forgotten)
        while unread:
            async with reading_engine(self._context) as durable:
                if durable is None:
                    break
                self._read_slice(durable, unread)
            await asyncio.sleep(0)
        return [self._readings[name] for name in self._names]

    def _read_slice(self, durable: DurableEngine, unread: list[str]) -> None:
        wall_time, age, lanes = self._context.clock.now(), durable.age(), 0
        while unread and lanes < _LANES_PER_SLICE:
            name = unread.pop()
            if not (resource := durable.engine.resources.get(name)):
                continue
            lanes += len(resource.lanes)
            tally, heard = self._context.activity.tally(name), durable.engine.roster.heard(name)
            reading = read(name, Outlook(resource, wall_time), tally, heard)
            if (taken := durable.compactor.snapshot_ages.get(name)) is not None:
                reading.snapshot_age = age - taken
            if self._with_biases and reading.kept is not None:
                reading.biases = [("", resource.experience.bias("")), *most_biased(resource.experience)]
            if name not in self._readings:
                self._names.add(name)
            self._readings[name] = reading


def _unless_failing(query: Callable[[DurableEngine], Result], durable: DurableEngine) -> Result | None:
    try:
        return query(durable)
    except StoreError:  # The dispatcher will meet it too, and report it.
        return None


def _is_overdue_for_a_worker(outlook: Outlook, tally: Tally) -> bool:
    """A worker with no name shows itself only by taking a job, so it is given a moment to do that."""
    resource, now = outlook.resource, outlook.now
    if not (outlook.reported and resource.waiting) or resource.calendar.next_open(now) > now:
        return False
    return now - max(tally.unclaimed_since or 0, resource.paused_until) > _UNATTENDED_AFTER_US


def _natural_order(name: str) -> str:
    """gpu-2 comes before gpu-10."""
    return _DIGITS.sub(lambda number: number[0].zfill(12), name.lower())
