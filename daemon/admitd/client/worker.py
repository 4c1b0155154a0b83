"""A worker's loop: pull a job, run it, report it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, Literal

import msgspec

from admitd.client.errors import RefusedError
from admitd.client.exchange import Exchange
from admitd.protocol.answers import Assignment, ReportReply, Schedule

Ending = Literal["finished", "failed"]
Run = Callable[[Assignment], Awaitable[Ending | None]]  # None leaves the job for the next worker.

_POLL = 2.0

_log = logging.getLogger("admitd.client")


class Worker:
    """Its requests have no timeout: a worker has nothing better to do than wait for its daemon."""

    def __init__(self, exchange: Exchange, resource: str, run: Run) -> None:
        self._exchange = exchange
        self._resource = resource
        self._run = run
        self._news = asyncio.Event()
        self._stopping = False
        self.busy = False  # From a job's start until its report is answered.

    def stop_after_this_job(self) -> None:
        self._stopping = True

    async def work(self, until_idle: bool = False) -> None:
        with self._exchange.listening(self._resource, ["decision"], lambda *_: self._news.set()) as filters:
            await self._exchange.connection.ready(filters)
            ended: dict[str, Any] = {}
            while ended or not self._stopping:
                job = await self._report(ended)
                ended, self.busy = {}, job is not None
                if job is not None:
                    ending = await self._run(job)
                    if ending is None:
                        return
                    ended = {ending: job.id}
                elif until_idle or self._stopping:
                    return
                else:
                    await self._wait_for_work()

    async def _report(self, ended: dict[str, Any]) -> Assignment | None:
        self._news.clear()
        try:
            reply = await self._exchange.ask(
                self._resource, "report", {**ended, "next": not self._stopping}, None
            )
        except RefusedError as refusal:
            if refusal.code != "not_running":
                raise
            _log.warning("is a second worker serving %s? %s", self._resource, refusal)
            return None if self._stopping else await self._report({})
        return msgspec.json.decode(reply, type=ReportReply).job

    async def _wait_for_work(self) -> None:
        # A decision may be missed while reconnecting, so poll too: by query, which the journal does not keep.
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL):
                    await self._news.wait()
                    return
            reply = await self._exchange.ask(self._resource, "query", {"limit": 0}, None)
            schedule = msgspec.json.decode(reply, type=Schedule)
            if schedule.count or schedule.running:
                return
