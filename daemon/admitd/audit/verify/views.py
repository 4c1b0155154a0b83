"""Schedules, job statuses and states. Each must agree with the ledger. A complete one can start one."""

from collections.abc import Iterable, Iterator
from itertools import zip_longest

from msgspec.structs import replace

from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify.claims import FalseClaimError, Message, OtherRequestError, expect, expect_time
from admitd.audit.verify.hours import ALWAYS, hours_of
from admitd.audit.verify.jobs import Job, listed
from admitd.audit.verify.ledger import INDEFINITELY, Ledger, Run, Stopping
from admitd.protocol.answers import JobReply, JobStatus, KeptJob, PlannedJob, Rules, Schedule, StateReply
from admitd.protocol.requests import Query
from admitd.protocol.times import from_seconds


def check_schedule(ledger: Ledger, message: RecordedAnswer[Schedule], request: Query | None) -> None:
    schedule, plan, offset = message.body, ledger.plan, message.body.offset or 0
    if request and (
        request.job is not None
        or schedule.offset != request.offset
        or len(schedule.jobs) != max(0, min(request.limit, schedule.count - offset))
    ):
        raise OtherRequestError(message, "this is not the page that was asked for")
    if offset < 0 or (schedule.jobs and offset + len(schedule.jobs) > schedule.count):
        raise FalseClaimError(message, "it lists more jobs than its count")
    if not (ledger.known and ledger.knows_settings):
        free = {run.lane or 0: from_seconds(run.finish) for run in _runs_of(schedule)}
        check_no_overlap(message, schedule.jobs, free, from_seconds(schedule.at))
        return
    _check_lanes(ledger, message)
    is_plain = all(map(plan.is_plain, plan.busy_lanes()))
    _check_listing(ledger, message, is_plain)
    expect(message, "count", schedule.count, len(plan.waiting))
    expect_time(message, "work", schedule.work, sum(plan.on(lane).work for lane in plan.busy_lanes()))
    if is_plain:
        expect_time(message, "slack", schedule.slack, min(map(ledger.slack, plan.busy_lanes()), default=None))


def _check_listing(ledger: Ledger, message: RecordedAnswer[Schedule], is_plain: bool) -> None:
    """Each lane's jobs come in its own order. Plain lanes are merged by deadline."""
    schedule, plan, lanes = message.body, ledger.plan, dict[int, Iterator[Job]]()
    merged = plan.jobs(schedule.offset or 0) if is_plain else iter(())
    for claimed in schedule.jobs:
        if not (job := plan.waiting.get(claimed.id)):
            raise FalseClaimError(message, "it is listed, but does not wait", claimed.id)
        if job.lane not in lanes:
            queue = plan.on(job.lane)
            lanes[job.lane] = queue.jobs(queue.position_of(job) if schedule.offset else 0)
        due, own = next(merged, job), next(lanes[job.lane], None)
        if due.deadline != job.deadline or own is not job:
            missing = (own or job) if due.deadline == job.deadline else due
            raise FalseClaimError(
                message, "it is waiting, but is missing from its place in the schedule", missing.id
            )
        expect_waiting(ledger, message, claimed, job)


def check_job(ledger: Ledger, message: RecordedAnswer[JobReply], request: Query | None) -> None:
    status = message.body.job
    if request and (request.job is None or str(request.job) != status.id):
        raise OtherRequestError(message, "this is not the job that was asked about", status.id)
    if not (ledger.known and ledger.knows_settings):
        return
    run = ledger.run_of(status.id)
    if job := run.job if run else ledger.plan.waiting.get(status.id):
        expect(message, "state", status.state, "running" if run else "waiting", job.id)
        expect(message, "ended", status.ended, None, job.id)
        if run:
            expect_job(ledger, message, status, job, run.start, finish := ledger.finish_of(run))
        else:
            finish = expect_waiting(ledger, message, status, job)
        expect_time(message, "late_by", status.late_by, max(0, finish - job.deadline) or None, job.id)
    elif status.state != "unknown" or (status.start, status.finish, status.late_by) != (None, None, None):
        raise FalseClaimError(message, "it is neither waiting nor running", status.id)


def check_state(ledger: Ledger, message: Message, stated: Ledger) -> None:
    expect(message, "the settings", stated.settings, ledger.settings)
    claimed, actual = _held(stated), _held(ledger)
    for job_id, *_ in set(claimed) ^ set(actual):
        raise FalseClaimError(message, "the state does not hold it as the steps before have left it", job_id)
    if claimed != actual:
        raise FalseClaimError(message, "the state has the waiting jobs in another order")


def from_state(pages: list[RecordedAnswer[StateReply]]) -> Ledger:
    first, state, settings = pages[0], pages[0].body.state, pages[0].body.settings or Rules()
    ledger = Ledger(True, True, from_seconds(first.body.at), last_loss=0)
    ledger.adopt(
        replace(settings, calendar=None), hours_of(settings.calendar) if settings.calendar else ALWAYS
    )
    ledger.set_pause(state.paused, state.until)
    workers = {post.lane: post.worker for post in state.workers}
    jobs = [job for page in pages for job in page.body.state.jobs]
    for job in sorted(jobs, key=lambda job: job.place[1:] or [from_seconds(job.deadline), job.ticket << 24]):
        _hold(ledger, first, job, job.start is not None, workers)
    _link(ledger)
    ledger.stopping = {
        each.worker: Stopping(each.job, each.lane, each.reason, from_seconds(each.until))
        for each in state.stopping
    }
    ledger.workers = {
        lane: name for lane, name in workers.items() if lane < settings.lanes and name not in ledger.stopping
    }
    return ledger


