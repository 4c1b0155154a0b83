"""`--where`: choosing rows by what their cells hold."""

import unicodedata
from collections import defaultdict
from typing import Any

from admitd.core.errors import InputError
from admitd.protocol.wording import counted, quoted
from admitd.tables.columns import named
from admitd.tables.grid import Fault, Grid, Notes, RowTest, as_text, described, listed, trimmed
from admitd.tables.titles import Column


class Where:
    """A row must have one of the values that are wanted in each column, and none that is unwanted."""

    def __init__(self, conditions: tuple[RowTest, ...], columns: list[Column]) -> None:
        self._wanted: dict[Column, set[str]] = defaultdict(set)
        self._unwanted: dict[Column, set[str]] = defaultdict(set)
        for condition in conditions:
            column, *others = named(condition.column, columns, "--where")
            if others:
                raise InputError(f"--where: several columns are called {column}; give its number")
            (self._wanted if condition.equal else self._unwanted)[column].add(_folded(condition.value))
        self.columns: dict[Column, dict[str, str]] = {column: {} for column in self._wanted | self._unwanted}
        self._left_out = 0
        self._refused: dict[str, None] = {}  # Shown, since one may be a misspelling of what is wanted.

    def report(self, kept: int, grid: Grid, notes: Notes) -> None:
        noun = grid.noun
        for column, seen in self.columns.items():
            if seen and (absent := (self._wanted[column] | self._unwanted[column]) - seen.keys()):
                text = f"--where: no {noun} has {listed(map(quoted, sorted(absent)))} in {column}, "
                text += f"which holds {listed(map(quoted, seen.values()), 8)}"
                if not kept:
                    raise InputError(text)
                notes.warn(text)
        if self.columns:
            tell = notes.add if kept else notes.warn
            values = f", with {listed(map(quoted, self._refused), 8)}," if self._refused else ""
            tell(f"--where left out {counted(self._left_out, noun)}{values} and kept {kept:,}")
        for column, seen in self.columns.items() if grid.source == "workbook" else ():
            if "" in seen and self._wanted[column] and "" not in self._wanted[column]:
                notes.warn(
                    f"--where left out the rows with a blank in {column}, as under a merged cell; "
                    "fill it in, or keep them with a second --where that has no value"
                )

    def keeps(self, cells: list[Any]) -> bool:
        is_kept = True
        for column, seen in self.columns.items():
            if isinstance(cell := cells[column.position], Fault):
                raise InputError(f"--where: {described(cell)}")
            text = trimmed(as_text(cell))
            key = _folded(text)
            seen.setdefault(key, text)
            if key in self._unwanted[column] or (self._wanted[column] and key not in self._wanted[column]):
                is_kept, self._refused[text] = False, None
        self._left_out += not is_kept
        return is_kept


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())
