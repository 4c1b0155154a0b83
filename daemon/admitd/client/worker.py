"""One named worker: it pulls a job, holds it while it runs, and reports how it ended."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import msgspec

from admitd.client.errors import NoAnswerError, RefusedError
from admitd.client.messenger import Messenger
from admitd.core.errors import AdmitdError
from admitd.core.settings import Stop
from admitd.protocol.answers import Assignment, ReportReply, Rules, Schedule
from admitd.protocol.requests import DETAIL_CHARACTERS

FAILURES_BEFORE_BACKING_OFF = 5
_FIRST_BACK_OFF_S = 1.0
_LONGEST_BACK_OFF_S = 60.0
_SLOWEST_POLL_S = 2.0
_LONGEST_GRACE_S = 5.0
_LAST_REPORT_PATIENCE_S = 5.0
_LEAVING_PATIENCE_S = 1.0
_UNDELIVERABLE = "its data is too large for the broker to carry to a worker"

HaltReason = Stop | Literal["interrupted"]

_log = logging.getLogger("admitd.client")


class RunResult(NamedTuple):
    how: Literal["finished", "failed", "returned"]
    detail: str | None = None


class Runner(Protocol):
    """Does a worker's jobs, one at a time."""

    async def run(self, job: Assignment) -> RunResult:
        """Returns only once the job's work has ceased, even after `halt`."""

    def halt(self, why: HaltReason, grace_s: float) -> None:
        """Ask the running job to end, and force it after the grace if that is possible."""


