"""Logs why a call with no timeout is getting no messages."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import msgspec

from admitd.client.channel import EVERY_DAEMON, Channel
from admitd.protocol import topics
from admitd.protocol.answers import DaemonStatus

_CHECK_EVERY_S = 1.0
_MAX_DAEMONS = 1000

OutageCause = Callable[[], str | None]  # Why the daemon seems to be away, if it does.

_log = logging.getLogger("admitd.client")


@contextmanager
def logging_outages(channel: Channel, cause_of_outage: OutageCause) -> Iterator[None]:
    """A cause is logged once, when it has been seen twice running, and so is its end."""

    async def check() -> None:
        last = logged = None
        while True:
            cause = str(channel.connection.failure or cause_of_outage() or "") or None
            if cause == last != logged:
                _log.warning("%s", f"{cause} (still trying)" if cause else "the daemon can be reached again")
                logged = cause
            last = cause
            await asyncio.sleep(_CHECK_EVERY_S)

    checking = asyncio.create_task(check())
    try:
        yield
    finally:
        checking.cancel()


@contextmanager
def logging_daemon_absence(channel: Channel, resource: str | None) -> Iterator[None]:
    """For a watcher, which may not be allowed to ask: it goes by the daemons' retained statuses."""
    serving: set[str] = set()

    def on_status(_daemons: str, name: str, payload: bytes) -> None:
        serving.discard(name)
        with suppress(msgspec.DecodeError, ValueError, RecursionError):  # Cleared, or not a daemon's.
            status = msgspec.json.decode(payload, type=DaemonStatus)
            is_ours = resource is None or topics.is_claimed(status.resources, resource)
            if status.state == "online" and is_ours and len(serving) < _MAX_DAEMONS:
                serving.add(name)

    absence = f"no daemon on this broker says that it is serving {resource or 'anything'}"
    with (
        channel.subscribed(topics.DAEMONS, [EVERY_DAEMON], on_status),
        logging_outages(channel, lambda: None if serving else absence),
    ):
        yield
