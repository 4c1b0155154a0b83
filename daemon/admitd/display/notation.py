"""Times and lengths as people read them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from functools import cached_property

from admitd.protocol.answers import Rules
from admitd.protocol.times import EARLIEST_WALL_TIME_US, EPOCH, SECOND, from_seconds, seconds

_UNITS = {"d": 86_400 * SECOND, "h": 3_600 * SECOND, "min": 60 * SECOND, "s": SECOND, "ms": 1_000}
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_LAST_DATE_US = 250_000_000_000 * SECOND  # A counter-offer may lie beyond the calendar, which ends in 9999.


@dataclass(frozen=True)
class Notation:
    """How to write one clock's seconds. Unix times become dates; smaller ones are counted from 0.

    `length` and `time` are exact. The rough forms round down, or `up` where that keeps a statement true.
    """

    now: float = 0  # Times on the same day leave out the date.
    zone: tzinfo | None = None  # None is this machine's.
    unit: str | None = None  # The one that the reader thinks in, used wherever it is exact.
    dated: bool = False  # Every time is a date, even one before 2001.
    working_hours: bool = False  # Then weekdays matter.
    # Whether a day of work is 24 hours. Unless it is known to be, "1 d" could be misread, so hours are used.
    whole_days: bool | None = None

    def under(self, rules: Rules | None) -> "Notation":
        if rules and rules.zone:
            return replace(self, working_hours=True, whole_days=False)
        return replace(self, whole_days=self.whole_days is not False)

    def length(self, length: float) -> str:
        """Such as `4 s`, `0.25 s` or `1 h 30 min`."""
        rest = from_seconds(abs(length))
        sign = "-" if length < 0 else ""
        if self.unit in _UNITS and rest * (1000 if self.unit != "s" else SECOND) % _UNITS[self.unit] == 0:
            return f"{sign}{_decimal(rest * SECOND // _UNITS[self.unit])} {self.unit}"
        parts = []
        for unit in ("d", "h", "min") if self.whole_days else ("h", "min"):
            count, rest = divmod(rest, _UNITS[unit])
            if count:
                parts.append(f"{count} {unit}")
        if rest or not parts:
            parts.append(f"{_decimal(rest)} s")
        return sign + " ".join(parts)

    def time(self, time: float, decimals: int = 0) -> str:
        """Such as `12:00:03`, `2027-03-01 12:00:03.25` or, counted from 0, `3 s`."""
        moment = self.moment(time)
        if moment is None:
            return self.length(time)
        stamp = moment.isoformat(" ", "microseconds")
        text = f"{stamp[11:20]}{stamp[20:26].rstrip('0').ljust(decimals, '0')}".rstrip(".")
        if self._today != moment.date():
            text = f"{self.day(moment)} {text}"
        # When clocks go back, one hour comes twice.
        twice = moment.replace(tzinfo=self.zone, fold=1 - moment.fold if self.zone else 0)
        return text + stamp[26:] if twice.timestamp() != moment.timestamp() else text

    def day(self, moment: datetime) -> str:
        return f"{_WEEKDAYS[moment.weekday()]} {moment.date()}" if self.working_hours else str(moment.date())

    def rough_length(self, length: float, up: bool = False) -> str:
        """To three figures or the second, whichever is finer. Something never becomes nothing."""
        return self.length(self._rounded(length, _grain(length, figures=3), up))

    def rough_time(self, time: float, scale: float, up: bool = False) -> str:
        """To a tenth of `scale` or finer: the length of the job, or whatever the reader compares it with."""
        return self.time(self._rounded(time, _grain(scale, figures=2), up))

    def rough_times(self, times: Iterable[float], scale: float) -> list[str]:
        """A column, with the decimals lined up."""
        grain = _grain(scale, figures=2)
        rounded = [self._rounded(time, grain, False) for time in times]
        decimals = len(str(SECOND // grain)) - 1 if any(time % 1 for time in rounded) else 0
        return [self.time(time, decimals) for time in rounded]

    def moment(self, time: float) -> datetime | None:
        """The date that a time stands for, if it stands for one."""
        instant = from_seconds(time)
        if instant > _LAST_DATE_US or (not self.dated and instant < EARLIEST_WALL_TIME_US):
            return None
        return (EPOCH + timedelta(microseconds=instant)).astimezone(self.zone)

    @cached_property
    def _today(self) -> object:
        moment = self.moment(self.now)
        return moment and moment.date()

    def _rounded(self, value: float, grain: int, up: bool) -> float:
        exact = from_seconds(value)
        if not self._today and exact % 1000 == 0:  # No wall clock made these digits; the reader wrote them.
            return value
        return seconds(exact + -exact % grain if up else exact - exact % grain)


def _grain(length: float, figures: int) -> int:
    """The microseconds in the last of a length's first few figures, and at most a second."""
    digits = len(str(from_seconds(abs(length)) or SECOND))
    return int(10 ** min(max(digits - figures, 0), 6))


def _decimal(millionths: int) -> str:
    whole, fraction = divmod(millionths, SECOND)
    return f"{whole}.{fraction:06}".rstrip("0") if fraction else str(whole)
