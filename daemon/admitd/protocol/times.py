"""Seconds and text outside, whole microseconds inside. Each parser raises ValueError with the cure."""

import re
from datetime import UTC, datetime, timedelta
from fractions import Fraction

from admitd.protocol.wording import quoted

SECOND = 1_000_000
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
END_OF_TIME_US = 4_102_444_800 * SECOND  # The year 2100. A double holds every microsecond up to here.
EARLIEST_WALL_TIME_US = 1_000_000_000 * SECOND

_UNITS = {
    "w": 604_800 * SECOND,
    "d": 86_400 * SECOND,
    "h": 3_600 * SECOND,
    "m": 60 * SECOND,
    "min": 60 * SECOND,
    "s": SECOND,
    "ms": 1_000,
    "us": 1,
    "\N{MICRO SIGN}s": 1,
    "\N{GREEK SMALL LETTER MU}s": 1,
}
_NUMBER = r"[0-9]+(?:\.[0-9]+)?|\.[0-9]+"
_PART = re.compile(rf"({_NUMBER}) ?({'|'.join(sorted(_UNITS, key=len, reverse=True))}) ?")
_ISO_DURATION = re.compile(
    rf"P(?=.)(?:({_NUMBER})W)?(?:({_NUMBER})D)?(?:T(?=.)(?:({_NUMBER})H)?(?:({_NUMBER})M)?(?:({_NUMBER})S)?)?"
)
# As Python, Jinja, .NET and SQL print a length of time: "0:01:30", "1 day, 2:00:00", "1.02:00:00".
_STOPWATCH = re.compile(r"(?:(\d+)(?: days?,? |\.))?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)", re.ASCII)
_DAYS_BEHIND = re.compile(r"-(\d{1,9}) days?, (.+)", re.ASCII)  # Python counts only the days backward.
_RFC_3339 = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d)(?:(:\d\d)(\.\d+)?)? ?(Z|[+-]\d\d(?::?[0-5]\d)?)?", re.ASCII
)
_LONGEST_TEXT = 64


def seconds(microseconds: int) -> float:
    """The JSON number for a time: an integer where it is whole."""
    if microseconds % SECOND == 0:
        return microseconds // SECOND
    return microseconds / SECOND


def from_seconds(number: float) -> int:
    """The nearest microsecond to a number of seconds that is in range."""
    whole = int(number)  # Scaling only the fraction keeps every bit of a Unix time.
    return whole * SECOND + round((number - whole) * SECOND)


def parse_duration(given: float | str) -> int:
    if isinstance(given, str):
        duration = _duration_from_text(given)
    elif given >= 0:
        duration = from_seconds(min(given, END_OF_TIME_US))
    else:
        raise ValueError(f"{given} is not a length of time; give 0 or more seconds")
    if duration >= END_OF_TIME_US:
        raise ValueError("it is over 130 years; give seconds, or text with a unit such as '250ms'")
    return duration


def parse_lead(given: float | str) -> int:
    """A duration that may be negative, as "deadline minus now" is once the deadline has passed."""
    if not isinstance(given, str):
        return parse_duration(given) if given >= 0 else -from_seconds(min(-given, END_OF_TIME_US // SECOND))
    if behind := _DAYS_BEHIND.fullmatch(given):
        return parse_duration(behind[2]) - parse_duration(f"{behind[1]}d")
    return -parse_duration(given[1:]) if given.startswith("-") else parse_duration(given)


def parse_instant(given: float | str, wall_clock: bool) -> int:
    """With `wall_clock`, a number too small to be a Unix time is taken for a mistake."""
    if isinstance(given, str):
        instant = _instant_from_text(given)
    elif given >= 0:
        instant = from_seconds(min(given, END_OF_TIME_US))
        if wall_clock and instant < EARLIEST_WALL_TIME_US:
            raise ValueError(f"{given} is a Unix time before 2001; for seconds from now, use due_in")
        if EARLIEST_WALL_TIME_US // 1000 <= given < END_OF_TIME_US // 1000:
            raise ValueError(f"{given} looks like milliseconds; give seconds")
    else:
        raise ValueError(f"{given} is before time 0; give seconds on the clock")
    if not 0 <= instant < END_OF_TIME_US:
        raise ValueError(
            "it is not between 1970 and the year 2100; give seconds on the clock or RFC 3339 text"
        )
    return instant


def _duration_from_text(text: str) -> int:
    parts: list[tuple[str, str]] = []
    if len(text) <= _LONGEST_TEXT:
        if iso := _ISO_DURATION.fullmatch(text):
            parts = [(number, unit) for number, unit in zip(iso.groups(), "wdhms", strict=True) if number]
        elif stopwatch := _STOPWATCH.fullmatch(text):
            parts = list(zip(stopwatch.groups("0"), "dhms", strict=True))
        elif not _PART.sub("", text):
            parts = _PART.findall(text)
    if not parts:
        raise ValueError(
            f"{quoted(text)} is not a duration; give a number of seconds, "
            "or text such as '90s', '250ms', '1h30m' or 'PT1M30S'"
        )
    return round(sum(Fraction(number) * _UNITS[unit] for number, unit in parts))


def _instant_from_text(text: str) -> int:
    found = _RFC_3339.fullmatch(text.upper()) if len(text) <= _LONGEST_TEXT else None
    if not found:
        raise ValueError(
            f"{quoted(text)} is not a time; give seconds on the clock, "
            "or RFC 3339 text such as '2027-03-01T08:00:00Z'"
        )
    minute, second, fraction, offset = found.groups("")
    if not offset:
        raise ValueError(f"{quoted(text)} has no offset; add 'Z' for UTC, or one such as '+01:00'")
    try:
        moment = datetime.fromisoformat(minute + second + offset)
    except ValueError as error:
        raise ValueError(f"{quoted(text)} is not a real time: {error}") from None
    return (moment - EPOCH) // timedelta(microseconds=1) + round(Fraction(fraction or 0) * SECOND)
