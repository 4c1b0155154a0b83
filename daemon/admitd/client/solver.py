"""One batch decided in this process, for `admitd.solve` and the command of that name."""

import time
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime, tzinfo
from typing import Any

import msgspec

from admitd.client import values
from admitd.client.errors import RefusedError
from admitd.client.jobs import Instant, Job, checked
from admitd.config.hours import find_zone
from admitd.config.resources import resolve
from admitd.config.week import read_week
from admitd.core.admit.batch import Batch, admit
from admitd.core.errors import InputError
from admitd.core.resource import Resource
from admitd.core.settings import Mode, Settings
from admitd.engine.decisions import decision_of
from admitd.protocol import requests
from admitd.protocol.answers import Decision
from admitd.protocol.errors import RefusalError
from admitd.protocol.offers import to_offers
from admitd.protocol.requests import WIDEST_LIMITS, Submit
from admitd.protocol.times import EARLIEST_WALL_TIME_US, from_seconds, parse_instant

NAME = "solve"  # Of the resource, and of a batch that has no id.


def solve(
    jobs: Iterable[Job | Mapping[str, Any]],
    *,
    start: Instant | None = None,
    mode: Mode = "whole",
    max_accept: int | None = None,
    **settings: Any,
) -> Decision:
    """Decide a batch on an empty resource, with no daemon. Raises `RefusedError`.

    Work begins at `start`: time 0 by default, an instant, or "now". One with no offset is in `zone`.
    `settings` are a resource's, such as `lanes=2` or `hours="Mon-Fri 08:00-17:00"`.

    >>> decision = solve([Job("a", 4, 3), Job("b", 1, 5)])
    >>> [job.id for job in decision.accepted], decision.rejected[0].earliest_deadline
    (['b'], 4)
    """
    if isinstance(settings.get("zone"), tzinfo):
        settings["zone"] = str(settings["zone"])
    try:
        resolved = resolve(msgspec.json.decode(values.encoded(settings)), "logical")
        at = _instant(start, settings.get("zone"))
        offered = [checked(position, job) for position, job in enumerate(jobs)]
        message = {"id": NAME, "jobs": offered, "at": at, "mode": mode, "max_accept": max_accept}
        batch = requests.decode("submit", bytes(values.encoded(message)), WIDEST_LIMITS)
        assert isinstance(batch, Submit)
        if resolved.hours and start is None:
            raise InputError("hours go by the calendar, so say when work can begin, with start")
        decision, _ = decide(batch, resolved, "start")
    except RefusalError as refusal:
        raise RefusedError(str(refusal), refusal.code) from None
    except InputError as error:
        raise RefusedError(str(error)) from None
    week = read_week(resolved.hours.text or "always") if resolved.hours else None
    doubts = list(week.warnings if week else ())
    if misses_start(decision):
        doubts.append("some deadlines are dates, and time 0 is in 1970; say when work can begin, with start")
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return decision


def decide(batch: Submit, settings: Settings, time_field: str = "at") -> tuple[Decision, float | None]:
    """What an unused resource would answer at the batch's `at`, or at 0, and any bound on the batch's value.

    Raises RefusalError.
    """
    resource = Resource.new(settings)
    try:
        resource.now = 0 if batch.at is None else parse_instant(batch.at, wall_clock=False)
    except ValueError as error:
        raise RefusalError("bad_request", f"{time_field}: {error}") from None
    if not resource.version.takes_new_fields:
        requests.require_old_fields(batch)
    offers = to_offers(batch.jobs, resource.now, False, WIDEST_LIMITS)
    try:
        slices = admit(resource, Batch(offers, batch.mode, batch.max_accept, batch.replace))
        while True:
            next(slices)
    except InputError as error:
        raise RefusalError("bad_request", str(error)) from None
    except StopIteration as end:
        return decision_of(NAME, resource, int(not batch.dry_run), batch, end.value), end.value.value_bound


def misses_start(decision: Decision) -> bool:
    """Whether work begins in 1970 for jobs that are due in this century."""
    deadlines = () if decision.at else (job.deadline for job in decision.accepted)
    return from_seconds(max(deadlines, default=0)) >= EARLIEST_WALL_TIME_US


def _instant(start: Instant | None, zone: str | None) -> object:
    if start == "now":
        return int(time.time())
    if isinstance(start, str):
        with suppress(ValueError):  # The protocol's parser says what is wrong.
            start = datetime.fromisoformat(start)
    if isinstance(start, datetime) and start.tzinfo is None:
        return start.replace(tzinfo=find_zone(zone))
    return values.number(start)
