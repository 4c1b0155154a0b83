"""Checks schedule messages and the replies to queries."""

from itertools import islice, zip_longest

from admitd.audit.messages import Said
from admitd.audit.verify.blocks import Promise
from admitd.audit.verify.claims import expect, expect_time, false, misfit
from admitd.audit.verify.model import INDEFINITELY, Model
from admitd.audit.verify.workers import check_vacant
from admitd.protocol.answers import JobReply, JobStatus, PlannedJob, Schedule
from admitd.protocol.requests import Query
from admitd.protocol.times import from_seconds


def check_schedule(model: Model, said: Said[Schedule], request: Query | None) -> None:
    schedule, plan, offset = said.body, model.plan, said.body.offset or 0
    if request:
        if request.job is not None or schedule.offset != request.offset:
            raise misfit(said, "this is not the page that was asked for")
        if len(schedule.jobs) != max(0, min(request.limit, schedule.count - offset)):
            raise misfit(said, "the page does not hold as many jobs as count and limit call for")
    if not (model.known and model.rules) or offset < 0:
        _check_on_its_face(said, offset)
        return
    _check_lanes(model, said)
    ahead: dict[int, int] = {}
    for claimed, job in zip_longest(schedule.jobs, islice(plan.from_position(offset), len(schedule.jobs))):
        if job is None:
            raise false(said, "it is listed after the last waiting job", claimed.id)
        if claimed.id != job.id:
            raise false(said, "it is waiting, but is missing from its place in the schedule", job.id)
        before, work = ahead.get(job.lane) or plan.work_ahead_of(job), job.duration + plan.overhead
        _expect_job(said, claimed, job, *plan.hours.span(model.origin(job.lane), before, work))
        ahead[job.lane] = before + work
    slacks = [plan.least_gap(lane) - model.open_origin(lane) for lane in plan.busy_lanes()]
    expect(said, "count", schedule.count, len(plan))
    expect_time(said, "work", schedule.work, sum(map(plan.work, plan.busy_lanes())))
    expect_time(said, "slack", schedule.slack, min(slacks, default=None))


def check_job(model: Model, said: Said[JobReply], request: Query | None) -> None:
    status = said.body.job
    if request and (request.job is None or str(request.job) != status.id):
        raise misfit(said, "this is not the job that was asked about", status.id)
    if not (model.known and model.rules):
        return
    if run := model.run_of(status.id):
        state, job, start, finish = "running", run.job, run.start, max(run.finish, model.now)
    elif status.id in model.plan.by_id:
        state, job = "waiting", model.plan.by_id[status.id]
        start, finish = model.span(job)
    else:
        if status != JobStatus(status.id, "unknown", ended=status.ended):
            raise false(said, "it is neither waiting nor running", status.id)
        return
    expect(said, "state", status.state, state, job.id)
    expect(said, "ended", status.ended, None, job.id)
    _expect_job(said, status, job, start, finish)
    expect_time(
        said, "late_by", status.late_by, finish - job.deadline if finish > job.deadline else None, job.id
    )


def _check_lanes(model: Model, said: Said[Schedule]) -> None:
    schedule, runs = said.body, [run for _, run in sorted(model.runs.items())]
    expect_time(
        said, "origin", schedule.origin, min(map(model.origin, check_vacant(model, said, schedule.vacant)))
    )
    first = [schedule.running] if schedule.running else []
    every = schedule.runs or [] if model.lanes > 1 or len(runs) > 1 else first
    for claimed, run in (*zip_longest(first, runs[:1]), *zip_longest(every, runs)):
        expect(said, "running", claimed and claimed.id, run and run.job.id)
        _expect_job(said, claimed, run.job, run.start, run.finish)
    expect(said, "paused", schedule.paused, model.now < model.paused_until)
    expect_time(
        said,
        "until",
        schedule.until,
        model.paused_until if model.now < model.paused_until < INDEFINITELY else None,
    )
    posts = {post.lane: post.worker for post in schedule.workers}
    for lane, worker in [*model.posts.items(), *((run.job.lane, run.worker) for run in runs)]:
        expect(said, f"the worker of lane {lane}", posts.get(lane), worker)


def _expect_job(
    said: Said[object], claimed: PlannedJob | JobStatus, job: Promise, start: int, finish: int
) -> None:
    expect_time(said, "duration", claimed.duration, job.duration, job.id)
    expect_time(said, "deadline", claimed.deadline, job.deadline, job.id)
    expect_time(said, "start", claimed.start, start, job.id)
    expect_time(said, "finish", claimed.finish, finish, job.id)
    expect(said, "lane", claimed.lane or 0, job.lane, job.id)


def _check_on_its_face(said: Said[Schedule], offset: int) -> None:
    """A schedule does not state its settings, so closures may lie between its jobs."""
    schedule, last_deadline = said.body, 0.0
    if offset < 0 or (schedule.jobs and offset + len(schedule.jobs) > schedule.count):
        raise false(said, "it lists more jobs than its count")
    free = {run.lane or 0: run.finish for run in schedule.runs or filter(None, [schedule.running])}
    for job in schedule.jobs:
        if (
            from_seconds(job.start) < from_seconds(free.get(job.lane or 0, schedule.at))
            or job.deadline < last_deadline
        ):
            raise false(said, "it overlaps the work before it, or is out of EDF order", job.id)
        free[job.lane or 0], last_deadline = job.finish, job.deadline
