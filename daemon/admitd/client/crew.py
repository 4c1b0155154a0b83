"""The workers of one process for one resource, and the news that wakes them."""

import asyncio
import os
import secrets
import socket
import time
from collections.abc import Sequence
from contextlib import suppress

import msgspec
from msgspec import Raw, Struct

from admitd.client.messenger import Messenger
from admitd.client.outages import logging_outages
from admitd.client.stand_in import StandIn
from admitd.client.worker import FAILURES_BEFORE_BACKING_OFF, Pace, Runner, Worker
from admitd.core.settings import MAX_LANES
from admitd.protocol.answers import Event

MOST_WORKERS = MAX_LANES
_SILENCE_S = 2.0


class _News(Struct):
    """What a worker reads of a decision, an event message, a schedule or a reply."""

    accepted: list[Raw] = []
    dry_run: bool = False
    events: list[Event] = []
    lost: list[str] = []
    count: int = 0
    paused: bool | None = None


_decode_news = msgspec.json.Decoder(_News).decode


class Crew:
    """One worker for each runner. With `until_idle` they stop once no job waits or runs."""

    def __init__(
        self, messenger: Messenger, resource: str, runners: Sequence[Runner], until_idle: bool = False
    ) -> None:
        # Containers share host names and process ids, hence the random part.
        name = f"{socket.gethostname().partition('.')[0][:32]}-{os.getpid()}-{secrets.token_hex(3)}"
        names = [name] if len(runners) == 1 else [f"{name}-{number}" for number in range(len(runners))]
        pace = Pace()
        self.workers = [Worker(messenger, resource, *pair, pace) for pair in zip(names, runners, strict=True)]
        self._stand_in = StandIn(messenger.twin, resource, self.workers, pace)
        self._messenger = messenger
        self._resource = resource
        self._until_idle = until_idle

    @property
    def is_busy(self) -> bool:
        return any(worker.is_busy for worker in self.workers)

    @property
    def is_failing(self) -> bool:
        return any(worker.failures_in_a_row >= FAILURES_BEFORE_BACKING_OFF for worker in self.workers)

    def stop(self) -> None:
        for worker in self.workers:
            worker.stop()

    def interrupt(self) -> None:
        for worker in self.workers:
            worker.interrupt()

    async def work(self) -> None:
        """An error of one worker stops the others after their jobs, and is then raised."""
        with (
            self._messenger.listening(self._resource, ["decision", "event", "schedule", "reply"], self._hear),
            logging_outages(self._messenger, self._silence),
            self._messenger.connection.impatient(),
            self._stand_in,
        ):
            results = await asyncio.gather(*map(self._work, self.workers), return_exceptions=True)
        for result in results:
            if result:
                raise result

    async def _work(self, worker: Worker) -> None:
        try:
            await worker.work(self._until_idle)
        except Exception:
            self.stop()
            raise

    def _hear(self, _resource: str, kind: str, payload: bytes) -> None:
        with suppress(msgspec.DecodeError, ValueError, RecursionError):  # Not a daemon's message.
            news = _decode_news(payload)
            for event in news.events:
                if event.type in ("cancelled", "failed", "requeued"):
                    for worker in self.workers:
                        worker.check_hold(event.job)
            if jobs := self._jobs_in_prospect(kind, news):
                # Any idle worker takes any lane's job, so one for each is enough.
                for worker in self.workers:
                    if jobs > 0 or not worker.is_asleep:
                        jobs -= worker.is_asleep
                        worker.look_for_work()

    def _jobs_in_prospect(self, kind: str, news: _News) -> int:
        """A schedule follows every change, and a reconnect, but the others come sooner."""
        match kind:
            case "decision":
                return 0 if news.dry_run else len(news.accepted)
            case "event" if news.lost or any(event.type in ("requeued", "moved") for event in news.events):
                return MOST_WORKERS
            case "reply" if news.paused is False:
                return MOST_WORKERS
            case "schedule":
                return MOST_WORKERS if self._until_idle and not news.count else news.count
        return 0

    def _silence(self) -> str | None:
        long_ago = time.monotonic() - _SILENCE_S
        if any(worker.asked_at and worker.asked_at < long_ago for worker in self.workers):
            guess = f"is a daemon serving {self._resource} on this broker?"
            return f"no answer to a report; {self._messenger.connection.refusal or guess}"
        return None
