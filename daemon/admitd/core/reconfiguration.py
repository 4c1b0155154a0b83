"""Changing a resource's settings or its clock under the promises that it holds. Every one of them is kept."""

from msgspec.structs import replace

from admitd.core import moves, workers
from admitd.core.calendar import Calendar
from admitd.core.forecast import Forecast
from admitd.core.lane_state import Run
from admitd.core.resource import Resource
from admitd.core.settings import Settings


def reconfigure(resource: Resource, settings: Settings) -> None:
    earlier, earlier_calendar = resource.settings, resource.calendar
    resource.adopt(settings)
    if (settings.policy, settings.hours) != (earlier.policy, earlier.hours):
        resource.forecast = Forecast()
    for lane in resource.lanes:
        run = lane.state.run
        if run:
            resource.update(lane, run=replace(run, finish=_new_finish(resource, run, earlier_calendar)))
        taken_away = lane.index >= settings.lanes and not (run or lane.state.stopping)
        if settings.execution == "planned" or taken_away:
            resource.update(lane, worker=None, stopping=None, vacant=False, awaited_until=None)
    workers.await_the_rest(resource)
    if (settings.lanes, settings.execution) != (earlier.lanes, earlier.execution):
        moves.unsettle(resource)


def rewind(resource: Resource, now: int) -> None:
    """Set the clock back. Deadlines stay as promised; what is under way keeps the time it had left."""
    back = max(0, resource.now - now)
    if not resource.paused:  # A pause that has ended does not begin again.
        resource.paused_until = 0
    resource.now -= back
    resource.forecast = Forecast()
    for lane in resource.lanes:
        run, stopping, awaited_until = lane.state.run, lane.state.stopping, lane.state.awaited_until
        if run and run.start > resource.now:
            shift = min(back, run.start)
            resource.update(lane, run=replace(run, start=run.start - shift, finish=run.finish - shift))
        if stopping:
            resource.update(lane, stopping=replace(stopping, until=stopping.until - back))
        if awaited_until:
            resource.update(lane, awaited_until=awaited_until - back)


def _new_finish(resource: Resource, run: Run, earlier: Calendar) -> int:
    """The work that is left goes on under the new hours. A plan cannot overrun, so it ends a job that has."""
    now, calendar = resource.now, resource.calendar
    left = earlier.open_time(run.finish) - earlier.open_time(now)
    if left > 0:
        return calendar.reaches(calendar.open_time(now) + left)
    return now if resource.settings.execution == "planned" else run.finish