def from_schedule(message: RecordedAnswer[Schedule], before: Ledger) -> Ledger | None:
    """None unless it lists every job."""
    schedule = message.body
    if schedule.offset or len(schedule.jobs) != schedule.count:
        return None
    now, workers = from_seconds(schedule.at), {post.lane: post.worker for post in schedule.workers}
    # A schedule does not say whether the last step was cut short.
    ledger = replace(
        before.without_promises(), known=True, knows_time=message.id is None, now=now, cut_short=True
    )
    ledger.knows_stopping = workers.keys() <= {run.lane or 0 for run in _runs_of(schedule)}
    ledger.set_pause(schedule.paused, schedule.until)
    for running, jobs in ((True, _runs_of(schedule)), (False, schedule.jobs)):
        for job in jobs:
            _hold(ledger, message, job, running, workers)
    _link(ledger)
    return ledger


def lanes_in_use(ledger: Ledger, message: Message, vacant: list[int]) -> list[int]:
    """The lanes that take new jobs."""
    lanes = sorted(set(range(ledger.settings.lanes)).difference(vacant))
    if vacant and (ledger.planned or not lanes or len(lanes) + len(vacant) != ledger.settings.lanes):
        raise FalseClaimError(message, f"the lanes {vacant} cannot be vacant")
    for lane in ledger.workers.keys() & vacant:
        raise FalseClaimError(message, f"lane {lane} is called vacant, but has a worker")
    return lanes


def check_no_overlap(message: Message, jobs: Iterable[PlannedJob], free: dict[int, int], now: int) -> None:
    for job in sorted(jobs, key=lambda job: (job.start, job.finish)):
        if from_seconds(job.start) < free.get(job.lane or 0, now):
            raise FalseClaimError(
                message, f"its start is {job.start:g}, which overlaps the work before it", job.id
            )
        free[job.lane or 0] = from_seconds(job.finish)


def expect_waiting(ledger: Ledger, message: Message, claimed: PlannedJob | JobStatus, job: Job) -> int:
    """Returns its finish. On a linked lane it may be planned later than its place and its release demand."""
    start, finish = ledger.span(job)
    if ledger.plan.is_linked(job.lane) and from_seconds(claimed.start or 0) > start:
        finish = ledger.plan.hours.after(start := from_seconds(claimed.start or 0), job.work)
    expect_job(ledger, message, claimed, job, start, finish)
    expect(message, "after", set(claimed.after), set(job.waits_for), job.id)
    if job.release > ledger.now:
        expect_time(message, "not_before", claimed.not_before, job.release, job.id)
    return finish


def expect_job(
    ledger: Ledger, message: Message, claimed: PlannedJob | JobStatus, job: Job, start: int, finish: int
) -> None:
    expect_time(message, "duration", claimed.duration, job.duration, job.id)
    expect_time(message, "deadline", claimed.deadline, job.deadline, job.id)
    expect_time(message, "finish", claimed.finish, finish, job.id)
    expect_time(message, "start", claimed.start, start, job.id)
    expect(message, "lane", claimed.lane or 0, job.lane, job.id)
    if ledger.knows_settings:
        expect(message, "machine", claimed.machine, ledger.plan.machine_of(job.lane), job.id)


def _check_lanes(ledger: Ledger, message: RecordedAnswer[Schedule]) -> None:
    schedule, runs = message.body, [ledger.runs[lane] for lane in sorted(ledger.runs)]
    lanes, paused = lanes_in_use(ledger, message, schedule.vacant), ledger.now < ledger.paused_until
    expect_time(message, "origin", schedule.origin, min(map(ledger.origin, lanes)))
    first = [schedule.running] if schedule.running else []
    every = schedule.runs or [] if ledger.settings.lanes > 1 else _runs_of(schedule)
    for claimed, run in (*zip_longest(first, runs[:1]), *zip_longest(every, runs)):
        expect(message, "running", claimed and claimed.id, run and run.job.id)
        expect_job(ledger, message, claimed, run.job, run.start, run.finish)
    expect(message, "paused", schedule.paused, paused)
    expect_time(
        message,
        "until",
        schedule.until,
        ledger.paused_until if paused and ledger.paused_until < INDEFINITELY else None,
    )
    workers = {post.lane: post.worker for post in schedule.workers}
    for lane, worker in [*ledger.workers.items(), *((run.job.lane, run.worker) for run in runs)]:
        expect(message, f"the worker of lane {lane}", workers.get(lane), worker)


def _runs_of(schedule: Schedule) -> list[PlannedJob]:
    return schedule.runs or ([schedule.running] if schedule.running else [])


def _hold(
    ledger: Ledger, message: Message, stated: KeptJob | PlannedJob, running: bool, workers: dict[int, str]
) -> None:
    job = listed(stated, warned=None)
    if ledger.holds(job.id) or (running and job.lane in ledger.runs):
        raise FalseClaimError(message, "it is booked twice", job.id)
    if running:
        start, finish = from_seconds(stated.start or 0), from_seconds(stated.finish or 0)
        ledger.runs[job.lane] = Run(
            job, start, finish, workers.get(job.lane), getattr(stated, "by_hand", False)
        )
    else:
        ledger.plan.append(job)
        ledger.plan.commit()


def _link(ledger: Ledger) -> None:
    for job in [job for job in ledger.plan.waiting.values() if job.waits_for]:
        ledger.link(job)
    ledger.plan.commit()


def _held(ledger: Ledger) -> list[tuple[str, int, int, int, int | None]]:
    runs = [(run.job, run.finish) for _, run in sorted(ledger.runs.items())]
    jobs = [*runs, *((job, None) for job in sorted(ledger.plan.jobs(), key=lambda job: job.lane))]
    return [(job.id, job.duration, job.deadline, job.lane, finish) for job, finish in jobs]
