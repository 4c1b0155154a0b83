"""Finds the header row, and what each column means."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from admitd.core.errors import InputError
from admitd.protocol.errors import quoted
from admitd.tables.grid import HEADER_WITHIN, Hints, Row, listed
from admitd.tables.numbers import UNIT_OF_WORD

COMPLETE = 10  # The least score of a header that has a duration and a deadline.

_THING = "(job|task|order|workorder|auftrags?|activity|operation|process|request|ticket|item)s?"
_NUMBER = "(id|ids|no|nr|num|number|nummer|index|key|code|ref|reference|identifier)"
_EFFORT = "(processing|process|proc|run|running|execution|exec|service|burst|cycle|machine|work|job|task|p)"
# By role, the names from best to worst, in lower case and without blanks. Two of one rank are a doubt.
_NAMES = {
    "id": [
        "id",
        f"job{_NUMBER}",
        "jobs?(name)?",
        _THING + _NUMBER,
        f"{_THING}(name)?",
        _NUMBER,
        "name|label|title|j",
    ],
    "duration": [
        f"({_THING}|est|estimated|expected)?durations?|{_EFFORT}times?|processing|p[ij]|dauer|duree|duracion",
        "p|dur|pt|length|time|effort|work|estimate|time(required|needed)|wcet|bearbeitungszeit|",
        ".*(duration|processingtime|runtime).*",
    ],
    "deadline": [
        f"({_THING})?(deadline|due)(date|time|datetime|at|by|on)?s?|ddates?|d[ij]|termin|frist|echeance|plazo",
        "d|dd|(finish|complete|need|needed|required|deliver|ship)by|deliver(y)?(date|time)|liefertermin|fallig",
        ".*(deadline|duedate).*",
    ],
    "due_in": ["due(in|within|after)|relativedeadline"],
    "value": ["values?", "weights?|w[ij]?|profit|worth|reward|wert|gewicht"],
}
_PATTERNS = {role: [re.compile(name) for name in names] for role, names in _NAMES.items()}
_RELEASE = re.compile(
    f"({_THING})?(release|ready|arrival|earliest(start)?|available|notbefore).*|r[ij]?|rdates?"
)
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_SYMBOL = re.compile("[ptw][ij]?|d[ij]")  # The textbook's letters, as in "Processing time (p)".


@dataclass(frozen=True)
class Column:
    index: int
    title: str
    name: str  # The title in lower case, without blanks, unit and remark.
    unit: str | None
    remark: str  # What was in brackets, if not a unit.

    def __str__(self) -> str:
        return quoted(self.title) if self.title else f"column {self.index + 1}"


@dataclass(frozen=True)
class Layout:
    columns: list[Column]
    roles: dict[str, Column]
    first_job: int  # An index into the rows.

    @property
    def unused(self) -> list[Column]:
        return [column for column in self.columns if column.title and column not in self.roles.values()]

    @property
    def releases(self) -> list[Column]:
        return [column for column in self.unused if _RELEASE.fullmatch(column.name)]


def flag(role: str) -> str:
    return f"--{role.replace('_', '-')}-column"


def find_header(rows: list[Row], hints: Hints) -> tuple[int, int]:
    """The index of the row that most resembles a header, and its score."""

    def merit(index: int) -> tuple[int, bool]:
        columns = _columns(rows[index])
        roles = {role for role in _NAMES if _matches(role, columns, hints, by_number=False)}
        score = len(roles) + (COMPLETE if "duration" in roles and roles & {"deadline", "due_in"} else 0)
        is_table = sum(cell != "" for cell in rows[index].cells) > 1
        return score if score >= COMPLETE or (is_table and not _is_data(columns)) else 0, is_table

    if not rows:
        return 0, 0
    best = max(range(min(len(rows), HEADER_WITHIN)), key=merit)
    return best, merit(best)[0]


def lay_out(rows: list[Row], hints: Hints, from_json: bool) -> Layout:
    header, score = find_header(rows, hints)
    columns = _columns(rows[header])
    headless = score < COMPLETE and _is_data(columns)
    if headless:
        columns = [Column(column.index, "", "", None, "") for column in columns]
    first_job = header if headless else header + 1
    if units := _units_row(rows[first_job : first_job + 1]):
        columns = [replace(column, unit=units.get(column.index, column.unit)) for column in columns]
        first_job += 1
    roles: dict[str, Column] = {}
    named = [role for role in _NAMES if getattr(hints, f"{role}_column") is not None]
    for role in [*named, *(role for role in _NAMES if role not in named)]:
        if role not in named and role in ("deadline", "due_in") and {"deadline", "due_in"} & set(named):
            continue
        free = columns if role in named else [column for column in columns if column not in roles.values()]
        if column := _choose(role, free, hints):
            roles[role] = column
    if from_json and (data := [column for column in columns if column.title == "data"]):
        roles["data"] = data[0]
    missing = [role for role in ("duration", "deadline") if role not in roles]
    if missing := [role for role in missing if role != "deadline" or "due_in" not in roles]:
        found = "it has no header row" if headless else f"the columns are {_titles(columns)}"
        raise InputError(
            f"found no {' and no '.join(missing)} column; {found}. Map them, by name or by number, "
            "with --duration-column, --deadline-column (or --due-in-column) and --id-column"
        )
    return Layout(columns, roles, first_job)


def _is_data(columns: list[Column]) -> bool:
    return sum(bool(re.match(r"[.,]?\d", column.title)) for column in columns) >= 2


def _units_row(rows: list[Row]) -> dict[int, str]:
    """Units by column, if they have a row of their own under the header. A job's row has digits."""
    texts = [str(cell).strip("()[] ").casefold() for row in rows for cell in row.cells]
    units = {index: UNIT_OF_WORD[text] for index, text in enumerate(texts) if text in UNIT_OF_WORD}
    return {} if re.search(r"\d", "".join(texts)) else units


