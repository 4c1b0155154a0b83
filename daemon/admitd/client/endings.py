"""Waiting for jobs to end: by their events where those suffice, and otherwise by queries."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

import msgspec

from admitd.client.channel import Channel, decoded
from admitd.client.errors import RefusedError
from admitd.core.events import ENDINGS
from admitd.protocol.answers import Decision, Ended, Event, Events, JobReply
from admitd.protocol.wording import quoted

_POLL_S = 5.0
_POLLS_A_SECOND = 100
_RULES_THAT_STATE_LATENESS = 2


class _Wait:
    def __init__(self) -> None:
        self.woken = asyncio.Event()
        self.seq = 0  # Of the latest ending that was heard under the job's id, which may have been reused.
        self.ended: Ended | None = None  # That ending, if its event said all.


class EndingWaiter:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._waits: dict[tuple[str, str], set[_Wait]] = {}  # By resource and job.
        self._news = 0  # Counts the event messages, and the times when some may have been missed.
        self._fresh: Decision | None = None  # No news has come since it was asked for.
        channel.listen(self._on_message, self._on_gap)

    async def noting(self, resource: str, submit: Callable[[], Awaitable[Decision]]) -> Decision:
        """Make a new request. A wait for one of its jobs that follows at once then needs no query."""
        news = self._news if self._channel.hears(resource, "event") else None
        decision = await submit()
        self._fresh = decision if news == self._news else None
        return decision

    async def wait(self, resource: str, job: str) -> Ended:
        alive_at = self._accepted_at(resource, job)  # A step after which the job had yet to end.
        with self._channel.lingering(resource, "event") as filters, self._waiting(resource, job) as wait:
            while True:
                if alive_at is None:
                    await self._channel.connection.ready(filters)
                    wait.woken.clear()
                    reply = decoded(
                        await self._channel.request(resource, "query", {"job": job}, None), JobReply
                    )
                    if reply.job.state == "unknown":
                        return reply.job.ended or _refuse_unknown(resource, job)
                    alive_at = reply.seq
                with suppress(TimeoutError):  # A broker may drop an event, so poll as well.
                    async with asyncio.timeout(max(_POLL_S, len(self._waits) / _POLLS_A_SECOND)):
                        await wait.woken.wait()
                if wait.ended and wait.seq > alive_at:
                    return wait.ended
                alive_at = None

    def _accepted_at(self, resource: str, job: str) -> int | None:
        decision = self._fresh
        if decision and decision.resource == resource and self._channel.hears(resource, "event"):
            self._fresh = None  # Searching it for each job of a large batch would be quadratic.
            if any(planned.id == job for planned in decision.accepted):
                return decision.seq
        return None

    @contextmanager
    def _waiting(self, resource: str, job: str) -> Iterator[_Wait]:
        waits, wait = self._waits.setdefault((resource, job), set()), _Wait()
        waits.add(wait)
        try:
            yield wait
        finally:
            waits.remove(wait)
            if not waits:
                del self._waits[resource, job]

    def _on_message(self, resource: str, kind: str, payload: bytes) -> None:
        if kind != "event":
            return
        self._news, self._fresh = self._news + 1, None
        if not self._waits:
            return
        with suppress(msgspec.DecodeError, ValueError, RecursionError):  # Not a daemon's message.
            message = decoded(payload, Events)
            for event in message.events:
                for wait in self._waits.get((resource, event.job), ()) if event.type in ENDINGS else ():
                    wait.seq, wait.ended = message.seq, _ending_in(message, event)
                    wait.woken.set()

    def _on_gap(self) -> None:
        self._news, self._fresh = self._news + 1, None
        for waits in self._waits.values():
            for wait in waits:
                wait.woken.set()


def _ending_in(message: Events, event: Event) -> Ended | None:
    if not message.settings or message.settings.rules < _RULES_THAT_STATE_LATENESS:
        return None
    return Ended(event.type, event.at, event.late_by or 0.0, event.detail, event.result)


def _refuse_unknown(resource: str, job: str) -> NoReturn:
    raise RefusedError(
        f"{resource} has no job {quoted(job)}; it was never accepted, or ended too long ago", "unknown_job"
    )
