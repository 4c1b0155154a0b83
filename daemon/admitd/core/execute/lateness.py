"""Promises that can no longer be kept: shedding them, or warning of them. Each costs O(log n)."""

from msgspec.structs import replace

from admitd.core.events import Event, Progress
from admitd.core.execute import runs
from admitd.core.job import Job
from admitd.core.paper.bounds import INFINITY, MAGNITUDE_LIMIT
from admitd.core.plan import schedule
from admitd.core.plan.fit import offer_of, opening_of
from admitd.core.plan.lane import Lane
from admitd.core.resource import Resource


def shed(resource: Resource, progress: Progress) -> None:
    """Drop the fewest jobs of each lane that leave the rest on time, by Moore and Hodgson's rule.

    Lower priorities go first.
    """
    if resource.settings.on_overrun != "shed":
        return
    for lane in resource.lanes:
        origin, lifted = resource.open_origin(lane), []
        while (job := _first_late(resource, lane, origin, lane.tree.slack(), False)) and progress.affords(1):
            if (
                lane.tree.slack()
                < origin
                <= resource.calendar.open_time(job.deadline) - lane.cost(job.duration)
            ):
                job = lane.job_at(
                    lane.tree.first_to_shed(job.deadline, job.ticket)
                )  # That saves the late one.
            resource.waiting.remove(job)
            lifted.append(job)
        for job in sorted(_put_back(resource, lane, lifted)) if lifted else ():
            progress.events.append(runs.drop(resource, job, "shed"))


def warn(resource: Resource, progress: Progress) -> None:
    """Say once of each promise that it would now be late."""
    for lane in resource.lanes:
        run, origin = lane.state.run, resource.open_origin(lane)
        if run and not run.warned and resource.busy_until(lane) > run.deadline and progress.affords(1):
            resource.update(lane, run=replace(run, warned=True))
            late_by = resource.busy_until(lane) - run.deadline
            progress.events.append(Event("at_risk", run.id, resource.now, late_by))
        while (
            job := _first_late(resource, lane, origin, lane.tree.watched_slack(), True)
        ) and progress.affords(1):
            resource.waiting.warn(job)
            _, finish = schedule.span_of(resource, job)
            progress.events.append(Event("at_risk", job.id, resource.now, finish - job.deadline))


def next_due(resource: Resource, lane: Lane) -> int:
    """When `shed` or `warn` will next have something to say of a lane, if nothing starts or ends on it."""
    run, due = lane.state.run, INFINITY
    if run and not run.warned:
        due = resource.now if resource.busy_until(lane) > run.deadline else run.deadline + 1
    unwarned = resource.settings.on_overrun != "shed"
    last_safe = lane.tree.watched_slack() if unwarned else lane.tree.slack()
    if last_safe >= MAGNITUDE_LIMIT:
        return due
    origin = resource.open_origin(lane)
    if _first_late(resource, lane, origin, last_safe, unwarned):
        return resource.now
    due = min(due, resource.calendar.reaches(last_safe + 1))
    if resource.settings.hours and resource.version.sees_lateness_when_closed:
        due = min(due, lane.job_at(lane.tree.first_late(last_safe + 1, unwarned)).deadline + 1)
    return due


def _first_late(resource: Resource, lane: Lane, origin: int, slack: int, unwarned: bool) -> Job | None:
    if slack < origin:
        return lane.job_at(lane.tree.first_late(origin, unwarned))
    if slack == origin and resource.version.sees_lateness_when_closed:
        # A job of no length needs no open time, so the tree cannot see its deadline pass in a closure.
        job = lane.job_at(lane.tree.first_late(origin + 1, unwarned))
        return job if job.deadline < resource.origin(lane) else None
    return None


def _put_back(resource: Resource, lane: Lane, lifted: list[Job]) -> list[Job]:
    """A short job of low priority may have been lifted in vain, if a longer one then had to go as well.

    Returns those that stay out.
    """
    if len({job.terms.priority for job in lifted}) < 2:
        return lifted
    opening, dropped = opening_of(resource, lane), []
    for job in sorted(lifted, key=lambda job: (-job.terms.priority, job.duration)):
        if opening.fits(offer_of(resource, job), lane.cost(job.duration)):
            resource.waiting.add(job)
        else:
            dropped.append(job)
    return dropped
