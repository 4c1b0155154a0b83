"""Which column has each role."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from admitd.core.errors import InputError
from admitd.protocol.wording import quoted
from admitd.tables.dates import is_at_midnight, is_date_alone, time_of_day
from admitd.tables.grid import Hints, Notes, listed
from admitd.tables.titles import Column, columns_of, name_of, unit_of
from admitd.tables.vocabulary import ANY_LENGTH, names_of

DUE = ("deadline", "due_in")
_UNIT_COLUMN = re.compile(r".*(units?|uom|einheit|unit[eé]|unidad)(.?of.?(time|measure))?[\W\d]*")
_TIME_COLUMN = re.compile("(deadline|due|delivery|ship|finish)?(time(ofday|due)?|at|by|)|uhrzeit|zeit")
_DAY_NUMBER = re.compile(r"([45]\d{4}|20\d{6})(\.0)?")  # As 46447 or 20270301.
DIGIT = re.compile(r"\d")
_STEP = re.compile("(op|operation|step|task|wbs|pos|row|)(id|no|nr|number)?")
_SPENT = re.compile("spent|actual|logged|elapsed|worked|used")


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

    def __init__(self, columns: list[Column], form: Form, hints: Hints, notes: Notes) -> None:
        self._columns = columns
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
            self._take(role, self._guess(role))
        key = self._roles.get("id") if "id" in guessed else None
        if key and key.name == "issuekey" and len(set(key.sample)) < len(key.sample):
            del self._roles["id"]  # A work log has many rows for one issue.
        if "id" in guessed and "after" in self._roles:
            self._take_named_by(self._roles["after"])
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

    def _guess(self, role: str) -> list[Column]:
        """The free columns that fit best. A title is only a guess until its cells bear it out."""
        ranks = _ranks(role, self._form, self._free())

        def doubts(column: Column) -> tuple[bool, bool, int]:
            has_unit = column.sure_unit or column.contents == "lengths of time"
            is_vague = (
                role == "duration" and ranks[column] and not (has_unit and not _SPENT.search(column.name))
            )
            return not self._is_borne_out(role, column), bool(is_vague), ranks[column]

        def is_mistyped(column: Column) -> bool:
            """Then the error is better given of a cell."""
            return column.contents != "dates" and (not ranks[column] or any(map(DIGIT.search, column.sample)))

        found = {c: doubts(c) for c in ranks if self._is_borne_out(role, c) or is_mistyped(c)}
        least = min(found.values(), default=None)
        return [column for column in found if found[column] == least]

    def _is_borne_out(self, role: str, column: Column) -> bool:
        if not any(role in group for group in self._form.needed):
            return True
        against = ("text", "dates") if role in ("duration", "due_in") else ("text",)
        return column.contents not in against and not self._is_time_of_day(column)

    def _take_named_by(self, after: Column) -> None:
        """The ids are in the column that the predecessors name, such as `Op` beside `Order`."""
        words = {word.strip() for cell in after.sample for word in re.split("[,;]|FS", cell)}
        titled = [self._roles["id"]] if "id" in self._roles else []
        columns = titled + [c for c in self._free() if c.contents == "text" or _STEP.fullmatch(c.name)]
        named = {c: len(words.intersection(c.sample)) for c in columns if len(set(c.sample)) == len(c.sample)}
        if any(named.values()):
            self._roles["id"] = max(named, key=named.__getitem__)

    def _is_time_of_day(self, column: Column) -> bool:
        """Whether it is such as `Due Time`, holds times of day, and stands beside dates that have none."""
        cells = column.sample
        if not (column.title and _TIME_COLUMN.fullmatch(column.name)):
            return False
        if column.unit and column.name == "" and column.title.casefold() not in ("hour", "heure", "hora"):
            return False
        clocks = sum(time_of_day(cell) is not None and "." not in cell[:3] for cell in cells)
        is_said_to_be = column.name in ("duetime", "deadlinetime") and not column.unit
        if 2 * clocks <= len(cells) and not (is_said_to_be and all(len(cell) <= 5 for cell in cells)):
            return False
        chosen = [self._roles["deadline"]] if "deadline" in self._roles else []
        dates = (
            cell for due in chosen or _ranks("deadline", self._form, self._columns) for cell in due.sample
        )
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
        cells = column.sample
        are_all_units = all(map(unit_of, cells))
        if any(unit_of(cell) and cell.casefold() != "m" for cell in cells):
            return are_all_units or follows_time
        is_said_to_be = re.match("time|duration|deadline|due", column.name) is not None
        return bool(cells) and are_all_units and ("duration" in left or is_said_to_be)  # An m may be metres.

    def _warn_of_rivals(self, role: str) -> None:
        if role not in self._roles or not any(role in group for group in self._form.needed):
            return
        chosen = self._roles[role]
        others = (c for c in _ranks(role, self._form, self._free()) if re.search("[1-9]", "".join(c.sample)))
        if rivals := [column for column in others if self._is_borne_out(role, column)]:
            adding = "; --setup-column adds a second" * (role == "duration" and "setup" in self._form.titles)
            self._notes.warn(
                f"the {role} is read from {chosen}, but could be {listed(rivals)} ({flag(role)}){adding}"
            )
        elif role == "duration" and self._is_time_of_day(chosen):
            self._notes.warn(f"{chosen} is read as the duration, but could be a time of day ({flag(role)})")
        elif self._form.titles[role][_ranks(role, self._form, [chosen])[chosen]] == ANY_LENGTH:
            self._notes.warn(f"{chosen} is read as the duration for its unit alone ({flag(role)})")

    def _warn_of_lost_dates(self, deadline: Column) -> None:
        if any(time_of_day(cell) is not None and ":" in cell for cell in deadline.sample):
            for column in self._free():
                if re.search("due|deadline|^date$", column.name) and any(map(is_date_alone, column.sample)):
                    self._notes.warn(
                        f"{deadline} has times of day, and the dates in {column} are not used; "
                        "join them with --deadline-column and --deadline-time-column"
                    )

    def _free(self) -> list[Column]:
        taken = set(self._roles.values())
        return [column for column in self._columns if column not in taken]


def titled_roles(cells: list[object], form: Form, hints: Hints) -> dict[str, Column]:
    """The roles that a row would give if it were the header. A flag's number is no evidence of that."""
    texts = dict.fromkeys(cell for cell in cells if isinstance(cell, str))
    columns = columns_of([text for text in texts if re.search(r"[^\W\d]|#", text)])
    roles = {}
    for role in form.titles:
        wanted = hints.columns.get(role, "0")
        if found := list(_ranks(role, form, columns)) if wanted.isdecimal() else _named(wanted, columns):
            roles[role] = found[0]
            columns.remove(found[0])
    return roles


def _ranks(role: str, form: Form, columns: list[Column]) -> dict[Column, int]:
    """The columns whose titles fit the role, best first."""
    patterns = form.titles.get(role, ())
    names = {column: names_of(column, role) for column in columns if patterns}
    ranks: dict[Column, int] = {}
    for rank, pattern in enumerate(map(re.compile, patterns)):
        ranks |= {c: rank for c in columns if c not in ranks and any(map(pattern.fullmatch, names[c]))}
    return ranks


def _named(wanted: str, columns: list[Column]) -> list[Column]:
    name = "" if wanted.isdigit() else name_of(wanted)
    return [column for column in columns if column.title.casefold() == wanted.strip().casefold() != ""] or [
        column for column in columns if column.name == name != ""
    ]


def titles_of(columns: list[Column]) -> str:
    return listed([column for column in columns if column.title] or columns)
