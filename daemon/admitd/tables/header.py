"""Where the header is, and where the jobs begin."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import chain, pairwise, repeat, zip_longest

from admitd.core.errors import InputError
from admitd.tables.columns import DIGIT, Choice, Form, flag, titled_roles, titles_of
from admitd.tables.grid import HEADER_WITHIN, Grid, Hints, Notes, Row, listed
from admitd.tables.titles import Column, columns_of, unit_of
from admitd.tables.vocabulary import meaning_of

COMPLETE = 100  # The least score of a header that has every column that is needed.
_MOST_SUGGESTED = 5
_AS_IN_A_BATCH = ("data", "not_before", "start_in", "after", "needs")


@dataclass(frozen=True)
class Layout:
    columns: list[Column]
    roles: dict[str, Column]  # The form's, and those that complete them: unit, deadline_unit, deadline_time.
    header: int  # An index into the grid's head, as is the next.
    first_job: int

    @property
    def unused(self) -> list[Column]:
        return [column for column in self.columns if column.title and column not in self.roles.values()]


class MissingColumnsError(InputError):
    def __init__(self, text: str, likely: dict[str, list[Column]]) -> None:
        super().__init__(text)
        self.likely = likely  # By the role that is missing, best first.


def find_header(rows: list[Row], form: Form, hints: Hints) -> tuple[int, int]:
    """The index of the row that most resembles a header, and its score."""

    def merit(index: int) -> tuple[int, bool]:
        cells = rows[index][1]
        roles = set(titled_roles(cells, form, hints))
        is_table = _is_tabular(cells)
        if all(roles.intersection(group) for group in form.needed):
            return COMPLETE + len(roles), is_table
        has_numbers = _is_data(cells) or any(re.fullmatch(r"\d[\W\d]*", str(cell)) for cell in cells)
        return len(roles) if is_table and not has_numbers else 0, is_table

    if not rows:
        return 0, 0
    best = max(range(min(len(rows), HEADER_WITHIN)), key=merit)
    return best, merit(best)[0]


def upright(grid: Grid, form: Form, hints: Hints, notes: Notes) -> Grid:
    """The grid, turned if its titles are in the first column and not in a row."""
    rows = [cells for _, cells in grid.head]
    if not rows or len(rows) > HEADER_WITHIN or find_header(grid.head, form, hints)[1] >= COMPLETE:
        return grid
    rows = [cells for cells in rows if _is_tabular(cells)]
    lines = enumerate(map(list, zip_longest(*rows, fillvalue="")), 1)
    turned = Grid(lines, grid.source, "column")
    if find_header(turned.head[:1], form, hints)[1] < COMPLETE:
        return grid
    roles = titled_roles(turned.head[0][1], form, hints)
    if len(rows) > len(roles) + 1 and all(len(column.title) == 1 for column in roles.values()):
        return grid  # Jobs that are called a, b, c and so on include a d and a p.
    notes.add("the titles are in the first column, so the jobs are read across the page")
    return turned


def lay_out(grid: Grid, form: Form, hints: Hints, notes: Notes) -> Layout:
    header, score = find_header(grid.head, form, hints)
    titles = grid.head[header][1]
    headless = score < COMPLETE and _is_data(titles)
    first_job = header if headless else header + 1
    if grid.source == "workbook":
        width = max((len(cells) for _, cells in grid.head if _is_tabular(cells)), default=0)
        titles = titles + [""] * (width - len(titles))
    columns = columns_of([""] * len(titles) if headless else titles)
    if units := _units_row(grid.head[first_job : first_job + 1]):
        first_job += 1
    samples = zip_longest(*(cells for _, cells in grid.head[first_job:]), fillvalue="")
    columns = [
        replace(column, unit=units.get(at, column.unit), sample=tuple(filter(None, map(str, cells))))
        for at, (column, cells) in enumerate(zip(columns, chain(samples, repeat(())), strict=False))
    ]
    roles = Choice(columns, form, hints, notes).roles()
    if grid.source == "json":  # A program wrote it, and means a field by its name.
        roles |= {c.title: c for c in columns if c.title in _AS_IN_A_BATCH and c.title not in hints.columns}
    if missing := [group for group in form.needed if not roles.keys() & group]:
        found = "it has no header row" if headless else f"the columns are {titles_of(columns)}"
        flags = (flag(first) + "".join(f" (or {flag(role)})" for role in rest) for first, *rest in missing)
        free = [column for column in columns if column not in roles.values()]
        raise MissingColumnsError(
            f"found no {' and no '.join(group[0] for group in missing)} column; {found}. Name it, by title "
            f"or by number, with {' and '.join(flags)}",
            {role: _likely(role, free) for role, *_ in missing},
        )
    needed = [
        column.position for role, column in roles.items() if any(role in group for group in form.needed)
    ]
    if lost := [number for number, cells in grid.head[:first_job] if _has_digits(cells, needed)]:
        notes.warn(f"{grid.noun} {listed(lost, 10)} could be jobs, but is read as the header or as above it")
    counts = Counter(column.title for column in columns if column.title)
    if all(counts[columns[position].title] > 1 for position in needed):
        notes.warn("the titles come twice, but only one table is read; put tables one under the other")
    return Layout(columns, roles, header, first_job)


def _likely(role: str, columns: list[Column]) -> list[Column]:
    """By what their cells hold. Numbers that only count the rows, or the weeks of the year, come last."""
    order = ["dates"] * (role != "duration") + ["lengths of time", "numbers"]

    def doubts(column: Column) -> tuple[bool, bool, int, bool]:
        counts = all(a.isdecimal() and b == str(int(a[:18]) + 1) for a, b in pairwise(column.sample))
        is_other = column.is_calendar or meaning_of(column) not in (None, role)
        return is_other, counts and len(column.sample) > 1, order.index(column.contents), not column.unit

    return sorted((column for column in columns if column.contents in order), key=doubts)[:_MOST_SUGGESTED]


def _is_tabular(cells: list[object]) -> bool:
    return len(cells) - cells.count("") > 1


def _is_data(cells: list[object]) -> bool:
    return sum(bool(re.match(r"[.,]?\d|PT\d|\w{3,9}\.?,? \d.*\d{4}", str(cell))) for cell in cells) >= 2


def _has_digits(cells: list[object], positions: list[int]) -> bool:
    return all(at < len(cells) and DIGIT.match(str(cells[at])) for at in positions)


def _units_row(rows: list[Row]) -> dict[int, str]:
    """Units by column, if they have a row of their own under the header. A job's row has digits."""
    cells = [cell for _, cells in rows for cell in cells]
    units = {position: unit for position, cell in enumerate(cells) if (unit := unit_of(cell))}
    return {} if any(DIGIT.search(str(cell)) for cell in cells) else units
