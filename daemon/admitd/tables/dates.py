"""Dates and times of day as they are typed. Each parser raises ValueError with the cure."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import cache, cached_property
from typing import Any

from admitd.protocol.times import END_OF_TIME_US, EPOCH, SECOND
from admitd.protocol.wording import quoted
from admitd.tables.grid import Hints, Notes
from admitd.tables.numbers import UNITS, tidy

_MICROSECOND = timedelta(microseconds=1)
_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF_WORD = {name[:size]: number for number, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_OFFSET = r"(?:utc|gmt)? ?(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?|z|utc|gmt"
_TIME = re.compile(
    r"(?P<hour>\d\d?)(?:[:.](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr)?"
)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?:mo|di|mi|do|fr|sa|so)\.?,? )?"
    r"(?P<first>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<separator>[-/., ]{1,2})"
    r"(?P<second>\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]{1,2}(?P<third>\d{4}|\d\d?)\.?"
    rf"(?:(?:t|,? (?:at )?)(?P<time>\d[\d:., apm]*?) ?(?:(?P<offset>{_OFFSET})|uhr)?)?"
)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)(\d\d)?")  # 20270301T170000Z
_ISO = re.compile(r"(20\d\d-\d\d-\d\d[T ](?:[01]\d|2[0-3])):([0-5]\d)(?::([0-5]\d))?(Z|[+-]\d\d:\d\d|)")
_SAVED_DATE = re.compile(r"\d{4}-\d\d-\d\d(T00:00:00)?")
_LONGEST_CHARACTERS = 100
_ORDERS = {"dmy": "day first", "mdy": "month first"}


def time_of_day(text: str) -> int | None:
    """Microseconds after midnight, for such as `17:00` or `5 pm`."""
    found = _TIME.fullmatch(tidy(text))
    if not found or not (found["minute"] or found["half"]) or (found["half"] and int(found["hour"]) > 12):
        return None
    hour = int(found["hour"]) % 12 + 12 * (found["half"] == "p") if found["half"] else int(found["hour"])
    second = Decimal((found["second"] or "0").replace(",", "."))
    time = hour * UNITS["h"] + int(found["minute"] or 0) * UNITS["min"] + round(second * SECOND)
    return time if time <= UNITS["d"] else None


def is_date(text: str) -> bool:
    """Not such as `Op 10.2` or `1.2.3`, which only have a date's shape."""
    parts = found.group("first", "second", "third") if (found := _date(text)) else ("",)
    has_year = len(parts[0]) == 4 or len(parts[-1]) > 1
    return has_year and all(part.isdigit() or part in _MONTH_OF_WORD for part in parts)


def is_date_alone(text: str) -> bool:
    found = _date(text)
    return found is not None and not found["time"]


def is_at_midnight(text: str) -> bool:
    found = _date(text)
    return found is not None and time_of_day(found["time"] or "") == 0


