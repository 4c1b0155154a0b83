"""Time passing over a resource: the plan runs, workers go, limits run out, and promises become late."""

import heapq
from collections.abc import Collection
from operator import attrgetter

from admitd.core import lateness, moves, runs, tree, workers
from admitd.core.events import Progress
from admitd.core.lane import Lane
from admitd.core.resource import INDEFINITELY, Resource


def advance(resource: Resource, now: int, progress: Progress) -> None:
    """Move the clock forward, never back. Under planned execution the schedule runs meanwhile."""
    since, resource.now = resource.now, max(now, resource.now)
    if resource.settings.execution != "planned":
        return
    first, events = len(progress.events), progress.events
    finishing = []
    for lane in resource.lanes:
        if not lane.state.run:
            _start_by_plan(resource, lane, since, progress)
        if lane.state.run and lane.state.run.finish <= resource.now:
            finishing.append((lane.state.run.finish, lane.index))
    heapq.heapify(finishing)
    while finishing and progress.affords(2):
        finish, index = heapq.heappop(finishing)
        lane = resource.lanes[index]
        events.append(runs.end(resource, lane, "finished", finish))
        _start_by_plan(resource, lane, finish, progress)
        if lane.state.run and lane.state.run.finish <= resource.now:
            heapq.heappush(finishing, (lane.state.run.finish, index))
    if len(events) > first + 1:  # A start may lie beyond a closure or a pause, and so after others' finishes.
        events[first:] = sorted(events[first:], key=attrgetter("at"))


def supervise(resource: Resource, lost: Collection[str], spared: Collection[str], progress: Progress) -> None:
    """Under reported execution, stop the jobs that are over their limit, and give up on workers."""
    if resource.settings.execution != "reported":
        return
    now = resource.now
    for lane in resource.lanes:
        run = lane.state.run
        limit = runs.allowed_until(resource, run) if run and run.id not in spared else None
        if limit is not None and now > limit:
            progress.events.append(runs.stop(resource, lane, "time_limit"))
        if lane.state.worker in lost:
            workers.lose(resource, lane, progress)
        elif now >= _end_of_patience(lane):
            workers.vacate(resource, lane)


def settle(resource: Resource, progress: Progress) -> None:
    """Move jobs off lanes that cannot run them, shed if the settings say so, and warn of what is late."""
    for lane in resource.lanes:
        if lane.state.stranded is not None and not progress.cut_short:
            moves.evacuate(resource, lane, lane.state.stranded, progress)
    lateness.shed(resource, progress)
    lateness.warn(resource, progress)


def next_due(resource: Resource) -> int | None:
    """The first time at which any of the above has something to do, but for what a named worker holds."""
    due = tree.C_INFINITY
    for lane in resource.lanes:
        due = min(due, _next_change(resource, lane), lateness.next_due(resource, lane))
    return due if due < tree.C_INFINITY else None


def _next_change(resource: Resource, lane: Lane) -> int:
    """Here and below, a time that never comes is infinite."""
    state = lane.state
    if state.stranded is not None:
        return resource.now
    if resource.settings.execution == "reported":
        limit = runs.allowed_until(resource, state.run) if state.run and not state.worker else None
        return _end_of_patience(lane) if limit is None else min(_end_of_patience(lane), limit + 1)
    if state.run:
        return state.run.finish
    return min(_planned_start(resource, lane, resource.now), tree.C_INFINITY - 1) + 1


def _start_by_plan(resource: Resource, lane: Lane, free: int, progress: Progress) -> None:
    start = _planned_start(resource, lane, free)
    if start < resource.now:
        progress.events.append(runs.start(resource, lane, lane.in_order[0], start))


def _planned_start(resource: Resource, lane: Lane, free: int) -> int:
    taken_away = lane.index >= resource.settings.lanes
    if taken_away or not lane.has_waiting() or resource.paused_until == INDEFINITELY:
        return tree.C_INFINITY
    origin, work = max(free, resource.paused_until), lane.in_order[0].duration + resource.settings.overhead
    return resource.calendar.next_open(origin) if work else origin


def _end_of_patience(lane: Lane) -> int:
    """When the wait ends for a worker to stop a job, or for the lane's first worker to come."""
    return lane.state.stopping.until if lane.state.stopping else lane.state.awaited_until or tree.C_INFINITY
