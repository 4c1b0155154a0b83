"""Checks schedule messages and the replies to queries."""

from itertools import islice, zip_longest

from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify.blocks import Promise
from admitd.audit.verify.claims import expect, expect_time, false, misfit
from admitd.audit.verify.model import INDEFINITELY, Model
from admitd.audit.verify.workers import check_vacant
from admitd.protocol.answers import JobReply, JobStatus, PlannedJob, Schedule
from admitd.protocol.requests import Query
from admitd.protocol.times import from_seconds


def check_schedule(model: Model, message: RecordedAnswer[Schedule], request: Query | None) -> None:
    schedule, plan, offset = message.body, model.plan, message.body.offset or 0
    if request:
        if request.job is not None or schedule.offset != request.offset:
            raise misfit(message, "this is not the page that was asked for")
        if len(schedule.jobs) != max(0, min(request.limit, schedule.count - offset)):
            raise misfit(message, "the page does not hold as many jobs as count and limit call for")
    if not (model.known and model.rules) or offset < 0:
        _check_on_its_face(message, offset)
        return
    _check_lanes(model, message)
    ahead: dict[int, int] = {}
    for claimed, job in zip_longest(schedule.jobs, islice(plan.from_position(offset), len(schedule.jobs))):
        if job is None:
            raise false(message, "it is listed after the last waiting job", claimed.id)
        if claimed.id != job.id:
            raise false(message, "it is waiting, but is missing from its place in the schedule", job.id)
        before, work = ahead.get(job.lane) or plan.work_ahead_of(job), job.duration + plan.overhead
        _expect_job(message, claimed, job, *plan.hours.span(model.origin(job.lane), before, work))
        ahead[job.lane] = before + work
    slacks = [plan.least_gap(lane) - model.open_origin(lane) for lane in plan.busy_lanes()]
    expect(message, "count", schedule.count, len(plan))
    expect_time(message, "work", schedule.work, sum(map(plan.work, plan.busy_lanes())))
    expect_time(message, "slack", schedule.slack, min(slacks, default=None))


def check_job(model: Model, message: RecordedAnswer[JobReply], request: Query | None) -> None:
    status = message.body.job
    if request and (request.job is None or str(request.job) != status.id):
        raise misfit(message, "this is not the job that was asked about", status.id)
    if not (model.known and model.rules):
        return
    if run := model.run_of(status.id):
        state, job, start, finish = "running", run.job, run.start, max(run.finish, model.now)
    elif status.id in model.plan.by_id:
        state, job = "waiting", model.plan.by_id[status.id]
        start, finish = model.span(job)
    else:
        if status != JobStatus(status.id, "unknown", ended=status.ended):
            raise false(message, "it is neither waiting nor running", status.id)
        return
    expect(message, "state", status.state, state, job.id)
    expect(message, "ended", status.ended, None, job.id)
    _expect_job(message, status, job, start, finish)
    expect_time(
        message, "late_by", status.late_by, finish - job.deadline if finish > job.deadline else None, job.id
    )


def _check_lanes(model: Model, message: RecordedAnswer[Schedule]) -> None:
    schedule, runs = message.body, [run for _, run in sorted(model.runs.items())]
    expect_time(
        message,
        "origin",
        schedule.origin,
        min(map(model.origin, check_vacant(model, message, schedule.vacant))),
    )
    first = [schedule.running] if schedule.running else []
    every = schedule.runs or [] if model.lanes > 1 or len(runs) > 1 else first
    for claimed, run in (*zip_longest(first, runs[:1]), *zip_longest(every, runs)):
        expect(message, "running", claimed and claimed.id, run and run.job.id)
        _expect_job(message, claimed, run.job, run.start, run.finish)
    expect(message, "paused", schedule.paused, model.now < model.paused_until)
    expect_time(
        message,
        "until",
        schedule.until,
        model.paused_until if model.now < model.paused_until < INDEFINITELY else None,
    )
    posts = {post.lane: post.worker for post in schedule.workers}
    for lane, worker in [*model.posts.items(), *((run.job.lane, run.worker) for run in runs)]:
        expect(message, f"the worker of lane {lane}", posts.get(lane), worker)


def _expect_job(
    message: RecordedAnswer[object], claimed: PlannedJob | JobStatus, job: Promise, start: int, finish: int
) -> None:
    expect_time(message, "duration", claimed.duration, job.duration, job.id)
    expect_time(message, "deadline", claimed.deadline, job.deadline, job.id)
    expect_time(message, "start", claimed.start, start, job.id)
    expect_time(message, "finish", claimed.finish, finish, job.id)
    expect(message, "lane", claimed.lane or 0, job.lane, job.id)


def _check_on_its_face(message: RecordedAnswer[Schedule], offset: int) -> None:
    """A schedule does not state its settings, so closures may lie between its jobs."""
    schedule, last_deadline = message.body, 0.0
    if offset < 0 or (schedule.jobs and offset + len(schedule.jobs) > schedule.count):
        raise false(message, "it lists more jobs than its count")
    free = {run.lane or 0: run.finish for run in schedule.runs or filter(None, [schedule.running])}
    for job in schedule.jobs:
        if (
            from_seconds(job.start) < from_seconds(free.get(job.lane or 0, schedule.at))
            or job.deadline < last_deadline
        ):
            raise false(message, "it overlaps the work before it, or is out of EDF order", job.id)
        free[job.lane or 0], last_deadline = job.finish, job.deadline
