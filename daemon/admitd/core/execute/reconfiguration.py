"""Changing a resource's settings or its clock under the promises that it holds. Every one of them is kept."""

from itertools import chain, repeat
from operator import attrgetter

from msgspec.structs import replace

from admitd.core.calendar import Calendar, calendar_of
from admitd.core.execute import moves, reported
from admitd.core.execute.lifecycle import EXECUTIONS
from admitd.core.plan.lane_state import Run
from admitd.core.plan.realign import realign
from admitd.core.resource import Resource
from admitd.core.settings import Settings

_shapes_traffic = attrgetter("policy", "hours", "maximize", "shares")


def reconfigure(resource: Resource, settings: Settings) -> None:
    earlier = resource.settings
    resource.adopt(settings)
    carry_over(resource, earlier, backdated=False)


def carry_over(resource: Resource, earlier: Settings, backdated: bool) -> None:
    """Fit what is under way to settings just adopted. A `backdated` calendar counts from each run's start."""
    settings, earlier_calendar = resource.settings, calendar_of(earlier.hours)
    if _shapes_traffic(settings) != _shapes_traffic(earlier):
        resource.forget_traffic()
    for lane in resource.lanes:
        if run := lane.state.run:
            finish = _new_finish(resource, run, earlier_calendar, run.start if backdated else resource.now)
            resource.update(lane, run=replace(run, finish=finish))
    EXECUTIONS[settings.execution].take_over(resource)
    realign(resource)
    if (settings.lanes, settings.execution) != (earlier.lanes, earlier.execution):
        moves.mark_stranded(resource, resource.lanes)
    if settings.machines != earlier.machines:
        names = [machine.name for machine in earlier.machines for _ in range(machine.count)]
        for lane, machine in zip(resource.lanes, chain(names, repeat(None)), strict=False):
            if lane.has_waiting():  # It may no longer have what some of them need.
                resource.update(lane, stranded=0)
            if lane.measure.machine != machine and lane.state.is_staffed and not lane.state.run:
                reported.vacate(resource, lane)


def rewind(resource: Resource, now: int) -> None:
    """Set the clock back. Deadlines stay as promised; what is under way keeps the time it had left."""
    back = max(0, resource.now - now)
    if not resource.paused:  # A pause that has ended does not begin again.
        resource.paused_until = 0
    earlier, resource.looked_at = resource.now, 0
    resource.now -= back
    if resource.deserted_at:
        resource.deserted_at = max(1, resource.deserted_at - back)
    resource.forget_traffic()
    for lane in resource.lanes:
        run, stopping, awaited_until = lane.state.run, lane.state.stopping, lane.state.awaited_until
        if run and run.start > resource.now:
            resource.update(lane, run=_set_back(resource, run, earlier))
        if stopping:
            resource.update(lane, stopping=replace(stopping, until=stopping.until - back))
        if lane.state.lost_at:
            resource.update(lane, lost_at=max(1, lane.state.lost_at - back))
        if awaited_until:
            resource.update(lane, awaited_until=awaited_until - back)


def _set_back(resource: Resource, run: Run, earlier: int) -> Run:
    calendar = resource.calendar if resource.version.rewinds_in_open_time else calendar_of(None)
    start, finish = calendar.open_time(run.start), calendar.open_time(run.finish)
    shift = min(calendar.open_time(earlier) - calendar.open_time(resource.now), start)
    new_start = min(resource.now, calendar.reaches(start - shift + 1) - 1)
    return replace(run, start=new_start, finish=max(new_start, calendar.reaches(finish - shift)))


def _new_finish(resource: Resource, run: Run, earlier: Calendar, since: int) -> int:
    """The work that was left goes on under the new hours."""
    calendar, left = resource.calendar, earlier.open_time(run.finish) - earlier.open_time(since)
    return calendar.reaches(calendar.open_time(since) + left) if left > 0 else run.finish
