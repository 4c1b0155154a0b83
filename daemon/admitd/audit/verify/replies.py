"""Checks that the replies to cancels, controls and reports agree with the step's events."""

from typing import Any

from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify.claims import (
    FalseClaimError,
    MissingEventError,
    OtherRequestError,
    UndeterminedError,
    expect,
    expect_time,
    instant,
)
from admitd.audit.verify.jobs import fingerprint
from admitd.audit.verify.ledger import INDEFINITELY, Ledger, Run
from admitd.protocol.answers import Assignment, CancelReply, ControlReply, Event, ReportReply
from admitd.protocol.requests import Cancel, Control, Report
from admitd.protocol.times import from_seconds, parse_duration

_STATED_AS_GIVEN = ("lanes", "policy", "execution", "on_overrun", "max_attempts", "require_worker")


def check_cancel(
    ledger: Ledger,
    reply: RecordedAnswer[CancelReply],
    request: Cancel | None,
    events: list[Event],
    has_all_events: bool,
) -> None:
    body, cancelled = reply.body, {event.job for event in events if event.type == "cancelled"}
    listed = [*body.cancelled, *body.running, *body.unknown]
    if request and set(listed) != set(map(str, request.jobs)):
        raise OtherRequestError(reply, "the reply does not list the jobs that the request names")
    if len(set(listed)) < len(listed):
        raise FalseClaimError(reply, "the reply lists a job twice")
    orphans = {event.job for event in events if event.detail == "dependency"}
    for job_id in (cancelled - orphans).difference(body.cancelled):
        raise FalseClaimError(reply, "nothing calls for its cancelled event", job_id)
    for job_id in set(body.cancelled) - cancelled if ledger.known or has_all_events else ():
        error = MissingEventError if ledger.holds(job_id) else FalseClaimError
        raise error(reply, "it is listed as cancelled, but no event cancels it", job_id)
    for job_id in filter(ledger.holds, body.unknown):
        raise FalseClaimError(reply, "it is listed as unknown, but is waiting or running", job_id)
    for job_id in body.running:
        if (ledger.known and not ledger.run_of(job_id)) or (request and request.running):
            raise FalseClaimError(
                reply, "it is listed as running, but is not, or should have been stopped", job_id
            )


def check_control(ledger: Ledger, reply: RecordedAnswer[ControlReply], request: Control | None) -> None:
    body = reply.body
    if request and request.pause is not None:
        expect(reply, "paused", body.paused, request.pause)
        expect_time(reply, "until", body.until, instant(reply, "until", request.until))
    elif request and ledger.known:
        expect(reply, "paused", body.paused, ledger.now < ledger.paused_until)
    for name, value in ((request and request.set) or {}).items():
        if name in _STATED_AS_GIVEN and isinstance(value, type(stated := getattr(ledger.settings, name))):
            expect(reply, f"the setting {name}", stated, value)
    ledger.set_pause(body.paused, body.until)


def check_report(
    ledger: Ledger, reply: RecordedAnswer[ReportReply], request: Report | None, events: list[Event]
) -> None:
    given = reply.body.job
    if ledger.planned:
        raise FalseClaimError(reply, "a report is answered under planned execution")
    if given and request and not request.next:
        raise OtherRequestError(reply, "a job is handed out, but none was asked for", given.id)
    if not ledger.known or reply.body.at_risk is not None:  # Work by hand has no worker.
        return
    run = ledger.run_of(given.id) if given else None
    if given:
        if run is None and (given.id not in ledger.plan.waiting or ledger.opens_at() > ledger.now):
            raise FalseClaimError(
                reply, "it is handed out, but does not wait, or the resource is paused or closed", given.id
            )
        if run is None:
            raise MissingEventError(reply, "it is handed out, but has no started event", given.id)
        _check_assignment(ledger, reply, given, run)
    if request is None:  # Any worker may have left, or stopped its job.
        ledger.workers, ledger.stopping, ledger.knows_stopping = {}, {}, False
        return
    worker = None if request.worker is None else str(request.worker)
    if run and run.holder != (worker,):
        raise FalseClaimError(reply, "it is handed out, but runs for another worker", run.job.id)
    _check_worker(ledger, reply, request, worker, events)
    if request.next and not given and ledger.paused_until < INDEFINITELY:
        wait, has_releases = (
            ledger.opens_at() - ledger.now,
            not all(map(ledger.plan.is_plain, ledger.plan.busy_lanes())),
        )
        if not (has_releases and from_seconds(reply.body.wait or 0) >= wait):
            expect_time(reply, "wait", reply.body.wait, wait or None)


