"""The weekly pattern of `hours`, from the user's text to each day's shifts, and back."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

from admitd.core.calendar import DAY_US, WEEK_US, Span, merged, without
from admitd.core.errors import InputError
from admitd.protocol.times import SECOND
from admitd.protocol.wording import quoted

LONGEST_HOURS_CHARACTERS = 1_000  # The text travels in messages and snapshots.

_EXAMPLE = "'Mon-Fri 08:00-12:00,13:00-17:00; Sat 09:00-13:00'"
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_TIME_OF_DAY = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", re.ASCII)
_HOUR, _NOON = DAY_US // 24, DAY_US // 2

Shifts = tuple[Span, ...]  # From a day's midnight, in order. The last may end on the next day.


@dataclass(frozen=True)
class Week:
    """`str` gives the week as it was understood, in the syntax of `hours`."""

    days: tuple[Shifts, ...]  # From Monday. A shift belongs to the day on which it starts.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # Where the text could mean another week.

    @property
    def spans(self) -> tuple[Span, ...]:
        """The open time, counted from Monday 00:00."""
        return _in_week(enumerate(self.days))

    def __str__(self) -> str:
        patterns = dict.fromkeys(filter(None, self.days))
        return "; ".join(
            f"{_named(day for day in range(7) if self.days[day] == shifts)} {_written(shifts)}"
            for shifts in patterns
        )


ALWAYS = Week(7 * (((0, DAY_US),),))


@lru_cache(maxsize=256)
def read_week(text: str) -> Week:
    """Rules add up, except that one which would add nothing to a day can only be meant to shorten it."""
    if len(text) > LONGEST_HOURS_CHARACTERS:
        raise InputError(f"hours: it can be at most {LONGEST_HOURS_CHARACTERS:,} characters long")
    week: list[Shifts] = [() for _ in _DAYS]
    notes, warnings = [], []
    for rule in filter(None, map(str.strip, re.split(r"[;\n]", text.replace("\N{EN DASH}", "-")))):
        days, written = _rule(rule.lower())
        shifts: Shifts = ()
        for shift in written:
            if doubt := _twelve_hour_doubt(shift, [shifts or week[day] for day in days]):
                warnings.append(doubt)
            shifts = merged([*shifts, _shift(shift)])
        before = _in_week(enumerate(week))
        shortened, joined = [], []
        for day in days:
            own = _in_week([(day, shifts)])
            if without(shifts, week[day]):
                joined += [day] * (without(own, before) != own)
                week[day] = merged(week[day] + shifts)
            elif shifts != week[day]:
                shortened.append(day)
                week[day] = shifts
        if shortened:
            notes.append(f"hours: {quoted(rule)} replaces the earlier hours of {_named(shortened)}")
        if joined:
            warnings.append(
                f"hours: {quoted(rule)} overlaps the earlier hours of {_named(joined)}, and is added to "
                "them; to change a day's hours, name it in one rule only"
            )
    if not any(week):
        raise InputError(f"hours: {quoted(text)} never opens; give hours such as {_EXAMPLE}, or 'always'")
    return Week(tuple(week), tuple(notes), tuple(warnings))


def _rule(rule: str) -> tuple[list[int], list[str]]:
    """Days, shifts or both."""
    days, times = ("", "") if rule in ("always", "24/7") else re.split(r"(?=\d)|$", rule, maxsplit=1)
    shifts = [shift.strip() for shift in (times or "00:00-24:00").split(",")]
    return sorted(set(_days(days.strip(" \t:")))), shifts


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
    if _HOUR <= closes < opens < _NOON + _HOUR and last[1] == ":":
        raise InputError(
            f"hours: {quoted(text)} looks like the 12-hour clock; "
            f"write {_clock(closes + _NOON)} for the afternoon, or {_clock(closes)} for the next morning"
        )
    return opens, closes if opens < closes else closes + DAY_US


def _twelve_hour_doubt(text: str, earlier: Sequence[Shifts]) -> str | None:
    """Of a morning shift that may be an afternoon's. `earlier` is what was listed before it, for each day."""
    opens, closes = _shift(text)
    if opens < _HOUR or closes >= _NOON:
        return None
    doubt = (
        f"hours: {quoted(text)} looks like the 12-hour clock; "
        f"write {_written([(opens + _NOON, closes + _NOON)])} for the afternoon, "
        f"or {_written([(opens, closes)])}, before the day's other shifts, for the morning"
    )
    has_no_zero = text[1] == ":"
    follows_morning = any(day and opens < day[-1][0] and day[-1][1] <= opens + _NOON for day in earlier)
    if has_no_zero and follows_morning:
        raise InputError(doubt)
    return doubt if follows_morning or (has_no_zero and opens < 6 * _HOUR) else None


def _time_of_day(text: str) -> int | None:
    if not (found := _TIME_OF_DAY.fullmatch(text)):
        return None
    time = ((int(found[1]) * 60 + int(found[2])) * 60 + int(found[3] or 0)) * SECOND
    return time if time <= DAY_US else None


def _in_week(days: Iterable[tuple[int, Shifts]]) -> tuple[Span, ...]:
    spans = [
        (day * DAY_US + opens, day * DAY_US + closes) for day, shifts in days for opens, closes in shifts
    ]
    from_sunday = [(0, end - WEEK_US) for _, end in spans]
    return merged([*from_sunday, *((start, min(end, WEEK_US)) for start, end in spans)])


def _named(days: Iterable[int]) -> str:
    """Such as `Mon-Wed,Fri`."""
    runs = groupby(enumerate(days), lambda numbered: numbered[1] - numbered[0])
    names = ([_DAYS[day][:3].title() for _, day in run] for _, run in runs)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else ",".join(run) for run in names)


def _written(shifts: Iterable[Span]) -> str:
    parts = []
    for opens, closes in shifts:
        if closes > DAY_US and closes - opens >= DAY_US:  # The syntax has no single shift of that length.
            relief = min(closes - _NOON, DAY_US - SECOND)
            parts += [(opens, relief), (relief, closes)]
        else:
            parts.append((opens, closes))
    return ",".join(f"{_clock(opens)}-{_clock(closes)}" for opens, closes in parts)


def _clock(time: int) -> str:
    minutes, second = divmod((time - DAY_US * (time > DAY_US)) // SECOND, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + f":{second:02}" * bool(second)
