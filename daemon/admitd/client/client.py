"""`admitd.Client`."""

import asyncio
import dataclasses
import time
from collections.abc import AsyncGenerator, Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from datetime import timedelta
from functools import partial
from typing import Any, Literal, Self, overload

import msgspec

from admitd.bus.credentials import check_credentials
from admitd.client import values
from admitd.client.channel import EVERY_RESOURCE, Channel, decoded, new_request_id
from admitd.client.endings import EndingWaiter
from admitd.client.errors import JobFailedError, NoAnswerError, RefusedError, RejectedError
from admitd.client.handlers import HandlerRunner, check_handler
from admitd.client.jobs import Assignment, Duration, Instant, Job, checked
from admitd.client.outages import logging_daemon_absence
from admitd.client.worker_group import MAX_CONCURRENCY, WorkerGroup
from admitd.config import Mqtt
from admitd.config.addresses import parse_brokers
from admitd.config.model import check_prefix
from admitd.core.settings import Mode
from admitd.protocol.answers import (
    CancelReply,
    ControlReply,
    Decision,
    Ended,
    Events,
    JobReply,
    JobStatus,
    ReportReply,
    Schedule,
)

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"
_WATCHED: dict[str, type[Decision | Events | Schedule]] = {
    "decision": Decision,
    "event": Events,
    "schedule": Schedule,
}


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
        mqtt_version: Literal["3.1.1", "5"] = "3.1.1",
        keepalive: int = Mqtt().keepalive,
        max_packet_bytes: int | None = None,
    ) -> None:
        check_prefix(prefix, "prefix")
        mqtt = Mqtt(
            version=mqtt_version,
            keepalive=keepalive,
            max_packet_bytes=max_packet_bytes,
            username=username,
            password_file=password_file,
            ca_file=ca_file,
            cert_file=cert_file,
            key_file=key_file,
        )
        _check_protocol(mqtt)
        brokers = [
            dataclasses.replace(address, password=password or address.password)
            for address in parse_brokers(broker if isinstance(broker, str) else list(broker) or "")
        ]
        check_credentials(brokers, mqtt)
        self._channel = Channel(brokers, mqtt, prefix)
        self._timeout = values.seconds(timeout)
        self._groups: dict[asyncio.Task[None], WorkerGroup] = {}
        self._endings = EndingWaiter(self._channel)

    async def __aenter__(self) -> Self:
        self._channel.connection.open()
        return self

    async def __aexit__(self, *exception: object) -> None:
        try:
            for group in self._groups.values():
                group.interrupt()
            await _join(list(self._groups))
        finally:
            await self._channel.connection.close()

    async def submit(
        self,
        resource: str,
        jobs: Iterable[Job | Mapping[str, Any]],
        *,
        id: str | int | None = None,
        mode: Mode = "whole",
        max_accept: int | None = None,
        dry_run: bool = False,
        replace: bool = False,
        at: Instant | None = None,
    ) -> Decision:
        """Offer a batch. Give `id` to make a repeat safe even across restarts of this program."""
        fields = {
            "id": id,
            "jobs": [checked(position, job) for position, job in enumerate(jobs)],
            "mode": None if mode == "whole" else mode,
            "max_accept": max_accept,
            "dry_run": dry_run,
            "replace": replace or None,
            "at": at,
        }

        async def request() -> Decision:
            return decoded(await self._request(resource, "submit", fields), Decision)

        is_new_step = id is None and not dry_run  # An id that is given may repeat a request of long ago.
        return await (self._endings.noting(resource, request) if is_new_step else request())

    async def run(
        self, resource: str, job: Job | Mapping[str, Any], *, timeout: float | timedelta | None = None
    ) -> Any:
        """Submit one job, wait for it, and return its result. Raises `RejectedError` or `JobFailedError`.

        `timeout` covers both. If it passes, or the call is cancelled, an accepted job stays a promise.
        """
        timeout_s, began = values.seconds(timeout), time.monotonic()
        request_id = new_request_id()
        with self._channel.lingering(resource, "event"):
            try:
                async with asyncio.timeout(timeout_s):
                    decision = await self._endings.noting(
                        resource, partial(self.submit, resource, [job], id=request_id)
                    )
            except NoAnswerError:
                raise
            except TimeoutError:
                cause = self._channel.connection.failure or f"is a daemon serving {resource} on this broker?"
                raise NoAnswerError(f"no decision in {timeout_s:g} s; {cause}", request_id) from None
            if decision.rejected:
                raise RejectedError(decision.rejected[0])
            job_id = decision.accepted[0].id
            ended = await self._wait(resource, job_id, timeout_s, time.monotonic() - began)
        if ended.how != "finished":
            raise JobFailedError(job_id, ended)
        return ended.result

    async def cancel(
        self,
        resource: str,
        jobs: str | int | Iterable[str | int],
        *,
        running: bool = False,
        id: str | int | None = None,
        at: Instant | None = None,
    ) -> CancelReply:
        """Give up one job, or several, which frees their room at once. Only `running` stops a run."""
        job_ids = list(jobs) if isinstance(jobs, Iterable) and not isinstance(jobs, str) else [jobs]
        fields = {"id": id, "jobs": job_ids, "running": running or None, "at": at}
        return decoded(await self._request(resource, "cancel", fields), CancelReply)

    async def pause(
        self,
        resource: str,
        *,
        until: Instant | None = None,
        dry_run: bool = False,
        id: str | int | None = None,
        at: Instant | None = None,
    ) -> ControlReply:
        """Start no more jobs. New ones are promised from `until` on or, without it, rejected."""
        fields = {"id": id, "pause": True, "until": until, "dry_run": dry_run, "at": at}
        return await self._control(resource, fields)

    async def resume(
        self, resource: str, *, dry_run: bool = False, id: str | int | None = None, at: Instant | None = None
    ) -> ControlReply:
        """End a pause."""
        return await self._control(resource, {"id": id, "pause": False, "dry_run": dry_run, "at": at})

    async def control(
        self,
        resource: str,
        *,
        set: Mapping[str, Any] | None = None,
        unset: Sequence[str] | None = None,
        close: str | Sequence[str] | None = None,
        open: str | Sequence[str] | None = None,
        dry_run: bool = False,
        id: str | int | None = None,
        at: Instant | None = None,
    ) -> ControlReply:
        """Override the resource's settings or go back to the file's, or close or open a date or interval."""
        changes = {"set": set, "unset": unset, "close": close, "open": open}
        return await self._control(resource, {"id": id, **changes, "dry_run": dry_run, "at": at})

    async def report(
        self,
        resource: str,
        *,
        started: str | int | None = None,
        finished: str | int | None = None,
        failed: str | int | None = None,
        detail: str | None = None,
        job: str | int | None = None,
        remaining: Duration | None = None,
        dry_run: bool = False,
        id: str | int | None = None,
        at: Instant | None = None,
    ) -> ReportReply:
        """Record work by hand: a job has `started`, perhaps ended too, or `job` needs `remaining` more."""
        news = {"started": started, "finished": finished, "failed": failed, "detail": detail}
        fields = {"id": id, **news, "job": job, "remaining": remaining, "dry_run": dry_run, "at": at}
        return decoded(await self._request(resource, "report", fields), ReportReply)

    @overload
    async def query(self, resource: str, *, offset: int = 0, limit: int = 1000) -> Schedule: ...

    @overload
    async def query(self, resource: str, *, job: str | int) -> JobStatus: ...

    async def query(
        self, resource: str, *, offset: int = 0, limit: int = 1000, job: str | int | None = None
    ) -> Schedule | JobStatus:
        """A page of the schedule or, with `job`, that job's state and plan."""
        if job is not None:
            return decoded(await self._request(resource, "query", {"job": job}), JobReply).job
        page = await self._request(resource, "query", {"offset": offset, "limit": limit})
        return decoded(page, Schedule)

    async def wait(self, resource: str, job: str | int, *, timeout: float | timedelta | None = None) -> Ended:
        """How an accepted job ended, once it has. It waits through outages, for ever by default."""
        return await self._wait(resource, str(job), values.seconds(timeout))

    async def watch(self, resource: str | None = None) -> AsyncGenerator[Decision | Events | Schedule]:
        """The retained schedule, then every decision, event and schedule: of one resource, or of all.

        A message may come twice, and those sent during a reconnect are missed; `seq` shows both.
        """
        stream = self._channel.stream(EVERY_RESOURCE if resource is None else resource, list(_WATCHED))
        with logging_daemon_absence(self._channel, resource):
            async with aclosing(stream):
                async for kind, payload in stream:
                    try:
                        message = decoded(payload, _WATCHED[kind])
                    except (msgspec.DecodeError, ValueError, RecursionError):
                        continue  # Cleared by an operator, or not a daemon's.
                    yield message

    async def work(
        self,
        resource: str,
        handler: Callable[[Assignment], object],
        *,
        concurrency: int = 1,
        stop: asyncio.Event | None = None,
        results: bool = False,
        machine: str | None = None,
    ) -> None:
        """Run the resource's jobs, up to `concurrency` at a time, each on a lane of its own, of `machine`.

        A job has failed if `handler` raises. A plain function is called in a thread. Once `stop` is set,
        the running jobs end, are reported, and the call returns. Cancelling it gives back the jobs of an
        async handler, and they are handed out again, so handlers should be safe to repeat.
        With `results`, what the handler returns is sent as the job's result, which others can read.
        """
        if not 1 <= concurrency <= MAX_CONCURRENCY:
            raise RefusedError(f"concurrency: give 1 to {MAX_CONCURRENCY}")
        check_handler(handler)
        threads = ThreadPoolExecutor(concurrency, "admitd-handler")
        runners = [HandlerRunner(resource, handler, threads, results) for _ in range(concurrency)]
        group = WorkerGroup(self._channel, resource, runners, machine)
        working = asyncio.create_task(_work_until(stop or asyncio.Event(), group))
        self._groups[working] = group
        working.add_done_callback(self._groups.pop)
        working.add_done_callback(lambda _: threads.shutdown(wait=False))
        try:
            await asyncio.shield(working)
        except asyncio.CancelledError:
            group.interrupt()
            if not any(runner.in_thread for runner in runners):  # Closing the client waits for those.
                await _join([working])
            raise

    async def _wait(self, resource: str, job: str, timeout_s: float | None, spent_s: float = 0) -> Ended:
        try:
            async with asyncio.timeout(None if timeout_s is None else timeout_s - spent_s):
                return await self._endings.wait(resource, job)
        except TimeoutError:
            raise NoAnswerError(f"job {job!r} of {resource} was not seen to end in {timeout_s:g} s") from None

    async def _request(self, resource: str, kind: str, fields: dict[str, Any]) -> bytes:
        given = {
            name: value if name == "id" else values.encoded(values.number(value))
            for name, value in fields.items()
            if value is not None
        }
        given["dry_run"] = bool(fields.get("dry_run")) or None
        return await self._channel.request(resource, kind, given, self._timeout)

    async def _control(self, resource: str, fields: dict[str, Any]) -> ControlReply:
        return decoded(await self._request(resource, "control", fields), ControlReply)


def _check_protocol(mqtt: Mqtt) -> None:
    """A struct checks its fields only when it is converted, as the daemon's settings are."""
    try:
        msgspec.convert(
            {name: getattr(mqtt, name) for name in ("version", "keepalive", "max_packet_bytes")}, Mqtt
        )
    except msgspec.ValidationError as error:
        problem, _, name = str(error).partition(" - at `$.")
        raise RefusedError(f"the MQTT {name.rstrip('`')} is not valid: {problem}") from None


async def _work_until(stop: asyncio.Event, group: WorkerGroup) -> None:
    async def stop_when_told() -> None:
        await stop.wait()
        group.stop()

    stopping = asyncio.create_task(stop_when_told())
    try:
        await group.work()
    finally:
        stopping.cancel()


async def _join(tasks: list[asyncio.Task[None]]) -> None:
    """A further cancellation, such as a second Ctrl-C, abandons them."""
    await asyncio.gather(*tasks, return_exceptions=True)
