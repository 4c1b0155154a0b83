"""Whether the daemon can do its job, told to systemd and to the HTTP probes."""

import asyncio
import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import structlog

from admitd.store.database import Database

STALLED_AFTER_S = 60.0
_BLOCKED_AFTER_S = 2
_POLL_S = 0.5

log = structlog.get_logger()


class Health:
    def __init__(self) -> None:
        self.active = False  # It owns its state and has restored it.
        self.broker_connected = False
        self.store_writable = False
        self.store_blocked: str | None = None  # The status, while a call to the store hangs.
        self.answers_refused = False  # By the broker.
        self.connections = 0
        self._status = "starting"
        self._last_fed = time.monotonic()
        self._systemd = os.environ.get("NOTIFY_SOCKET")

    @property
    def alive(self) -> bool:
        return time.monotonic() - self._last_fed < STALLED_AFTER_S

    @property
    def can_commit(self) -> bool:
        return self.store_writable and not self.store_blocked

    @property
    def ready(self) -> bool:
        return self.active and self.broker_connected and self.can_commit and not self.answers_refused

    @property
    def status(self) -> str:
        return self.store_blocked or self._status

    def feed_watchdog(self) -> None:
        """Called by the loop that does the work, so that a stuck loop starves the watchdog."""
        if (now := time.monotonic()) - self._last_fed >= 0.25:
            self._last_fed = now
            self.notify("WATCHDOG=1")

    def describe(self, status: str) -> bool:
        """Set the status line, and return whether it changed."""
        changed, self._status = status != self._status, status
        if changed:
            self._notify_status()
        return changed

    def note_blocked(self, status: str | None) -> bool:
        """Put a status in front of the usual one, or take it away. Return whether that is a change."""
        changed, self.store_blocked = status != self.store_blocked, status
        if changed:
            self._notify_status()
        return changed

    def _notify_status(self) -> None:
        self.notify(f"STATUS={' '.join(self.status.split())}")

    def notify(self, assignment: str) -> None:
        if self._systemd:
            address = "\0" + self._systemd[1:] if self._systemd.startswith("@") else self._systemd
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(assignment.encode(), socket.MSG_DONTWAIT, address)


@contextmanager
def watching_store(health: Health, database: Database, stopping: Callable[[], bool]) -> Iterator[None]:
    """Notice a database that neither answers nor fails, as when a synchronous replica has stopped."""
    watch = asyncio.create_task(_watch_store(health, database, stopping))
    try:
        yield
    finally:
        watch.cancel()
        health.store_blocked = None


async def _watch_store(health: Health, database: Database, stopping: Callable[[], bool]) -> None:
    while database.remote:
        await asyncio.sleep(_POLL_S)
        if database.waited_s() >= _BLOCKED_AFTER_S:
            health.feed_watchdog()  # A restart would not help, so the watchdog is fed.
            if health.note_blocked(f"not answering: the state in {database.location} has not answered"):
                log.error(
                    "the database has not answered, so requests wait; look for a lock or a stopped replica",
                    state=database.location,
                )
            if stopping():
                database.abort()
        elif health.note_blocked(None):
            log.info("the database is no longer blocked")
