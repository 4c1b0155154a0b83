"""A grid's rows as jobs."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from msgspec import Raw

from admitd.core.errors import InputError
from admitd.protocol.errors import quoted
from admitd.protocol.requests import WIDEST_LIMITS, JobRequest
from admitd.protocol.times import seconds
from admitd.tables.cells import Cells, Due
from admitd.tables.columns import Column, Layout, lay_out
from admitd.tables.documents import encoded
from admitd.tables.grid import Grid, Hints, Notes, Row, listed

_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt"}


class Entry(NamedTuple):
    row: int
    id: str
    duration: int
    kind: Due
    due: int
    value: float
    data: Raw


@dataclass(frozen=True)
class JobTable:
    entries: list[Entry]
    noun: str  # What a row's number counts.
    unit: str | None  # Of the durations, if they are bare numbers.

    def first_row(self, kind: Due) -> str | None:
        """Where a deadline of this kind first comes, such as `row 2`."""
        return next((f"{self.noun} {entry.row}" for entry in self.entries if entry.kind == kind), None)

    def requests(self, start: int | None) -> list[JobRequest]:
        """Counts run from `start` on the resource's clock or, if that is None, from the decision."""
        jobs = []
        for entry in self.entries:
            job = JobRequest(entry.id, seconds(entry.duration), value=entry.value, data=entry.data)
            if entry.kind in ("date", "unix"):
                job.deadline = seconds(entry.due)
            elif entry.kind == "due_in" or start is None:
                job.due_in = seconds(entry.due)
            else:
                job.deadline = seconds(start + entry.due)
            jobs.append(job)
        return jobs


def read_jobs(grid: Grid, hints: Hints, notes: Notes) -> JobTable:
    if not grid.rows:
        raise InputError("it is empty; a table needs a header row such as id,duration,deadline")
    layout = lay_out(grid.rows, hints, grid.from_json)
    _note_columns(layout, notes)
    rows = _job_rows(grid, layout, notes)
    if len(rows) > WIDEST_LIMITS.batch_jobs:
        raise InputError(f"it has {len(rows):,} jobs; a batch holds at most {WIDEST_LIMITS.batch_jobs:,}")
    cells = Cells(rows, layout.roles, grid.delimiter, hints, notes)
    if rows and not grid.from_json and _is_total(rows, layout, cells):
        notes.add(f"skipped the total in row {rows.pop().number}")
    entries = [_entry(row, number, layout.roles, cells, grid.noun) for number, row in enumerate(rows, 1)]
    _check_ids(entries, layout, grid.noun)
    return JobTable(entries, grid.noun, cells.units.get("duration"))


def _note_columns(layout: Layout, notes: Notes) -> None:
    used = [f"{role} = {column}" for role, column in layout.roles.items()]
    if "id" not in layout.roles:
        used.insert(0, "id = 1, 2, 3 and so on")
    unused = f"; not used: {listed(layout.unused)}" if layout.unused else ""
    notes.add(f"columns: {', '.join(used)}{unused}")
    for column in layout.releases:
        notes.add(f"{column} is not honoured: admitd has no release dates, and any job may start at once")
    if "value" in layout.roles and layout.roles["value"].name != "value":
        notes.add(
            f"{layout.roles['value']} only breaks ties and ranks partial grants: the most jobs are taken"
        )


def _job_rows(grid: Grid, layout: Layout, notes: Notes) -> list[Row]:
    """The rows under the header, all as wide as it, without comments, repeated headers and footers."""
    titles = [column.title for column in layout.columns]
    width = max(column.index + 1 for column in layout.columns if column.title or not any(titles))
    width = max(width, *(column.index + 1 for column in layout.roles.values()))
    rows, skipped = [], []
    for row in grid.rows[layout.first_job :]:
        row.cells.extend([""] * (len(titles) - len(row.cells)))
        if not grid.from_json and (row.cells[:width] == titles[:width] or _is_comment(row, layout)):
            skipped.append(row.number)
        elif grid.delimiter and any(row.cells[width if grid.delimiter == "," else len(titles) :]):
            raise InputError(
                f"row {row.number} has more cells than the header; "
                f"put a cell that holds {grid.delimiter!r} in quotation marks, or give every column a title"
            )
        else:
            rows.append(row)
    while rows and not grid.from_json and _is_remark(rows[-1]):
        skipped.append(rows.pop().number)
    if skipped:
        notes.add(f"skipped what is not a job: row {listed(sorted(skipped), 10)}")
    return rows


def _is_comment(row: Row, layout: Layout) -> bool:
    first = str(row.cells[0])
    return first.startswith("# ") or (first[:1] == "#" and row.cells[layout.roles["duration"].index] == "")


def _is_remark(row: Row) -> bool:
    filled = [str(cell) for cell in row.cells if cell != ""]
    return len(filled) == 1 and " " in filled[0]


def _is_total(rows: list[Row], layout: Layout, cells: Cells) -> bool:
    """A job may be called Total, so the last row must also add up, or lack a deadline."""
    last, roles = rows[-1].cells, layout.roles
    if not any(str(cell).casefold().rstrip(":") in _TOTALS for cell in last):
        return False
    if all(last[roles[role].index] == "" for role in ("deadline", "due_in") if role in roles):
        return True
    try:
        *parts, total = (cells.length(row.cells[roles["duration"].index], "duration") for row in rows)
    except ValueError:
        return False  # The row at fault is reported when it is read as a job.
    return abs(sum(parts) - total) <= len(parts)


def _entry(row: Row, number: int, roles: dict[str, Column], cells: Cells, noun: str) -> Entry:
    given = {role: row.cells[column.index] for role, column in roles.items()}
    role = "duration"
    try:
        duration = cells.length(given[role], role)
        role = "due_in" if "deadline" not in given or given.get("due_in", "") != "" else "deadline"
        if role == "due_in" and given.get("deadline", "") != "":
            raise ValueError("there is a deadline too; choose with --deadline-column or --due-in-column")
        kind: Due
        kind, due = (
            cells.deadline(given[role]) if role == "deadline" else ("due_in", cells.length(given[role], role))
        )
        role = "value"
        value = cells.value(given.get(role, ""))
        role = "id"
        name = cells.id(given.get(role, number))
    except ValueError as error:
        raise InputError(f"{noun} {row.number}, {roles[role]}: {error}") from None
    data = given.get("data", "")
    return Entry(row.number, name, duration, kind, due, value, Raw(b"" if data == "" else encoded(data)))


def _check_ids(entries: list[Entry], layout: Layout, noun: str) -> None:
    repeated = [name for name, count in Counter(entry.id for entry in entries).items() if count > 1]
    if repeated:
        rows = listed((entry.row for entry in entries if entry.id == repeated[0]), 10)
        raise InputError(
            f"the id {quoted(repeated[0])} in {layout.roles['id']} is on {noun}s {rows}; each job needs its "
            "own. Choose another column with --id-column, or number the jobs with --id-column 0"
        )