def note_remaining(ledger: Ledger, request: Report | None) -> None:
    """Only the request says that a running job needs more."""
    if request is None:
        raise UndeterminedError("work by hand whose report is missing")
    if request.job is not None and (run := ledger.run_of(str(request.job))):
        finish = ledger.plan.hours.after(ledger.now, parse_duration(request.remaining or 0))
        ledger.runs[run.job.lane] = run._replace(finish=finish)


def check_lateness(ledger: Ledger, reply: RecordedAnswer[Any], events: list[Event]) -> None:
    """`at_risk` counts the promises that are now late, and `late` has the first of them."""
    plan, body = ledger.plan, reply.body
    finishes = {run.job: ledger.finish_of(run) for run in ledger.runs.values()}
    for lane in plan.busy_lanes():
        # A job of no length may be late in a closure with no open time to show for it.
        finishes |= {job: ledger.span(job)[1] for job in plan.on(lane).late(ledger.open_origin(lane) + 1)}
    late = {job.id: finish - job.deadline for job, finish in finishes.items() if finish > job.deadline}
    is_exact = not any(map(plan.is_linked, plan.busy_lanes()))
    if is_exact or body.at_risk < len(late):
        expect(reply, "at_risk", body.at_risk, len(late))
    for each in body.late if is_exact else ():
        expect_time(reply, "late_by", each.late_by, late.get(each.job), each.job)
    shed = [event.job for event in events if event.type == "shed"]
    expect(reply, "shed", body.shed, shed[: len(body.shed) or 1])


def _check_worker(
    ledger: Ledger,
    reply: RecordedAnswer[ReportReply],
    request: Report,
    worker: str | None,
    events: list[Event],
) -> None:
    """What a worker reports takes effect, and it is told to stop exactly when it has lost its job."""
    own = next((run.job.id for run in ledger.runs.values() if run.holder == (worker,)), None)
    stop, told = reply.body.stop, ledger.stopping.get(worker or "")
    ended = [str(job) for job in (request.finished, request.failed, request.returned) if job is not None]
    if not (ended or request.next or request.leave):
        expect(reply, "unchanged", reply.body.unchanged, True)
        if own or ledger.knows_stopping or not stop:
            expect(reply, "stop", stop, None if own else told.reason if told else "lost")
        return
    stated = {event.job for event in events if event.type in ("finished", "failed", "requeued")}
    for job_id in [*ended, own] if own and request.leave else ended:
        if job_id not in stated and job_id == own and not (stop and reply.body.job):
            raise MissingEventError(reply, "its worker gives it up, but no event says so", job_id)
        if job_id not in stated and not stop:
            raise OtherRequestError(reply, "it is reported on, but was not running for this worker", job_id)
        if job_id not in stated and told and told.job == job_id:
            expect(reply, "stop", stop, told.reason, job_id)
    if not ended:
        expect(reply, "stop", stop, None)
    if own and request.next and not reply.body.job:
        raise MissingEventError(reply, "it runs for this worker, but is not handed out", own)
    ledger.stopping.pop(worker or "", None)
    if request.leave:
        ledger.unseat(worker)
    elif request.next and not reply.body.job and ledger.settings.rules > 1:  # It may have taken an idle seat.
        ledger.workers = {lane: name for lane, name in ledger.workers.items() if lane in ledger.runs}


def _check_assignment(
    ledger: Ledger, reply: RecordedAnswer[ReportReply], given: Assignment, run: Run
) -> None:
    job, limit = run.job, ledger.limit_of(run)
    expect_time(reply, "duration", given.duration, job.duration, job.id)
    expect_time(reply, "deadline", given.deadline, job.deadline, job.id)
    expect(reply, "lane", given.lane or 0, job.lane, job.id)
    expect(reply, "machine", given.machine, ledger.plan.machine_of(job.lane), job.id)
    if job.attempts:
        expect(reply, "attempt", given.attempt or 1, sum(job.attempts) + 1, job.id)
    if job.terms:
        expect(reply, "kind", given.kind, job.terms.kind, job.id)
        expect_time(reply, "time_limit", given.time_limit, limit and limit - run.start, job.id)
        if job.terms.data not in (None, fingerprint(bytes(given.data))):
            raise FalseClaimError(reply, "its data is not what was submitted", job.id)
