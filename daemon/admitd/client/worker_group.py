"""The workers of one process for one resource, the messages that wake them, and their backup heartbeat."""

import asyncio
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import msgspec

from admitd.client.channel import Channel
from admitd.client.leftovers import Leftovers
from admitd.client.outages import logging_outages
from admitd.client.wakeups import NOBODY, Wakeup, Wakeups, decode_update
from admitd.client.worker import FAILURES_BEFORE_BACKING_OFF, Runner, Timings, Worker
from admitd.core.errors import AdmitdError
from admitd.core.settings import MAX_LANES

MAX_CONCURRENCY = MAX_LANES
_OUTAGE_AFTER_S = 2.0
_LONGEST_TICK_S = 0.1  # A job may block the loop just after the reply that first stated a short timeout.


class WorkerGroup:
    """One worker for each runner. With `until_idle` they stop once no job is left that they could run."""

    def __init__(
        self,
        channel: Channel,
        resource: str,
        runners: Sequence[Runner],
        machine: str | None,
        until_idle: bool = False,
    ) -> None:
        # Containers share host names and process ids, hence the random part.
        name = f"{socket.gethostname().partition('.')[0][:32]}-{os.getpid()}-{secrets.token_hex(3)}"
        names = [name] if len(runners) == 1 else [f"{name}-{number}" for number in range(len(runners))]
        timings = Timings()
        self.workers = [
            Worker(channel, resource, machine, *pair, timings) for pair in zip(names, runners, strict=True)
        ]
        self._backup_heartbeat = BackupHeartbeat(channel.clone, resource, self.workers, timings)
        self._channel = channel
        self._resource = resource
        self._wakeups = Wakeups(machine, until_idle)
        self._leftovers = Leftovers(channel, resource) if until_idle else None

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
            self._channel.subscribed(
                self._resource, ["decision", "event", "schedule", "reply"], self._on_message
            ),
            logging_outages(self._channel, self._outage_cause),
            self._channel.connection.watchdog(),
            self._backup_heartbeat,
        ):
            results = await asyncio.gather(*map(self._work, self.workers), return_exceptions=True)
        for result in results:
            if result:
                raise result

    async def _work(self, worker: Worker) -> None:
        try:
            await worker.work(self._leftovers)
        except Exception:
            self.stop()
            raise
        for other in self.workers:  # If no job is left for this one, none is for them.
            other.wake()

    def _on_message(self, _resource: str, kind: str, payload: bytes) -> None:
        with suppress(msgspec.DecodeError, ValueError, RecursionError):  # Not a daemon's message.
            update = decode_update(payload)
            for event in update.events:
                if event.type in ("cancelled", "failed", "requeued"):
                    for worker in self.workers:
                        worker.check_lease(event.job)
            if (wakeup := self._wakeups.after(kind, update)) != NOBODY:
                self._wake(wakeup)

    def _wake(self, wakeup: Wakeup) -> None:
        """A worker that is not idle is told too, since the answer that it awaits may be out of date."""
        wanted = wakeup.any_workers
        for worker in sorted(self.workers, key=lambda worker: worker.name not in wakeup.named):
            if wanted > 0 or worker.name in wakeup.named or not worker.is_idle:
                wanted -= worker.is_idle
                worker.wake()

    def _outage_cause(self) -> str | None:
        long_ago = time.monotonic() - _OUTAGE_AFTER_S
        if any(worker.pending_since and worker.pending_since < long_ago for worker in self.workers):
            guess = f"is a daemon serving {self._resource} on this broker?"
            return f"no answer to a report; {self._channel.connection.refusal or guess}"
        return None


class BackupHeartbeat:
    """Renews the workers' leases from a thread while their event loop is blocked.

    It is connected only for that time. A `stop` in a reply waits for the worker's own next renewal.
    """

    def __init__(
        self, new_channel: Callable[[], Channel], resource: str, workers: list[Worker], timings: Timings
    ) -> None:
        self._new_channel = new_channel
        self._resource = resource
        self._workers = workers
        self._timings = timings
        self._stopped = threading.Event()

    def __enter__(self) -> None:
        loop = asyncio.get_running_loop()
        threading.Thread(target=self._watch, args=[loop], name="admitd-heartbeat", daemon=True).start()

    def __exit__(self, *exception: object) -> None:
        self._stopped.set()

    def _watch(self, loop: asyncio.AbstractEventLoop) -> None:
        while not self._stopped.wait(self._tick_s) and not loop.is_closed():
            if self._overdue() and loop.is_running() and self._is_blocked(loop):
                asyncio.run(self._renew_while_overdue(loop))

    @property
    def _tick_s(self) -> float:
        return min(_LONGEST_TICK_S, self._timings.renewal_s / 4)

    def _overdue(self) -> list[Worker]:
        due = time.monotonic() - self._timings.renewal_s
        return [worker for worker in self._workers if worker.may_hold_a_job and worker.renewed_at < due]

    def _is_blocked(self, loop: asyncio.AbstractEventLoop) -> bool:
        """If it is not, the daemon is away, and the workers' own reports are waiting for it."""
        responded = threading.Event()
        try:
            loop.call_soon_threadsafe(responded.set)
        except RuntimeError:  # It has just been closed.
            return False
        return not responded.wait(self._tick_s)

    async def _renew_while_overdue(self, blocked: asyncio.AbstractEventLoop) -> None:
        channel = self._new_channel()
        channel.connection.open()
        try:
            with channel.connection.watchdog():
                while (overdue := self._overdue()) and blocked.is_running() and not self._stopped.is_set():
                    renewals = [self._renew(channel, worker) for worker in overdue]
                    await asyncio.gather(asyncio.sleep(self._timings.renewal_s), *renewals)
        finally:
            await channel.connection.close()

    async def _renew(self, channel: Channel, worker: Worker) -> None:
        with suppress(AdmitdError):
            fields = {"worker": worker.name, "alive": True}
            await channel.request(self._resource, "report", fields, self._timings.renewal_s)
