"""Promises that can no longer be kept: shedding them, or warning of them. Each costs O(log n)."""

from itertools import chain, islice
from math import inf

from msgspec.structs import replace

from admitd.core.events import Event, Progress
from admitd.core.execute import runs
from admitd.core.job import Job
from admitd.core.paper.bounds import INFINITY, MAGNITUDE_LIMIT
from admitd.core.plan import schedule
from admitd.core.plan.lane import Lane
from admitd.core.resource import Resource

_BUSY_JOBS = 64  # Before a late job on an ordered lane, among which one is chosen to shed.
_VALUED_JOBS = 128  # From each end of the jobs up to a late one, among which the cheapest is shed.
_VALUING_COST = 8


def shed(resource: Resource, progress: Progress) -> None:
    """Drop the fewest jobs of each lane that leave the rest on time, by Moore and Hodgson's rule.

    Lower priorities go first. Where value is maximized, the cheapest go in place of the longest.
    """
    if resource.settings.on_overrun != "shed":
        return
    by_value = resource.settings.maximize == "value"
    cost = _VALUING_COST if by_value else 1
    for lane in resource.lanes:
        origin, lifted = resource.open_origin(lane), []
        watched = lane.is_ordered()  # There, only the watched times are the promised ones.
        while (job := _first_late(resource, lane, origin, watched)) and progress.affords(cost):
            lifted.append(job := _first_to_shed(resource, lane, origin, job))
            resource.waiting.remove(job)
        if len(lifted) > 1 and (watched or by_value or len({job.terms.priority for job in lifted}) > 1):
            lifted = _put_back(resource, lane, lifted, watched)
        for job in sorted(lifted):
            runs.drop(resource, job, "shed", progress)


def warn(resource: Resource, progress: Progress) -> None:
    """Say once of each promise that it would now be late."""
    for lane in resource.lanes:
        run, origin = lane.state.run, resource.open_origin(lane)
        if run and not run.warned and resource.busy_until(lane) > run.deadline and progress.affords(1):
            resource.update(lane, run=replace(run, warned=True))
            late_by = resource.busy_until(lane) - run.deadline
            progress.events.append(Event("at_risk", run.id, resource.now, late_by))
        while (job := _first_late(resource, lane, origin, True)) and progress.affords(1):
            resource.waiting.warn(job)
            _, finish = schedule.span_of(resource, job)
            progress.events.append(Event("at_risk", job.id, resource.now, finish - job.deadline))


def next_due(resource: Resource, lane: Lane) -> int:
    """When `shed` or `warn` will next have something to say of a lane, if nothing starts or ends on it."""
    run, due = lane.state.run, INFINITY
    if run and not run.warned:
        due = resource.now if resource.busy_until(lane) > run.deadline else run.deadline + 1
    watched = resource.settings.on_overrun != "shed" or lane.is_ordered()
    last_safe = lane.tree.watched_slack() if watched else lane.tree.slack()
    if last_safe >= MAGNITUDE_LIMIT:
        return due
    origin = resource.open_origin(lane)
    if _first_late(resource, lane, origin, watched):
        return resource.now
    due = min(due, resource.calendar.reaches(last_safe + 1))
    if resource.settings.hours and resource.version.sees_lateness_when_closed:
        due = min(due, lane.job_at(lane.tree.first_late(last_safe + 1, watched)).deadline + 1)
    return due


def _first_late(resource: Resource, lane: Lane, origin: int, watched: bool) -> Job | None:
    slack = lane.tree.watched_slack() if watched else lane.tree.slack()
    if slack < origin:
        return lane.job_at(lane.tree.first_late(origin, watched))
    if slack == origin and resource.version.sees_lateness_when_closed:
        # A job of no length needs no open time, so the tree cannot see its deadline pass in a closure.
        job = lane.job_at(lane.tree.first_late(origin + 1, watched))
        return job if job.deadline < resource.origin(lane) else None
    return None


def _first_to_shed(resource: Resource, lane: Lane, origin: int, late: Job) -> Job:
    """The late job if nothing could save it, or else the one whose going does most for it."""
    calendar, free = resource.calendar, max(resource.origin(lane), late.release)
    work = lane.cost(late.length())
    if calendar.open_time(free) + work > calendar.open_time(late.deadline) or (
        late.deadline < free and not work
    ):
        return late
    by_value = resource.settings.maximize == "value"
    if not lane.is_ordered():
        longest = lane.job_at(lane.tree.first_to_shed(late.order, late.tie))
        if not by_value:
            return longest
        ends = (
            islice(lane.in_order.irange(maximum=late, reverse=back), _VALUED_JOBS) for back in (True, False)
        )
        return _cheapest(resource, lane, [longest, *chain(*ends)], origin - lane.tree.slack())
    # Only the jobs since the lane last stood idle delay it.
    busy: list[Job] = []
    for job in islice(lane.in_order.irange(maximum=late, reverse=True), _BUSY_JOBS):
        if busy and lane.tree.finish_through(job.order, job.tie, origin) <= calendar.open_time(
            busy[-1].release
        ):
            break
        busy.append(job)
    if by_value:
        return _cheapest(resource, lane, busy, origin - lane.tree.watched_slack())
    successors = resource.waiting.successors
    return max(busy, key=lambda job: (-job.terms.priority, job.id not in successors, job.length()))


def _cheapest(resource: Resource, lane: Lane, jobs: list[Job], lack: int) -> Job:
    """Of the lowest priority, the job that loses least value for the lacking time that it frees."""

    def price(job: Job) -> tuple[int, bool, float]:
        freed = min(lane.cost(job.length()), max(1, lack))
        return (
            job.terms.priority,
            job.id in resource.waiting.successors,
            job.terms.value / freed if freed else inf,
        )

    return min(jobs, key=price)


def _put_back(resource: Resource, lane: Lane, lifted: list[Job], watched: bool) -> list[Job]:
    """A job was lifted in vain if a longer one then had to go as well. Returns those that stay out."""
    origin, dropped = resource.open_origin(lane), []
    by_value = resource.settings.maximize == "value"
    for job in sorted(
        lifted, key=lambda job: (-job.terms.priority, -by_value * job.terms.value, job.length())
    ):
        resource.waiting.add(job)
        if _first_late(resource, lane, origin, watched):
            resource.waiting.remove(job)
            dropped.append(job)
    return dropped
