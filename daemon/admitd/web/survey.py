"""Reads the engine for HTTP without getting in the way of decisions."""

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from msgspec import Struct
from sortedcontainers import SortedKeyList

from admitd.core.resource import Resource
from admitd.service.context import Context
from admitd.service.durable import DurableEngine

PATIENCE = 2.0  # Seconds to wait for a engine that a large batch or a slow store is holding.
_RESOURCES_PER_SLICE = 250
_DIGITS = re.compile(r"\d+")


class Reading(Struct, gc=False):
    """One resource at a glance. Times are microseconds."""

    name: str
    waiting: int
    running: bool
    work: int
    slack: int | None
    at_risk: int
    snapshot_age: int | None


@asynccontextmanager
async def reading_engine(context: Context) -> AsyncIterator[DurableEngine | None]:
    """None if there is no engine, or it stays busy. The block must not await: small turns take no lock."""
    if context.durable is None:
        yield None
        return
    try:
        async with asyncio.timeout(PATIENCE):
            await context.engine_lock.acquire()
    except TimeoutError:
        yield None
        return
    try:
        yield context.durable
    finally:
        context.engine_lock.release()


def origin_of(resource: Resource, wall_time: int) -> int:
    """A resource's own time moves only with its steps, but a plan that waits for a worker slips meanwhile."""
    if resource.settings.clock == "wall" and resource.settings.execution == "reported":
        return max(resource.origin(resource.lanes[0]), wall_time)
    return resource.origin(resource.lanes[0])


def read(name: str, resource: Resource, wall_time: int, snapshot_age: int | None = None) -> Reading:
    """O(1)."""
    waiting, run = resource.waiting, resource.lanes[0].state.run
    origin, count = origin_of(resource, wall_time), len(waiting)
    slack = resource.lanes[0].tree.slack() - origin if count else None
    # A warning is never withdrawn, so it counts only while the plan is still late.
    at_risk = max(len(waiting.warned), 1) if slack is not None and slack < 0 else 0
    if run and origin > run.deadline:
        at_risk += 1
    return Reading(
        name, count, run is not None, resource.lanes[0].tree.total_work(), slack, at_risk, snapshot_age
    )


class Survey:
    """Reads every resource, a slice at a time. One that cannot be read now keeps its last reading."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._readings: dict[str, Reading] = {}
        self._names: SortedKeyList[str, str] = SortedKeyList(key=_natural_order)

    async def take(self) -> list[Reading]:
        if self._context.durable is None:
            self._readings.clear()
            self._names.clear()
            return []
        names = list(self._context.durable.engine.resources)  # One step, so safe without the lock.
        for first in range(0, len(names), _RESOURCES_PER_SLICE):
            async with reading_engine(self._context) as durable:
                if durable is None:
                    break
                self._read_slice(durable, names[first : first + _RESOURCES_PER_SLICE])
            await asyncio.sleep(0)
        return [self._readings[name] for name in self._names]

    def _read_slice(self, durable: DurableEngine, names: list[str]) -> None:
        wall_time, age = self._context.clock.now(), durable.age()
        for name in names:
            if resource := durable.engine.resources.get(name):
                if name not in self._readings:
                    self._names.add(name)
                taken = durable.compactor.snapshot_ages.get(name)
                self._readings[name] = read(name, resource, wall_time, None if taken is None else age - taken)


def _natural_order(name: str) -> str:
    """gpu-2 comes before gpu-10."""
    return _DIGITS.sub(lambda number: number[0].zfill(12), name.lower())
