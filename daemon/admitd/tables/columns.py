"""Which column has each role."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from admitd.core.errors import InputError
from admitd.protocol.wording import quoted
from admitd.tables.dates import is_at_midnight, is_date_alone, time_of_day
from admitd.tables.grid import Hints, Notes, Row, listed
from admitd.tables.titles import Column, columns_of, name_of, unit_of

_THING = "(job|task|order|workorder|auftrags?|activity|operation|process|request|ticket|item)s?"
_NUMBER = "(id|ids|no|nr|num|number|nummer|index|key|code|ref|reference|identifier)"
_EFFORT = "(processing|process|proc|run|running|execution|exec|service|burst|cycle|machine|work|job|task|p)"
_PLANNED = (
    "(est|estim(ated?|ee?s?|ad[oa]s?)|expected|plan(ned)?|budget(ed)?|original|required|req|needed|total|std"
    "|standard|labou?r|man|person|work(ing)?|business|effort|prevue?s?|soll|geplante?|geschatzte?|arbeits|of"
    "|to(complete|finish|do)|per(job|task|order|unit|piece|part|item))"
)
# By role, the names from best to worst, in lower case and without blanks. Two of one rank are a doubt.
TITLES = {
    "id": [
        "id",
        f"job{_NUMBER}",
        "jobs?(name)?",
        _THING + _NUMBER,
        f"{_THING}(name)?",
        _NUMBER,
        "name|label|title|j",
        "issuekey",
    ],
    "duration": [
        f"({_THING}|est|estimated|expected)?durations?|{_EFFORT}times?|processing|p[ij]|dauer|duree|duracion",
        "p|dur|pt|length|time|effort|work|estimate|time(required|needed)|wcet|bearbeitungszeit|",
        ".*(duration|processingtime|runtime).*",
        f"{_PLANNED}{{0,3}}{_EFFORT}?(time|estimate|effort){_PLANNED}{{0,2}}(time)?|remaining(estimate|work)|walltime",
    ],
    "deadline": [
        f"({_THING})?(deadline|due)(date|time|datetime|at|by|on)?s?|ddates?|d[ij]|termin|frist|echeance|plazo",
        "d|dd|(finish|complete|need|needed|required|deliver|ship)by|deliver(y)?(date|time)|liefertermin|fallig",
        ".*(deadline|duedate).*",
    ],
    "due_in": ["due(in|within|after)|relativedeadline"],
    "value": ["values?", "weights?|w[ij]?|profit|worth|reward|wert|gewicht"],
}
DUE = ("deadline", "due_in")
_UNIT_COLUMN = re.compile(r".*(units?|uom|einheit|unit[eé]|unidad)(.?of.?(time|measure))?[\W\d]*")
_TIME_COLUMN = re.compile("(deadline|due|delivery|ship|finish)?(time(ofday|due)?|at|by|)|uhrzeit|zeit")
_DAY_NUMBER = re.compile(r"([45]\d{4}|20\d{6})(\.0)?")  # As 46447 or 20270301.
DIGIT = re.compile(r"\d")


class Form(NamedTuple):
    """The columns that one kind of table may have."""

    titles: Mapping[str, Sequence[str]]  # As in TITLES. A role with none is only ever named by its flag.
    needed: Sequence[tuple[str, ...]]  # Each row must have one role of each group.


def flag(role: str) -> str:
    return f"--{role.replace('_', '-')}-column"


def named(wanted: str, columns: list[Column], option: str) -> list[Column]:
    """The columns that a flag's title or number stands for."""
    if found := _named(wanted, columns) or [c for c in columns if str(c.position + 1) == wanted]:
        return found
    raise InputError(f"{option}: there is no {quoted(wanted)}; the columns are {titles_of(columns)}")


