"""What one cell means, given its column, its table and the flags. Each raises ValueError with the cure."""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cached_property
from typing import Literal

from admitd.protocol.errors import quoted
from admitd.protocol.requests import WIDEST_LIMITS
from admitd.protocol.times import EARLIEST_WALL_TIME, END_OF_TIME
from admitd.tables.columns import Column
from admitd.tables.dates import Dates, time_of_day
from admitd.tables.grid import Hints, Notes, Row
from admitd.tables.numbers import UNITS, Numbers, is_clock, tidy

# A count runs from the start, whenever that is. A clock, such as 10:30, is a count or a time of day.
Due = Literal["count", "clock", "unix", "date", "due_in"]

_NAMES = {"us": "microseconds", "ms": "milliseconds", "s": "seconds", "min": "minutes", "h": "hours"}
_NAMES |= {"d": "days", "w": "weeks"}
_COMPACT_DATE = re.compile(r"(20\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:\.0)?")
_LIKELY_DAY_NUMBER = re.compile(r"[45]\d{4}(?!\d)")  # The years 2009 to 2064.
_DAY_ZERO = datetime(1899, 12, 30, tzinfo=UTC)


class Cells:
    def __init__(
        self, rows: list[Row], roles: dict[str, Column], delimiter: str, hints: Hints, notes: Notes
    ) -> None:
        self._rows = rows
        self._roles = roles
        self._hints = hints
        self._notes = notes
        self._numbers = Numbers(
            lambda: self._column("duration", "deadline", "due_in", "value"), hints.decimal, delimiter, notes
        )
        remark = roles["deadline"].remark if "deadline" in roles else ""
        self._dates = Dates(lambda: self._column("deadline"), _with_remark(hints, remark), notes)
        self.units: dict[str, str] = {}  # By role, of the bare numbers read so far.

    def id(self, cell: object) -> str:
        if isinstance(cell, float | Decimal) and abs(float(cell)) < 1e21 and cell == int(cell):
            cell = int(cell)  # A spreadsheet keeps every number as a float.
        text = str(cell)
        if text.startswith('="') and text.endswith('"'):  # How exports keep leading zeros.
            text = text[2:-1]
        if not text or isinstance(cell, list | dict):
            raise ValueError("it has no id; fill it in, or number the jobs with --id-column 0")
        if len(text) > WIDEST_LIMITS.id_characters or re.search("[\ud800-\udfff]", text):
            raise ValueError("it is too long for an id, or not text; choose another with --id-column")
        return text

    def value(self, cell: object) -> float:
        if cell == "":
            return 1
        if isinstance(cell, str) and not cell.isdecimal():
            cell = "".join(c for c in cell if unicodedata.category(c) != "Sc").strip()
        number = self._numbers.plain(cell)
        if number is None or number < 0 or not math.isfinite(number):
            raise ValueError(
                f"{quoted(str(cell))} is not a number of 0 or more; --value-column 0 ignores the column"
            )
        return float(number)

    def length(self, cell: object, role: str) -> int:
        number = self._numbers.plain(cell)
        if number is not None:
            return _scaled(number, self._unit(role))
        length = self._numbers.length(cell, self._stated_unit(role)) if isinstance(cell, str) else None
        if length is None:
            raise ValueError(f"{_described(cell)}; write a length of time such as 90, 90m, 1.5 h or 1:30:00")
        return _scaled(Decimal(length), "us")

    def deadline(self, cell: object) -> tuple[Due, int]:
        number = self._numbers.plain(cell)
        if number is not None:
            return self._numeric_deadline(number)
        if isinstance(cell, str):
            if (instant := self._dates.instant(cell)) is not None:
                return "date", instant
            unit = self._stated_unit("deadline")
            time = self._numbers.length(cell, unit or "h")
            if time is not None and (not is_clock(tidy(cell)) or unit in ("min", "s")):
                return "count", _scaled(Decimal(time), "us")
            if (time := time_of_day(cell) if time is None else time) is not None:
                return self._clock_deadline(_scaled(Decimal(time), "us"), cell)
        raise ValueError(f"{_described(cell)}; write a number, a length such as 2h, or 2027-03-01 17:00")

    def _numeric_deadline(self, number: Decimal) -> tuple[Due, int]:
        if self._hints.numeric_dates:
            return self.deadline(_date_of(number))
        if not (self._hints.deadline_unit or self._roles["deadline"].unit):
            if self._could_be_dates:
                raise ValueError(
                    f"{number} could be the date {_date_of(number)} (--deadline-unit date) "
                    "or a length of time (--deadline-unit s, min, h or d)"
                )
            if self._hints.unit not in ("ms", "us") and 10**9 <= number < 10**10:
                return "unix", _scaled(number, "s")
        count = _scaled(number, self._unit("deadline"))
        return "unix" if count >= EARLIEST_WALL_TIME else "count", count

    def _clock_deadline(self, time: int, cell: str) -> tuple[Due, int]:
        if self._hints.start is None:
            self._notes.add(f"a deadline such as {quoted(cell)} counts hours from 0:00 (--start)", "clock")
            return "clock", time
        self._notes.add(
            f"a deadline such as {quoted(cell)} is a time on the day of --start (--due-in-column)",
            "clock",
        )
        return "date", self._dates.on_day_of(self._hints.start, time, cell)

    def _stated_unit(self, role: str) -> str | None:
        own_flag = self._hints.deadline_unit if role != "duration" else None
        return own_flag or self._roles[role].unit or self._hints.unit

    def _unit(self, role: str) -> str:
        if role not in self.units:
            self.units[role] = self._stated_unit(role) or self._assumed_unit(role)
        return self.units[role]

    def _assumed_unit(self, role: str) -> str:
        column, flag = self._roles[role], "--unit" if role == "duration" else "--deadline-unit"
        others = [other for other in ("duration", "deadline", "due_in") if other in self._roles]
        stated = next(filter(None, map(self._stated_unit, others)), None)
        if stated is None:
            self._notes.add("numbers with no unit are read as seconds (--unit)")
        elif column.remark:
            raise ValueError(f"{quoted(column.remark)} is not a known unit; give {flag}")
        else:
            self._notes.add(f"{column} has no unit, so it is read in {_NAMES[stated]} too ({flag})")
        return stated or "s"

    @cached_property
    def _could_be_dates(self) -> bool:
        """Whether every deadline is such as 20270301 or, where dates are expected, a spreadsheet's 46447."""
        expected = self._hints.start is not None or "date" in self._roles["deadline"].name
        return all(
            (expected and _LIKELY_DAY_NUMBER.match(text)) or _COMPACT_DATE.fullmatch(text)
            for text in map(str, self._column("deadline"))
        )

    def _column(self, *roles: str) -> Iterator[object]:
        indexes = [self._roles[role].index for role in roles if role in self._roles]
        return (row.cells[index] for row in self._rows for index in indexes)


