"""What every format is reduced to, and what the user may say about it."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, NamedTuple

HEADER_WITHIN = 100  # Rows of titles and remarks that may come before the header.


class Row(NamedTuple):
    number: int
    cells: list[Any]  # Trimmed text, with "" for nothing; a number; or from JSON, any value.


class Grid(NamedTuple):
    rows: list[Row]  # None is empty.
    noun: str = "row"  # What a row's number counts.
    delimiter: str = ""
    from_json: bool = False


@dataclass(frozen=True)
class Hints:
    """The flags of the same names. Each settles something that a file may leave open."""

    id_column: str | None = None
    duration_column: str | None = None
    deadline_column: str | None = None
    due_in_column: str | None = None
    value_column: str | None = None
    unit: str | None = None
    deadline_unit: str | None = None
    numeric_dates: bool = False  # --deadline-unit date
    decimal: str | None = None
    date_order: str | None = None
    day_ends: int | None = None  # Microseconds after midnight.
    encoding: str | None = None
    sheet: str | None = None
    zone: tzinfo | None = None  # None is this machine's.
    start: int | None = None  # Unix microseconds.


class Notes:
    """What was assumed: each thing once, in the order met."""

    def __init__(self) -> None:
        self._by_subject: dict[str, str] = {}

    def add(self, text: str, subject: str = "") -> None:
        self._by_subject.setdefault(subject or text, text)

    def lines(self) -> list[str]:
        return list(self._by_subject.values())


def listed(items: Iterable[object], most: int = 20) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def trimmed(text: str) -> str:
    """Without the blanks and invisible marks that come along when text is pasted or files are joined."""
    return text.strip().strip("\ufeff\u200b\u200e\u200f\u202a\u202c\u2060").strip()
