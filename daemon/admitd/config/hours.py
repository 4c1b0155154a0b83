"""`hours`, `zone` and `closed`, from the user's text to the integers that the core counts with."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache, partial

from admitd.config.zones import parse_zone
from admitd.core.calendar import DAY_US, HORIZON_US, WEEK_US, Hours, Span, calendar_of
from admitd.core.errors import InputError
from admitd.protocol.times import EPOCH, SECOND
from admitd.protocol.wording import quoted

# Both travel in messages and snapshots.
MOST_CLOSURES = 1_000
LONGEST_HOURS_CHARACTERS = 1_000

_EXAMPLE = "'Mon-Fri 08:00-12:00,13:00-17:00; Sat 09:00-13:00'"
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WHOLE_WEEK = ((0, WEEK_US),)
_TIME_OF_DAY = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", re.ASCII)
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d(?P<time>[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?", re.ASCII)
_MICROSECOND = timedelta(microseconds=1)
_PROBE_S = 4 * 86_400  # No zone has changed its clocks twice in less than six days since 1970.

Offsets = tuple[tuple[int, int], ...]


def parse_hours(hours: str | None, zone: str | None, closed: Sequence[str]) -> Hours | None:
    """None if always open. With no zone it is this machine's, as for the dates in a table."""
    if len(closed) > MOST_CLOSURES:
        raise InputError(f"closed: there can be at most {MOST_CLOSURES:,}; leave out those that are past")
    return _parse(hours, zone, tuple(closed))


def find_zone(name: str | None) -> tzinfo:
    """A zone by its name or its offset, or this machine's."""
    try:
        return parse_zone("local" if name is None else name)
    except ValueError as error:
        raise InputError(f"zone: {error}") from None


@lru_cache(maxsize=256)  # Many resources share their hours, and then share one copy.
def _parse(text: str | None, zone_name: str | None, closed: tuple[str, ...]) -> Hours | None:
    named = None if zone_name is None else find_zone(zone_name)
    week = _WHOLE_WEEK if text is None else _week(text)
    if week == _WHOLE_WEEK and not closed:
        return None
    zone = named or find_zone(None)
    offsets = _offsets(zone)
    closures = _merged(span for entry in closed for span in _closure(entry, offsets))
    hours = Hours(text or "", zone_name or str(zone), week, offsets, closures)
    if closures and calendar_of(hours).next_open(closures[-1][1]) >= HORIZON_US:
        raise InputError("closed: the resource would never open again; to stop it for good, use admitd pause")
    return hours


def _week(text: str) -> tuple[Span, ...]:
    if len(text) > LONGEST_HOURS_CHARACTERS:
        raise InputError(f"hours: it can be at most {LONGEST_HOURS_CHARACTERS:,} characters long")
    spans: list[Span] = []
    for rule in re.split(r"[;\n]", text.lower().replace("\N{EN DASH}", "-")):
        if rule.strip() in ("always", "24/7"):
            spans += _WHOLE_WEEK
        elif rule.strip():
            spans += _rule(rule.strip())
    if not spans:
        raise InputError(f"hours: {quoted(text)} never opens; give hours such as {_EXAMPLE}, or 'always'")
    return _merged(spans)


def _rule(rule: str) -> Iterator[Span]:
    """Days, shifts or both. A shift belongs to the day on which it starts."""
    days_end = next((index for index, character in enumerate(rule) if character.isdigit()), len(rule))
    days, times = rule[:days_end].strip(" \t:"), rule[days_end:]
    shifts = [_shift(shift.strip()) for shift in times.split(",")] if times else [(0, DAY_US)]
    for day in _days(days):
        for opens, closes in shifts:
            start, end = day * DAY_US + opens, day * DAY_US + closes
            yield start, min(end, WEEK_US)
            if end > WEEK_US:
                yield 0, end - WEEK_US


def _days(text: str) -> Iterator[int]:
    for part in ("mon-sun" if text in ("", "daily") else text).split(","):
        first, dash, last = part.partition("-")
        start = _day(first.strip())
        length = (_day(last.strip()) - start) % 7 if dash else 0
        yield from ((start + step) % 7 for step in range(length + 1))


