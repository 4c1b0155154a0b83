"""`hours`, `zone`, `closed` and `open`, from the user's text to the integers that the core counts with."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache, partial
from itertools import groupby
from operator import itemgetter
from typing import Literal, NamedTuple

from admitd.config.week import ALWAYS, Week, read_week
from admitd.config.zones import parse_zone
from admitd.core.calendar import DAY_US, HORIZON_US, Hours, Span, calendar_of, merged, without
from admitd.core.errors import InputError
from admitd.protocol.times import EPOCH, SECOND
from admitd.protocol.wording import quoted

MOST_CLOSURES = 1_000  # Of each kind of exception. They travel in messages and snapshots.

_MOMENT = re.compile(r"\d{4}-\d\d-\d\d(?P<time>[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?", re.ASCII)
_MICROSECOND = timedelta(microseconds=1)
_PROBE_S = 4 * 86_400  # No zone has changed its clocks twice in less than six days since 1970.

Offsets = tuple[tuple[int, int], ...]
Change = tuple[Literal["closed", "open"], str]  # A setting, and one entry for it.


class _Reading(NamedTuple):
    """What a clock shows. It is the zone's, unless the text stated an offset."""

    time: int
    offset: int | None = None


def parse_hours(
    hours: str | None,
    zone: str | None,
    closed: Sequence[str],
    opened: Sequence[str] = (),
    changes: Sequence[Change] = (),
) -> Hours | None:
    """None if always open. With no zone it is this machine's, as for the dates in a table.

    Where entries overlap the last one wins: `closed` comes first, then `opened`, then `changes` in order.
    """
    entries = (*(("closed", text) for text in closed), *(("open", text) for text in opened), *changes)
    for setting in ("closed", "open"):
        if sum(kind == setting for kind, _ in entries) > MOST_CLOSURES:
            raise InputError(
                f"{setting}: there can be at most {MOST_CLOSURES:,}; leave out those that are past"
            )
    return _parse(hours, zone, entries)


def end_of(entry: str, hours: str | None, zone: str | None) -> int:
    """The instant from which an entry of `closed` or `open` is past."""
    week = ALWAYS if hours is None else read_week(hours)
    return max((end for _, end in _entry(entry, week, _offsets(find_zone(zone)))[1]), default=0)


def find_zone(name: str | None) -> tzinfo:
    """A zone by its name or its offset, or this machine's."""
    try:
        return parse_zone("local" if name is None else name)
    except ValueError as error:
        raise InputError(f"zone: {error}") from None


@lru_cache(maxsize=256)  # Many resources share their hours, and then share one copy.
def _parse(text: str | None, zone_name: str | None, entries: tuple[Change, ...]) -> Hours | None:
    named = None if zone_name is None else find_zone(zone_name)
    week = ALWAYS if text is None else read_week(text)
    if week.spans == ALWAYS.spans and not entries:
        return None
    zone = named or find_zone(None)
    offsets = _offsets(zone)
    closed, extra = _exceptions(entries, week, offsets)
    if week.spans == ALWAYS.spans and not closed:
        return None
    hours = Hours(text or "", zone_name or str(zone), week.spans, offsets, closed, extra)
    if closed and calendar_of(hours).next_open(closed[-1][1]) >= HORIZON_US:
        raise InputError("closed: the resource would never open again; to stop it for good, use admitd pause")
    return hours


def _exceptions(
    entries: Sequence[Change], week: Week, offsets: Offsets
) -> tuple[tuple[Span, ...], tuple[Span, ...]]:
    """The instants that are closed, and those that are open, whatever the week says."""
    # Dates stay dates until the end, since which shifts go with them depends on their neighbours.
    closed_dates: tuple[Span, ...] = ()
    closed: tuple[Span, ...] = ()
    extra: tuple[Span, ...] = ()
    for setting, run in groupby(entries, itemgetter(0)):
        try:
            read = [_entry(text, week, offsets) for _, text in run]
        except InputError as error:
            raise InputError(f"{setting}: {error}") from None
        dates = merged(days for days, _ in read if days)
        on_dates = merged(span for days, spans in read if days for span in spans)
        intervals = merged(span for days, spans in read if not days for span in spans)
        if setting == "closed":
            closed_dates, closed = merged(closed_dates + dates), merged(closed + intervals)
            extra = without(extra, merged(on_dates + intervals))
        else:
            closed_dates, closed = without(closed_dates, dates), without(closed, on_dates)
            extra = merged(extra + intervals)
    lost_shifts = (span for dates in closed_dates for span in _time_of(dates, week, offsets))
    return without(merged([*closed, *lost_shifts]), extra), extra


