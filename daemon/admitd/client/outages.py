"""Says in the log why a call that waits for ever is hearing nothing."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import msgspec

from admitd.client.messenger import EVERY_DAEMON, Messenger
from admitd.protocol import topics
from admitd.protocol.answers import DaemonStatus

_LOOK_EVERY_S = 1.0
_MOST_DAEMONS = 1000

Silence = Callable[[], str | None]  # Why the daemon seems to be away, if it does.

_log = logging.getLogger("admitd.client")


@contextmanager
def logging_outages(messenger: Messenger, silence: Silence) -> Iterator[None]:
    """A cause is logged once, when it has been seen twice running, and so is its end."""

    async def look() -> None:
        last = logged = None
        while True:
            cause = str(messenger.connection.failure or silence() or "") or None
            if cause == last != logged:
                _log.warning("%s", f"{cause} (still trying)" if cause else "the daemon can be reached again")
                logged = cause
            last = cause
            await asyncio.sleep(_LOOK_EVERY_S)

    looking = asyncio.create_task(look())
    try:
        yield
    finally:
        looking.cancel()


@contextmanager
def logging_absence(messenger: Messenger, resource: str | None) -> Iterator[None]:
    """For a watcher, which may not be allowed to ask: it goes by the daemons' retained statuses."""
    serving: set[str] = set()

    def hear(_daemons: str, name: str, payload: bytes) -> None:
        serving.discard(name)
        with suppress(msgspec.DecodeError, ValueError, RecursionError):  # Cleared, or not a daemon's.
            status = msgspec.json.decode(payload, type=DaemonStatus)
            is_ours = resource is None or topics.is_claimed(status.resources, resource)
            if status.state == "online" and is_ours and len(serving) < _MOST_DAEMONS:
                serving.add(name)

    absence = f"no daemon on this broker says that it is serving {resource or 'anything'}"
    with (
        messenger.listening(topics.DAEMONS, [EVERY_DAEMON], hear),
        logging_outages(messenger, lambda: None if serving else absence),
    ):
        yield