def _with_remark(hints: Hints, remark: str) -> Hints:
    """A header such as `Due (dd/mm/yyyy)` or `Due (UTC)` stands in for a flag."""
    order = "".join(part[0] for part in re.findall("d+|m+|y+", remark)[:3])
    is_order = order in ("dmy", "mdy", "ymd") and "yy" in remark
    return replace(
        hints,
        date_order=hints.date_order or (order if is_order else None),
        zone=UTC if remark in ("utc", "gmt") else hints.zone,
    )


def _date_of(number: Decimal) -> str:
    if digits := _COMPACT_DATE.fullmatch(str(number)):
        return "-".join(digits.groups())
    if not 0 < number < 100_000:
        raise ValueError(f"{number} is neither a date such as 20270301 nor a spreadsheet's day number")
    moment = _DAY_ZERO + timedelta(seconds=round(number * 86_400))
    return moment.strftime("%Y-%m-%d %H:%M:%S" if number % 1 else "%Y-%m-%d")


def _scaled(number: Decimal, unit: str) -> int:
    if number < 0:
        raise ValueError(f"{number} is negative; give 0 or more")
    if number >= END_OF_TIME or number * UNITS[unit] >= END_OF_TIME:
        raise ValueError("it is over 130 years; check it, and its unit (--unit, --deadline-unit)")
    return round(number * UNITS[unit])


def _described(cell: object) -> str:
    return "it is empty" if cell == "" else f"cannot read {quoted(str(cell))}"
