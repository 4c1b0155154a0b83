"""Planned execution: the schedule is taken to run exactly as it stands."""

import heapq
from operator import attrgetter

from msgspec.structs import replace

from admitd.core.events import Progress
from admitd.core.execute import runs
from admitd.core.execute.dispatch import OVERTAKING_JOBS
from admitd.core.execute.execution import Execution
from admitd.core.job import Job
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan.lane import Lane
from admitd.core.resource import Resource


class Planned(Execution):
    def catch_up(self, resource: Resource, since: int, progress: Progress) -> None:
        first, events = len(progress.events), progress.events
        finishing: list[tuple[int, int]] = []
        for lane in resource.lanes:
            _go_on(resource, lane, since, finishing, progress)
        while finishing and progress.affords(2):
            finish, index = heapq.heappop(finishing)
            lane = resource.lanes[index]
            frees_others = lane.state.run is not None and lane.state.run.id in resource.waiting.successors
            runs.end(resource, lane, "finished", finish, progress)
            for idle in (
                [other for other in resource.lanes if not other.state.run] if frees_others else [lane]
            ):
                _go_on(resource, idle, finish, finishing, progress)
        if len(events) > first + 1:  # A start may lie beyond a closure or a pause, so after others' finishes.
            events[first:] = sorted(events[first:], key=attrgetter("at"))

    def next_change(self, resource: Resource, lane: Lane) -> int:
        if lane.state.run:
            return lane.state.run.finish
        return min(_next_start(resource, lane, resource.now)[0], INFINITY - 1) + 1

    def take_over(self, resource: Resource) -> None:
        """A plan has no workers and cannot overrun, so it ends a job that has."""
        for lane in resource.lanes:
            if (run := lane.state.run) and run.finish < resource.now:
                resource.update(lane, run=replace(run, finish=resource.now))
            runs.unstaff(resource, lane)
        resource.deserted_at = 0


def _go_on(
    resource: Resource, lane: Lane, free: int, finishing: list[tuple[int, int]], progress: Progress
) -> None:
    """Start a free lane's next job if its time has come, and note when the running one has finished."""
    if not lane.state.run:
        start, job = _next_start(resource, lane, free)
        if job and start < resource.now:
            runs.start(resource, lane, job, start, progress)
    if lane.state.run and lane.state.run.finish <= resource.now:
        heapq.heappush(finishing, (lane.state.run.finish, lane.index))


def _next_start(resource: Resource, lane: Lane, free: int) -> tuple[int, Job | None]:
    if not lane.has_waiting() or lane.index >= resource.settings.lanes or resource.paused_indefinitely:
        return INFINITY, None
    first = job = lane.in_order[0]
    # Jobs of no length can tie in time, so one that it waits for may be behind it.
    if first.terms.blocked_by:
        ready = (each for each in lane.in_order.islice(0, OVERTAKING_JOBS) if not each.terms.blocked_by)
        job = next(
            (each for each in ready if not lane.cost(each.length()) and each.release <= first.release), first
        )
    if job.terms.blocked_by or not lane.can_run(job.terms.needs):
        return INFINITY, None
    origin = max(free, resource.paused_until, first.release)
    return resource.calendar.next_open(origin) if lane.cost(job.length()) else origin, job