def _day(name: str) -> int:
    for number, day in enumerate(_DAYS):
        if len(name) >= 2 and day.startswith(name):
            return number
    raise InputError(
        f"hours: {quoted(name)} is not a day; list only the times that are open, as in {_EXAMPLE}"
    )


def _shift(text: str) -> Span:
    first, _, last = (part.strip() for part in text.partition("-"))
    opens, closes = _time_of_day(first), _time_of_day(last)
    if opens is None or closes is None or opens == DAY_US:
        raise InputError(f"hours: {quoted(text)} is not a shift; use the 24-hour clock, as in {_EXAMPLE}")
    if opens == closes:
        raise InputError(
            f"hours: {quoted(text)} never opens; for 24 hours, write 00:00-24:00, "
            "or two shifts such as 06:00-18:00,18:00-06:00"
        )
    if closes < opens < DAY_US // 2 and last[1] == ":":
        raise InputError(
            f"hours: {quoted(text)} looks like the 12-hour clock; "
            f"write {int(last[0]) + 12}{last[1:]} for the afternoon, or 0{last} for the next morning"
        )
    return opens, closes if opens < closes else closes + DAY_US


def _time_of_day(text: str) -> int | None:
    if not (found := _TIME_OF_DAY.fullmatch(text)):
        return None
    time = ((int(found[1]) * 60 + int(found[2])) * 60 + int(found[3] or 0)) * SECOND
    return time if time <= DAY_US else None


def _closure(text: str, offsets: Offsets) -> Iterator[Span]:
    """Every instant at which the zone's clocks show a time in it, so an hour that repeats is closed twice."""
    first, slash, last = (part.strip() for part in text.partition("/"))
    (start, start_offset, is_date), (end, end_offset, ends_with_date) = (
        _moment(part, text) for part in (first, last if slash else first)
    )
    if not slash and not is_date:
        raise InputError(f"closed: {quoted(text)} has no end; write START/END, or a date alone")
    if ends_with_date:
        end += DAY_US

    def instants(offset: int) -> Span:
        return (
            start - (offset if start_offset is None else start_offset),
            end - (offset if end_offset is None else end_offset),
        )

    starts = [since for since, _ in offsets] + [HORIZON_US]
    first_era = bisect_right(starts, start - DAY_US, 1) - 1
    last_era = bisect_left(starts, max(start, end) + DAY_US, hi=len(offsets))
    spans = [instants(offset) for _, offset in offsets[first_era:last_era]]
    if all(closes >= opens for closes, opens in spans):
        raise InputError(f"closed: {quoted(text)} does not end after it starts")
    for era, (closes, opens) in enumerate(spans, first_era):
        yield max(closes, starts[era]), min(opens, starts[era + 1])


def _moment(text: str, entry: str) -> tuple[int, int | None, bool]:
    """The reading of a clock, that clock's offset if it is stated, and whether it is a date alone."""
    found = _MOMENT.fullmatch(text.upper())
    if not found:
        raise InputError(
            f"closed: {quoted(entry)} is not a date or an interval; write 2027-12-24, "
            "2027-12-24/2027-12-26 or 2027-03-09T10:00/2027-03-09T14:00"
        )
    written, ends_day = re.subn(r"(?<=[T ])24:00(:00)?(?![:.])", "00:00", found[0])
    try:
        moment = datetime.fromisoformat(written)
    except ValueError as error:
        raise InputError(f"closed: {quoted(text)} is not a real time: {error}") from None
    reading = (moment.replace(tzinfo=EPOCH.tzinfo) - EPOCH) // _MICROSECOND
    if not 0 <= reading < HORIZON_US:
        raise InputError(f"closed: {quoted(text)} is not between 1970 and the year 2100")
    offset = moment.utcoffset()
    return (
        reading + ends_day * DAY_US,
        None if offset is None else offset // _MICROSECOND,
        not found["time"],
    )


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


def _merged(spans: Iterable[Span]) -> tuple[Span, ...]:
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], end)
        elif start < end:
            merged.append((start, end))
    return tuple(merged)
