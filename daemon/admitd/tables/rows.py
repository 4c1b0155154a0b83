"""Which rows count. Each that is left out is counted, and the reading stops at the limit."""

import re
from array import array
from collections import deque
from collections.abc import Container, Iterable, Sequence
from contextlib import suppress
from itertools import chain, compress, islice
from operator import itemgetter
from typing import Any

from admitd.core.errors import InputError
from admitd.protocol.requests import WIDEST_LIMITS
from admitd.protocol.wording import counted
from admitd.tables.columns import Form, flag
from admitd.tables.contents import ERRORS, NONE, PLACEHOLDER
from admitd.tables.grid import (
    MOST_ROWS,
    Fault,
    Grid,
    Hints,
    Notes,
    Row,
    as_lines,
    as_text,
    described,
    listed,
    tidied,
    too_large,
    trimmed,
)
from admitd.tables.header import Layout
from admitd.tables.titles import Column
from admitd.tables.vocabulary import meaning_of
from admitd.tables.where import Where

_MOST_JOBS = WIDEST_LIMITS.batch_jobs
_NO_DIGIT_FIRST = re.compile(r"\n[^0-9]")
_EMPTY = re.compile("")
_CHUNK_ROWS = 500
_MOST_REMARKS = 100  # Rows after the last job, its total included.


