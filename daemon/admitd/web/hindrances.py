"""Why a resource is not getting on. static/sentences.js has the words for each."""

from collections.abc import Iterator
from typing import Any

from admitd.core.resource import INDEFINITELY
from admitd.service.activity import Tally
from admitd.web.outlook import Outlook
from admitd.web.survey import Reading

_NOTABLE_OVERRUN = 2  # Times the plan. A smaller one is told only if it makes a promise late.


def hindrances(outlook: Outlook, reading: Reading, tally: Tally) -> list[dict[str, Any]]:
    found = [*_overrun(outlook), *_standstill(outlook, reading, tally)]
    if reading.slack is not None and reading.slack < 0 and all(each["type"] == "closure" for each in found):
        found.append({"type": "backlog", "behind": -reading.slack})
    return found


def _overrun(outlook: Outlook) -> Iterator[dict[str, Any]]:
    """The job that is furthest past its plan."""
    open_time, overruns = outlook.resource.calendar.open_time, []
    for lane in outlook.resource.lanes if outlook.reported else ():
        if run := lane.state.run:
            planned, taken = (open_time(time) - open_time(run.start) for time in (run.finish, outlook.now))
            harmful = outlook.now > run.deadline or (outlook.slack(lane) or 0) < 0
            if taken > planned * (1 if harmful else _NOTABLE_OVERRUN):
                overruns.append((taken - planned, lane.index, run.id, run.duration, taken))
    if overruns:
        _, index, job, duration, taken = max(overruns)
        worker = outlook.resource.lanes[index].state.worker
        figures = {"planned": duration, "taken": taken, "others": len(overruns) - 1}
        yield {"type": "overrun", "job": job, "worker": worker, **figures}


def _standstill(outlook: Outlook, reading: Reading, tally: Tally) -> Iterator[dict[str, Any]]:
    resource = outlook.resource
    if reading.paused:
        yield {
            "type": "pause",
            "until": None if resource.paused_until == INDEFINITELY else resource.paused_until,
        }
    if (opens := resource.calendar.next_open(outlook.now)) > outlook.now:
        yield {"type": "closure", "until": opens}
    if reading.unattended:
        yield {"type": "absence"}
    elif reading.vacant_lanes:
        yield {"type": "vacancy", "vacant": reading.vacant_lanes, "lanes": resource.settings.lanes}
    if reading.failing:
        detail = next((failure.detail for failure in tally.failures if failure.how == "failed"), None)
        yield {"type": "failures", "count": tally.failures_in_a_row, "detail": detail}
