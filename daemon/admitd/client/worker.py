"""One named worker: it pulls a job, renews its lease while it runs, and reports how it ended."""

import asyncio
import logging
import re
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import msgspec
from msgspec import Raw

from admitd.bus.sizes import ALWAYS_CARRIED_BYTES
from admitd.client.channel import BYTES_A_SECOND, Channel, new_request_id
from admitd.client.errors import AnswerTooLargeError, RefusedError
from admitd.client.leftovers import Leftovers
from admitd.core.errors import AdmitdError
from admitd.core.settings import Stop
from admitd.protocol import answers
from admitd.protocol.answers import Rules, Schedule
from admitd.protocol.requests import DETAIL_CHARACTERS

FAILURES_BEFORE_BACKING_OFF = 5
_COUNTED_FAILURES = 1000
_FIRST_BACK_OFF_S = 1.0
_LONGEST_BACK_OFF_S = 60.0
_SLOWEST_POLL_S = 2.0
_LONGEST_GRACE_S = 5.0
_LAST_REPORT_TIMEOUT_S = 5.0
_LEAVE_TIMEOUT_S = 1.0
_TRIES_OF_A_LARGE_RESULT = 3
_FEATURES = {"worker": "named workers", "result": "results", "machine": "machines"}
_UNDELIVERABLE = "its data is too large for the broker to carry to a worker"

HaltReason = Stop | Literal["interrupted"]

_log = logging.getLogger("admitd.client")


class Assignment(answers.Assignment):
    """Its inputs stay as they came, so that one which Python cannot read fails only its job."""

    inputs: Raw = Raw()  # type: ignore[assignment]


class ReportReply(answers.ReportReply):
    job: Assignment | None


class RunResult(NamedTuple):
    how: Literal["finished", "failed", "returned", "not_started"]
    detail: str | None = None
    result: bytes | None = None  # JSON.


class Runner(Protocol):
    """Does a worker's jobs, one at a time."""

    async def run(self, job: Assignment) -> RunResult:
        """Returns only once the job's work has ceased, even after `halt`."""

    def halt(self, why: HaltReason, grace_s: float) -> None:
        """Ask the running job to end, and force it after the grace if that is possible."""


@dataclass
class Timings:
    """The timings that follow from a resource's `worker_timeout`, which each reply states."""

    worker_timeout_s: float = Rules().worker_timeout

    @property
    def renewal_s(self) -> float:
        return min(self.worker_timeout_s, Rules().worker_timeout) / 4  # The setting may be lowered mid-job.

    @property
    def grace_s(self) -> float:
        """A stopped job must be gone before the daemon opens its lane to another worker."""
        return min(_LONGEST_GRACE_S, self.worker_timeout_s / 2)


