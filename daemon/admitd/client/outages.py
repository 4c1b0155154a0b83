"""Whether a daemon is there, and logging why a call with no timeout is getting no messages."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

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


class OnlineDaemons:
    """The daemons whose retained statuses say that they are online."""

    def __init__(self) -> None:
        self._claims: dict[str, list[str]] = {}

    def following(self, channel: Channel) -> AbstractContextManager[object]:
        return channel.subscribed(topics.DAEMONS, [EVERY_DAEMON], self._on_status)

    def serve(self, resource: str | None) -> bool:
        """Whether one of them claims this resource or, given None, anything."""
        return any(
            resource is None or topics.is_claimed(claims, resource) for claims in self._claims.values()
        )

    def _on_status(self, _daemons: str, name: str, payload: bytes) -> None:
        self._claims.pop(name, None)
        with suppress(msgspec.DecodeError, ValueError, RecursionError):  # Cleared, or not a daemon's.
            status = msgspec.json.decode(payload, type=DaemonStatus)
            if status.state == "online" and len(self._claims) < _MAX_DAEMONS:
                self._claims[name] = status.resources


@contextmanager
def logging_daemon_absence(channel: Channel, resource: str | None) -> Iterator[None]:
    """For a watcher, which may not be allowed to ask."""
    daemons = OnlineDaemons()
    absence = f"no daemon on this broker says that it is serving {resource or 'anything'}"
    with (
        daemons.following(channel),
        logging_outages(channel, lambda: None if daemons.serve(resource) else absence),
    ):
        yield
