"""`admitd.Client`."""

import asyncio
import inspect
import json
import logging
from collections.abc import AsyncGenerator, Callable, Iterable, Mapping, Sequence
from contextlib import aclosing
from dataclasses import replace
from datetime import timedelta
from typing import Any, Self, overload

import msgspec

from admitd.bus.credentials import login, tls_context
from admitd.client.exchange import EVERY_RESOURCE, Exchange
from admitd.client.jobs import Assignment, Instant, Job, check_zones
from admitd.client.worker import Ending, Worker
from admitd.config import Mqtt
from admitd.config.addresses import parse_brokers
from admitd.config.model import check_prefix
from admitd.core.settings import Mode
from admitd.protocol import answers
from admitd.protocol.answers import CancelReply, Decision, Events, JobReply, JobStatus, Schedule

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"
_WATCHED: dict[str, type[Decision | Events | Schedule]] = {
    "decision": Decision,
    "event": Events,
    "schedule": Schedule,
}

_log = logging.getLogger("admitd.client")


class Client:
    """Talks to admitd through its broker. Use it in `async with`; calls may run concurrently.

    It reconnects by itself, and repeats each request under one id until it is answered, so a request
    takes effect once. A call raises `RefusedError` if its request is bad, `LoginError` if the broker
    refuses the credentials, and `NoAnswerError` after `timeout`, which may be None for no limit.
    """

    def __init__(
        self,
        broker: str | Sequence[str] = DEFAULT_BROKER,
        *,
        prefix: str = "admitd",
        timeout: float | timedelta | None = 60,
        username: str | None = None,
        password: str | None = None,
        password_file: str | None = None,
        ca_file: str | None = None,
        cert_file: str | None = None,
        key_file: str | None = None,
    ) -> None:
        check_prefix(prefix, "prefix")
        mqtt = Mqtt(
            username=username,
            password_file=password_file,
            ca_file=ca_file,
            cert_file=cert_file,
            key_file=key_file,
        )
        brokers = [
            replace(address, password=password or address.password)
            for address in parse_brokers(broker if isinstance(broker, str) else list(broker) or "")
        ]
        for address in brokers:
            login(address, mqtt)
            tls_context(address, mqtt)
        self._exchange = Exchange(brokers, mqtt, prefix)
        self._timeout = timeout.total_seconds() if isinstance(timeout, timedelta) else timeout

    async def __aenter__(self) -> Self:
        self._exchange.connection.open()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._exchange.connection.close()

    async def submit(
        self,
        resource: str,
        jobs: Iterable[Job | Mapping[str, Any]],
        *,
        id: str | int | None = None,
        mode: Mode = "whole",
        max_accept: int | None = None,
        dry_run: bool = False,
        at: Instant | None = None,
    ) -> Decision:
        """Offer a batch. Give `id` to make a repeat safe even across restarts of this program."""
        batch = list(jobs)
        check_zones(batch)
        fields = {
            "id": id,
            "jobs": batch,
            "mode": None if mode == "whole" else mode,
            "max_accept": max_accept,
            "dry_run": dry_run or None,
            "at": at,
        }
        return msgspec.json.decode(await self._ask(resource, "submit", fields), type=Decision)

    async def cancel(
        self,
        resource: str,
        jobs: str | int | Iterable[str | int],
        *,
        id: str | int | None = None,
        at: Instant | None = None,
    ) -> CancelReply:
        """Give up one waiting job, or several, which frees their room at once."""
        fields = {"id": id, "jobs": [jobs] if isinstance(jobs, str | int) else list(jobs), "at": at}
        return msgspec.json.decode(await self._ask(resource, "cancel", fields), type=CancelReply)

    @overload
    async def query(self, resource: str, *, offset: int = 0, limit: int = 1000) -> Schedule: ...

    @overload
    async def query(self, resource: str, *, job: str | int) -> JobStatus: ...

    async def query(
        self, resource: str, *, offset: int = 0, limit: int = 1000, job: str | int | None = None
    ) -> Schedule | JobStatus:
        """A page of the schedule or, with `job`, that job's state and plan."""
        if job is not None:
            return msgspec.json.decode(await self._ask(resource, "query", {"job": job}), type=JobReply).job
        page = await self._ask(resource, "query", {"offset": offset, "limit": limit})
        return msgspec.json.decode(page, type=Schedule)

    async def watch(self, resource: str | None = None) -> AsyncGenerator[Decision | Events | Schedule]:
        """The retained schedule, then every decision, event and schedule: of one resource, or of all.

        A message may come twice, and those sent during a reconnect are missed; `seq` shows both.
        """
        feed = self._exchange.feed(EVERY_RESOURCE if resource is None else resource, list(_WATCHED))
        async with aclosing(feed):
            async for kind, payload in feed:
                try:
                    message = msgspec.json.decode(payload, type=_WATCHED[kind])
                except (ValueError, RecursionError):
                    continue  # Cleared by an operator, or not a daemon's.
                yield message

    async def work(self, resource: str, handler: Callable[[Assignment], object]) -> None:
        """Run the resource's jobs, one at a time, until cancelled.

        A job has failed if `handler` raises. A plain function is called in a thread. A job that was
        interrupted is handed out again, so handlers should be safe to repeat.
        """

        async def run(job: answers.Assignment) -> Ending:
            try:
                given = Assignment(job.id, job.duration, job.deadline, json.loads(bytes(job.data)))
                is_async = inspect.iscoroutinefunction(handler)
                result = handler(given) if is_async else await asyncio.to_thread(handler, given)
                if inspect.isawaitable(result):
                    await result
            except Exception:
                _log.exception("job %r of %s failed", job.id, resource)
                return "failed"
            return "finished"

        await Worker(self._exchange, resource, run).work()

    async def _ask(self, resource: str, kind: str, fields: dict[str, Any]) -> bytes:
        return await self._exchange.ask(resource, kind, fields, self._timeout)
