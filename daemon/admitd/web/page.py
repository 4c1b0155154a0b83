"""What the status page shows, in microseconds. Only its own scripts read this, so it may change freely."""

from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from admitd.config.hours import find_zone
from admitd.core.errors import InputError
from admitd.service.context import Context
from admitd.service.health import Health
from admitd.store.history import MOST_ENTRIES
from admitd.web import charts
from admitd.web.blockers import blockers
from admitd.web.commands import commands
from admitd.web.metrics import RELEASE
from admitd.web.read_model import ReadModel, ResourceView, Summary
from admitd.web.stories import ENDINGS, Stories, place_of
from admitd.web.summaries import Summaries, locked_model

RESOURCES_PER_PAGE = 20
_TROUBLES = 4
_WORKERS = 32
_FOR_WANT_OF_ROOM = {"no_room", "no_place", "risky", "reserved", "over_share"}

Cursor = Annotated[str, Meta(pattern=r"\A(-?[0-9]{1,18}:[\w-]+:[0-9]{1,18})?\Z")]


class Zoned(Struct):
    """The reader's time zone."""

    zone: Annotated[str, Meta(max_length=64)] = ""
    zone_minutes: Annotated[int, Meta(gt=-1440, lt=1440)] = 0  # For a zone that this machine does not know.

    def tzinfo(self) -> tzinfo:
        with suppress(InputError):
            return find_zone(self.zone)
        return timezone(timedelta(minutes=self.zone_minutes))


class View(Zoned):
    """What the reader has chosen."""

    resource: str = ""
    search: str = ""
    page: Annotated[int, Meta(ge=0)] = 0
    late_only: bool = False
    job_page: Annotated[int, Meta(ge=0)] = 0
    job: str = ""
    all_rejections: bool = False
    rejections_before: Cursor = ""
    all_endings: bool = False
    endings_before: Cursor = ""
    ended: Literal["", "on_time", "late", "failed", "cancelled", "shed", "requeued"] = ""


async def data(context: Context, cache: Summaries, view: View) -> dict[str, Any]:
    summaries = sorted(await cache.refresh(), key=lambda summary: -summary.trouble)
    troubled = [summary.name for summary in summaries if summary.trouble]
    leading = troubled[:_TROUBLES]
    name = view.resource or (summaries[0].name if summaries else "")
    async with locked_model(context) as model:
        now = context.clock.now()
        busy = model.is_deciding(name) if model else context.durable is not None
        details = {
            each: _Detail(context, model, resource)
            for each in [*leading, name]
            if model and (resource := model.view(each, now))
        }
        selected = details[name].selected(view) if name in details else None
    summaries = [details[each.name].summary if each.name in details else each for each in summaries]
    config, stories = context.config, Stories(context, view.tzinfo())
    answer = {
        "name": config.name,
        "version": RELEASE,
        "clock": config.clock,
        "now": now,
        "state": _state(context.health),
        "status": context.health.status,
        "busy": busy,
        "api": config.api,
        "commands": commands(context),
        "history": {"period": config.storage.keep_request_ids_us, "most": MOST_ENTRIES},
        "troubles": [details[each].trouble() for each in leading if each in details],
        "more_troubles": len(troubled) - len(leading),
        "totals": _totals(summaries),
        "list": _page_of(summaries, view),
        "selected": selected,
    }
    if busy and not model:  # Each further reading would wait as long again.
        return answer
    for detail in details.values():
        await detail.add_last_failure(stories)
    if selected and selected["estimates"] and selected["estimates"].too_long:
        lately = await stories.page(["rejected"], name, None)
        reasons = {entry["reason"] for entry in lately["entries"]} if lately else set()
        selected["suggests_learning"] = not reasons.isdisjoint(_FOR_WANT_OF_ROOM)
    return answer | {
        "found": await stories.search(view.job, name) if view.job else None,
        "rejections": await stories.page(
            ["rejected"], None if view.all_rejections else name, place_of(view.rejections_before)
        ),
        "endings": await stories.page(
            [view.ended] if view.ended else ENDINGS,
            None if view.all_endings else name,
            place_of(view.endings_before),
        ),
    }


class _Detail:
    """More of one resource than can be afforded for all: its late jobs are counted one by one."""

    def __init__(self, context: Context, model: ReadModel, resource: ResourceView) -> None:
        self._resource, self._late = resource, resource.late_jobs()
        self._settings = model.settings(resource.name)
        self.summary = model.summary(resource, context.activity.of(resource.name))
        self.summary.at_risk = max(len(self._late), 0 if self._late.complete else self.summary.at_risk)
        self._blockers = blockers(resource, self.summary)

    def trouble(self) -> dict[str, Any]:
        name, at_risk, level = self.summary.name, self.summary.at_risk, self.summary.trouble
        return {"resource": name, "at_risk": at_risk, "level": level, "blockers": self._blockers}

    def selected(self, view: View) -> dict[str, Any]:
        resource, workers = self._resource, self._resource.workers()
        return {
            "summary": self.summary,
            "now": resource.now,
            "settings": self._settings,
            "blockers": self._blockers,
            "lanes": charts.lanes(resource),
            "plan": charts.job_page(resource, self._late if view.late_only else None, view.job_page),
            "curve": charts.curve(resource),
            "workers": {"listed": workers[:_WORKERS], "total": len(workers)},
            "estimates": resource.estimates(),
            "tenants": resource.tenants(),
        }

    async def add_last_failure(self, stories: Stories) -> None:
        for blocker in self._blockers:
            if blocker["type"] == "failures":
                failed = await stories.page(["failed"], self.summary.name, None)
                blocker["detail"] = failed["entries"][0]["detail"] if failed and failed["entries"] else None


def _totals(summaries: list[Summary]) -> dict[str, Any]:
    counts = zip(*(summary.counts.values() for summary in summaries), strict=True)
    return {
        "resources": len(summaries),
        "waiting": sum(summary.waiting for summary in summaries),
        "at_risk": sum(summary.at_risk for summary in summaries),
        "counts": dict(zip(summaries[0].counts, map(sum, counts), strict=True)) if summaries else {},
        "cut": any(summary.cut for summary in summaries),
    }


def _state(health: Health) -> str:
    if not health.active:
        return "standby" if health.status.startswith("standing by") else "starting"
    if not health.can_commit:
        return "unwritable"
    if health.broker_connected and health.answers_refused:
        return "refused"
    return "serving" if health.broker_connected else "disconnected"


def _page_of(summaries: list[Summary], view: View) -> dict[str, Any]:
    if wanted := view.search.strip().lower():
        summaries = [summary for summary in summaries if wanted in summary.name.lower()]
    page = min(view.page, max(len(summaries) - 1, 0) // RESOURCES_PER_PAGE)
    first = page * RESOURCES_PER_PAGE
    rows = summaries[first : first + RESOURCES_PER_PAGE]
    return {"page": page, "first": first, "matches": len(summaries), "rows": rows}