def _choose(role: str, columns: list[Column], hints: Hints) -> Column | None:
    found, wanted = _matches(role, columns, hints, by_number=True), getattr(hints, f"{role}_column")
    if wanted not in (None, "0") and not found:
        raise InputError(f"{flag(role)}: there is no {quoted(wanted)}; the columns are {_titles(columns)}")
    if len(found) > 1 and role != "id":  # Whichever names the jobs, the decision is the same.
        choices = " or ".join(f"{column} (column {column.index + 1})" for column in found[:5])
        raise InputError(f"the {role} could be {choices}; choose with {flag(role)}")
    return found[0] if found else None


def _matches(role: str, columns: list[Column], hints: Hints, by_number: bool) -> list[Column]:
    wanted: str | None = getattr(hints, f"{role}_column")
    if wanted is None:
        named = [column for column in columns if column.name or column.unit]
        ranks = ([column for column in named if rank.fullmatch(column.name)] for rank in _PATTERNS[role])
        return next(filter(None, ranks), [])
    name = _parse(wanted)[0]
    return (
        [column for column in columns if column.title.casefold() == wanted.strip().casefold() != ""]
        or [column for column in columns if by_number and str(column.index + 1) == wanted]
        or [column for column in columns if column.name == name != "" and not wanted.isdigit()]
    )


def _titles(columns: list[Column]) -> str:
    return listed([column for column in columns if column.title] or columns)


def _columns(row: Row) -> list[Column]:
    titles = [str(cell) for cell in row.cells]
    parsed = [_parse(title[:200]) for title in titles]
    textbook = any(_SYMBOL.fullmatch(remark) for _, _, remark in parsed)
    return [
        # Beside "Processing time (p)", the letter in "Due date (d)" does not mean days.
        Column(index, title, name, None if textbook and remark == "d" else unit, _unexplained(unit, remark))
        for index, (title, (name, unit, remark)) in enumerate(zip(titles, parsed, strict=True))
    ]


def _unexplained(unit: str | None, remark: str) -> str:
    return "" if unit or _SYMBOL.fullmatch(remark) else remark


@lru_cache(maxsize=4096)
def _parse(title: str) -> tuple[str, str | None, str]:
    """A title's name, its unit, and what it has in brackets."""
    text = "".join(c for c in unicodedata.normalize("NFKD", title) if not unicodedata.combining(c))
    remark = " ".join(_BRACKETS.findall(text)).casefold().strip(" .").replace("_", "")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _BRACKETS.sub(" ", text))
    words = re.findall(r"[^\W_]+", re.sub(r"#\s*$", " no", text).casefold())
    unit = UNIT_OF_WORD.get(remark.removeprefix("in ")) if remark != "w" else None
    if re.fullmatch("h+:m+(:s+)?|m+:s+", remark):
        unit = "h" if remark[0] == "h" else "min"
    elif words and words[-1] in UNIT_OF_WORD and (len(words) > 1 or len(words[0]) > 1):
        unit = UNIT_OF_WORD[words.pop()]
        if words[-1:] == ["in"] and words != ["due", "in"]:
            words.pop()
    return "".join(words), unit, remark
