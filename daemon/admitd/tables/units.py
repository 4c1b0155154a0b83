"""A bare number's unit: --deadline-unit, its title's, its row's, --unit or a guess, in that order."""

from admitd.protocol.wording import quoted
from admitd.tables.columns import DUE
from admitd.tables.grid import Hints, Notes
from admitd.tables.numbers import UNIT_NAMES
from admitd.tables.rows import Rows
from admitd.tables.titles import Column, unit_of


class Units:
    def __init__(
        self, roles: dict[str, Column], timed: list[str], rows: Rows, hints: Hints, notes: Notes
    ) -> None:
        self.chosen: dict[str, str] = {}  # By role, for the bare numbers read so far.
        self._roles = roles
        self._timed = timed
        self._rows = rows
        self._hints = hints
        self._notes = notes
        self._in_seconds: Column | None = None  # The first column for which they were guessed.
        self._scale = "working hours" if hints.week else ""

    def own(self, role: str) -> str | None:
        return (self._hints.deadline_unit if role in DUE else None) or self._roles[role].unit

    def stated(self, role: str, unit_cell: str = "") -> str | None:
        if not unit_cell:
            return self.own(role) or self._hints.unit
        if (unit := unit_of(unit_cell)) is None:
            raise ValueError(
                f"{quoted(unit_cell)} is not a unit of time; --unit-column 0 ignores that column"
            )
        return unit

    def of(self, role: str, unit_cell: str = "") -> str:
        if unit_cell and (unit := self.stated(role, unit_cell)):
            self.met("a column of units")
            if role in DUE and "deadline_unit" not in self._roles:
                column, units = self._roles[role], self._roles["unit"]
                self._notes.warn(f"{column} has no unit, so it takes those in {units} too (--deadline-unit)")
            return unit
        if role not in self.chosen:
            self.chosen[role] = self.stated(role) or self._guess(role)
        return self.chosen[role]

    def column_for(self, role: str) -> str:
        """The role of the column that holds this one's units, or "" if none does."""
        units = "deadline_unit" if role in DUE and "deadline_unit" in self._roles else "unit"
        if units not in self._roles or (units == "unit" and role in DUE and self.stated("duration")):
            return ""
        own = self.own(role)
        if own is None or (role == "duration" and "unit" in self._hints.columns):
            return units
        if role == "duration" and any(
            unit_of(cell) not in (own, None) for cell in self._rows[self._roles[units]]
        ):
            self._notes.warn(
                f"{self._roles[role]} is read in {UNIT_NAMES[own]}, "
                f"though {self._roles[units]} has other units (--unit-column)"
            )
        return ""

    def met(self, scale: str) -> None:
        """If every time is a bare number, their unit changes nothing. Beside a real time, it does."""
        self._scale = self._scale or scale
        if self._scale and self._in_seconds:
            self._notes.warn(
                f"numbers in {self._in_seconds} have no unit and are read as seconds, beside {self._scale}; "
                "say which with --unit s, min, h or d",
                "seconds",
            )

    def _guess(self, role: str) -> str:
        column, flag = self._roles[role], "--deadline-unit" if role in DUE else "--unit"
        stated = next(filter(None, map(self.stated, self._timed)), None)
        if stated is None:
            self._in_seconds = self._in_seconds or column
            self._notes.add("numbers with no unit are read as seconds (--unit)", "seconds")
            timed = (self._roles[other] for other in self._timed)  # A title in another script may name one.
            remarks = {other.remark or ("" if other.name.isascii() else other.title) for other in timed}
            self.met(quoted(max(remarks, key=len)) if len(remarks) > 1 else "")
        elif column.remark:
            raise ValueError(f"{quoted(column.remark)} is not a known unit; give {flag}")
        else:
            self._notes.warn(f"{column} has no unit, so it is read in {UNIT_NAMES[stated]} too ({flag})")
        return stated or "s"
