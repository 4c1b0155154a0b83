"""Getting at the read model without holding up decisions, and the summaries of all resources."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import TypeVar

from sortedcontainers import SortedKeyList

from admitd.service.context import Context
from admitd.store.database import StoreError
from admitd.web.read_model import ReadModel, Summary

LOCK_TIMEOUT_S = 2.0  # For an engine that a large batch or a slow store is holding.
_LANES_PER_SLICE = 250
_DIGITS = re.compile(r"\d+")

Result = TypeVar("Result")


@asynccontextmanager
async def locked_model(context: Context) -> AsyncIterator[ReadModel | None]:
    """None if there is no engine, or it stays busy. The block must not await: small turns take no lock."""
    if context.durable is None:
        yield None
        return
    try:
        async with asyncio.timeout(LOCK_TIMEOUT_S):
            await context.engine_lock.acquire()
    except TimeoutError:
        yield None
        return
    try:
        yield ReadModel(context.durable) if context.durable else None
    finally:
        context.engine_lock.release()


async def from_store(context: Context, query: Callable[[ReadModel], Result]) -> Result | None:
    """None if the store cannot answer now. It is read as the dispatcher reads it, so the two never meet."""
    async with locked_model(context) as model:
        if model is None or not context.health.can_commit:
            return None
        if not model.store_is_remote:
            return _unless_failing(query, model)
    # Shielded: a reader who leaves must not free the engine while the thread still uses its connection.
    return await asyncio.shield(context.in_thread(lambda: _unless_failing(query, model)))


async def read_each(context: Context, read: Callable[[ReadModel, str], None]) -> bool:
    """Call `read` for every resource, a slice at a time. Returns False if the engine stayed busy."""
    unread = ReadModel(context.durable).names() if context.durable else []
    while unread:
        async with locked_model(context) as model:
            if model is None:
                return False
            lanes = 0
            while unread and lanes < _LANES_PER_SLICE:
                if own := model.lane_count(name := unread.pop()):
                    lanes += own
                    read(model, name)
        await asyncio.sleep(0)
    return True


class Summaries:
    """Of every resource. One that cannot be read now keeps its last summary."""

    def __init__(self, context: Context, for_metrics: bool = False) -> None:
        self._context = context
        self._for_metrics = for_metrics
        self._summaries: dict[str, Summary] = {}
        self._names: SortedKeyList[str, str] = SortedKeyList(key=_natural_order)

    async def refresh(self) -> list[Summary]:
        durable = self._context.durable
        for forgotten in self._summaries.keys() - (ReadModel(durable).names() if durable else []):
            del self._summaries[forgotten]
            self._names.remove(forgotten)
        await read_each(self._context, self._read)
        return [self._summaries[name] for name in self._names]

    def _read(self, model: ReadModel, name: str) -> None:
        if not (resource := model.view(name, self._context.clock.now())):
            return
        summary = model.summary(resource, self._context.activity.of(name))
        if self._for_metrics:
            summary.tenants = resource.tenants()
            if estimates := resource.estimates():
                summary.biases = [("", estimates.bias), *estimates.kinds]
        if name not in self._summaries:
            self._names.add(name)
        self._summaries[name] = summary


def _unless_failing(query: Callable[[ReadModel], Result], model: ReadModel) -> Result | None:
    try:
        return query(model)
    except StoreError:  # The dispatcher will meet it too, and report it.
        return None


def _natural_order(name: str) -> str:
    """gpu-2 comes before gpu-10."""
    return _DIGITS.sub(lambda number: number[0].zfill(12), name.lower())