def _entry(text: str, week: Week, offsets: Offsets) -> tuple[Span | None, list[Span]]:
    """Its days since 1970, if it has only dates, and its instants."""
    first, slash, last = (part.strip() for part in text.partition("/"))
    (start, is_date), (end, ends_with_date) = _moment(first, text), _moment(last if slash else first, text)
    if not slash and not is_date:
        raise InputError(f"{quoted(text)} has no end; write START/END, or a date alone")
    if ends_with_date:
        end = _Reading(end.time + DAY_US)
    spans = list(_between(start, end, offsets))
    if not spans:
        raise InputError(f"{quoted(text)} does not end after it starts")
    if not (is_date and ends_with_date):
        return None, spans
    dates = start.time // DAY_US, end.time // DAY_US
    return dates, list(_time_of(dates, week, offsets))


def _time_of(dates: Span, week: Week, offsets: Offsets) -> Iterator[Span]:
    """From midnight to midnight, except that a shift belongs to the day on which it starts."""

    def shifts(day: int) -> list[Span]:
        weekday = (day + 3) % 7  # Day 0 was a Thursday.
        return [(day * DAY_US + opens, day * DAY_US + closes) for opens, closes in week.days[weekday]]

    first, following = dates
    own = merged([(first * DAY_US, following * DAY_US), *shifts(following - 1)])
    for start, end in without(own, merged(shifts(first - 1) + shifts(following))):
        yield from _between(_Reading(start), _Reading(end), offsets)


def _between(start: _Reading, end: _Reading, offsets: Offsets) -> Iterator[Span]:
    """Every instant at which the zone's clocks show such a time, so an hour that repeats counts twice.

    A time that the clocks skip gives an empty span, and an end before the start gives none.
    """
    since = itemgetter(0)
    first_era = bisect_right(offsets, start.time - DAY_US, 1, key=since) - 1
    for era in range(first_era, bisect_left(offsets, max(start.time, end.time) + DAY_US, key=since)):
        begins, offset = offsets[era]
        ends = offsets[era + 1][0] if era + 1 < len(offsets) else HORIZON_US
        first, last = (time - (offset if stated is None else stated) for time, stated in (start, end))
        if first < last:
            yield max(first, begins), min(last, ends)


def _moment(text: str, entry: str) -> tuple[_Reading, bool]:
    """With whether it is a date alone."""
    found = _MOMENT.fullmatch(text.upper())
    if not found:
        raise InputError(
            f"{quoted(entry)} is not a date or an interval; write 2027-12-24, "
            "2027-12-24/2027-12-26 or 2027-03-09T10:00/2027-03-09T14:00"
        )
    written, ends_day = re.subn(r"(?<=[T ])24:00(:00)?(?![:.])", "00:00", found[0])
    try:
        moment = datetime.fromisoformat(written)
    except ValueError as error:
        raise InputError(f"{quoted(text)} is not a real time: {error}") from None
    time = (moment.replace(tzinfo=EPOCH.tzinfo) - EPOCH) // _MICROSECOND
    if not 0 <= time < HORIZON_US:
        raise InputError(f"{quoted(text)} is not between 1970 and the year 2100")
    offset = moment.utcoffset()
    reading = _Reading(time + ends_day * DAY_US, None if offset is None else offset // _MICROSECOND)
    return reading, not found["time"]


@lru_cache(maxsize=64)
def _offsets(zone: tzinfo) -> Offsets:
    """zoneinfo does not list a zone's changes, so probe for them and bisect to the second."""

    def offset_at(second: int) -> timedelta:
        return datetime.fromtimestamp(second, zone).utcoffset() or timedelta()

    def differs(offset: timedelta, second: int) -> bool:
        return offset_at(second) != offset

    changes = [(0, offset_at(0))]
    for probe in range(_PROBE_S, HORIZON_US // SECOND, _PROBE_S):
        if offset_at(probe) != changes[-1][1]:
            seconds = range(probe - _PROBE_S, probe + 1)
            change = seconds[bisect_left(seconds, True, key=partial(differs, changes[-1][1]))]
            changes.append((change, offset_at(change)))
    return tuple((second * SECOND, offset // _MICROSECOND) for second, offset in changes)
