"""Checks schedule messages and replies to queries, and learns a resource's state from a whole schedule."""

from itertools import islice

from admitd.audit.messages import Said
from admitd.audit.verify.blocks import Promise
from admitd.audit.verify.claims import (
    expect,
    expect_time,
    false,
    misfit,
)
from admitd.audit.verify.model import Model, Run
from admitd.audit.verify.plan import Plan
from admitd.protocol.answers import (
    JobReply,
    JobStatus,
    PlannedJob,
    Rules,
    Schedule,
)
from admitd.protocol.requests import Query
from admitd.protocol.states import KeptJob, StateReply
from admitd.protocol.times import from_seconds


def adopted(schedule: Said[Schedule], before: Model) -> Model | None:
    """The state that a schedule shows, if it lists every job."""
    if schedule.body.offset or len(schedule.body.jobs) != schedule.body.count:
        return None
    model = Model(True, Plan(), before.now, before.timely, before.rules)
    if model.rules:
        model.plan.set_overhead(from_seconds(model.rules.overhead))
    elif schedule.body.jobs:
        job = schedule.body.jobs[0]
        length = from_seconds(job.finish) - from_seconds(job.start)
        model.plan.set_overhead(max(0, length - from_seconds(job.duration)))
    if run := schedule.body.running:
        model.running = Run(_promise(model, run), from_seconds(run.start), from_seconds(run.finish))
    for job in schedule.body.jobs:
        if model.holds(job.id):
            raise false(schedule, "it is booked twice", job.id)
        model.plan.add(_promise(model, job))
    model.plan.keep()
    model.inherited = model.tickets
    # A query is not a step, so the next may be earlier. Its time matters only if it is when work starts.
    if schedule.id is None or (model.plan and not model.running):
        model.now = max(model.now, from_seconds(schedule.body.at))
    return model


def from_state(pages: list[Said[StateReply]], known: Model | None) -> Model:
    first = pages[0].body
    model = Model(True, Plan(), from_seconds(first.at), True, first.settings or Rules())
    model.plan.set_overhead(from_seconds(first.settings.overhead) if first.settings else 0)
    for run in first.state.runs:
        model.running = Run(
            _promise(model, run.job), from_seconds(run.start), from_seconds(run.finish), run.job.warned
        )
    for job in sorted((job for page in pages for job in page.body.state.jobs), key=lambda job: job.ticket):
        model.plan.add(promise := _promise(model, job))
        if job.warned:
            model.plan.warn(promise)
    model.plan.keep()
    if known:
        expect(pages[0], "the jobs", list(model.plan.by_id), list(known.plan.by_id))
    return known or model


def check_schedule(model: Model, schedule: Said[Schedule], request: Query | None) -> None:
    offset = schedule.body.offset or 0
    if request:
        if request.job is not None or schedule.body.offset not in (None, request.offset):
            raise misfit(schedule, "this is not the page that was asked for")
        offset = request.offset
        if len(schedule.body.jobs) != max(0, min(request.limit, schedule.body.count - offset)):
            raise misfit(schedule, "the page does not hold as many jobs as count and limit call for")
    if not model.known:
        _check_on_its_face(schedule, offset)
        return
    plan, origin, run = model.plan, model.origin, model.running
    expect_time(schedule, "origin", schedule.body.origin, origin)
    expect(
        schedule,
        "running",
        schedule.body.running.id if schedule.body.running else None,
        run.job.id if run else None,
    )
    if run and schedule.body.running:
        _expect_job(schedule, schedule.body.running, run.job, run.start, run.finish)
    jobs = list(islice(plan.from_position(offset), len(schedule.body.jobs)))
    finish = None
    for claimed, job in zip(schedule.body.jobs, jobs, strict=False):
        if claimed.id != job.id:
            raise false(schedule, "it is waiting, but is missing from its place in the schedule", job.id)
        work = job.duration + plan.overhead
        finish = origin + plan.work_through(job) if finish is None else finish + work
        _expect_job(schedule, claimed, job, finish - work, finish)
    if len(jobs) < len(schedule.body.jobs):
        raise false(schedule, "it is listed after the last waiting job", schedule.body.jobs[len(jobs)].id)
    least_gap = plan.least_gap()
    expect(schedule, "count", schedule.body.count, len(plan))
    expect_time(schedule, "work", schedule.body.work, plan.work())
    expect_time(schedule, "slack", schedule.body.slack, None if least_gap is None else least_gap - origin)


def check_job(model: Model, reply: Said[JobReply], request: Query | None) -> None:
    status, plan, run = reply.body.job, model.plan, model.running
    if request and (request.job is None or str(request.job) != status.id):
        raise misfit(reply, "this is not the job that was asked about", status.id)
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
            raise false(reply, "it is neither waiting nor running", status.id)
        return
    expect(reply, "state", status.state, state, job.id)
    _expect_job(reply, status, job, start, finish)
    expect_time(
        reply, "late_by", status.late_by, finish - job.deadline if finish > job.deadline else None, job.id
    )


def _promise(model: Model, job: PlannedJob | KeptJob) -> Promise:
    return model.promise(job.id, from_seconds(job.duration), from_seconds(job.deadline))


def _expect_job(
    claims: Said[object], claimed: PlannedJob | JobStatus, job: Promise, start: int, finish: int
) -> None:
    expect_time(claims, "duration", claimed.duration, job.duration, job.id)
    expect_time(claims, "deadline", claimed.deadline, job.deadline, job.id)
    expect_time(claims, "start", claimed.start, start, job.id)
    expect_time(claims, "finish", claimed.finish, finish, job.id)


def _check_on_its_face(schedule: Said[Schedule], offset: int) -> None:
    free = max(schedule.body.at, schedule.body.running.finish) if schedule.body.running else schedule.body.at
    expect_time(schedule, "origin", schedule.body.origin, from_seconds(free))
    if schedule.body.jobs and offset + len(schedule.body.jobs) > schedule.body.count:
        raise false(schedule, "it lists more jobs than its count")
    last_deadline = 0.0
    for position, job in enumerate(schedule.body.jobs):
        if position or not offset:
            expect_time(schedule, "start", job.start, from_seconds(free), job.id)
        if job.deadline < last_deadline:
            raise false(schedule, "it is out of EDF order", job.id)
        free, last_deadline = job.finish, job.deadline
