"""What the status page shows, in microseconds. Only static/status.js reads it, so it may change freely."""

from datetime import timedelta, timezone
from itertools import islice
from typing import Annotated, Any

from msgspec import Meta, Struct

from admitd.core.resource import Resource
from admitd.display.notation import Notation
from admitd.display.sentences import Asked, explain
from admitd.protocol.answers import Rejection
from admitd.protocol.times import seconds
from admitd.service.activity import RecentRejection
from admitd.service.context import Context
from admitd.service.health import Health
from admitd.web import charts
from admitd.web.metrics import VERSION
from admitd.web.survey import Reading, Survey, origin_of, read, reading_engine

RESOURCES_PER_PAGE = 20
_REJECTIONS = 8


class View(Struct):
    """What the reader has chosen."""

    resource: str = ""
    search: str = ""
    page: Annotated[int, Meta(ge=0)] = 0
    all_rejections: bool = False
    zone_minutes: Annotated[int, Meta(gt=-1440, lt=1440)] = 0


async def data(context: Context, survey: Survey, view: View) -> dict[str, Any]:
    readings = await survey.take()
    late = [reading for reading in readings if reading.at_risk]
    listed = late + [reading for reading in readings if not reading.at_risk]
    name = view.resource or (listed[0].name if listed else "")
    async with reading_engine(context) as durable:
        now = context.clock.now()
        resource = durable.engine.resources.get(name) if durable else None
        selected = _detail(context, name, resource, now) if resource else None
    activity = context.activity
    notation = Notation(seconds(now), timezone(timedelta(minutes=view.zone_minutes)))
    rejections = (
        rejection
        for rejection in reversed(activity.rejections)
        if view.all_rejections or rejection.resource == name
    )
    return {
        "name": context.config.name,
        "version": VERSION,
        "prefix": context.config.prefix,
        "clock": context.config.clock,
        "now": now,
        "state": _state(context.health),
        "status": context.health.status,
        "busy": durable is None and context.durable is not None,
        "totals": {
            "resources": len(readings),
            "waiting": sum(reading.waiting for reading in readings),
            "at_risk": sum(reading.at_risk for reading in late),
            "accepted": activity.accepted,
            "rejected": activity.rejected,
        },
        "list": _page_of(listed, view),
        "selected": selected,
        "rejections": [_explained(rejection, notation) for rejection in islice(rejections, _REJECTIONS)],
    }


def _state(health: Health) -> str:
    if not health.active:
        return "standby" if health.status.startswith("standing by") else "starting"
    if not health.can_commit:
        return "unwritable"
    return "serving" if health.broker_connected else "disconnected"


def _page_of(readings: list[Reading], view: View) -> dict[str, Any]:
    if wanted := view.search.strip().lower():
        readings = [reading for reading in readings if wanted in reading.name.lower()]
    page = min(view.page, max(len(readings) - 1, 0) // RESOURCES_PER_PAGE)
    first = page * RESOURCES_PER_PAGE
    rows = readings[first : first + RESOURCES_PER_PAGE]
    return {"page": page, "first": first, "matches": len(readings), "rows": rows}


def _detail(context: Context, name: str, resource: Resource, wall_time: int) -> dict[str, Any]:
    settings, origin = resource.settings, origin_of(resource, wall_time)
    return {
        "reading": read(name, resource, wall_time),
        "now": max(resource.now, wall_time) if settings.clock == "wall" else resource.now,
        "origin": origin,
        "execution": settings.execution,
        "policy": settings.policy,
        "on_overrun": settings.on_overrun,
        "overhead": settings.overhead,
        "outcomes": context.activity.jobs.get(name, {}),
        "timeline": charts.timeline(resource, origin),
        "curve": charts.curve(resource.lanes[0], origin),
    }


def _explained(recent: RecentRejection, notation: Notation) -> dict[str, Any]:
    rejection = Rejection(recent.job, recent.reason)
    if recent.max_duration >= 0:
        rejection.max_duration = seconds(recent.max_duration)
        rejection.earliest_deadline = seconds(recent.earliest_deadline)
    return {
        "resource": recent.resource,
        "at": recent.at,
        "job": recent.job,
        "reason": recent.reason,
        "sentence": explain(rejection, Asked(seconds(recent.duration), seconds(recent.deadline)), notation),
    }
