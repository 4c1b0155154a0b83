"""A table's cells by role, as text or as lengths of time, given their column and the flags."""

import re
from collections.abc import Callable, Container
from decimal import Decimal
from functools import cache, partial
from itertools import chain, repeat
from operator import mul
from typing import Any, TypeVar

from admitd.core.errors import InputError
from admitd.protocol.fields import NUMBERS, TIMES, Holds
from admitd.protocol.requests import JOB_FIELDS
from admitd.protocol.times import EARLIEST_WALL_TIME_US, END_OF_TIME_US, SECOND
from admitd.protocol.wording import quoted
from admitd.tables.caveats import suspects
from admitd.tables.columns import DUE, Form, flag
from admitd.tables.contents import ERRORS, NONE
from admitd.tables.grid import Fault, Grid, Hints, Notes, as_text, described, listed
from admitd.tables.header import lay_out, upright
from admitd.tables.numbers import Numbers
from admitd.tables.rows import Rows
from admitd.tables.units import Units
from admitd.tables.workdays import Workdays

Parsed = TypeVar("Parsed")

# The roles that only tables have. Any other is a field of a job.
_OWN_ROLES: dict[str, Holds] = {
    "setup": "length",
    "actual": "length",
    "arrival": "instant",
    "machine": "text",
    "unit": "text",
    "deadline_unit": "text",
    "deadline_time": "text",
}
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt"}
_UNIT_IN_PROSE = re.compile(r"(?i)\b(minutes|hours|days|weeks)\b")