class Rows:
    """The rows under the header, kept by column. Only the columns with a role, and `also`, are kept."""

    def __init__(
        self, grid: Grid, layout: Layout, also: Iterable[Column], hints: Hints, notes: Notes
    ) -> None:
        self.numbers = array("q")
        self.unwanted: set[str] = set()  # The ids that --where left out, if other jobs may name them.
        self.has_gaps = False  # Whether a flag left out any row.
        self._grid = grid
        self._layout = layout
        self._hints = hints
        self._notes = notes
        self._titles = [column.title for column in layout.columns]
        shown = [column for column in layout.columns if column.title or not any(self._titles)]
        self._width = max(column.position + 1 for column in [*shown, *layout.roles.values()])
        self._times = [
            c.position for role, c in layout.roles.items() if role in ("duration", "deadline", "due_in")
        ]
        self._not_jobs: list[int] = []
        self._remarks: set[int] = set()
        self._tail: deque[Row] = deque(maxlen=_MOST_REMARKS)  # The last rows, whole.
        self._where = Where(hints.where, layout.columns)
        self._columns = self._read(sorted({0, *(c.position for c in [*layout.roles.values(), *also])}))
        while self.numbers and self.numbers[-1] in self._remarks:
            self._not_jobs.append(self.pop())
        if self._not_jobs:
            notes.add(f"skipped what is not a job: {grid.noun} {listed(sorted(self._not_jobs), 10)}")
        self._where.report(len(self.numbers), grid, notes)
        self._face_hidden()

    def __getitem__(self, column: Column) -> list[Any]:
        return self._columns[column.position]

    def is_filtered_by(self, column: Column) -> bool:
        return column in self._where.columns

    def ends_with(self, words: set[str]) -> bool:
        """Whether a cell of the last row is one of these, in lower case."""
        last = next((cells for number, cells in self._tail if number in self.numbers[-1:]), [])
        return any(trimmed(str(cell)).casefold().rstrip(":") in words for cell in last)

    def pop(self) -> int:
        for cells in self._columns.values():
            cells.pop()
        return self.numbers.pop()

    def face_incomplete(self, form: Form, stages: Container[int]) -> None:
        """Refuse the rows that lack what is needed, or with --skip-incomplete leave them out."""
        roles, noun = self._layout.roles, self._grid.noun
        lacking: dict[int, Column] = {}
        for group in [*form.needed, ("id",)]:
            if columns := [roles[role] for role in group if role in roles]:
                blanks = (
                    _blanks(self[column], _EMPTY if group == ("id",) else PLACEHOLDER) for column in columns
                )
                for index in set.intersection(*blanks):
                    if not ("deadline" in group and index in stages and self._are_blank(index, columns)):
                        lacking.setdefault(index, columns[0])
        if not lacking:
            return
        numbers = listed((self.numbers[index] for index in sorted(lacking)), 10)
        if self._hints.skip_incomplete:
            self._notes.add(f"--skip-incomplete left out {counted(len(lacking), noun)}: {numbers}")
            self._keep([index not in lacking for index in range(len(self.numbers))])
            return
        index, column = min(lacking.items())
        cause = described(self[column][index])
        if column == roles.get("id") and self[column][index] == "":
            cause = "it has no id, and --id-column 0 would number the jobs"
        elif (
            column == roles.get("deadline")
            and cause == described("")
            and "after" in map(meaning_of, self._layout.columns)
        ):
            cause += ", which it may be only if another job follows this one (--after-column)"
        raise InputError(
            f"{noun} {self.numbers[index]}, {column}: {cause}. {counted(len(lacking), noun)} of "
            f"{len(self.numbers):,} {'is' if len(lacking) == 1 else 'are'} incomplete ({numbers}); "
            "fill in what is missing, or give --skip-incomplete"
        )

    def _are_blank(self, index: int, columns: list[Column]) -> bool:
        return all(NONE.fullmatch(str(self[column][index])) for column in columns)

    def _read(self, positions: list[int]) -> dict[int, list[Any]]:
        kept: dict[int, list[Any]] = {position: [] for position in positions}
        rows = chain(self._grid.head[self._layout.first_job :], self._grid.rest)
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            numbers, columns = _by_column(chunk)
            are_plain = self._are_plainly_jobs(chunk, columns)
            if not are_plain:
                chunk = [(row[0], cells) for row in chunk if (cells := self._examined(row))]
            if self._where.columns:
                chunk = [row for row in chunk if self._is_wanted(row[1])]
            if not chunk:
                continue
            if not are_plain or len(chunk) < len(numbers):
                numbers, columns = _by_column(chunk)
            self.numbers.extend(numbers)
            if len(self.numbers) > _MOST_JOBS + _MOST_REMARKS:
                raise too_large(f"{_MOST_JOBS:,} jobs")
            self._tail.extend(chunk[-_MOST_REMARKS:])
            for position, cells in kept.items():
                cells += _trimmed(columns[position])
        return kept

    def _is_wanted(self, cells: list[Any]) -> bool:
        roles, is_wanted = self._layout.roles, self._where.keeps(cells)
        self.has_gaps |= not is_wanted
        if not is_wanted and "after" in roles and "id" in roles:
            self.unwanted.add(trimmed(as_text(cells[roles["id"].position])))
        return is_wanted

    def _are_plainly_jobs(self, chunk: list[Row], columns: list[tuple[Any, ...]]) -> bool:
        """Nearly all rows are, and testing many at once is far quicker than examining each."""
        size = len(self._titles)
        if chunk[-1][0] > MOST_ROWS or len(columns) != size or not self._times:
            return False
        if max(map(len, map(itemgetter(1), chunk))) > size or any(map(any, columns[self._width :])):
            return False
        return not _NO_DIGIT_FIRST.search(as_lines(columns[self._times[0]])) and "#" not in as_lines(
            columns[0]
        )

    def _examined(self, row: Row) -> list[Any]:
        """The row's cells, as many as the header's, or none if it is not a job."""
        number, cells = tidied(row)
        if not cells:
            return []
        grid, width = self._grid, self._width
        cells += [""] * (len(self._titles) - len(cells))
        if grid.source == "json":
            return cells
        is_beside = grid.source == "workbook" and cells[:width].count("") == width
        if is_beside or cells[:width] == self._titles[:width] or self._is_comment(number, cells):
            self._not_jobs.append(number)
            return []
        if grid.delimiter and any(cells[width if grid.delimiter == "," else len(self._titles) :]):
            raise InputError(
                f"row {number} has more cells than the header; "
                f"put a cell that holds {grid.delimiter!r} in quotation marks, or give every column a title"
            )
        filled = [cell for cell in cells if cell != ""]
        if len(filled) == 1 and isinstance(filled[0], str) and " " in filled[0]:
            self._remarks.add(number)
        return cells

    def _is_comment(self, number: int, cells: list[Any]) -> bool:
        first = cells[0]
        if not isinstance(first, str) or not first.startswith("#") or first in ERRORS:
            return False
        times = [str(cells[position]) for position in self._times if position > 0]
        if first.startswith("# ") and times and all(re.match(r"\d", time) for time in times):
            self._notes.warn(
                f"row {number} could be a job, but rows that start with '# ' are skipped as comments",
                "comment",
            )
        return first.startswith("# ") or not any(times)

    def _face_hidden(self) -> None:
        hidden = self._grid.hidden
        if hidden is None:
            if self._hints.skip_hidden:
                raise InputError("--skip-hidden: only xlsx and ods workbooks show which rows are hidden")
            return
        for role, column in self._layout.roles.items():
            if role not in self._hints.columns and any(column.position in span for span in hidden.columns):
                self._notes.warn(f"the {role} is read from {column}, which is hidden ({flag(role)})")
        is_shown = [number not in hidden.rows for number in self.numbers]
        rows = counted(is_shown.count(False), "hidden row")
        if self._hints.skip_hidden:
            self._notes.add(f"--skip-hidden left out {rows}")
            self._keep(is_shown)
        elif not all(is_shown):
            self._notes.warn(
                f"the jobs include {rows}, such as a filter leaves; --skip-hidden leaves them out"
            )

    def _keep(self, flags: list[bool]) -> None:
        self.has_gaps |= not all(flags)
        self.numbers = array("q", compress(self.numbers, flags))
        self._columns = {at: list(compress(cells, flags)) for at, cells in self._columns.items()}


def _by_column(rows: list[Row]) -> tuple[tuple[int, ...], list[tuple[Any, ...]]]:
    """The rows' numbers, and as many columns as the shortest has."""
    numbers, lines = zip(*rows, strict=True)
    return numbers, list(zip(*lines, strict=False))


def _blanks(cells: list[Any], nothing: re.Pattern[str]) -> set[int]:
    with suppress(TypeError):  # Not all are text.
        if (not _NO_DIGIT_FIRST.search("\n" + "\n".join(cells)) or nothing is _EMPTY) and "" not in cells:
            return set()
    return {
        index
        for index, cell in enumerate(cells)
        if isinstance(cell, Fault) or (isinstance(cell, str) and nothing.fullmatch(cell))
    }


def _trimmed(cells: tuple[Any, ...]) -> Sequence[Any]:
    with suppress(TypeError):  # Not all are text.
        if (text := "".join(cells)).isascii():
            return cells if text.isprintable() and " " not in text else list(map(str.strip, cells))
    return [trimmed(cell) if isinstance(cell, str) else cell for cell in cells]
