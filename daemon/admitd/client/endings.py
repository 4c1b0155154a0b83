"""Waiting for jobs to end."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

import msgspec

from admitd.client.channel import Channel
from admitd.client.errors import RefusedError
from admitd.core.events import ENDINGS
from admitd.protocol.answers import Ended, Events, JobStatus
from admitd.protocol.wording import quoted

_POLL_S = 5.0
_POLLS_A_SECOND = 100


class EndingWaiter:
    """The calls that wait for one resource's jobs. They share one subscription to its events."""

    def __init__(self, channel: Channel, resource: str) -> None:
        self._channel = channel
        self._resource = resource
        self._subscription = ExitStack()
        self._filters: list[str] = []
        self.awaited: dict[str, set[asyncio.Event]] = {}

    async def wait(self, job: str, look_up: Callable[[], Awaitable[JobStatus]]) -> Ended:
        with self._awaiting(job) as ended:
            await self._channel.connection.ready(self._filters)
            while (status := await look_up()).state != "unknown":
                with suppress(TimeoutError):  # An event is missed while reconnecting, so poll as well.
                    async with asyncio.timeout(max(_POLL_S, len(self.awaited) / _POLLS_A_SECOND)):
                        await ended.wait()
                ended.clear()
        if status.ended is None:
            raise RefusedError(
                f"{self._resource} has no job {quoted(job)}; it was never accepted, or ended too long ago",
                "unknown_job",
            )
        return status.ended

    @contextmanager
    def _awaiting(self, job: str) -> Iterator[asyncio.Event]:
        if not self.awaited:
            listening = self._channel.subscribed(self._resource, ["event"], self._on_message)
            self._filters = self._subscription.enter_context(listening)
        ended = asyncio.Event()
        self.awaited.setdefault(job, set()).add(ended)
        try:
            yield ended
        finally:
            self.awaited[job].remove(ended)
            if not self.awaited[job]:
                del self.awaited[job]
            if not self.awaited:
                self._subscription.close()

    def _on_message(self, _resource: str, _kind: str, payload: bytes) -> None:
        with suppress(msgspec.DecodeError, ValueError, RecursionError):  # Not a daemon's message.
            for event in msgspec.json.decode(payload, type=Events).events:
                if event.type in ENDINGS:
                    for ended in self.awaited.get(event.job, ()):
                        ended.set()
