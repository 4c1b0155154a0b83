"""How long a day or a week is. Waiting goes by the calendar, and work by the working hours."""

import re
from collections import Counter

from admitd.tables.grid import Hints, Notes
from admitd.tables.numbers import UNITS
from admitd.tables.titles import Column

_DAY_US = UNITS["d"]
_WORKING = re.compile(
    r"(?i)(work(ing)?|business|man|person|arbeits|werk|personen)[\W_]*(day|week|tag)|ouvr|habil"
)
_USUAL_DAYS_A_WEEK = 5


class Workdays:
    def __init__(self, hints: Hints, notes: Notes) -> None:
        self.were_used = False  # Whether any work is in days or weeks.
        self._hints = hints
        self._notes = notes
        self._sizes: dict[str, int] = {}

    def of_waiting(self, unit: str, column: Column) -> int:
        if unit in ("d", "w") and (self._hints.week or self._hints.day_length):
            tell = self._notes.warn if _WORKING.search(column.title) else self._notes.add
            tell(f"days in {column} are calendar days of 24 h, open or closed")
        return UNITS[unit]

    def of_work(self, unit: str, column: Column) -> int:
        if unit not in ("d", "w"):
            return UNITS[unit]
        self.were_used = True
        self._sizes = self._sizes or self._settled(column)
        return self._sizes[unit]

    def _settled(self, column: Column) -> dict[str, int]:
        day, open_days = self._hints.day_length, _open_days(self._hints.week)
        if day is None and not open_days:
            tell = self._notes.warn if _WORKING.search(column.title) else self._notes.add
            tell(f"a day of work in {column} is 24 h, and a week 7 days (--hours, --day-length)")
            return UNITS
        if day is not None:
            week, is_settled = day * (len(open_days) or _USUAL_DAYS_A_WEEK), True
        else:
            [(day, _)] = Counter(sorted(open_days, reverse=True)).most_common(1)
            week = sum(open_days)
            is_settled = week % day == 0  # Shifts over midnight split a day in two, and still add up.
        text = f"a day of work in {column} is {_hours(day)}, and a week {_hours(week)}"
        if is_settled:
            self._notes.add(f"{text} (--day-length)")
        else:
            self._notes.warn(f"{text}: the open days differ, and that is the most common (--day-length)")
        return {"d": day, "w": week}


def _open_days(week: tuple[tuple[int, int], ...]) -> list[int]:
    """The open time of each day that has any."""
    days = (
        sum(max(0, min(end, midnight + _DAY_US) - max(start, midnight)) for start, end in week)
        for midnight in range(0, 7 * _DAY_US, _DAY_US)
    )
    return list(filter(None, days))


def _hours(length: int) -> str:
    return f"{length / UNITS['h']:.4g} h"
