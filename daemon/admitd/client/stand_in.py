"""Renews the workers' holds from a thread while their event loop is blocked."""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from admitd.client.messenger import Messenger
from admitd.client.worker import Pace, Worker
from admitd.core.errors import AdmitdError

_LONGEST_TICK_S = 0.1  # A job may block the loop just after the reply that first stated a short timeout.


class StandIn:
    """It has a connection only while it is needed. A `stop` waits for the worker's own next renewal."""

    def __init__(
        self, new_messenger: Callable[[], Messenger], resource: str, workers: list[Worker], pace: Pace
    ) -> None:
        self._new_messenger = new_messenger
        self._resource = resource
        self._workers = workers
        self._pace = pace
        self._dismissed = threading.Event()

    def __enter__(self) -> None:
        loop = asyncio.get_running_loop()
        threading.Thread(target=self._watch, args=[loop], name="admitd-stand-in", daemon=True).start()

    def __exit__(self, *exception: object) -> None:
        self._dismissed.set()

    def _watch(self, loop: asyncio.AbstractEventLoop) -> None:
        while not self._dismissed.wait(self._tick_s) and not loop.is_closed():
            if self._overdue() and loop.is_running() and self._is_blocked(loop):
                asyncio.run(self._renew_while_overdue(loop))

    @property
    def _tick_s(self) -> float:
        return min(_LONGEST_TICK_S, self._pace.renewal_s / 4)

    def _overdue(self) -> list[Worker]:
        due = time.monotonic() - self._pace.renewal_s
        return [worker for worker in self._workers if worker.may_hold_a_job and worker.heard_at < due]

    def _is_blocked(self, loop: asyncio.AbstractEventLoop) -> bool:
        """If it is not, the daemon is away, and the workers' own reports are waiting for it."""
        turned = threading.Event()
        try:
            loop.call_soon_threadsafe(turned.set)
        except RuntimeError:  # It has just been closed.
            return False
        return not turned.wait(self._tick_s)

    async def _renew_while_overdue(self, blocked: asyncio.AbstractEventLoop) -> None:
        messenger = self._new_messenger()
        messenger.connection.open()
        try:
            with messenger.connection.impatient():
                while (overdue := self._overdue()) and blocked.is_running() and not self._dismissed.is_set():
                    renewals = [self._renew(messenger, worker) for worker in overdue]
                    await asyncio.gather(asyncio.sleep(self._pace.renewal_s), *renewals)
        finally:
            await messenger.connection.close()

    async def _renew(self, messenger: Messenger, worker: Worker) -> None:
        with suppress(AdmitdError):
            fields = {"worker": worker.name, "alive": True}
            await messenger.ask(self._resource, "report", fields, self._pace.renewal_s)
