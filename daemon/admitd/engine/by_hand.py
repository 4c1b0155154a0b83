"""Work that a person has done. These reports record facts, so they stand even if they make promises late."""

from admitd.core.events import Event, How
from admitd.core.execute import lifecycle, reported, runs
from admitd.core.job import Job
from admitd.core.plan.lane import Lane
from admitd.core.plan.realign import realign
from admitd.core.resource import Resource
from admitd.engine import views
from admitd.engine.transaction import Transaction
from admitd.protocol.answers import ReportReply
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import DETAIL_CHARACTERS, Report, checked_id
from admitd.protocol.times import parse_duration
from admitd.protocol.wording import quoted


def is_record(request: Report) -> bool:
    return request.started is not None or request.remaining is not None or request.job is not None


def check(request: Report) -> None:
    if (request.job is None) != (request.remaining is None):
        raise RefusalError(
            "bad_request", "job, remaining: give both, to say how much more a running job needs"
        )
    if request.next or request.alive or request.leave or request.returned is not None:
        raise RefusalError(
            "bad_request", "started, remaining: they go without next, alive, leave and returned"
        )
    if request.started is not None and request.worker is not None:
        raise RefusalError("bad_request", 'started: it is for work by hand; a worker sends "next": true')
    if request.started is None and (request.finished is not None or request.failed is not None):
        raise RefusalError("bad_request", "remaining: it goes without finished and failed")


def record(transaction: Transaction, request: Report) -> ReportReply:
    resource, progress = transaction.resource, transaction.progress
    if request.dry_run:
        lifecycle.advance(resource, transaction.now, progress)
    else:
        transaction.pass_time()
    if request.job is not None:
        _note_remaining(transaction, checked_id(request.job, "job", transaction.limits), request)
    if request.started is not None:
        started = checked_id(request.started, "started", transaction.limits)
        ended = request.failed if request.finished is None else request.finished
        if ended is not None:
            _end(transaction, str(ended), request, may_wait=str(ended) == started)
        if ended is None or str(ended) != started:
            _start(transaction, started)
    realign(resource)
    transaction.settle()
    reply = ReportReply(*transaction.heading(request.id), None, transaction.stated_settings())
    reply.unchanged = request.dry_run
    reply.at_risk, reply.late = views.late_jobs(resource)
    reply.shed = [event.job for event in progress.events if event.type == "shed"][: views.MOST_LISTED]
    reply.dropped = [event.job for event in progress.events if event.type == "cancelled"][: views.MOST_LISTED]
    return reply


def _note_remaining(transaction: Transaction, job_id: str, request: Report) -> None:
    try:
        remaining = parse_duration(request.remaining or 0)
    except ValueError as error:
        raise RefusalError("bad_request", f"remaining: {error}") from None
    lane = transaction.resource.lane_running(job_id)
    if lane is None:
        raise RefusalError("not_running", f"job: {quoted(job_id)} is not running; start it first")
    runs.extend(transaction.resource, lane, remaining)


def _start(transaction: Transaction, job_id: str) -> None:
    resource = transaction.resource
    if resource.lane_running(job_id):
        return
    job = _waiting(resource, job_id, "started")
    lanes = [lane for lane in resource.lanes[: resource.settings.lanes] if lane.can_run(job.terms.needs)]
    free = [lane for lane in lanes if not (lane.state.run or lane.state.stopping)]
    if not free:
        busy = ", ".join(quoted(lane.state.run.id) for lane in lanes[:3] if lane.state.run)
        raise RefusalError(
            "lane_busy", f"started: no lane is free for {quoted(job_id)}; first end what runs, such as {busy}"
        )
    lane = min(free, key=lambda lane: (lane.state.is_staffed, lane.index != job.lane, lane.has_waiting()))
    runs.unstaff(resource, lane)
    resource.deserted_at = 0
    runs.start(resource, lane, job, resource.now, transaction.progress, by_hand=True)


def _end(transaction: Transaction, job_id: str, request: Report, may_wait: bool) -> None:
    """A person's `failed` is final, whatever retries the job has."""
    resource, progress, problem = (
        transaction.resource,
        transaction.progress,
        transaction.conditions.bad_result,
    )
    how: How = "failed" if request.finished is None or problem else "finished"
    detail = problem or (request.detail or "")[:DETAIL_CHARACTERS] or None
    result = request.kept_result() if how == "finished" else None
    if lane := resource.lane_running(job_id):
        ending = runs.end(resource, lane, how, resource.now, progress, detail, result)
        _free(resource, lane, job_id)
    elif may_wait:
        job = _waiting(resource, job_id, how)
        progress.events.append(Event("started", job_id, resource.now, lane=job.lane, by_hand=True))
        ending = runs.drop(resource, job, how, progress, detail, result)
    else:
        raise RefusalError("not_running", f"{how}: {quoted(job_id)} is not running")
    ending.by_hand = True


def _free(resource: Resource, lane: Lane, job_id: str) -> None:
    if lane.state.worker:
        runs.tell_to_stop(resource, lane, job_id, "cancelled")
    else:
        reported.let_go(resource, lane)
        if not lane.state.is_staffed and any(other.state.is_staffed for other in resource.lanes):
            reported.vacate(resource, lane)  # Or it would go on making promises, with no worker to keep them.


def _waiting(resource: Resource, job_id: str, field: str) -> Job:
    if job_id not in resource.waiting.by_id:
        raise RefusalError("not_running", f"{field}: {quoted(job_id)} neither waits nor runs")
    return resource.waiting.by_id[job_id]