@dataclass
class Pace:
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
    """Until it is told to stop, it waits for its daemon for ever: it has nothing better to do."""

    def __init__(self, messenger: Messenger, resource: str, name: str, runner: Runner, pace: Pace) -> None:
        self.name = name
        self.job: Assignment | None = None
        self.heard_at = time.monotonic()  # When it sent the last report that was answered.
        self.asked_at: float | None = None  # When it sent the request that is not answered yet.
        self.is_asleep = False  # It found no job, and nothing has woken it since.
        self.failures_in_a_row = 0
        self._messenger = messenger
        self._resource = resource
        self._runner = runner
        self._pace = pace
        self._news = asyncio.Event()
        self._doubt = asyncio.Event()
        self._stopping = asyncio.Event()
        self._interrupted = False
        self._told_to_stop: Stop | None = None
        self._out_of_time = False
        self._unreported: dict[str, object] = {}  # A job's ending, until the daemon has it.
        self._patience: tuple[asyncio.Timeout, float] | None = None  # And what is left of it on stopping.

    @property
    def is_busy(self) -> bool:
        """From a job's start until its report is answered."""
        return bool(self.job or self._unreported)

    @property
    def may_hold_a_job(self) -> bool:
        return self._told_to_stop is None if self.job else self.asked_at is not None

    def look_for_work(self) -> None:
        self.is_asleep = False
        self._news.set()

    def check_hold(self, job_id: str) -> None:
        """Something has ended this job. Between jobs, it may be the one that is on its way here."""
        if self.job is None or self.job.id == job_id:
            self._doubt.set()

    def stop(self) -> None:
        """Take no further job."""
        self._stopping.set()
        self._news.set()
        self._lose_patience()

    def interrupt(self) -> None:
        """Also give the running job back, and wait only briefly for the daemon."""
        if self.job and not self._interrupted:
            self._runner.halt("interrupted", self._pace.grace_s)
        self._interrupted = True
        self.stop()

    async def work(self, until_idle: bool) -> None:
        try:
            while not self._stopping.is_set():
                reply = await self._pull()
                if reply is None or self._stopping.is_set():
                    break
                if reply.job:
                    await self._do(reply.job)
                elif until_idle and await self._is_all_done():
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
        self._news.clear()
        self._doubt.clear()
        reply = await self._report({"next": True}, 0)
        if reply and reply.job and time.monotonic() - self.heard_at > 2 * self._pace.renewal_s:
            return await self._report({"next": True}, 0)  # So old an answer may name a job since lost.
        return reply

    async def _sleep(self, wait_s: float | None) -> None:
        """Polling keeps its lane, and makes up for any news that was missed."""
        self.is_asleep = not self._news.is_set()
        await _set_within(self._news, min(self._pace.renewal_s, _SLOWEST_POLL_S, wait_s or _SLOWEST_POLL_S))
        self.is_asleep = False

    async def _do(self, job: Assignment) -> None:
        self.job, self._told_to_stop, self._out_of_time = job, None, False
        chores = [asyncio.create_task(self._hold(job))]
        if job.time_limit is not None:
            chores.append(asyncio.create_task(self._enforce(job.id, job.time_limit)))
        try:
            result = await self._runner.run(job)
        finally:
            self.job = None
            for chore in chores:
                chore.cancel()
        if self._told_to_stop:
            return  # The daemon has ended the job or taken it back. Any report now frees the lane.
        how, detail = RunResult("failed", "time_limit") if self._out_of_time else result
        self._unreported = {how: job.id, "detail": detail and _fit_for_report(detail)}
        self.failures_in_a_row = self.failures_in_a_row + 1 if how == "failed" else 0
        if self.failures_in_a_row >= FAILURES_BEFORE_BACKING_OFF and not self._stopping.is_set():
            await self._back_off(detail)

    async def _hold(self, job: Assignment) -> None:
        while not self._told_to_stop:
            await _set_within(self._doubt, self.heard_at + self._pace.renewal_s - time.monotonic())
            self._doubt.clear()
            try:
                self._told_to_stop = (await self._ask({"alive": True})).stop
            except AdmitdError as error:  # It may pass, as when a password is rotated, so the job goes on.
                _log.warning("cannot renew the hold on job %r of %s: %s", job.id, self._resource, error)
                await asyncio.sleep(self._pace.renewal_s)
        _log.warning("stopping job %r of %s: %s", job.id, self._resource, self._told_to_stop)
        self._runner.halt(self._told_to_stop, self._pace.grace_s)

    async def _enforce(self, job_id: str, time_limit_s: float) -> None:
        """The daemon enforces it too, but may be out of reach."""
        await asyncio.sleep(time_limit_s)
        self._out_of_time = True
        _log.warning("stopping job %r of %s: time_limit", job_id, self._resource)
        self._runner.halt("time_limit", self._pace.grace_s)

    async def _back_off(self, detail: str | None) -> None:
        """Meanwhile its lane is free for a worker in better health."""
        doublings = min(self.failures_in_a_row - FAILURES_BEFORE_BACKING_OFF, 16)
        delay_s = min(_FIRST_BACK_OFF_S * 2**doublings, _LONGEST_BACK_OFF_S)
        _log.warning(
            "%d jobs of %s failed in a row, the last with %r; backing off for %g s",
            *(self.failures_in_a_row, self._resource, detail, delay_s),
        )
        await self._leave()
        await _set_within(self._stopping, delay_s)

    async def _leave(self) -> None:
        await self._report({"leave": True}, _LEAVING_PATIENCE_S)

    async def _is_all_done(self) -> bool:
        """Another worker's running job counts, since that worker may be dead."""
        async with self._waiting(0):
            schedule = await self._schedule()
            return not schedule.count and not schedule.running
        return False

    async def _schedule(self) -> Schedule:
        reply = await self._messenger.ask(self._resource, "query", {"limit": 0}, None)
        return msgspec.json.decode(reply, type=Schedule)

    async def _report(self, fields: dict[str, object], patience_s: float) -> ReportReply | None:
        """Any unreported ending goes with it. None if the worker stops and its patience runs out."""
        async with self._waiting(_LAST_REPORT_PATIENCE_S if self._unreported else patience_s):
            while (reply := await self._try_report(fields)) is None:
                pass
            self._unreported = {}
            return reply
        if self._unreported:
            _log.warning("stopping with no answer to %s; the job may be run again", self._unreported)
            self._unreported = {}
        return None

    async def _try_report(self, fields: dict[str, object]) -> ReportReply | None:
        """None if it is to be sent again, with another ending or none."""
        try:
            return await self._ask(self._unreported | fields)
        except NoAnswerError:  # With no timeout, only for an answer that was too large.
            await self._fail_undeliverable_job()
        except RefusedError as refusal:
            if "unknown field 'worker'" in str(refusal):
                raise RefusedError("the daemon is too old for named workers; upgrade it first") from None
            if refusal.code == "too_large":
                await self._fail_undeliverable_job()
            elif refusal.code == "not_running":
                _log.warning("%s no longer holds its job on %s: %s", self.name, self._resource, refusal)
                self._unreported = {}
            else:
                raise
        return None

    async def _fail_undeliverable_job(self) -> None:
        """Given back, it would stop every worker in turn, and no job behind it would ever run."""
        schedule = await self._schedule()
        lanes = [post.lane for post in schedule.workers if post.worker == self.name]
        runs = [run for run in schedule.runs or filter(None, [schedule.running]) if (run.lane or 0) in lanes]
        if not runs or runs[0].id == self._unreported.get("failed"):
            raise AdmitdError("the broker does not carry this worker's messages; raise its size limit")
        _log.error("job %r of %s failed: %s", runs[0].id, self._resource, _UNDELIVERABLE)
        self._unreported = {"failed": runs[0].id, "detail": _UNDELIVERABLE}

    async def _ask(self, fields: dict[str, object]) -> ReportReply:
        self.asked_at = sent_at = time.monotonic()
        try:
            payload = await self._messenger.ask(
                self._resource, "report", {"worker": self.name} | fields, None, self._pace.renewal_s
            )
        finally:
            if self.asked_at == sent_at:  # A cancelled renewal ends after the next report has begun.
                self.asked_at = None
        reply = msgspec.json.decode(payload, type=ReportReply)
        self.heard_at = sent_at
        self._pace.worker_timeout_s = (reply.settings or Rules()).worker_timeout
        return reply

    @asynccontextmanager
    async def _waiting(self, patience_s: float) -> AsyncIterator[None]:
        """Abandons its block `patience_s` after the worker has been told to stop."""
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(None) as timeout:
                    self._patience = timeout, patience_s
                    self._lose_patience()
                    yield
        finally:
            self._patience = None

    def _lose_patience(self) -> None:
        """A graceful stop still waits as long as it takes to report a job."""
        if self._patience and (self._interrupted or (self._stopping.is_set() and not self._unreported)):
            (timeout, patience_s), self._patience = self._patience, None
            timeout.reschedule(asyncio.get_running_loop().time() + patience_s)


async def _set_within(event: asyncio.Event, timeout_s: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()


def _fit_for_report(detail: str) -> str:
    return detail.encode(errors="backslashreplace").decode()[:DETAIL_CHARACTERS]
