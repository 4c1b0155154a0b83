"""A resource's state and settings, in the protocol's terms."""

from typing import Protocol

from msgspec import Raw

from admitd.core.events import Ending
from admitd.core.execute import runs
from admitd.core.job import Job
from admitd.core.plan import schedule as plan
from admitd.core.plan.lane import Lane
from admitd.core.plan.lane_state import Run
from admitd.core.resource import Resource
from admitd.core.settings import Settings
from admitd.protocol.answers import (
    VERSION,
    Assignment,
    Ended,
    JobStatus,
    Late,
    PlannedJob,
    Post,
    Rejected,
    Schedule,
)
from admitd.protocol.times import SECOND, seconds

MOST_LISTED = 100  # Of the late jobs, in a reply.
_EXACT_IN_A_DOUBLE = 1 << 53


class RejectedJob(Protocol):
    """An offer, or what the history has kept of one."""

    duration: int
    deadline: int
    max_duration: int
    earliest_deadline: int
    because: str | None

    @property
    def reason(self) -> str | None: ...


def schedule(name: str, resource: Resource, offset: int, limit: int) -> Schedule:
    slack, lanes = plan.slack(resource), resource.lanes
    running = [_running(resource, run, lane.index) for lane in lanes if (run := lane.state.run)]
    return Schedule(
        VERSION,
        name,
        resource.seq,
        seconds(resource.now),
        seconds(min(map(resource.origin, resource.open_lanes()))),
        running[0] if running else None,
        len(resource.waiting),
        seconds(plan.total_work(resource)),
        None if slack is None else seconds(slack),
        _waiting(resource, offset, limit),
        runs=running if resource.settings.lanes > 1 or len(running) > 1 else None,
        paused=resource.paused,
        until=end_of_pause(resource),
        workers=[Post(lane.state.worker, lane.index) for lane in lanes if lane.state.worker],
        vacant=vacant_lanes(resource),
    )


def job_status(resource: Resource, job_id: str) -> JobStatus | None:
    """None unless the job waits or runs."""
    job: Job | Run
    if waiting := resource.waiting.by_id.get(job_id):
        status, job, index = JobStatus(job_id, "waiting"), waiting, waiting.lane
        start, finish = plan.span_of(resource, waiting)
    elif (lane := resource.lane_running(job_id)) and lane.state.run:
        status, job, index = JobStatus(job_id, "running"), lane.state.run, lane.index
        start, finish = job.start, max(job.finish, resource.now)
    else:
        return None
    status.duration, status.deadline = seconds(job.duration), seconds(job.deadline)
    status.start, status.finish = seconds(start), seconds(finish)
    status.late_by = seconds(finish - job.deadline) if finish > job.deadline else None
    status.lane = shown_lane(resource.settings, index)
    _describe(status, resource, job, index)
    return status


def late_jobs(resource: Resource) -> tuple[int, list[Late]]:
    """How many promises are late as the plan stands, and the first of them by deadline."""
    count, first = 0, []
    for lane in resource.lanes:
        if (run := lane.state.run) and resource.busy_until(lane) > run.deadline:
            count += 1
            first.append((run.deadline, -1, run.id, resource.busy_until(lane)))
        count += plan.count_late(resource, lane)
        for job, finish in plan.late_jobs(resource, lane, MOST_LISTED):
            first.append((job.deadline, job.ticket, job.id, finish))
    listed = sorted(first)[:MOST_LISTED]
    return count, [Late(job_id, seconds(finish - deadline)) for deadline, _, job_id, finish in listed]


def unknown_job(job_id: str, ending: Ending | None) -> JobStatus:
    ended = None
    if ending:
        times = seconds(ending.at), seconds(ending.late_by)
        ended = Ended(ending.how, *times, ending.detail, result_of(ending.result))
    return JobStatus(job_id, "unknown", ended=ended)