class Choice:
    """Gives out the roles: by flag, then by title, with the first rows as evidence."""

    def __init__(
        self, columns: list[Column], sample: list[Row], form: Form, hints: Hints, notes: Notes
    ) -> None:
        self._columns = columns
        self._sample = sample
        self._form = form
        self._flags = hints.columns
        self._notes = notes
        self._roles: dict[str, Column] = {}

    def roles(self) -> dict[str, Column]:
        for role, wanted in self._flags.items():
            if wanted != "0":
                self._take(role, named(wanted, self._columns, flag(role)))
        decided = {*self._flags, *(DUE if self._flags.keys() & DUE else ())}
        guessed = [role for role in self._form.titles if role not in decided]
        for role in guessed:
            self._take(role, next(iter(self._candidates(role)), []))
        key = self._roles.get("id") if "id" in guessed else None
        if key and key.name == "issuekey" and len(set(self._cells(key))) < len(self._cells(key)):
            del self._roles["id"]  # A work log has many rows for one issue.
        if "deadline_time" not in self._flags:
            self._take("deadline_time", self._times_of_day())
        if "unit" not in self._flags:
            self._take_units()
        for role in guessed:
            self._warn_of_rivals(role)
        if "deadline" in self._flags and "deadline" in self._roles:
            self._warn_of_lost_dates(self._roles["deadline"])
        order = [*self._form.titles, *self._roles]
        return {role: self._roles[role] for role in order if role in self._roles}

    def _take(self, role: str, found: list[Column]) -> None:
        if len(found) > 1 and role != "id":  # Whichever names the jobs, the decision is the same.
            choices = " or ".join(f"{column} (column {column.position + 1})" for column in found[:5])
            raise InputError(f"the {role.replace('_', ' ')} could be {choices}; choose with {flag(role)}")
        if found:
            self._roles[role] = found[0]

    def _candidates(self, role: str) -> list[list[Column]]:
        """The free columns whose titles fit, by rank. Those whose cells speak against it come last."""
        ranks = _ranked(role, self._form, self._free())
        likely = ([column for column in rank if self._is_likely(role, column)] for rank in ranks)
        return [*filter(None, likely), *ranks]

    def _is_likely(self, role: str, column: Column) -> bool:
        if not any(role in group for group in self._form.needed):
            return True
        cells = self._cells(column)
        if (cells and not any(map(DIGIT.search, cells))) or column.title.casefold() in ("day", "week"):
            return False
        return not self._is_time_of_day(column)

    def _is_time_of_day(self, column: Column) -> bool:
        """Whether it is such as `Due Time`, holds times of day, and stands beside dates that have none."""
        cells = self._cells(column)
        if not (column.title and _TIME_COLUMN.fullmatch(column.name)):
            return False
        if column.unit and column.name == "" and column.title.casefold() not in ("hour", "heure", "hora"):
            return False
        clocks = sum(time_of_day(cell) is not None and "." not in cell[:3] for cell in cells)
        is_said_to_be = column.name in ("duetime", "deadlinetime") and not column.unit
        if 2 * clocks <= len(cells) and not (is_said_to_be and all(len(cell) <= 5 for cell in cells)):
            return False
        chosen = [[self._roles["deadline"]]] if "deadline" in self._roles else []
        ranks = chosen or _ranked("deadline", self._form, self._columns)
        dates = (cell for rank in ranks for other in rank for cell in self._cells(other))
        return any(
            is_date_alone(cell) or is_at_midnight(cell) or _DAY_NUMBER.fullmatch(cell) for cell in dates
        )

    def _times_of_day(self) -> list[Column]:
        found = (
            [column for column in self._free() if self._is_time_of_day(column)]
            if "deadline" in self._roles
            else []
        )
        if len(found) == 1 and found[0].name in ("time", "at", "zeit", "uhrzeit", ""):
            self._notes.warn(
                f"{found[0]} is read as the time of day of {self._roles['deadline']}; "
                "--deadline-time-column confirms it, or with 0 ignores it"
            )
        return found

    def _take_units(self) -> None:
        for column in self._free():
            left = {role for role, other in self._roles.items() if other.position == column.position - 1}
            if not self._holds_units(column, left):
                continue
            duration = self._roles.get("duration")
            is_spoken_for = "unit" in self._roles or (duration and duration.unit)
            of_deadline = re.match("deadline|due", column.name) or (is_spoken_for and left & {*DUE})
            role = "deadline_unit" if of_deadline else "unit"
            self._take(role, [self._roles[role], column] if role in self._roles else [column])

    def _holds_units(self, column: Column, left: set[str]) -> bool:
        """`Unit` may as well be that of a quantity, so its cells must show that it is of time."""
        follows_time = bool(left & {"duration", *DUE})
        if not (_UNIT_COLUMN.fullmatch(column.title.casefold()) or (follows_time and not column.title)):
            return False
        cells = self._cells(column)
        are_all_units = all(map(unit_of, cells))
        if any(unit_of(cell) and cell.casefold() != "m" for cell in cells):
            return are_all_units or follows_time
        is_said_to_be = re.match("time|duration|deadline|due", column.name) is not None
        return bool(cells) and are_all_units and ("duration" in left or is_said_to_be)  # An m may be metres.

    def _warn_of_rivals(self, role: str) -> None:
        if role not in self._roles or not any(role in group for group in self._form.needed):
            return
        chosen = self._roles[role]
        others = (column for rank in _ranked(role, self._form, self._free()) for column in rank)
        if rivals := [column for column in others if self._cells(column) and self._is_likely(role, column)]:
            self._notes.warn(
                f"the {role} is read from {chosen}, but could be {listed(rivals)} ({flag(role)})", role
            )
        elif role == "duration" and self._is_time_of_day(chosen):
            self._notes.warn(f"{chosen} is read as the duration, but could be a time of day ({flag(role)})")

    def _warn_of_lost_dates(self, deadline: Column) -> None:
        if any(time_of_day(cell) is not None and ":" in cell for cell in self._cells(deadline)):
            for column in self._free():
                if re.search("due|deadline|^date$", column.name) and any(
                    map(is_date_alone, self._cells(column))
                ):
                    self._notes.warn(
                        f"{deadline} has times of day, and the dates in {column} are not used; "
                        "join them with --deadline-column and --deadline-time-column"
                    )

    def _free(self) -> list[Column]:
        return [column for column in self._columns if column not in self._roles.values()]

    def _cells(self, column: Column) -> list[str]:
        at = column.position
        return [str(cells[at]) for _, cells in self._sample if at < len(cells) and cells[at] != ""]