class Worker:
    """Its requests have no timeout until it is told to stop."""

    def __init__(
        self,
        channel: Channel,
        resource: str,
        machine: str | None,
        name: str,
        runner: Runner,
        timings: Timings,
    ) -> None:
        self.name = name
        self.job: Assignment | None = None
        self.renewed_at = time.monotonic()  # When it sent the last report that was answered.
        self.pending_since: float | None = None  # When it sent the request that is not answered yet.
        self.is_idle = False  # It found no job, and nothing has woken it since.
        self._failed_jobs: deque[str] = deque(maxlen=_COUNTED_FAILURES)  # In a row.
        self._failed_starts = 0  # In a row.
        self._channel = channel
        self._resource = resource
        self._machine = machine
        self._runner = runner
        self._timings = timings
        self._wakeup = asyncio.Event()
        self._renew_now = asyncio.Event()
        self._stopping = asyncio.Event()
        self._interrupted = False
        self._stop_reason: Stop | None = None
        self._timed_out = False
        self._unreported: dict[str, object] = {}  # A job's ending, until the daemon has it.
        self._stop_timeout: tuple[asyncio.Timeout, float] | None = None  # And the grace to give it.

    @property
    def failures_in_a_row(self) -> int:
        return len(self._failed_jobs)

    @property
    def is_busy(self) -> bool:
        """From a job's start until its report is answered."""
        return bool(self.job or self._unreported)

    @property
    def may_hold_a_job(self) -> bool:
        return self._stop_reason is None if self.job else self.pending_since is not None

    def wake(self) -> None:
        self.is_idle = False
        self._wakeup.set()

    def check_lease(self, job_id: str) -> None:
        """An event has ended this job. A worker between jobs may be about to receive it."""
        if self.job is None or self.job.id == job_id:
            self._renew_now.set()

    def stop(self) -> None:
        """Take no further job."""
        self._stopping.set()
        self._wakeup.set()
        self._arm_stop_timeout()

    def interrupt(self) -> None:
        """Also give the running job back, and wait only briefly for the daemon."""
        if self.job and not self._interrupted:
            self._runner.halt("interrupted", self._timings.grace_s)
        self._interrupted = True
        self.stop()

    async def work(self, leftovers: Leftovers | None) -> None:
        """With `leftovers`, only until there are none."""
        try:
            while not self._stopping.is_set():
                reply = await self._pull()
                if reply is None or self._stopping.is_set():
                    break
                if reply.job:
                    await self._run_job(reply.job, until_idle=leftovers is not None)
                elif leftovers and await self._is_all_done(leftovers, reply):
                    break
                else:
                    await self._sleep(reply.wait)
        except AdmitdError:
            self.interrupt()
            with suppress(AdmitdError):
                await self._leave()
            raise
        await self._leave()

    async def _pull(self) -> ReportReply | None:
        """Report the last job and ask for the next, in one round trip."""
        self._wakeup.clear()
        self._renew_now.clear()
        pull: dict[str, object] = {"next": True, "machine": self._machine}
        reply = await self._report(pull, 0)
        if reply and reply.job and time.monotonic() - self.renewed_at > 2 * self._timings.renewal_s:
            return await self._report(pull, 0)  # The lease may have expired since that reply.
        return reply

    async def _sleep(self, wait_s: float | None) -> None:
        """Polling keeps its lane, and makes up for any message that was missed."""
        self.is_idle = not self._wakeup.is_set()
        await _wait_for(
            self._wakeup, min(self._timings.renewal_s, _SLOWEST_POLL_S, wait_s or _SLOWEST_POLL_S)
        )
        self.is_idle = False

    async def _run_job(self, job: Assignment, until_idle: bool) -> None:
        self.job, self._stop_reason, self._timed_out = job, None, False
        timers = [asyncio.create_task(self._renew_lease(job))]
        if job.time_limit is not None:
            timers.append(asyncio.create_task(self._enforce_time_limit(job.id, job.time_limit)))
        try:
            result = await self._runner.run(job)
        finally:
            self.job = None
            for timer in timers:
                timer.cancel()
        if self._stop_reason:
            return  # The daemon has ended the job or taken it back. Any report now frees the lane.
        if result.how == "not_started":
            await self._return_unstarted(job, str(result.detail), until_idle)
            return
        self._failed_starts = 0
        how, detail, value = RunResult("failed", "time_limit") if self._timed_out else result
        self._unreported = {how: job.id, "detail": detail and _truncated_detail(detail)}
        if value is not None:
            self._unreported["result"] = Raw(value)
        if how != "failed":
            self._failed_jobs.clear()
        elif (job.attempt or 1) == 1 or job.id not in self._failed_jobs:  # Retries say nothing new of us.
            self._failed_jobs.append(job.id)
        if self.failures_in_a_row >= FAILURES_BEFORE_BACKING_OFF and not self._stopping.is_set():
            cause = (
                f"{self.failures_in_a_row} jobs of {self._resource} failed in a row, the last with {detail!r}"
            )
            await self._back_off(cause, self.failures_in_a_row - FAILURES_BEFORE_BACKING_OFF)

    async def _return_unstarted(self, job: Assignment, cause: str, until_idle: bool) -> None:
        self._unreported = {"returned": job.id}
        self._failed_starts += 1
        if until_idle and self._failed_starts >= FAILURES_BEFORE_BACKING_OFF:  # It would never be idle.
            raise AdmitdError(cause)
        await self._back_off(cause, self._failed_starts - 1)

    async def _renew_lease(self, job: Assignment) -> None:
        while not self._stop_reason:
            await _wait_for(self._renew_now, self.renewed_at + self._timings.renewal_s - time.monotonic())
            self._renew_now.clear()
            try:
                self._stop_reason = (await self._request({"alive": True})).stop
            except AdmitdError as error:  # It may pass, as when a password is rotated, so the job goes on.
                _log.warning("cannot renew the hold on job %r of %s: %s", job.id, self._resource, error)
                await asyncio.sleep(self._timings.renewal_s)
        _log.warning("stopping job %r of %s: %s", job.id, self._resource, self._stop_reason)
        self._runner.halt(self._stop_reason, self._timings.grace_s)

    async def _enforce_time_limit(self, job_id: str, time_limit_s: float) -> None:
        """The daemon enforces it too, but may be out of reach."""
        await asyncio.sleep(time_limit_s)
        self._timed_out = True
        _log.warning("stopping job %r of %s: time_limit", job_id, self._resource)
        self._runner.halt("time_limit", self._timings.grace_s)

    async def _back_off(self, cause: str, doublings: int) -> None:
        """Meanwhile its lane is free for a healthy worker."""
        delay_s = min(_FIRST_BACK_OFF_S * 2 ** min(doublings, 16), _LONGEST_BACK_OFF_S)
        _log.warning("%s; backing off for %g s", cause, delay_s)
        await self._leave()
        await _wait_for(self._stopping, delay_s)

    async def _leave(self) -> None:
        await self._report({"leave": True}, _LEAVE_TIMEOUT_S)

    async def _is_all_done(self, leftovers: Leftovers, reply: ReportReply) -> bool:
        kinds = reply.settings.machines if reply.settings else []
        machine = next((kind for kind in kinds if self._machine in (None, kind.name)), None)
        async with self._until_stopped(0):
            return not await leftovers.exist(machine)
        return False

    async def _schedule(self) -> Schedule:
        reply = await self._channel.request(self._resource, "query", {"limit": 0}, None)
        return msgspec.json.decode(reply, type=Schedule)

    async def _report(self, fields: dict[str, object], grace_s: float) -> ReportReply | None:
        """Any unreported ending goes with it. None if the worker stops and the grace runs out."""
        async with self._until_stopped(_LAST_REPORT_TIMEOUT_S if self._unreported else grace_s):
            while (reply := await self._try_report(fields)) is None:
                pass
            self._unreported = {}
            return reply
        if self._unreported:
            self._unreported.pop("result", None)
            _log.warning("stopping with no answer to %s; the job may be run again", self._unreported)
            self._unreported = {}
        return None

    async def _try_report(self, fields: dict[str, object]) -> ReportReply | None:
        """None if it is to be sent again, with another ending or none."""
        result = self._unreported.get("result")
        try:
            if isinstance(result, Raw) and len(result) > ALWAYS_CARRIED_BYTES:
                return await self._report_large_result(fields, len(result))
            return await self._request(self._unreported | fields)
        except AnswerTooLargeError:
            await self._fail_undeliverable_job()
        except RefusedError as refusal:
            if unknown := re.search(r"unknown field '(\w+)'", str(refusal)):
                problem = (
                    f"the daemon is too old for {_FEATURES.get(unknown[1], unknown[1])}; upgrade it first"
                )
                if result is not None:  # Leaving then reports that.
                    self._fail_for_its_result(problem)
                raise RefusedError(problem) from None
            if result is not None and (
                refusal.code in ("too_large", "bad_json") or str(refusal).startswith("result")
            ):
                self._fail_for_its_result(str(refusal))
            elif refusal.code == "too_large":
                await self._fail_undeliverable_job()
            elif refusal.code == "not_running":
                _log.warning("%s no longer holds its job on %s: %s", self.name, self._resource, refusal)
                self._unreported = {}
            else:
                raise
        return None

    async def _report_large_result(self, fields: dict[str, object], size: int) -> ReportReply | None:
        """Some brokers drop a large message silently. That is so if small ones are answered between tries."""
        report = self._unreported | fields | {"id": new_request_id()}
        for _ in range(_TRIES_OF_A_LARGE_RESULT):
            try:
                async with asyncio.timeout(self._timings.renewal_s + size / BYTES_A_SECOND):
                    return await self._request(report)
            except AnswerTooLargeError:
                raise
            except TimeoutError:
                await self._request({"alive": True})
        self._fail_for_its_result(f"the broker does not carry its {size:,} bytes")
        return None

    def _fail_for_its_result(self, cause: str) -> None:
        job_id = self._unreported["finished"]
        detail = f"its result was refused: {cause.removeprefix('result: ')}"
        _log.error("job %r of %s failed: %s", job_id, self._resource, detail)
        self._unreported = {"failed": job_id, "detail": _truncated_detail(detail)}

    async def _fail_undeliverable_job(self) -> None:
        """Given back, it would stop every worker in turn, and no job behind it would ever run."""
        schedule = await self._schedule()
        lanes = [post.lane for post in schedule.workers if post.worker == self.name]
        runs = [run for run in schedule.runs or filter(None, [schedule.running]) if (run.lane or 0) in lanes]
        if not runs or runs[0].id == self._unreported.get("failed"):
            raise AdmitdError("the broker does not carry this worker's messages; raise its size limit")
        _log.error("job %r of %s failed: %s", runs[0].id, self._resource, _UNDELIVERABLE)
        self._unreported = {"failed": runs[0].id, "detail": _UNDELIVERABLE}

    async def _request(self, fields: dict[str, object]) -> ReportReply:
        self.pending_since = sent_at = time.monotonic()
        try:
            payload = await self._channel.request(
                self._resource, "report", {"worker": self.name} | fields, None, self._timings.renewal_s
            )
        finally:
            if self.pending_since == sent_at:  # A cancelled renewal ends after the next report has begun.
                self.pending_since = None
        reply = msgspec.json.decode(payload, type=ReportReply)
        self.renewed_at = sent_at
        self._timings.worker_timeout_s = (reply.settings or Rules()).worker_timeout
        return reply

    @asynccontextmanager
    async def _until_stopped(self, grace_s: float) -> AsyncIterator[None]:
        """Abandons its block `grace_s` after the worker has been told to stop."""
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(None) as timeout:
                    self._stop_timeout = timeout, grace_s
                    self._arm_stop_timeout()
                    yield
        finally:
            self._stop_timeout = None

    def _arm_stop_timeout(self) -> None:
        """A graceful stop still waits as long as it takes to report a job."""
        if self._stop_timeout and (self._interrupted or (self._stopping.is_set() and not self._unreported)):
            (timeout, grace_s), self._stop_timeout = self._stop_timeout, None
            timeout.reschedule(asyncio.get_running_loop().time() + grace_s)


async def _wait_for(event: asyncio.Event, timeout_s: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()


def _truncated_detail(detail: str) -> str:
    return detail.encode(errors="backslashreplace").decode()[:DETAIL_CHARACTERS]
