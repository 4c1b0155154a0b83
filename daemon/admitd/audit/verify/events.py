"""Follows the events that a step states. Each must have a cause, and the invariants must hold after them.

Which job runs next, and which is moved or shed, is the daemon's choice. Only the harm of a choice is checked.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from msgspec.json import encode
from msgspec.structs import replace

from admitd.audit.exchanges import Exchange
from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify.claims import FalseClaimError, MissingEventError, expect, expect_time
from admitd.audit.verify.jobs import Job, fingerprint
from admitd.audit.verify.ledger import Ledger, Run, Stopping
from admitd.audit.verify.plan import Queue, most_on_time
from admitd.protocol.answers import Event, ReportReply, Rules
from admitd.protocol.requests import Report
from admitd.protocol.times import from_seconds, seconds
from admitd.protocol.wording import quoted

ENDINGS = ("finished", "failed", "cancelled", "shed")
_DETAIL_CHARACTERS = 500


class EventCheck:
    """`request` is None for a timer, and where the recording lacks it."""

    def __init__(self, ledger: Ledger, exchange: Exchange, request: Any) -> None:
        self.ended: list[tuple[Event, int]] = []  # Each with its job's deadline.
        self._ledger, self._request = ledger, request
        self._lead: RecordedAnswer[Any] = exchange.answer or exchange.events[0]
        self._page = self._lead  # The message of the event in hand.
        self._events = [(page, event) for page in exchange.events for event in page.body.events][::-1]
        self._lost = {worker for page in exchange.events for worker in page.body.lost}
        self._spared = {job_id for page in exchange.events for job_id in page.body.spared}
        self._report = request if isinstance(request, Report) else None
        self._sender = None if not self._report or request.worker is None else str(request.worker)
        self._is_report = isinstance(self._lead.body, ReportReply)
        self._shed: dict[int, tuple[Queue, int, list[Job]]] = {}  # A lane as it was, its start, what went.
        self._was_settled = False
        self._had_workers = bool(ledger.stopping) or any(run.worker for run in ledger.runs.values())
        self._rules = (self._lead.body.settings or Rules()).rules
        self._bad_result = next((page.body.bad_result for page in exchange.events), None)

    def follow_the_plan(self, since: int) -> None:
        """Under planned execution jobs start and finish as planned, before the step changes anything."""
        ledger, free = self._ledger, dict[int, int]()
        while ledger.planned and self._events and self._events[-1][1].type in ("started", "finished"):
            page, event = self._events[-1]
            lane = run.job.lane if (run := ledger.run_of(event.job)) else event.lane or 0
            passed = ledger.passed(lane, free.get(lane, since))
            if not passed or (passed[0], passed[1].id) != (event.type, event.job):
                break
            if (
                ledger.cut_short
                and event.type == "finished"
                and from_seconds(event.at) == ledger.now > passed[2]
            ):
                break  # A change of settings ends at once what had been put off.
            self._events.pop()
            _, job, free[lane] = passed
            expect_time(page, f"the time of its {event.type} event", event.at, free[lane], job.id)
            expect(page, f"the worker of its {event.type} event", event.worker, None, job.id)
            if ledger.runs.pop(lane, None):
                self._note_ending(event, job)
            else:
                ledger.start(job, lane, free[lane])
        for lane in {*ledger.runs, *ledger.plan.busy_lanes()} if ledger.planned else ():
            passed = ledger.passed(lane, free.get(lane, since))
            if passed and not (ledger.cut_short and passed[0] == "finished"):
                problem = f"its {passed[0]} event, due at {seconds(passed[2])}, is missing"
                raise MissingEventError(self._lead, problem, passed[1].id)

    def follow_the_rest(self) -> None:
        ledger = self._ledger
        untouched = {run.job.id: run for run in ledger.runs.values()}
        for worker in self._lost:
            ledger.unseat(worker)
            ledger.last_loss = ledger.now
        for worker, stopping in list(ledger.stopping.items()):
            if stopping.until <= ledger.now or worker in self._lost:
                del ledger.stopping[worker]
        while self._events:
            self._page, event = self._events.pop()
            expect_time(self._page, f"the time of its {event.type} event", event.at, ledger.now, event.job)
            run, job = ledger.run_of(event.job), ledger.plan.waiting.get(event.job)
            if run and event.type in _OF_RUNNING_JOBS:
                has_cause = _OF_RUNNING_JOBS[event.type](self, event, run)
            else:
                has_cause = bool(
                    job and (follow := _OF_WAITING_JOBS.get(event.type)) and follow(self, event, job)
                )
            if not has_cause:
                raise FalseClaimError(self._page, f"nothing calls for its {event.type} event", event.job)
            if event.type != "at_risk":
                untouched.pop(event.job, None)
            if event.type in ENDINGS and (ended := run.job if run else job):
                self._note_ending(event, ended)
            elif event.type != "at_risk":
                expect(self._page, "late_by", event.late_by, None, event.job)
        self._check_shedding()
        for run in untouched.values():
            self._check_goes_on(run)
        for job, problem in () if ledger.cut_short or self._was_settled else self._unsettled():
            raise MissingEventError(self._lead, problem, job.id)

    def _note_ending(self, event: Event, job: Job) -> None:
        late_by = max(0, from_seconds(event.at) - job.deadline) * (self._rules > 1)
        expect_time(self._page, "late_by", event.late_by, late_by or None, job.id)
        if self._report or not self._is_report:
            given = self._report.result if self._report and event.type == "finished" else b""
            if fingerprint(encode(event.result)) != fingerprint(bytes(given)):
                raise FalseClaimError(self._page, "its result is not what was reported", job.id)
        self.ended.append((event, job.deadline))

    def _start(self, event: Event, job: Job) -> bool:
        ledger, lane, reply = self._ledger, event.lane or 0, self._lead.body
        if not (isinstance(reply, ReportReply) and reply.job and reply.job.id == job.id):
            return False
        if self._report:
            expect(self._page, "the worker of its started event", event.worker, self._sender, job.id)
        ledger.stopping.pop(event.worker or "", None)
        taken = {*ledger.runs, *(each.lane for each in ledger.stopping.values())}
        if lane in taken or not 0 <= lane < ledger.settings.lanes:
            raise FalseClaimError(self._page, f"it is handed out, but lane {lane} is not free", job.id)
        if self._rules > 1 and any(each.job == job.id for each in ledger.stopping.values()):
            raise FalseClaimError(
                self._page, "it is handed out while another worker has still to stop it", job.id
            )
        if any(run.worker == event.worker for run in ledger.runs.values()):
            raise FalseClaimError(self._page, "its worker has a job already", job.id)
        if ledger.opens_at() > ledger.now:
            raise FalseClaimError(
                self._page, "it is handed out while the resource is paused or closed", job.id
            )
        self._before_a_handout()
        queue, start = ledger.plan.on(lane), ledger.open_origin(lane)
        ledger.start(job, lane, ledger.now, event.worker)
        if job is not next(queue.jobs(), None):
            self._check_harmless(job, lane, queue, start, "starting it out of turn")
        if event.worker:
            ledger.unseat(event.worker)
            ledger.workers[lane] = event.worker
        else:
            ledger.workers.pop(lane, None)
        return True

    def _finish(self, event: Event, run: Run) -> bool:
        del self._ledger.runs[run.job.lane]
        return (
            run.finish == self._ledger.now
            if self._ledger.planned
            else self._is_reported("finished", event, run)
        )

    def _fail(self, event: Event, run: Run) -> bool:
        del self._ledger.runs[run.job.lane]
        if self._is_over_its_limit(event, run):
            return self._stop(run, "time_limit")
        if self._bad_result and event.detail == self._bad_result:
            return not self._report or _names(self._report.finished, event.job)
        if not self._has_lost_its_worker(run) or (self._is_report and not self._report):
            return self._is_reported("failed", event, run)
        job = run.job
        if (
            job.described
            and not job.miscounted
            and job.lost_attempts + 1 < self._ledger.settings.max_attempts
        ):
            raise FalseClaimError(
                self._page, "it has attempts left, so it should have a requeued event", job.id
            )
        return self._rules > 1 or bool(run.worker)

    def _requeue(self, event: Event, run: Run) -> bool:
        ledger, job, report = self._ledger, run.job, self._report
        del ledger.runs[job.lane]
        if self._is_over_its_limit(event, run):
            return self._stop(run, "time_limit") and self._retry(event, job)
        if self._is_report and run.worker not in self._lost and not report:
            job = replace(job, miscounted=True, lane=event.lane or 0)
            self._before_a_handout()
        elif not self._has_lost_its_worker(run):
            if report and _names(report.failed, job.id):
                return self._is_reported("failed", event, run) and self._retry(event, job)
            if not (
                report and run.worker == self._sender and (report.leave or _names(report.returned, job.id))
            ):
                return False
        elif not run.worker and (self._rules == 1 or self._is_the_only_way_in()):
            self._before_a_handout()
        elif job.described and job.lost_attempts + 1 >= ledger.settings.max_attempts:
            raise FalseClaimError(
                self._page, "it has no attempt left, so it should have a failed event", job.id
            )
        else:
            job = replace(job, lost_attempts=job.lost_attempts + 1)
        expect(self._page, "the lane of its requeued event", event.lane or 0, job.lane, job.id)
        ledger.plan.add(job, job.lane)
        return True

    def _retry(self, event: Event, job: Job) -> bool:
        ledger, lane = self._ledger, event.lane or 0
        if self._rules == 1 or (job.requested and job.failed_attempts >= job.retries):
            raise FalseClaimError(
                self._page, "it has no retry left, so it should have a failed event", job.id
            )
        queue = ledger.plan.on(lane)
        ledger.plan.add(replace(job, failed_attempts=job.failed_attempts + 1), lane)
        self._check_harmless(job, lane, queue, ledger.open_origin(lane), "retrying it", was_late=False)
        return 0 <= lane < ledger.settings.lanes

    def _is_over_its_limit(self, event: Event, run: Run) -> bool:
        if self._must_stop(run):
            expect(self._page, "the detail of its failure", event.detail, "time_limit", event.job)
        return self._must_stop(run) or (event.detail == "time_limit" and not run.job.described)

    def _has_lost_its_worker(self, run: Run) -> bool:
        """One with no name is never found silent, so others may take over its job once that is overdue."""
        if run.worker:
            return run.worker in self._lost
        report, timeout = self._report, from_seconds(self._ledger.settings.worker_timeout)
        if (
            report
            and not (self._sender or self._lead.body.stop)
            and (report.failed, report.returned) != (None, None)
        ):
            return False
        return self._ledger.now >= run.finish + timeout

    def _is_the_only_way_in(self) -> bool:
        """Whether the pool's first named worker needs this lane. Giving it up then costs no attempt."""
        ledger = self._ledger
        others = [run.worker for lane, run in ledger.runs.items() if lane < ledger.settings.lanes]
        return others == [None] * (ledger.settings.lanes - 1) and not self._had_workers

    def _cancel_running(self, event: Event, run: Run) -> bool:
        del self._ledger.runs[run.job.lane]
        return (not self._request or self._request.running) and self._stop(run, "cancelled")

    def _cancel_waiting(self, event: Event, job: Job) -> bool:
        self._ledger.plan.remove(job)
        return True  # The reply to the cancel must list it.

    def _move(self, event: Event, job: Job) -> bool:
        ledger, plan, lane, lanes = (
            self._ledger,
            self._ledger.plan,
            event.lane or 0,
            self._ledger.settings.lanes,
        )
        if lane == job.lane or not 0 <= lane < lanes:
            return False

        def fits(lane: int) -> bool:
            return plan.room(lane, job.deadline) - ledger.open_origin(lane) >= plan.cost(job, lane)

        # A job must leave a lane that is taken away, even if it fits nowhere.
        excused = fits(lane) or (
            job.lane >= lanes and not any(map(fits, range(lanes) if ledger.planned else ledger.workers))
        )
        queue, was_late = plan.on(lane), ledger.span(job)[1] > job.deadline and job.lane < lanes
        plan.remove(job)
        plan.add(job, lane)
        if not excused:
            self._check_harmless(job, lane, queue, ledger.open_origin(lane), "moving it", was_late)
        return True

    def _shed_waiting(self, event: Event, job: Job) -> bool:
        ledger = self._ledger
        queue, start, shed = self._shed.setdefault(
            job.lane, (ledger.plan.on(job.lane), ledger.open_origin(job.lane), [])
        )
        ledger.plan.remove(job)
        if job.work or job.deadline >= ledger.origin(job.lane):  # Else it was due in a closure.
            shed.append(job)
        return ledger.settings.on_overrun == "shed" and (queue.latest_start < start or not shed)

    def _warn_waiting(self, event: Event, job: Job) -> bool:
        self._ledger.plan.update(replace(job, warned=True))
        return self._is_at_risk(event, job, self._ledger.span(job)[1])

    def _warn_running(self, event: Event, run: Run) -> bool:
        self._ledger.runs[run.job.lane] = run._replace(job=replace(run.job, warned=True))
        return self._is_at_risk(event, run.job, self._ledger.finish_of(run))

    def _is_at_risk(self, event: Event, job: Job, finish: int) -> bool:
        expect_time(self._page, "late_by", event.late_by, max(0, finish - job.deadline), job.id)
        return finish > job.deadline and not job.warned

    def _must_stop(self, run: Run) -> bool:
        limit, is_spared = self._ledger.limit_of(run), run.worker and run.job.id in self._spared
        return limit is not None and self._ledger.now > limit and not (self._ledger.planned or is_spared)

    def _is_reported(self, verdict: str, event: Event, run: Run) -> bool:
        if not (report := self._report):
            return self._is_report
        if run.worker != self._sender:
            raise FalseClaimError(
                self._page, f"it has {event.type}, but was not running for this worker", event.job
            )
        detail = (report.detail or "")[:_DETAIL_CHARACTERS] or None
        expect(self._page, "the detail of its ending", event.detail, detail, event.job)
        return _names(getattr(report, verdict), event.job)

    def _stop(self, run: Run, reason: str) -> bool:
        ledger = self._ledger
        if run.worker and run.worker not in self._lost:
            until = ledger.now + from_seconds(ledger.settings.worker_timeout)
            ledger.stopping[run.worker] = Stopping(run.job.id, run.job.lane, reason, until)
            ledger.unseat(run.worker)
        return True

    def _check_harmless(
        self, job: Job, lane: int, before: Queue, start: int, action: str, was_late: bool = True
    ) -> None:
        """No promise on the lane is late now that was on time in the queue `before`, run from `start`."""
        late = {each.id for each in before.late(start)} | ({job.id} if was_late else set())
        for each in self._ledger.plan.on(lane).late(self._ledger.open_origin(lane)):
            if each.id not in late:
                raise FalseClaimError(self._page, f"{action} makes a promise late: {quoted(each.id)}", job.id)

    def _check_shedding(self) -> None:
        """Among jobs of equal worth, the fewest go. Otherwise none goes that could have stayed."""
        ledger = self._ledger
        for queue, start, shed in (each for each in self._shed.values() if each[2]):
            *_, last = queue.late(start)
            as_far_as_late = next(place for place, job in enumerate(queue.jobs(), 1) if job is last)
            jobs = list(islice(queue.jobs(), as_far_as_late))
            worths = {job.priority if job.requested else job.id for job in jobs}
            if ledger.settings.rules == 1 or len(worths) == 1:
                fewest = len(jobs) - len(most_on_time((job.due - start, job.work) for job in jobs))
                if len(shed) > fewest:
                    problem = f"{len(shed)} promises are shed, but {fewest} would have been enough"
                    raise FalseClaimError(self._lead, problem, shed[0].id)
            elif not ledger.cut_short:
                for job in shed:
                    queue = queue.without(job)
                for job in shed:
                    if queue.put(job).latest_start >= start:
                        raise FalseClaimError(self._lead, "it is shed, but could have stayed", job.id)

    def _check_goes_on(self, run: Run) -> None:
        if self._must_stop(run):
            raise MissingEventError(
                self._lead, "it is over its time limit, but has no failed event", run.job.id
            )
        if run.worker in self._lost:
            raise MissingEventError(
                self._lead, "its worker is lost, but it has no requeued event", run.job.id
            )

    def _before_a_handout(self) -> None:
        """Lateness that a handout itself causes may be told in the next step."""
        self._was_settled |= self._is_report and not any(self._unsettled())

    def _unsettled(self) -> Iterator[tuple[Job, str]]:
        """The promises that are in trouble, with no event that says so."""
        ledger = self._ledger
        for lane in ledger.plan.busy_lanes():
            queue, start = ledger.plan.on(lane), ledger.open_origin(lane)
            if lane >= ledger.settings.lanes:
                yield next(queue.jobs()), "its lane is gone, so it should have a moved event"
            elif queue.latest_start < start and ledger.settings.on_overrun == "shed":
                yield next(queue.late(start)), "it is late, so more promises should have a shed event"
            elif queue.latest_unwarned < start:
                yield next(queue.late(start, unwarned=True)), "it is late, but has no at_risk event"
        for run in ledger.runs.values():
            if ledger.finish_of(run) > run.job.deadline and run.job.warned is False:
                yield run.job, "it is late, but has no at_risk event"


def _names(named: str | int | None, job_id: str) -> bool:
    return named is not None and str(named) == job_id


# A promise's life. Each entry applies an event to the ledger, and returns whether the event had a cause.
_OF_WAITING_JOBS: dict[str, Callable[[EventCheck, Event, Job], bool]] = {
    "started": EventCheck._start,
    "moved": EventCheck._move,
    "at_risk": EventCheck._warn_waiting,
    "cancelled": EventCheck._cancel_waiting,
    "shed": EventCheck._shed_waiting,
}
_OF_RUNNING_JOBS: dict[str, Callable[[EventCheck, Event, Run], bool]] = {
    "requeued": EventCheck._requeue,
    "at_risk": EventCheck._warn_running,
    "finished": EventCheck._finish,
    "failed": EventCheck._fail,
    "cancelled": EventCheck._cancel_running,
}
