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
from admitd.service.activity import RECENT_FAILURES, RecentFailure, RecentRejection, ResourceActivity
from admitd.service.context import Context
from admitd.service.health import Health
from admitd.web import charts
from admitd.web.blockers import blockers
from admitd.web.metrics import RELEASE
from admitd.web.read_model import ReadModel, ResourceView, Summary
from admitd.web.summaries import Summaries, from_store, locked_model

RESOURCES_PER_PAGE = 20
_TROUBLES = 4
_REJECTIONS = 8
_WORKERS = 32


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


async def data(context: Context, cache: Summaries, view: View) -> dict[str, Any]:
    summaries = sorted(await cache.refresh(), key=lambda summary: (not summary.at_risk, not summary.troubled))
    troubled = [summary.name for summary in summaries if summary.troubled]
    leading = troubled[:_TROUBLES]
    name = view.resource or (summaries[0].name if summaries else "")
    async with locked_model(context) as model:
        now = context.clock.now()
        busy = model.is_deciding(name) if model else context.durable is not None
        troubles, selected, exact = [], None, {}
        for each in dict.fromkeys([*leading, name]):
            if model and (resource := model.view(each, now)):
                detail = _Detail(resource, context.activity.of(each))
                exact[each] = detail.summary
                if each in leading and detail.summary.troubled:
                    troubles.append(detail.trouble())
                if each == name:
                    selected = detail.selected(view)
    if selected:
        await _add_stored(context, name, selected)
    summaries = [exact.get(summary.name, summary) for summary in summaries]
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
        "busy": busy,
        "troubles": troubles,
        "more_troubles": len(troubled) - len(leading),
        "totals": {
            "resources": len(summaries),
            "waiting": sum(summary.waiting for summary in summaries),
            "at_risk": sum(summary.at_risk for summary in summaries),
            "accepted": activity.accepted,
            "rejected": activity.rejected,
        },
        "list": _page_of(summaries, view),
        "selected": selected,
        "rejections": [_explained(context, each, now, zone) for each in islice(rejections, _REJECTIONS)],
    }


class _Detail:
    """More of one resource than can be afforded for all: its late jobs are counted one by one."""

    def __init__(self, resource: ResourceView, activity: ResourceActivity) -> None:
        self._resource, self._activity, self._late = resource, activity, resource.late_jobs()
        self.summary = resource.summary(activity)
        self.summary.at_risk = max(len(self._late), 0 if self._late.complete else self.summary.at_risk)
        self._blockers = blockers(resource, self.summary, activity)

    def trouble(self) -> dict[str, Any]:
        return {"resource": self.summary.name, "at_risk": self.summary.at_risk, "blockers": self._blockers}

    def selected(self, view: View) -> dict[str, Any]:
        resource, activity, workers = self._resource, self._activity, self._resource.workers()
        late = self._late if view.jobs == "late" or (view.jobs == "auto" and self._late) else None
        return {
            "summary": self.summary,
            "now": resource.now,
            "settings": resource.settings(),
            "blockers": self._blockers,
            "outcomes": activity.outcomes.copy(),
            "endings": activity.endings.copy(),
            "failures": activity.failures,
            "lanes": charts.lanes(resource),
            "plan": charts.job_page(resource, late, view.job_page),
            "curve": charts.curve(resource),
            "workers": {"listed": workers[:_WORKERS], "total": len(workers)},
            "estimates": resource.estimates(),
            "found": {"job": view.job, "bar": resource.find(view.job)} if view.job else None,
        }


async def _add_stored(context: Context, name: str, selected: dict[str, Any]) -> None:
    """Endings on disk outlast a restart. Only memory knows their workers, and what was requeued."""
    found, noted = selected["found"], selected["failures"]
    sought = found["job"] if found and not found["bar"] else None

    def query(model: ReadModel) -> tuple[Ending | None, list[Ending]]:
        ending = model.ending_of(name, sought) if sought else None
        return ending, model.recent_failures(name, RECENT_FAILURES)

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


def _page_of(summaries: list[Summary], view: View) -> dict[str, Any]:
    if wanted := view.search.strip().lower():
        summaries = [summary for summary in summaries if wanted in summary.name.lower()]
    page = min(view.page, max(len(summaries) - 1, 0) // RESOURCES_PER_PAGE)
    first = page * RESOURCES_PER_PAGE
    rows = summaries[first : first + RESOURCES_PER_PAGE]
    return {"page": page, "first": first, "matches": len(summaries), "rows": rows}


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
