"""Noticing a database that neither answers nor fails, as when a synchronous replica has stopped."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

import structlog

from admitd.service.context import Context
from admitd.store.database import Database

_BLOCKED_AFTER_S = 2
_POLL_S = 0.5

log = structlog.get_logger()


@contextmanager
def watching(context: Context, database: Database) -> Iterator[None]:
    watch = asyncio.create_task(_watch(context, database))
    try:
        yield
    finally:
        watch.cancel()
        context.health.store_blocked = None


async def _watch(context: Context, database: Database) -> None:
    health = context.health
    while database.remote:
        await asyncio.sleep(_POLL_S)
        if database.waited_s() >= _BLOCKED_AFTER_S:
            health.beat()  # A restart would not help, so the watchdog is fed.
            if health.note_blocked(f"not answering: the state in {database.location} has not answered"):
                log.error(
                    "the database has not answered, so requests wait; look for a lock or a stopped replica",
                    state=database.location,
                )
            if context.stopping:
                database.hang_up()
        elif health.note_blocked(None):
            log.info("the database is no longer blocked")