class Table:
    """A grid's columns by role. Times are microseconds. A cell's parser raises ValueError with the cure."""

    def __init__(self, grid: Grid, form: Form, hints: Hints, notes: Notes) -> None:
        if not grid.head:
            raise InputError("it is empty; a table needs a header row such as id,duration,deadline")
        grid = upright(grid, form, hints, notes)
        self.layout = lay_out(grid, form, hints, notes)
        self.noun = grid.noun
        self.suspects = suspects(self.layout, hints)
        self.rows = Rows(grid, self.layout, self.suspects, hints, notes)
        self.workdays = Workdays(hints, notes)
        numeric = [role for role in self.layout.roles if _holds(role) in NUMBERS]
        self.numbers = Numbers(lambda: chain(*map(self.cells, numeric)), hints.decimal, grid.delimiter, notes)
        timed = [role for role in numeric if _holds(role) in TIMES]
        self.units = Units(self.layout.roles, timed, self.rows, hints, notes)
        self.source = grid.source
        self._hints = hints
        self._notes = notes
        self._note_columns("id" in form.titles)
        above = " ".join(str(cell) for _, cells in grid.head[: self.layout.header] for cell in cells)
        if unit := _UNIT_IN_PROSE.search(above):
            self.units.met(f"a heading that speaks of {unit[0]}")
        self._drop_total()
        self._form = form
        self._header = grid.head[self.layout.header][0] if len(grid.head) > 1 else None

    def face_incomplete(self, stages: Container[int] = ()) -> None:
        """Refuse or leave out the rows that lack what is needed. `stages` are those that need no deadline."""
        self.rows.face_incomplete(self._form, stages)
        if not len(self) and self._header is not None and not self._hints.where:
            self._notes.warn(
                f"no {self.noun} under the header, which is {self.noun} {self._header}, is a job"
            )

    def __len__(self) -> int:
        return len(self.rows.numbers)

    def __contains__(self, role: str) -> bool:
        return role in self.layout.roles

    def cells(self, role: str) -> list[Any]:
        return self.rows[self.layout.roles[role]] if role in self else [""] * len(self)

    def names(self) -> list[str]:
        """The ids as they are written, or else the jobs' numbers."""
        return list(map(as_text, self.cells("id") if "id" in self else range(1, len(self) + 1)))

    def place(self, index: int, role: str) -> str:
        return f"{self.noun} {self.rows.numbers[index]}, {self.layout.roles[role]}"

    def given_twice(self, index: int, instant: str) -> InputError:
        """For a row that has both an instant and its twin."""
        wait = JOB_FIELDS[instant].as_wait
        return InputError(
            f"{self.place(index, wait)}: there is a {instant} too; "
            f"choose with {flag(instant)} or {flag(wait)}"
        )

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
        return self.each(role, cell_text)

    def lengths(self, role: str) -> list[int | None]:
        """None for a blank."""
        units = self.units.column_for(role)
        if not units and (simple := self.simple_lengths(role)):
            return [*simple]
        return self.each(role, lambda cell, unit: self._length(cell, role, unit), units)

    def simple_lengths(
        self, role: str, is_doubtful: Callable[[float | Decimal], bool] = lambda _: False
    ) -> list[int] | None:
        """The whole column at once, if it is of simple numbers and the largest raises no doubt."""
        numbers = self.numbers.simple(self.cells(role))
        if not numbers:
            return None
        largest = max(numbers)
        if is_doubtful(largest):
            return None
        try:
            size = self.unit_size(self.units.of(role), role)
        except ValueError:
            return None  # It is reported with its row when the cells are read one by one.
        # Below this bound, a float times whole seconds rounds to the exact microsecond.
        if largest * size >= EARLIEST_WALL_TIME_US or (size % SECOND and float in map(type, numbers)):
            return None
        return list(map(round, map(mul, numbers, repeat(size))))

    def unit_size(self, unit: str, role: str) -> int:
        """The microseconds in one `unit` of this role."""
        column = self.layout.roles[role]
        return (
            self.workdays.of_waiting(unit, column)
            if _holds(role) in ("instant", "wait")
            else self.workdays.of_work(unit, column)
        )

    def _note_columns(self, has_ids: bool) -> None:
        used = [f"{role} = {column}" for role, column in self.layout.roles.items()]
        if has_ids and "id" not in self:
            used.insert(0, "id = 1, 2, 3 and so on")
        unused = [column for column in self.layout.unused if not self.rows.is_filtered_by(column)]
        self._notes.add(f"columns: {', '.join(used)}" + (f"; not used: {listed(unused)}" if unused else ""))

    def _drop_total(self) -> None:
        """A job may be called Total, so the last row must also add up, or lack a deadline."""
        if self.source == "json" or "duration" not in self or not self.rows.ends_with(_TOTALS):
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

    def _length(self, cell: object, role: str, unit_cell: str) -> int | None:
        if is_blank(cell):
            return None
        number = self.numbers.plain(cell)
        if number is not None:
            return scaled(number, self.unit_size(self.units.of(role, unit_cell), role))
        stated = self.units.stated(role, unit_cell)
        length = (
            self.numbers.length(cell, stated, partial(self.unit_size, role=role))
            if isinstance(cell, str)
            else None
        )
        if length is None:
            raise ValueError(f"{described(cell)}; write a length of time such as 90, 90m, 1.5 h or 1:30:00")
        self.units.met(quoted(str(cell)))
        return scaled(length, 1)


def _holds(role: str) -> Holds:
    return _OWN_ROLES.get(role) or JOB_FIELDS[role].holds


def is_blank(cell: object) -> bool:
    return isinstance(cell, str) and NONE.fullmatch(cell) is not None


def cell_text(cell: object) -> str:
    if isinstance(cell, list | dict) or cell in ERRORS:
        raise ValueError(f"{quoted(str(cell))} is not a name")
    return as_text(cell)


def scaled(number: Decimal | int, size: int) -> int:
    if number < 0:
        raise ValueError(f"{number} is negative; give 0 or more")
    if number >= END_OF_TIME_US or number * size >= END_OF_TIME_US:
        raise ValueError("it is over 130 years; check it, and its unit (--unit, --deadline-unit)")
    return round(number * size)