def rejected(job: RejectedJob, at: int) -> Rejected:
    told = Rejected(job.reason or "", seconds(at), seconds(job.duration), seconds(job.deadline))
    told.because = job.because
    if job.max_duration >= 0:
        told.max_duration, told.earliest_deadline = seconds(job.max_duration), seconds(job.earliest_deadline)
    return told


def assignment(resource: Resource, lane: Lane) -> Assignment:
    run = lane.state.run
    assert run is not None
    job = Assignment(run.id, seconds(run.duration), seconds(run.deadline), Raw(run.data or b"null"))
    job.kind, job.lane = run.terms.kind, shown_lane(resource.settings, lane.index)
    job.machine = lane.measure.machine
    earlier_attempts = run.terms.lost_attempts + run.terms.failed_attempts
    if lane.state.worker or earlier_attempts:
        job.attempt = earlier_attempts + 1
    if (limit := runs.allowed_until(resource, run)) is not None:
        job.time_limit = seconds(limit - run.start)
    return job


def place_in_plan(planned: PlannedJob, resource: Resource, job: Job | Run, lane: int) -> None:
    """Add what only some jobs and lanes have."""
    _describe(planned, resource, job, lane)
    planned.position = (
        position_of(resource, job, resource.waiting.reordered) if isinstance(job, Job) else None
    )


def position_of(resource: Resource, job: Job, reordered: list[int]) -> int | None:
    """None where it goes without saying."""
    lane = resource.lanes[job.lane]
    return lane.in_order.bisect_left(job) if lane.is_ordered() or lane.index in reordered else None


def result_of(stored: bytes | None) -> Raw | None:
    return None if stored is None else Raw(stored)


def end_of_pause(resource: Resource) -> float | None:
    return seconds(resource.paused_until) if resource.paused and not resource.paused_indefinitely else None


def vacant_lanes(resource: Resource) -> list[int]:
    """Those that take no new jobs."""
    open_lanes = resource.open_lanes()
    if len(open_lanes) == resource.settings.lanes:
        return []
    return sorted(set(range(resource.settings.lanes)) - {lane.index for lane in open_lanes})


def shown_lane(settings: Settings, index: int) -> int | None:
    """A single lane goes without saying."""
    return index if index or settings.lanes > 1 else None


def _waiting(resource: Resource, offset: int, limit: int) -> list[PlannedJob]:
    shown, is_pool = [], resource.settings.lanes > 1
    for job, start, finish in plan.page(resource, offset, limit):
        planned = PlannedJob(
            job.id,
            quick_seconds(job.duration),
            quick_seconds(job.deadline),
            quick_seconds(start),
            quick_seconds(finish),
        )
        if is_pool or job.lane:
            planned.lane = job.lane
        lane = resource.lanes[job.lane]
        if lane.is_ordered() or lane.measure.machine is not None or job.length() != job.duration:
            place_in_plan(planned, resource, job, job.lane)
        shown.append(planned)
    return shown


def _running(resource: Resource, job: Run, lane: int) -> PlannedJob:
    times = seconds(job.duration), seconds(job.deadline), seconds(job.start), seconds(job.finish)
    planned = PlannedJob(job.id, *times, lane=shown_lane(resource.settings, lane))
    place_in_plan(planned, resource, job, lane)
    return planned


def _describe(shown: PlannedJob | JobStatus, resource: Resource, job: Job | Run, lane: int) -> None:
    shown.machine = resource.lanes[lane].measure.machine
    if job.terms.saving:
        shown.expected = seconds(job.length())
    if isinstance(job, Job) and job.needs_its_place():
        shown.not_before, shown.after = seconds(job.not_before()) or None, job.terms.blocked_by


def quick_seconds(microseconds: int) -> float:
    """`seconds` for a number that fits 64 bits, which compiles to plain arithmetic."""
    if microseconds % SECOND == 0:
        return microseconds // SECOND
    return microseconds / SECOND if microseconds < _EXACT_IN_A_DOUBLE else seconds(microseconds)
