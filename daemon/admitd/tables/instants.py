"""A column of instants, such as deadlines: dates, times of day, Unix times, or counts from the start."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cached_property, partial
from typing import Literal, NamedTuple

from admitd.protocol.requests import JOB_FIELDS
from admitd.protocol.times import EARLIEST_WALL_TIME_US
from admitd.protocol.wording import quoted
from admitd.tables.columns import flag
from admitd.tables.dates import Dates, is_date_alone, time_of_day
from admitd.tables.grid import Hints, Notes, described
from admitd.tables.numbers import UNIT_NAMES, UNITS, is_clock, tidy
from admitd.tables.table import Table, is_blank, scaled

# A count runs from the start, whenever that is. A clock, such as 10:30, is a count or a time of day.
TimeKind = Literal["count", "clock", "unix", "date"]

_COMPACT_DATE = re.compile(r"(20\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:\.0)?")
_LIKELY_DAY_NUMBER = re.compile(r"[45]\d{4}(?!\d)")  # The years 2009 to 2064.
_ZONE = re.compile(
    r"(?<![A-Za-z])([ECMP]T|[A-Z]{1,2}[SD]T|[CEWM]ES?[TZ]|(UTC|GMT) ?[+-].*|[A-Z][a-z]+/[A-Z]\w+)\W*$"
)
_NOT_FROM_START = re.compile(r"(?i)^[a-z]+[ _]?(hour|day|week)$|(?<![a-z])(past|since|over|late)(?![a-z])")
_DAY_ZERO = datetime(1899, 12, 30, tzinfo=UTC)


class Times(NamedTuple):
    kinds: list[TimeKind | None]  # None for a blank.
    values: list[int]


def read_times(table: Table, role: str, hints: Hints, notes: Notes) -> Times:
    return _Reader(table, role, hints, notes).read()


class _Reader:
    def __init__(self, table: Table, role: str, hints: Hints, notes: Notes) -> None:
        self._table = table
        self._role = role
        self._noun = "deadline" if role == "deadline" else "time"
        self._column = table.layout.roles[role]
        self._hints = hints
        self._notes = notes

    def read(self) -> Times:
        table, role = self._table, self._role
        units, dates = table.units.column_for(role), self._dates()
        clock = "deadline_time" if role == "deadline" and "deadline_time" in table else ""
        are_numbers = not (units or clock or self._hints.numeric_dates)
        if are_numbers and (counts := table.simple_lengths(role, self._may_be_no_count)):
            times = Times(["count"] * len(table), counts)
        elif not clock and (instants := dates.simple(table.cells(role))):
            times = Times(["date"] * len(table), instants)
        else:
            pairs = table.each(role, partial(self._time, dates), units, clock)
            times = Times([kind for kind, _ in pairs], [value for _, value in pairs])
        if "date" in times.kinds:
            table.units.met("calendar dates")
            self._warn_of_zone()
            if role == "not_before" and any(is_date_alone(str(cell)) for cell in table.cells(role)[:100]):
                self._notes.add(
                    f"a job may start when its date in {self._column} begins, unless it has a time"
                )
        if "count" in times.kinds:
            self._warn_of_origin()
        return times

    def _may_be_no_count(self, largest: float | Decimal) -> bool:
        return largest >= 10**9 or self._could_be_dates

    def _time(
        self, dates: Dates, cell: object, unit_cell: str, time_cell: str
    ) -> tuple[TimeKind | None, int]:
        if is_blank(cell):
            return None, 0
        number = self._table.numbers.plain(cell)
        if number is not None and not self._hints.numeric_dates:
            if time_cell:
                raise ValueError(
                    f"{number} has a time of day beside it; read it as a date with --deadline-unit date, "
                    "or give --deadline-time-column 0"
                )
            return self._numeric_time(number, unit_cell)
        cell = cell if number is None else _date_of(number)
        if isinstance(cell, str):
            if (instant := dates.instant(cell, time_cell)) is not None:
                return "date", instant
            self._table.units.met(quoted(cell))
            unit = self._clock_unit(cell) if is_clock(tidy(cell)) else None
            time = self._table.numbers.length(cell, unit or "h")
            if time is not None and unit != "h":
                return "count", scaled(time, 1)
            if (time := time_of_day(cell) if time is None else time) is not None:
                return self._clock_time(scaled(time, 1), cell, dates)
        raise ValueError(f"{described(cell)}; write a number, a length such as 2h, or 2027-03-01 17:00")

    def _numeric_time(self, number: Decimal, unit_cell: str) -> tuple[TimeKind, int]:
        if not (self._table.units.own(self._role) or (unit_cell and "deadline_unit" in self._table)):
            if self._could_be_dates:
                raise ValueError(
                    f"{number} could be the date {_date_of(number)} (--deadline-unit date) "
                    "or a length of time (--deadline-unit s, min, h or d)"
                )
            if self._hints.unit not in ("ms", "us") and 10**9 <= number < 10**10:
                return "unix", scaled(number, UNITS["s"])
        count = scaled(number, self._table.unit_size(self._table.units.of(self._role, unit_cell), self._role))
        return "unix" if count >= EARLIEST_WALL_TIME_US else "count", count

    def _clock_unit(self, cell: str) -> str:
        """Whether 9:30 starts with hours or minutes. --unit counts only if durations look alike."""
        unit = self._table.units.own(self._role)
        if unit is None and self._hints.unit in ("min", "s"):
            if self._durations_are_clocks:
                unit = "min"
                self._notes.warn(
                    f"a {self._noun} such as {quoted(cell)} is read as a length, like the durations; "
                    "for a time of day, give --deadline-unit h",
                    "clock",
                )
            elif self._hints.start is None:
                self._notes.warn(
                    f"a {self._noun} such as {quoted(cell)} counts hours from 0:00; "
                    "for minutes and seconds, give --deadline-unit min",
                    "clock",
                )
        return "min" if unit in ("min", "s") else "h"

    def _clock_time(self, time: int, cell: str, dates: Dates) -> tuple[TimeKind, int]:
        start = self._hints.start
        if start is None:
            self._notes.add(
                f"a {self._noun} such as {quoted(cell)} counts hours from 0:00 (--start)", "clock"
            )
            return "clock", time
        instant = dates.on_day_of(start, time, cell)
        wait = JOB_FIELDS[self._role].as_wait if self._role in JOB_FIELDS else ""
        cure = f" ({flag(wait)})" if wait else ""
        tell = self._notes.add if start <= instant and time <= UNITS["d"] else self._notes.warn
        tell(f"a {self._noun} such as {quoted(cell)} is a time on the day of --start{cure}", "clock")
        return "date", instant

    def _dates(self) -> Dates:
        """A header such as `Due (dd/mm/yyyy)` or `Due (UTC)` stands in for a flag."""
        remark, hints = self._column.remark, self._hints
        order = "".join(part[0] for part in re.findall("d+|m+|y+", remark)[:3])
        if order in ("dmy", "mdy", "ymd") and "yy" in remark:
            hints = replace(hints, date_order=hints.date_order or order)
        if re.search(r"(?i)(?<![a-z])(utc|gmt)[\W_]*$", self._column.title):
            hints = replace(hints, zone=UTC)
        if self._role != "deadline":  # Only what is due can wait for the end of its day.
            hints = replace(hints, day_ends=0)
        return Dates(
            lambda: self._table.cells(self._role), hints, self._notes, self._table.source == "workbook"
        )

    def _warn_of_origin(self) -> None:
        """`Due week` 10 is more likely the year's tenth than ten weeks away."""
        column, hints = self._column, self._hints
        if column.unit and hints.start and not hints.deadline_unit and _NOT_FROM_START.search(column.title):
            self._notes.warn(
                f"numbers in {column} are read as {UNIT_NAMES[column.unit]} after --start; "
                "confirm that with --deadline-unit, or write dates"
            )

    def _warn_of_zone(self) -> None:
        """Letters such as CST stand for several zones, so they are not followed."""
        column = self._column
        if self._hints.zone is None and _ZONE.search(column.title):
            self._notes.warn(
                f"{column} names a zone, but times with no offset are in this machine's (--zone)", "zone"
            )

    @cached_property
    def _durations_are_clocks(self) -> bool:
        return any(is_clock(tidy(str(cell))) for cell in self._table.cells("duration"))

    @cached_property
    def _could_be_dates(self) -> bool:
        """Whether every cell is such as 20270301 or, where dates are expected, a spreadsheet's 46447."""
        expected = self._hints.start is not None or "date" in self._column.name
        return not self._table.units.own(self._role) and all(
            (expected and _LIKELY_DAY_NUMBER.match(text)) or _COMPACT_DATE.fullmatch(text)
            for text in map(str, self._table.cells(self._role))
            if not is_blank(text)
        )


def _date_of(number: Decimal) -> str:
    if digits := _COMPACT_DATE.fullmatch(str(number)):
        return "-".join(digits.groups())
    if not 0 < number < 100_000:
        raise ValueError(f"{number:.12g} is neither a date such as 20270301 nor a spreadsheet's day number")
    moment = _DAY_ZERO + timedelta(seconds=round(number * 86_400))
    return moment.strftime("%Y-%m-%d %H:%M:%S" if number % 1 else "%Y-%m-%d")