class Dates:
    """Reads one column's dates. Whether 03/04 is in March or April is settled by its other cells."""

    def __init__(
        self, cells: Callable[[], Iterable[object]], hints: Hints, notes: Notes, from_workbook: bool = False
    ) -> None:
        self._from_workbook = from_workbook
        self._cells = cells
        self._hints = hints
        self._notes = notes

    def instant(self, cell: str, time_cell: str = "") -> int | None:
        """Unix microseconds, if the cell is a date. Its time of day may be in a cell of its own."""
        found = _date(cell)
        if not found:
            return None
        year, month, day = self._year_month_day(found, cell)
        time = time_of_day(found["time"]) if found["time"] else None
        if time_cell:
            time_cell = re.sub(r"^(\d\d?)(\d\d)(\.0)?$", r"\1:\2", time_cell)  # 0930
            if time not in (None, 0, time_of_day(time_cell)):
                raise ValueError(f"{quoted(cell)} has another time than {quoted(time_cell)} beside it")
            cell, time = f"{cell} {time_cell}", time_of_day(time_cell)
        elif not found["time"] or (time == 0 and self._midnight_is_no_time):
            time = self._day_end()
        try:
            midnight = datetime(year, month, day, tzinfo=UTC)
        except ValueError as error:
            raise ValueError(f"{quoted(cell)} is not a real date: {error}") from None
        if time is None:
            raise ValueError(f"{quoted(cell)} has no real time of day; write one such as 17:00")
        return self._place(midnight, time, _fixed_zone(found) if found["offset"] else None, cell)

    def simple(self, cells: list[Any]) -> list[int] | None:
        """What `instant` gives for each cell, but much sooner, if all are such as 2027-03-01 17:05."""
        instants, hour_start = [], cache(self._regular_hour)
        for cell in cells:
            if not isinstance(cell, str) or not (found := _ISO.fullmatch(cell)):
                return None
            hour, minute, second, offset = found.groups()
            if (start := hour_start(hour, offset)) is None:
                return None
            instants.append(start + (int(minute) * 60 + int(second or 0)) * SECOND)
        return instants

    def _regular_hour(self, hour: str, offset: str) -> int | None:
        """When an hour starts, unless the clocks change in it or it may stand for a whole day."""
        try:
            first, last = (self.instant(f"{hour}:{rest}{offset}") for rest in ("00:00", "59:59"))
        except ValueError:
            return None
        return first if first and last == first + 3599 * SECOND else None

    def on_day_of(self, instant: int, time: int, cell: str) -> int:
        local = (EPOCH + instant * _MICROSECOND).astimezone(self._hints.zone)
        return self._place(local.replace(hour=0, minute=0, second=0, microsecond=0), time, None, cell)

    def _place(self, midnight: datetime, time: int, zone: tzinfo | None, cell: str) -> int:
        out_of_range = ValueError(f"{quoted(cell)} is not between 1970 and the year 2100")
        if not 1970 <= midnight.year < 2100 or time >= END_OF_TIME_US:
            raise out_of_range
        moment = (midnight + time * _MICROSECOND).replace(tzinfo=zone or self._hints.zone, fold=0)
        if moment.tzinfo is None:
            name = moment.astimezone().tzname()
            self._notes.add(f"times with no offset are in this machine's zone, {name} (--zone)", "zone")
        if moment.timestamp() != moment.replace(fold=1).timestamp() and time % UNITS["d"]:
            raise ValueError(
                f"{quoted(cell)} is skipped or comes twice when the clocks change; "
                "add its offset, or give a fixed --zone such as +01:00"
            )
        instant = (moment.astimezone(UTC) - EPOCH) // _MICROSECOND
        if not 0 <= instant < END_OF_TIME_US:
            raise out_of_range
        return instant

    @cached_property
    def _midnight_is_no_time(self) -> bool:
        """Many programs write a date as its midnight. That shows when no cell has another time."""
        cells = [str(cell) for cell in self._cells() if cell != ""]
        if not all(is_at_midnight(cell) or is_date_alone(cell) for cell in dict.fromkeys(cells)):
            return False
        if self._hints.day_ends is not None:
            return True
        saved_as_dates = self._from_workbook and all(_SAVED_DATE.fullmatch(cell) for cell in cells)
        self._notes.warn(
            "every deadline is at midnight, so each is read as the end of its day; "
            "for the start, give --day-ends 00:00"
            if saved_as_dates
            else "every deadline is at midnight, the start of its day; for the end, give --day-ends 24:00"
        )
        return saved_as_dates

    def _day_end(self) -> int:
        if self._hints.day_ends is not None:
            return self._hints.day_ends
        self._notes.add("a date with no time is due at the end of that day (--day-ends)")
        return UNITS["d"]

    def _year_month_day(self, found: re.Match[str], cell: str) -> tuple[int, int, int]:
        parts = first, second, third = found["first"], found["second"], found["third"]
        if first.isalpha():
            order = "mdy"
        elif len(first) > 2 or (self._hints.date_order == "ymd" and len(third) == 2):
            order = "ymd"
        elif second.isalpha() or int(first) == int(second):
            order = "dmy"
        else:
            order = self._order(cell, dotted=found["separator"][0] == ".")
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        if not (year.isdigit() and day.isdigit() and (month.isdigit() or month in _MONTH_OF_WORD)):
            raise ValueError(f"{quoted(cell)} is not a date; write it as 2027-03-01")
        whole_year = int(year) if len(year) > 2 else self._whole_year(int(year), cell)
        return whole_year, _MONTH_OF_WORD.get(month) or int(month), int(day)

    def _whole_year(self, digits: int, cell: str) -> int:
        """27-03-02 seems to have the day first, until its year proves to be far from the start's."""
        year, start = 2000 + digits, self._hints.start
        is_far = start is not None and abs(year - (EPOCH + start * _MICROSECOND).year) > 1
        tell = self._notes.warn if is_far and not self._hints.date_order else self._notes.add
        tell(f"the year of {quoted(cell)} is read as {year} (--date-order)", "year")
        return year

    def _order(self, cell: str, dotted: bool) -> str:
        if self._hints.date_order in _ORDERS:
            return str(self._hints.date_order)
        seen = self._orders_seen or ({"dmy": cell} if dotted else {})
        if len(seen) == 1:
            [(order, example)] = seen.items()
            self._notes.add(
                f"dates are read {_ORDERS[order]}, going by {quoted(example)} (--date-order)", "order"
            )
            return order
        if seen:
            raise ValueError(
                f"{quoted(seen['dmy'])} has the day first and {quoted(seen['mdy'])} the month; "
                "write them alike, since --date-order holds for all"
            )
        raise ValueError(
            f"{quoted(cell)} could have the day or the month first; give --date-order dmy or --date-order mdy"
        )

    @cached_property
    def _orders_seen(self) -> dict[str, str]:
        """An example of each order that some cell must have."""
        seen: dict[str, str] = {}
        for cell in dict.fromkeys(map(str, self._cells())):
            found = _date(cell)
            if found and len(found["first"]) <= 2 and found["second"].isdigit():
                first, second = int(found["first"]), int(found["second"])
                if (first > 12) != (second > 12):
                    seen.setdefault("dmy" if first > 12 else "mdy", cell)
        return seen


def _date(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST_CHARACTERS:
        return None
    text = tidy(text)
    if compact := _COMPACT.match(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + text[compact.end() :]
    return _DATE.fullmatch(text)


def _fixed_zone(offset: re.Match[str]) -> tzinfo:
    size = timedelta(hours=int(offset["hours"] or 0), minutes=int(offset["minutes"] or 0))
    return timezone(-size if offset["sign"] == "-" else size)
