"""Checks schedule messages and replies to queries, and learns a resource's state from a whole schedule."""

from itertools import islice

from admitd.audit.verify.blocks import Promise
from admitd.audit.verify.claims import Claims
from admitd.audit.verify.messages import JobReply, Schedule
from admitd.audit.verify.model import Model, Run
from admitd.audit.verify.plan import Plan
from admitd.protocol.answers import JobStatus, PlannedJob
from admitd.protocol.requests import Query
from admitd.protocol.times import from_seconds


def adopted(schedule: Schedule, before: Model) -> Model | None:
    """The state that a schedule shows, if it lists every job."""
    if schedule.offset or len(schedule.jobs) != schedule.count:
        return None
    model = Model(True, Plan(), before.now, before.timely, before.rules)
    if model.rules:
        model.plan.set_overhead(from_seconds(model.rules.overhead))
    elif schedule.jobs:
        job = schedule.jobs[0]
        length = from_seconds(job.finish) - from_seconds(job.start)
        model.plan.set_overhead(max(0, length - from_seconds(job.duration)))
    if run := schedule.running:
        model.running = Run(_promise(model, run), from_seconds(run.start), from_seconds(run.finish))
    for job in schedule.jobs:
        if model.holds(job.id):
            raise schedule.false("it is booked twice", job.id)
        model.plan.add(_promise(model, job))
    model.plan.keep()
    model.inherited = model.tickets
    # A query is not a step, so the next may be earlier. Its time matters only if it is when work starts.
    if schedule.id is None or (model.plan and not model.running):
        model.now = max(model.now, from_seconds(schedule.at))
    return model


def check_schedule(model: Model, schedule: Schedule, request: Query | None) -> None:
    offset = schedule.offset or 0
    if request:
        if request.job is not None or schedule.offset not in (None, request.offset):
            raise schedule.misfit("this is not the page that was asked for")
        offset = request.offset
        if len(schedule.jobs) != max(0, min(request.limit, schedule.count - offset)):
            raise schedule.misfit("the page does not hold as many jobs as count and limit call for")
    if not model.known:
        _check_on_its_face(schedule, offset)
        return
    plan, origin, run = model.plan, model.origin, model.running
    schedule.expect_time("origin", schedule.origin, origin)
    schedule.expect("running", schedule.running.id if schedule.running else None, run.job.id if run else None)
    if run and schedule.running:
        _expect_job(schedule, schedule.running, run.job, run.start, run.finish)
    jobs = list(islice(plan.from_position(offset), len(schedule.jobs)))
    finish = None
    for claimed, job in zip(schedule.jobs, jobs, strict=False):
        if claimed.id != job.id:
            raise schedule.false("it is waiting, but is missing from its place in the schedule", job.id)
        work = job.duration + plan.overhead
        finish = origin + plan.work_through(job) if finish is None else finish + work
        _expect_job(schedule, claimed, job, finish - work, finish)
    if len(jobs) < len(schedule.jobs):
        raise schedule.false("it is listed after the last waiting job", schedule.jobs[len(jobs)].id)
    least_gap = plan.least_gap()
    schedule.expect("count", schedule.count, len(plan))
    schedule.expect_time("work", schedule.work, plan.work())
    schedule.expect_time("slack", schedule.slack, None if least_gap is None else least_gap - origin)


def check_job(model: Model, reply: JobReply, request: Query | None) -> None:
    status, plan, run = reply.job, model.plan, model.running
    if request and (request.job is None or str(request.job) != status.id):
        raise reply.misfit("this is not the job that was asked about", status.id)
    if not model.known:
        return
    if run and run.job.id == status.id:
        state, job, start, finish = "running", run.job, run.start, model.origin
    elif status.id in plan.by_id:
        state, job = "waiting", plan.by_id[status.id]
        finish = model.origin + plan.work_through(job)
        start = finish - job.duration - plan.overhead
    else:
        if status != JobStatus(status.id, "unknown"):
            raise reply.false("it is neither waiting nor running", status.id)
        return
    reply.expect("state", status.state, state, job.id)
    _expect_job(reply, status, job, start, finish)
    reply.expect_time(
        "late_by", status.late_by, finish - job.deadline if finish > job.deadline else None, job.id
    )


def _promise(model: Model, job: PlannedJob) -> Promise:
    return model.promise(job.id, from_seconds(job.duration), from_seconds(job.deadline))


def _expect_job(
    claims: Claims, claimed: PlannedJob | JobStatus, job: Promise, start: int, finish: int
) -> None:
    claims.expect_time("duration", claimed.duration, job.duration, job.id)
    claims.expect_time("deadline", claimed.deadline, job.deadline, job.id)
    claims.expect_time("start", claimed.start, start, job.id)
    claims.expect_time("finish", claimed.finish, finish, job.id)


def _check_on_its_face(schedule: Schedule, offset: int) -> None:
    free = max(schedule.at, schedule.running.finish) if schedule.running else schedule.at
    schedule.expect_time("origin", schedule.origin, from_seconds(free))
    if schedule.jobs and offset + len(schedule.jobs) > schedule.count:
        raise schedule.false("it lists more jobs than its count")
    last_deadline = 0.0
    for position, job in enumerate(schedule.jobs):
        if position or not offset:
            schedule.expect_time("start", job.start, from_seconds(free), job.id)
        if job.deadline < last_deadline:
            raise schedule.false("it is out of EDF order", job.id)
        free, last_deadline = job.finish, job.deadline
