"""Promises that can no longer be kept: shedding them, or warning of them. Each costs O(log n)."""

from operator import itemgetter

from msgspec.structs import replace

from admitd.core.events import Event, Progress
from admitd.core.execute import runs
from admitd.core.paper.bounds import INFINITY, MAGNITUDE_LIMIT
from admitd.core.plan import schedule
from admitd.core.plan.lane import Lane
from admitd.core.resource import Resource


def shed(resource: Resource, progress: Progress) -> None:
    """Drop the fewest jobs of each lane that leave the rest on time, by Moore and Hodgson's rule."""
    if resource.settings.on_overrun != "shed":
        return
    for lane in resource.lanes:
        tree, origin, dropped = lane.tree, resource.open_origin(lane), []
        while tree.slack() < origin and progress.affords(1):
            job = lane.job_at(tree.first_late(origin))
            if origin + lane.cost(job.duration) <= resource.calendar.open_time(job.deadline):
                job = lane.job_at(tree.longest_through(job.deadline, job.ticket))  # That saves the late one.
            dropped.append((job, runs.drop(resource, job, "shed")))
        progress.events += [event for _, event in sorted(dropped, key=itemgetter(0))]


def warn(resource: Resource, progress: Progress) -> None:
    """Say once of each promise that it would now be late."""
    for lane in resource.lanes:
        run = lane.state.run
        if run and not run.warned and resource.busy_until(lane) > run.deadline and progress.affords(1):
            resource.update(lane, run=replace(run, warned=True))
            progress.events.append(
                Event("at_risk", run.id, resource.now, resource.busy_until(lane) - run.deadline)
            )
        origin = resource.open_origin(lane)
        while lane.tree.watched_slack() < origin and progress.affords(1):
            job = lane.job_at(lane.tree.first_unmuted_late(origin))
            resource.waiting.warn(job)
            _, finish = schedule.span_of(resource, job)
            progress.events.append(Event("at_risk", job.id, resource.now, finish - job.deadline))


def next_due(resource: Resource, lane: Lane) -> int:
    """When `shed` or `warn` will next have something to say of a lane, if nothing starts or ends on it."""
    run, due = lane.state.run, INFINITY
    if run and not run.warned:
        due = resource.now if resource.busy_until(lane) > run.deadline else run.deadline + 1
    last_safe = lane.tree.slack() if resource.settings.on_overrun == "shed" else lane.tree.watched_slack()
    if last_safe >= MAGNITUDE_LIMIT:
        return due
    if last_safe < resource.open_origin(lane):
        return resource.now
    return min(due, resource.calendar.reaches(last_safe + 1))
