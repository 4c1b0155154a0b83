"""What each cell means, given its column, its table and the flags."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cache, cached_property, partial
from itertools import chain, repeat
from operator import mul
from typing import Any, Literal, NamedTuple, TypeVar

from admitd.core.errors import InputError
from admitd.protocol.errors import quoted
from admitd.protocol.times import EARLIEST_WALL_TIME, END_OF_TIME, SECOND
from admitd.tables.caveats import suspects
from admitd.tables.columns import DUE, Form
from admitd.tables.dates import Dates, time_of_day
from admitd.tables.grid import Fault, Grid, Hints, Notes, as_text, listed
from admitd.tables.header import lay_out, upright
from admitd.tables.numbers import UNIT_NAMES, UNITS, Numbers, is_clock, tidy
from admitd.tables.rows import ERRORS, Rows, described
from admitd.tables.units import Units
from admitd.tables.workdays import Workdays

# A count runs from the start, whenever that is. A clock, such as 10:30, is a count or a time of day.
Kind = Literal["count", "clock", "unix", "date"]
Parsed = TypeVar("Parsed")

_NOT_NUMBERS = ("id", "kind", "priority", "data", "unit", "deadline_unit", "deadline_time")
_WAITING = (*DUE, "arrival")
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt"}
_COMPACT_DATE = re.compile(r"(20\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:\.0)?")
_LIKELY_DAY_NUMBER = re.compile(r"[45]\d{4}(?!\d)")  # The years 2009 to 2064.
_ZONE = re.compile(
    r"(?<![A-Za-z])([ECMP]T|[A-Z]{1,2}[SD]T|[CEWM]ES?[TZ]|(UTC|GMT) ?[+-].*|[A-Z][a-z]+/[A-Z]\w+)\W*$"
)
_NOT_FROM_START = re.compile(r"(?i)^[a-z]+[ _]?(hour|day|week)$|(?<![a-z])(past|since|over|late)(?![a-z])")
_UNIT_IN_PROSE = re.compile(r"(?i)\b(minutes|hours|days|weeks)\b")
_DAY_ZERO = datetime(1899, 12, 30, tzinfo=UTC)


class Times(NamedTuple):
    kinds: list[Kind | None]  # None for a blank.
    values: list[int]


class Table:
    """A grid's columns by role. Times are microseconds. A cell's parser raises ValueError with the cure."""

    def __init__(self, grid: Grid, form: Form, hints: Hints, notes: Notes) -> None:
        if not grid.head:
            raise InputError("it is empty; a table needs a header row such as id,duration,deadline")
        grid = upright(grid, form, hints, notes)
        self.layout = lay_out(grid, form, hints, notes)
        self.noun = grid.noun
        self.suspects = suspects(self.layout, grid.head[self.layout.first_job :], hints)
        self.rows = Rows(grid, self.layout, self.suspects, hints, notes)
        self.workdays = Workdays(hints, notes)
        numeric = [role for role in self.layout.roles if role not in _NOT_NUMBERS]
        self.numbers = Numbers(lambda: chain(*map(self.cells, numeric)), hints.decimal, grid.delimiter, notes)
        timed = [role for role in numeric if role != "value"]
        self.units = Units(self.layout.roles, timed, self.rows, hints, notes)
        self._source = grid.source
        self._hints = hints
        self._notes = notes
        self._like_dates: dict[str, bool] = {}
        self._note_columns("id" in form.titles)
        above = " ".join(str(cell) for _, cells in grid.head[: self.layout.header] for cell in cells)
        if unit := _UNIT_IN_PROSE.search(above):
            self.units.met(f"a heading that speaks of {unit[0]}")
        self._drop_total()
        self.rows.face_incomplete(form)

    def __len__(self) -> int:
        return len(self.rows.numbers)

    def __contains__(self, role: str) -> bool:
        return role in self.layout.roles

    def cells(self, role: str) -> list[Any]:
        return self.rows[self.layout.roles[role]] if role in self else [""] * len(self)

    def place(self, index: int, role: str) -> str:
        return f"{self.noun} {self.rows.numbers[index]}, {self.layout.roles[role]}"

    def each(self, role: str, parse: Callable[..., Parsed], *beside: str) -> list[Parsed]:
        """Parse every cell of a role, with its neighbours of the roles `beside`. Like text is parsed once."""
        cells, remembering = self.cells(role), cache(parse)
        parsed: list[Parsed] = []
        try:
            for given in zip(cells, *(map(str, self.cells(other)) for other in beside), strict=True):
                if isinstance(given[0], Fault):
                    raise ValueError(described(given[0]))
                parsed.append((remembering if type(given[0]) is str else parse)(*given))
        except ValueError as error:
            raise InputError(f"{self.place(len(parsed), role)}: {error}") from None
        return parsed

    def texts(self, role: str) -> list[str]:
        cells = self.cells(role)
        if set(map(type, cells)) == {str} and '="' not in "".join(cells) and ERRORS.isdisjoint(cells):
            return cells
        return self.each(role, _text)

    def lengths(self, role: str) -> list[int | None]:
        """None for a blank."""
        units = self.units.column_for(role)
        if not units and (simple := self._simple(role)):
            return [*simple]
        return self.each(role, lambda cell, unit: self._length(cell, role, unit), units)

    def times(self, role: str) -> Times:
        units, dates = self.units.column_for(role), self._dates(role)
        clock = "deadline_time" if role == "deadline" and "deadline_time" in self else ""
        are_numbers = not (units or clock or self._hints.numeric_dates)
        if are_numbers and (counts := self._simple(role, are_times=True)):
            times = Times(["count"] * len(self), counts)
        elif not clock and (instants := dates.simple(self.cells(role))):
            times = Times(["date"] * len(self), instants)
        else:
            pairs = self.each(role, partial(self._time, role, dates), units, clock)
            times = Times([kind for kind, _ in pairs], [value for _, value in pairs])
        if "date" in times.kinds:
            self.units.met("calendar dates")
            self._warn_of_zone(role)
        if "count" in times.kinds:
            self._warn_of_origin(role)
        return times

    def _note_columns(self, has_ids: bool) -> None:
        used = [f"{role} = {column}" for role, column in self.layout.roles.items()]
        if has_ids and "id" not in self:
            used.insert(0, "id = 1, 2, 3 and so on")
        unused = [column for column in self.layout.unused if not self.rows.is_filtered_by(column)]
        self._notes.add(f"columns: {', '.join(used)}" + (f"; not used: {listed(unused)}" if unused else ""))

    def _drop_total(self) -> None:
        """A job may be called Total, so the last row must also add up, or lack a deadline."""
        if self._source == "json" or "duration" not in self or not self.rows.ends_with(_TOTALS):
            return
        if any(self.cells(role)[-1] != "" for role in DUE):
            try:
                *parts, total = (self._length(cell, "duration", "") or 0 for cell in self.cells("duration"))
            except ValueError:
                return  # The row at fault is reported when it is read as a job.
            if abs(sum(parts) - total) > len(parts):
                self._notes.warn(
                    f"{self.noun} {self.rows.numbers[-1]} is not the others' total, so it is a job"
                )
                return
        self._notes.add(f"skipped the total in {self.noun} {self.rows.pop()}")

    def _simple(self, role: str, are_times: bool = False) -> list[int] | None:
        """The whole column at once, if it is of simple numbers that raise no question."""
        numbers = self.numbers.simple(self.cells(role))
        if not numbers:
            return None
        largest = max(numbers)
        if are_times and (largest >= 10**9 or self._could_be_dates(role)):
            return None
        try:
            size = self._size(self.units.of(role), role)
        except ValueError:
            return None  # It is reported with its row when the cells are read one by one.
        # Below this bound, a float times whole seconds rounds to the exact microsecond.
        if largest * size >= EARLIEST_WALL_TIME or (size % SECOND and float in map(type, numbers)):
            return None
        return list(map(round, map(mul, numbers, repeat(size))))

    def _length(self, cell: object, role: str, unit_cell: str) -> int | None:
        if cell == "":
            return None
        number = self.numbers.plain(cell)
        if number is not None:
            return _scaled(number, self._size(self.units.of(role, unit_cell), role))
        stated = self.units.stated(role, unit_cell)
        length = (
            self.numbers.length(cell, stated, partial(self._size, role=role))
            if isinstance(cell, str)
            else None
        )
        if length is None:
            raise ValueError(f"{described(cell)}; write a length of time such as 90, 90m, 1.5 h or 1:30:00")
        self.units.met(quoted(str(cell)))
        return _scaled(length, 1)

    def _time(
        self, role: str, dates: Dates, cell: object, unit_cell: str, time_cell: str
    ) -> tuple[Kind | None, int]:
        if cell == "":
            return None, 0
        number = self.numbers.plain(cell)
        if number is not None and not self._hints.numeric_dates:
            if time_cell:
                raise ValueError(
                    f"{number} has a time of day beside it; read it as a date with --deadline-unit date, "
                    "or give --deadline-time-column 0"
                )
            return self._numeric_time(number, role, unit_cell)
        cell = cell if number is None else _date_of(number)
        if isinstance(cell, str):
            if (instant := dates.instant(cell, time_cell)) is not None:
                return "date", instant
            self.units.met(quoted(cell))
            unit = self._clock_unit(role, cell) if is_clock(tidy(cell)) else None
            time = self.numbers.length(cell, unit or "h")
            if time is not None and unit != "h":
                return "count", _scaled(time, 1)
            if (time := time_of_day(cell) if time is None else time) is not None:
                return self._clock_time(_scaled(time, 1), cell, dates)
        raise ValueError(f"{described(cell)}; write a number, a length such as 2h, or 2027-03-01 17:00")

    def _numeric_time(self, number: Decimal, role: str, unit_cell: str) -> tuple[Kind, int]:
        if not (self.units.own(role) or (unit_cell and "deadline_unit" in self)):
            if self._could_be_dates(role):
                raise ValueError(
                    f"{number} could be the date {_date_of(number)} (--deadline-unit date) "
                    "or a length of time (--deadline-unit s, min, h or d)"
                )
            if self._hints.unit not in ("ms", "us") and 10**9 <= number < 10**10:
                return "unix", _scaled(number, UNITS["s"])
        count = _scaled(number, self._size(self.units.of(role, unit_cell), role))
        return "unix" if count >= EARLIEST_WALL_TIME else "count", count

    def _clock_unit(self, role: str, cell: str) -> str:
        """Whether 9:30 starts with hours or minutes. --unit counts only if durations look alike."""
        unit = self.units.own(role)
        if unit is None and self._hints.unit in ("min", "s"):
            if self._durations_are_clocks:
                unit = "min"
                self._notes.warn(
                    f"a deadline such as {quoted(cell)} is read as a length, like the durations; "
                    "for a time of day, give --deadline-unit h",
                    "clock",
                )
            elif self._hints.start is None:
                self._notes.warn(
                    f"a deadline such as {quoted(cell)} counts hours from 0:00; "
                    "for minutes and seconds, give --deadline-unit min",
                    "clock",
                )
        return "min" if unit in ("min", "s") else "h"

    def _clock_time(self, time: int, cell: str, dates: Dates) -> tuple[Kind, int]:
        start = self._hints.start
        if start is None:
            self._notes.add(f"a deadline such as {quoted(cell)} counts hours from 0:00 (--start)", "clock")
            return "clock", time
        instant = dates.on_day_of(start, time, cell)
        tell = self._notes.add if start <= instant and time <= UNITS["d"] else self._notes.warn
        tell(f"a deadline such as {quoted(cell)} is a time on the day of --start (--due-in-column)", "clock")
        return "date", instant

    def _dates(self, role: str) -> Dates:
        """A header such as `Due (dd/mm/yyyy)` or `Due (UTC)` stands in for a flag."""
        remark, hints = self.layout.roles[role].remark, self._hints
        order = "".join(part[0] for part in re.findall("d+|m+|y+", remark)[:3])
        if order in ("dmy", "mdy", "ymd") and "yy" in remark:
            hints = replace(hints, date_order=hints.date_order or order)
        if re.search(r"(?i)(?<![a-z])(utc|gmt)[\W_]*$", self.layout.roles[role].title):
            hints = replace(hints, zone=UTC)
        if role != "deadline":  # Only what is due can wait for the end of its day.
            hints = replace(hints, day_ends=0)
        return Dates(lambda: self.cells(role), hints, self._notes, self._source == "workbook")

    def _warn_of_origin(self, role: str) -> None:
        """`Due week` 10 is more likely the year's tenth than ten weeks away."""
        column, hints = self.layout.roles[role], self._hints
        if column.unit and hints.start and not hints.deadline_unit and _NOT_FROM_START.search(column.title):
            self._notes.warn(
                f"numbers in {column} are read as {UNIT_NAMES[column.unit]} after --start; "
                "confirm that with --deadline-unit, or write dates"
            )

    def _warn_of_zone(self, role: str) -> None:
        """Letters such as CST stand for several zones, so they are not followed."""
        column = self.layout.roles[role]
        if self._hints.zone is None and _ZONE.search(column.title):
            self._notes.warn(
                f"{column} names a zone, but times with no offset are in this machine's (--zone)", "zone"
            )

    def _size(self, unit: str, role: str) -> int:
        column = self.layout.roles[role]
        return (
            self.workdays.of_waiting(unit, column)
            if role in _WAITING
            else self.workdays.of_work(unit, column)
        )

    @cached_property
    def _durations_are_clocks(self) -> bool:
        return any(is_clock(tidy(str(cell))) for cell in self.cells("duration"))

    def _could_be_dates(self, role: str) -> bool:
        """Whether every cell is such as 20270301 or, where dates are expected, a spreadsheet's 46447."""
        if role not in self._like_dates:
            expected = self._hints.start is not None or "date" in self.layout.roles[role].name
            self._like_dates[role] = not self.units.own(role) and all(
                (expected and _LIKELY_DAY_NUMBER.match(text)) or _COMPACT_DATE.fullmatch(text)
                for text in map(str, self.cells(role))
            )
        return self._like_dates[role]


def _text(cell: object) -> str:
    if isinstance(cell, list | dict) or cell in ERRORS:
        raise ValueError(f"{quoted(str(cell))} is not a name")
    return as_text(cell)


def _date_of(number: Decimal) -> str:
    if digits := _COMPACT_DATE.fullmatch(str(number)):
        return "-".join(digits.groups())
    if not 0 < number < 100_000:
        raise ValueError(f"{number:.12g} is neither a date such as 20270301 nor a spreadsheet's day number")
    moment = _DAY_ZERO + timedelta(seconds=round(number * 86_400))
    return moment.strftime("%Y-%m-%d %H:%M:%S" if number % 1 else "%Y-%m-%d")


def _scaled(number: Decimal | int, size: int) -> int:
    if number < 0:
        raise ValueError(f"{number} is negative; give 0 or more")
    if number >= END_OF_TIME or number * size >= END_OF_TIME:
        raise ValueError("it is over 130 years; check it, and its unit (--unit, --deadline-unit)")
    return round(number * size)
