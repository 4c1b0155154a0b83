"""The page's part of the history: rejections and endings by page, and one job's story wherever it is."""

import heapq
from collections.abc import Callable
from datetime import tzinfo
from itertools import islice
from typing import Any, TypeVar

from admitd.display.notation import Notation
from admitd.display.sentences import AskedJob, explanations
from admitd.protocol.answers import VERSION, Decision, Rejection
from admitd.protocol.times import seconds
from admitd.service.context import Context
from admitd.store.entries import Accepted, Happened, Rejected
from admitd.store.history import Entry, Place
from admitd.web.read_model import JobBar, ReadModel
from admitd.web.summaries import from_store, read_each

ENTRIES_PER_PAGE = 10
ENDINGS = ["on_time", "late", "failed", "cancelled", "shed", "requeued"]
_STORIES = 4
_STORY_ENTRIES = 24
_RESULT_CHARACTERS = 2000

Rank = TypeVar("Rank", Place, tuple[bool, bool, int, str])


class Stories:
    """Each answer is None while the store cannot be read."""

    def __init__(self, context: Context, zone: tzinfo) -> None:
        self._context = context
        self._zone = zone

    async def page(self, outcomes: list[str], resource: str | None, before: Place | None) -> Any:
        """Of one resource, or of all."""
        most = ENTRIES_PER_PAGE + 1
        if resource is None:
            newest, _ = await self._ranked(
                lambda model, name: model.history.newest(outcomes, model.since, name, before)
            )
            names = [name for _, name, _ in heapq.nlargest(most, newest)]
        else:
            names = [resource]

        def query(model: ReadModel) -> dict[str, Any]:
            found = model.history.page(outcomes, model.since, names, before, most)
            shown = found[:ENTRIES_PER_PAGE]
            older = ":".join(map(str, shown[-1].place)) if len(found) > len(shown) else None
            return {"entries": [self._told(model, entry) for entry in shown], "older": older}

        return await from_store(self._context, query)

    async def search(self, typed: str, selected: str) -> Any:
        """An id may have spaces around it, but they are more often pasted by mistake."""
        found = await self._stories(typed, selected)
        if found and not found["stories"] and typed.strip() not in ("", typed):
            return await self._stories(typed.strip(), selected)
        return found

    async def _stories(self, job: str, selected: str) -> Any:
        """Where it waits or runs comes first, and then the latest."""
        bars: dict[str, JobBar] = {}
        unread = []

        def rank(model: ReadModel, name: str) -> tuple[bool, bool, int, str] | None:
            if not (resource := model.view(name, self._context.clock.now())):
                unread.append(name)
            elif bar := resource.find(job):
                bars[name] = bar
            age = model.history.newest_age_of(job, model.since, name)
            if name in bars or age is not None or name == selected or model.is_cut(name):
                return name in bars, age is not None, age or 0, name
            return None

        ranks, complete = await self._ranked(rank)
        known = heapq.nlargest(_STORIES, (each for each in ranks if each[0] or each[1]))
        # The table of endings has no cap, so it may know a job that the history no longer does.
        rest = heapq.nlargest(_STORIES, (each for each in ranks if not (each[0] or each[1])))
        names = [name for *_, name in known + rest]

        def query(model: ReadModel) -> dict[str, Any]:
            stories = (
                self._story(model, name, job, bars.get(name)) for name in dict.fromkeys([*names, selected])
            )
            told = list(filter(None, stories))
            hidden = sum(each[0] or each[1] for each in ranks) - len(told)
            return {"job": job, "stories": told, "more": max(hidden, 0), "complete": complete and not unread}

        return await from_store(self._context, query)

    def _story(self, model: ReadModel, name: str, job: str, bar: JobBar | None) -> dict[str, Any] | None:
        found = list(islice(model.history.of_job(job, model.since, [name]), _STORY_ENTRIES + 1))
        ending = None if bar else model.ending_of(name, job)
        if not (bar or found or ending):
            return None
        entries = [self._told(model, entry) for entry in reversed(found[:_STORY_ENTRIES])]
        _mark_moves_within_a_lane(entries)
        if ending and not any(entry.outcome in ENDINGS for entry in found):
            ended = Happened(job, ending.how, ending.at, ending.late_by, ending.detail)
            how = ("late" if ending.late_by else "on_time") if ending.how == "finished" else ending.how
            entries.insert(0, _event(ended) | {"outcome": how})
        result = ending.result.decode(errors="replace") if ending and ending.result else None
        return {
            "resource": name,
            "now": model.now_of(name, self._context.clock.now()),
            "settings": model.settings(name),
            "bar": bar,
            "entries": entries,
            "earlier": len(found) > _STORY_ENTRIES,
            "result": result and _shortened(result),
        }

    async def _ranked(self, rank: Callable[[ReadModel, str], Rank | None]) -> tuple[list[Rank], bool]:
        """Also returns whether every resource was read."""
        ranks: list[Rank] = []

        def note(model: ReadModel, name: str) -> None:
            if (own := rank(model, name)) is not None:
                ranks.append(own)

        return ranks, await read_each(self._context, note)

    def _told(self, model: ReadModel, entry: Entry) -> dict[str, Any]:
        told, batch = entry.told, entry.batch
        common = {
            "key": ":".join(map(str, entry.place)),
            "resource": entry.resource,
            "outcome": entry.outcome,
        }
        if isinstance(told, Happened):
            return common | _event(told)
        assert batch is not None
        asked = {"job": told.job, "at": batch.at, "duration": told.duration, "deadline": told.deadline}
        verdict = common | asked | {"type": entry.outcome, "request": batch.request}
        if isinstance(told, Accepted):
            return verdict | {"start": told.start, "finish": told.finish, "lane": told.lane}
        sentence = self._explained(model, entry, told)
        return verdict | {"reason": told.reason, "because": told.because, "sentence": sentence}

    def _explained(self, model: ReadModel, entry: Entry, told: Rejected) -> str:
        """As the command line would have, from as much of the decision as was kept."""
        name, batch = entry.resource, entry.batch
        assert batch is not None
        rejection = Rejection(told.job, told.reason, because=told.because)
        if told.max_duration >= 0:
            rejection.max_duration = seconds(told.max_duration)
            rejection.earliest_deadline = seconds(told.earliest_deadline)
        decision = Decision(VERSION, name, "", 0, seconds(batch.at), seconds(batch.origin), [], [rejection])
        decision.settings, decision.cautious = model.rules(name, batch.lanes), batch.cautious
        decision.vacant = list(range(batch.lanes - batch.open_lanes))
        notation = Notation(seconds(model.now_of(name, self._context.clock.now())), self._zone)
        asked = {told.job: AskedJob(seconds(told.duration), seconds(told.deadline))}
        return next(explanations(decision, asked, notation))


def place_of(text: str) -> Place | None:
    """From a page's `older`."""
    if not text:
        return None
    age, name, number = text.split(":")
    return int(age), name, int(number)


def _mark_moves_within_a_lane(entries: list[dict[str, Any]]) -> None:
    """A job is also `moved` when it is placed again where it was, as when a predecessor is retried."""
    lane = None
    for entry in entries:
        if entry["type"] == "moved":
            entry["same_lane"] = (entry["lane"] or 0) == lane
        if entry["type"] in ("accepted", "moved", "requeued"):
            lane = entry["lane"] or 0


def _shortened(text: str) -> dict[str, Any]:
    return {
        "text": text[:_RESULT_CHARACTERS],
        "shown": _RESULT_CHARACTERS,
        "more": len(text) > _RESULT_CHARACTERS,
    }


def _event(told: Happened) -> dict[str, Any]:
    return {field: getattr(told, field) for field in told.__struct_fields__}
