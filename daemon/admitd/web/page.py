"""What the status page shows, in microseconds. Only its own scripts read this, so it may change freely."""

from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from itertools import islice
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from admitd.config.hours import find_zone
from admitd.core.errors import InputError
from admitd.core.events import Ending
from admitd.display.notation import Notation
from admitd.display.sentences import AskedJob, explain
from admitd.protocol.answers import Rejection
from admitd.protocol.times import seconds
from admitd.service.activity import RECENT_FAILURES, RecentFailure, RecentRejection
from admitd.service.context import Context
from admitd.service.durable import DurableEngine
from admitd.service.health import Health
from admitd.web.detail import detail
from admitd.web.hindrances import hindrances
from admitd.web.metrics import RELEASE
from admitd.web.outlook import LateJobs, Outlook
from admitd.web.survey import Reading, Survey, from_store, read, reading_engine

RESOURCES_PER_PAGE = 20
_TROUBLES = 4
_REJECTIONS = 8


class View(Struct):
    """What the reader has chosen. With `jobs` at `auto`, the late ones are listed if there are any."""

    resource: str = ""
    search: str = ""
    page: Annotated[int, Meta(ge=0)] = 0
    jobs: Literal["auto", "all", "late"] = "auto"
    job_page: Annotated[int, Meta(ge=0)] = 0
    job: str = ""
    all_rejections: bool = False
    zone: Annotated[str, Meta(max_length=64)] = ""
    zone_minutes: Annotated[int, Meta(gt=-1440, lt=1440)] = 0  # For a zone that this machine does not know.


async def data(context: Context, survey: Survey, view: View) -> dict[str, Any]:
    readings = sorted(await survey.take(), key=lambda reading: (not reading.at_risk, not reading.troubled))
    troubled = [reading.name for reading in readings if reading.troubled]
    leading = troubled[:_TROUBLES]
    name = view.resource or (readings[0].name if readings else "")
    async with reading_engine(context) as durable:
        now = context.clock.now()
        troubles, selected, looks = [], None, {}
        for each in dict.fromkeys([*leading, name]):
            if durable and each in durable.engine.resources:
                looks[each] = look = _Look(context, durable, each, now)
                if each in leading and look.reading.troubled:
                    troubles.append(look.trouble())
                if each == name:
                    selected = look.detail(view)
    if selected:
        await _add_stored(context, name, selected)
    readings = [looks[reading.name].reading if reading.name in looks else reading for reading in readings]
    activity, zone = context.activity, _zone(view)
    rejections = (
        rejection
        for rejection in reversed(activity.rejections)
        if view.all_rejections or rejection.resource == name
    )
    return {
        "name": context.config.name,
        "version": RELEASE,
        "prefix": context.config.prefix,
        "clock": context.config.clock,
        "now": now,
        "state": _state(context.health),
        "status": context.health.status,
        "busy": durable is None and context.durable is not None,
        "troubles": troubles,
        "more_troubles": len(troubled) - len(leading),
        "totals": {
            "resources": len(readings),
            "waiting": sum(reading.waiting for reading in readings),
            "at_risk": sum(reading.at_risk for reading in readings),
            "accepted": activity.accepted,
            "rejected": activity.rejected,
        },
        "list": _page_of(readings, view),
        "selected": selected,
        "rejections": [_explained(context, each, now, zone) for each in islice(rejections, _REJECTIONS)],
    }


class _Look:
    """A closer look at one resource than a survey can afford: its late jobs are counted one by one."""

    def __init__(self, context: Context, durable: DurableEngine, name: str, now: int) -> None:
        self._outlook = Outlook(durable.engine.resources[name], now)
        self._tally, self._heard = context.activity.tally(name), durable.engine.roster.heard(name)
        self._late = LateJobs(self._outlook)
        self.reading = read(name, self._outlook, self._tally, self._heard)
        self.reading.at_risk = max(len(self._late), 0 if self._late.complete else self.reading.at_risk)

    def trouble(self) -> dict[str, Any]:
        found = hindrances(self._outlook, self.reading, self._tally)
        return {"resource": self.reading.name, "at_risk": self.reading.at_risk, "hindrances": found}

    def detail(self, view: View) -> dict[str, Any]:
        late = self._late if view.jobs == "late" or (view.jobs == "auto" and self._late) else None
        found = {"job": view.job, "bar": self._outlook.find(view.job)} if view.job else None
        shown = detail(self._outlook, self.reading, self._tally, self._heard, late, view.job_page)
        return shown | {"found": found}


async def _add_stored(context: Context, name: str, selected: dict[str, Any]) -> None:
    """Endings on disk outlast a restart. Only memory knows their workers, and what was requeued."""
    found, noted = selected["found"], selected["failures"]
    sought = found["job"] if found and not found["bar"] else None

    def query(durable: DurableEngine) -> tuple[Ending | None, list[Ending]]:
        ending = durable.recollection.ending_of(name, sought) if sought else None
        return ending, durable.recent_failures(name, RECENT_FAILURES)

    if not (stored := await from_store(context, query)):
        return
    ending, failed = stored
    if found:
        found["ended"] = ending
    failures = {
        (each.at, each.job): RecentFailure(each.at, each.job, each.how, each.detail, None) for each in failed
    }
    failures |= {(each.at, each.job): each for each in noted}
    selected["failures"] = [failures[key] for key in sorted(failures, reverse=True)[:RECENT_FAILURES]]


def _state(health: Health) -> str:
    if not health.active:
        return "standby" if health.status.startswith("standing by") else "starting"
    if not health.can_commit:
        return "unwritable"
    if health.broker_connected and health.answers_refused:
        return "refused"
    return "serving" if health.broker_connected else "disconnected"


def _zone(view: View) -> tzinfo:
    with suppress(InputError):
        return find_zone(view.zone)
    return timezone(timedelta(minutes=view.zone_minutes))


def _page_of(readings: list[Reading], view: View) -> dict[str, Any]:
    if wanted := view.search.strip().lower():
        readings = [reading for reading in readings if wanted in reading.name.lower()]
    page = min(view.page, max(len(readings) - 1, 0) // RESOURCES_PER_PAGE)
    first = page * RESOURCES_PER_PAGE
    rows = readings[first : first + RESOURCES_PER_PAGE]
    return {"page": page, "first": first, "matches": len(readings), "rows": rows}


def _explained(context: Context, recent: RecentRejection, now: int, zone: tzinfo) -> dict[str, Any]:
    settings = context.config.settings_of(recent.resource)
    notation = Notation(
        seconds(now if settings.clock == "wall" else recent.at), zone, working_hours=bool(settings.hours)
    )
    rejection = Rejection(recent.job, recent.reason)
    if recent.max_duration >= 0:
        rejection.max_duration = seconds(recent.max_duration)
        rejection.earliest_deadline = seconds(recent.earliest_deadline)
    asked = AskedJob(seconds(recent.duration), seconds(recent.deadline))
    return {
        "resource": recent.resource,
        "at": recent.at,
        "job": recent.job,
        "reason": recent.reason,
        "sentence": explain(rejection, asked, notation, settings.lanes, recent.cautious),
    }