def titled_roles(cells: list[object], form: Form, hints: Hints) -> dict[str, Column]:
    """The roles that a row would give if it were the header. A flag's number is no evidence of that."""
    columns = columns_of([cell for cell in cells if isinstance(cell, str) and re.search(r"[^\W\d]|#", cell)])
    roles = {}
    for role in form.titles:
        wanted = hints.columns.get(role, "0")
        ranks = _ranked(role, form, columns) if wanted.isdecimal() else [_named(wanted, columns)]
        if ranks and ranks[0]:
            roles[role] = ranks[0][0]
    return roles


def _ranked(role: str, form: Form, columns: list[Column]) -> list[list[Column]]:
    ranks: dict[int, list[Column]] = {}
    patterns = list(map(re.compile, form.titles.get(role, ())))
    for column in columns:
        names = [column.name] if column.name or column.unit else []
        if column.stem and role not in DUE:  # `Delivery days` is more often a lead time than a deadline.
            names.append(column.stem)
        fits = (pattern.fullmatch(name) for name in names for pattern in patterns)
        if (rank := next((rank for rank, fit in enumerate(fits) if fit), None)) is not None:
            ranks.setdefault(rank, []).append(column)
    return [ranks[rank] for rank in sorted(ranks)]


def _named(wanted: str, columns: list[Column]) -> list[Column]:
    name = "" if wanted.isdigit() else name_of(wanted)
    return [column for column in columns if column.title.casefold() == wanted.strip().casefold() != ""] or [
        column for column in columns if column.name == name != ""
    ]


def titles_of(columns: list[Column]) -> str:
    return listed([column for column in columns if column.title] or columns)
