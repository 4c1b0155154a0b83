"""Waiting for jobs to end."""

import asyncio
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import msgspec

from admitd.client.channel import Channel
from admitd.client.errors import RefusedError
from admitd.core.events import ENDINGS
from admitd.protocol.answers import Ended, Events, JobReply
from admitd.protocol.wording import quoted

_POLL_S = 5.0
_POLLS_A_SECOND = 100


class _Listener:
    """The calls that wait for one resource's jobs. They share one subscription to its events."""

    def __init__(self, channel: Channel, resource: str) -> None:
        self.awaited: dict[str, set[asyncio.Event]] = {}
        self.subscription = ExitStack()
        self.filters = self.subscription.enter_context(
            channel.subscribed(resource, ["event"], self._on_message, linger=True)
        )

    def _on_message(self, _resource: str, _kind: str, payload: bytes) -> None:
        with suppress(msgspec.DecodeError, ValueError, RecursionError):  # Not a daemon's message.
            for event in msgspec.json.decode(payload, type=Events).events:
                if event.type in ENDINGS:
                    for ended in self.awaited.get(event.job, ()):
                        ended.set()


class EndingWaiter:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._listeners: dict[str, _Listener] = {}

    async def wait(self, resource: str, job: str) -> Ended:
        with self._awaiting(resource, job) as (listener, ended):
            await self._channel.connection.ready(listener.filters)
            while True:
                reply = await self._channel.request(resource, "query", {"job": job}, None)
                if (status := msgspec.json.decode(reply, type=JobReply).job).state == "unknown":
                    break
                with suppress(TimeoutError):  # An event is missed while reconnecting, so poll as well.
                    async with asyncio.timeout(max(_POLL_S, len(listener.awaited) / _POLLS_A_SECOND)):
                        await ended.wait()
                ended.clear()
        if status.ended is None:
            raise RefusedError(
                f"{resource} has no job {quoted(job)}; it was never accepted, or ended too long ago",
                "unknown_job",
            )
        return status.ended

    @contextmanager
    def _awaiting(self, resource: str, job: str) -> Iterator[tuple[_Listener, asyncio.Event]]:
        if resource not in self._listeners:
            self._listeners[resource] = _Listener(self._channel, resource)
        listener, ended = self._listeners[resource], asyncio.Event()
        listener.awaited.setdefault(job, set()).add(ended)
        try:
            yield listener, ended
        finally:
            listener.awaited[job].remove(ended)
            if not listener.awaited[job]:
                del listener.awaited[job]
            if not listener.awaited:
                self._listeners.pop(resource).subscription.close()
