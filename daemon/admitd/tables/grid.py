"""What every format is reduced to, what the user may say about it, and what the user is told."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from decimal import Decimal
from itertools import islice
from typing import Any, Literal, NamedTuple

from admitd.core.errors import InputError
from admitd.protocol.wording import quoted

HEADER_WITHIN = 100  # Rows of titles and remarks that may come before the header.
MOST_ROWS = 3_000_000  # Those that are empty or left out included.
MOST_COLUMNS = 16_384  # As in a spreadsheet.
LONGEST_ROW = 2**24  # In characters.

_RULE = re.compile(r"[-=:+| ]*[-=]{3}[-=:+| ]*")  # Under the header of a table typed as text.

# A row's number, and its cells: text, with "" for nothing; a number; a `Fault`; or from JSON, any value.
Row = tuple[int, list[Any]]


@dataclass(frozen=True)
class Fault:
    """A workbook's cell that holds an error, or a formula with no saved result."""

    cell: str  # Such as B2.
    content: str

    def __str__(self) -> str:
        return self.content


@dataclass(frozen=True)
class Hidden:
    """What a sheet hides. It is filled in as the sheet is read."""

    rows: set[int] = field(default_factory=set)  # Their numbers.
    columns: list[range] = field(default_factory=list)  # Their positions.


class Grid:
    """Rows that are read as they are asked for, so that a limit can stop the reading."""

    def __init__(
        self,
        rows: Iterable[Row],
        source: Literal["text", "json", "workbook"],
        noun: str = "row",
        delimiter: str = "",
        hidden: Hidden | None = None,
    ) -> None:
        self.source = source
        self.noun = noun  # What a row's number counts.
        self.delimiter = delimiter
        self.hidden = hidden  # None if the format does not show it.
        self.rest: Iterator[Row] = iter(rows)  # Not yet tidied.
        filled = (row for row in map(tidied, self.rest) if row[1])
        self.head = list(islice(filled, 2 * HEADER_WITHIN))  # The header, and a sample of what follows.


class RowTest(NamedTuple):
    """One `--where`."""

    column: str
    value: str
    equal: bool = True


@dataclass(frozen=True)
class Hints:
    """The flags of the same names. Each settles something that a file may leave open."""

    columns: Mapping[str, str] = field(default_factory=dict)  # By role: --ROLE-column.
    where: tuple[RowTest, ...] = ()
    skip_incomplete: bool = False
    skip_hidden: bool = False
    unit: str | None = None
    deadline_unit: str | None = None
    numeric_dates: bool = False  # --deadline-unit date
    decimal: str | None = None
    date_order: str | None = None
    day_ends: int | None = None  # Microseconds after midnight.
    day_length: int | None = None
    week: tuple[tuple[int, int], ...] = ()  # The open spans of --hours, from Monday 00:00.
    priority_first: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    zone: tzinfo | None = None  # None is this machine's.
    start: int | None = None  # Unix microseconds.

    def with_column(self, role: str, wanted: str) -> "Hints":
        return replace(self, columns={**self.columns, role: wanted})


class Notes:
    """What the user is told: each subject once, in the order met."""

    def __init__(self) -> None:
        self._notes: dict[str, str] = {}
        self._warnings: dict[str, str] = {}

    def add(self, text: str, subject: str = "") -> None:
        """Say how something was settled."""
        self._notes.setdefault(subject or text, text)

    def warn(self, text: str, subject: str = "") -> None:
        """Say what is not settled and could change the answer. It replaces a note on the same subject."""
        self._warnings.setdefault(subject or text, text)

    def has_note(self, subject: str) -> bool:
        return subject in self._notes

    @property
    def settled(self) -> list[str]:
        return [text for subject, text in self._notes.items() if subject not in self._warnings]

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings.values())


def tidied(row: Row) -> Row:
    """With its text trimmed, and with no cells at all if it is empty or a rule."""
    number, cells = row
    if number > MOST_ROWS or len(cells) > MOST_COLUMNS:
        raise too_large(f"{MOST_ROWS:,} rows" if number > MOST_ROWS else f"{MOST_COLUMNS:,} columns")
    if cells.count("") == len(cells):
        return number, []
    cells = [trimmed(cell) if cell and isinstance(cell, str) else cell for cell in cells]
    text = "".join(cell if isinstance(cell, str) else "?" for cell in cells)
    return number, cells if text and not _RULE.fullmatch(text[:500]) else []


def too_large(limit: str) -> InputError:
    return InputError(f"it has over {limit}; split it, or delete what is not needed")


def trimmed(text: str) -> str:
    """Without the blanks and invisible marks that come along when text is pasted or files are joined."""
    return text.strip().strip("\ufeff\u200b\u200e\u200f\u202a\u202c\u2060").strip()


def as_text(cell: object) -> str:
    if type(cell) is str:
        return cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' else cell  # How exports keep zeros.
    if isinstance(cell, float | Decimal) and abs(float(cell)) < 1e21 and cell == int(cell):
        return str(int(cell))  # A spreadsheet keeps every number as a float.
    return str(cell)


def described(cell: object) -> str:
    """Why a cell cannot be read."""
    if not isinstance(cell, Fault):
        return "it is empty" if cell == "" else f"cannot read {quoted(str(cell))}"
    if cell.content.startswith("="):
        return (
            f"cell {cell.cell} holds the formula {quoted(cell.content)} with no saved result, "
            "so open the workbook in a spreadsheet and save it"
        )
    return f"cell {cell.cell} holds {quoted(cell.content)}"


def as_lines(cells: Sequence[Any]) -> str:
    """Each cell between line ends, so that one search can test a whole column."""
    try:
        text = "\n".join(cells)
    except TypeError:
        text = "\n".join(map(str, cells))
    return f"\n{text}\n"


def listed(items: Iterable[object], most: int = 20) -> str:
    items = list(items)
    return ", ".join(map(str, items[:most])) + (
        f" and {len(items) - most:,} more" if len(items) > most else ""
    )
