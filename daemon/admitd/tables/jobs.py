"""A table's rows as jobs."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from msgspec import Raw

from admitd.core.errors import InputError
from admitd.protocol.requests import WIDEST_LIMITS, JobRequest
from admitd.protocol.times import SECOND, seconds
from admitd.protocol.wording import counted, quoted
from admitd.tables import caveats
from admitd.tables.columns import TITLES, Form
from admitd.tables.documents import encoded
from admitd.tables.grid import Hints, Notes, listed
from admitd.tables.instants import TimeKind, read_times
from admitd.tables.numbers import Numbers
from admitd.tables.priorities import priorities
from admitd.tables.table import Table

JOBS = Form(
    TITLES | {role: [] for role in ("setup", "priority", "kind", "time_limit")},
    needed=[("duration",), ("deadline", "due_in")],
)
_COUNTS = ("count", "clock")
Due = TimeKind | Literal["due_in"]


@dataclass(frozen=True)
class JobTable:
    """The jobs by column, with times in microseconds."""

    rows: Sequence[int]
    ids: list[str] | None  # None if the table has none.
    durations: list[int]
    due_kinds: list[Due]
    dues: list[int]
    others: dict[str, list[Any]]  # By the protocol's name, and as it has them.
    noun: str  # What a row's number counts.
    unit: str | None  # Of the durations, if they are bare numbers.
    in_days: bool  # Whether any duration depends on the length of a working day.

    def first_row(self, kind: Due) -> str | None:
        """Where a deadline of this kind first comes, such as `row 2`."""
        return f"{self.noun} {self.rows[self.due_kinds.index(kind)]}" if kind in self.due_kinds else None

    def names(self, prefix: str = "") -> list[str]:
        """Jobs that have no ids are numbered after `prefix`."""
        return self.ids or [f"{prefix}{number}" for number in range(1, len(self.rows) + 1)]

    def deadlines(self, start: int) -> list[int]:
        """If the batch is decided at `start`."""
        return self._shifted(start, (*_COUNTS, "due_in"))

    def requests(self, start: int | None, prefix: str = "") -> list[JobRequest]:
        """Counts run from `start` on the resource's clock or, if that is None, from the decision."""
        ids, dues = self.names(prefix), self._shifted(start or 0, _COUNTS)
        in_seconds = ([time / SECOND for time in times] for times in (self.durations, dues))
        jobs = list(map(JobRequest, ids, *in_seconds))
        if relative := {"due_in", *(_COUNTS if start is None else ())}.intersection(self.due_kinds):
            for job, kind in zip(jobs, self.due_kinds, strict=True):
                if kind in relative:
                    job.deadline, job.due_in = None, job.deadline
        for field, values in self.others.items():
            for job, value in zip(jobs, values, strict=True):
                setattr(job, field, value)
        return jobs

    def _shifted(self, start: int, kinds: tuple[str, ...]) -> list[int]:
        if not start:
            return self.dues
        return [
            start + due if kind in kinds else due for kind, due in zip(self.due_kinds, self.dues, strict=True)
        ]


def read_jobs(table: Table, hints: Hints, notes: Notes) -> JobTable:
    if len(table) > WIDEST_LIMITS.batch_jobs:
        raise InputError(f"it has {len(table):,} jobs; a batch holds at most {WIDEST_LIMITS.batch_jobs:,}")
    durations = [length or 0 for length in table.lengths("duration")]
    if "setup" in table:
        durations = [
            work + (setup or 0) for work, setup in zip(durations, table.lengths("setup"), strict=True)
        ]
    if zeros := durations.count(0):
        notes.warn(
            f"{counted(zeros, 'job')} with no duration will always fit, from "
            f"{table.place(durations.index(0), 'duration')}; if 0 means no estimate, choose rows with --where"
        )
    kinds, dues = _dues(table, hints, notes)
    others = _others(table, hints, notes)
    ids = _ids(table) if "id" in table else None
    caveats.warn(table.suspects, table.rows, hints, notes)
    unit = table.units.chosen.get("duration")
    return JobTable(
        table.rows.numbers, ids, durations, kinds, dues, others, table.noun, unit, table.workdays.were_used
    )


def _dues(table: Table, hints: Hints, notes: Notes) -> tuple[list[Due], list[int]]:
    times = read_times(table, "deadline", hints, notes) if "deadline" in table else None
    kinds: list[Due] = [kind or "due_in" for kind in times.kinds] if times else ["due_in"] * len(table)
    dues = times.values if times else [0] * len(table)
    for index, due_in in enumerate(table.lengths("due_in") if "due_in" in table else ()):
        if due_in is not None and kinds[index] != "due_in":
            raise table.due_twice(index)
        dues[index] = due_in or dues[index]
    return kinds, dues


def _others(table: Table, hints: Hints, notes: Notes) -> dict[str, list[Any]]:
    others: dict[str, list[Any]] = {}
    if "value" in table:
        simple = table.numbers.simple(table.cells("value"))
        others["value"] = (
            list(map(float, simple)) if simple else table.each("value", partial(_value, table.numbers))
        )
        if (column := table.layout.roles["value"]).name != "value":
            notes.add(f"{column} only breaks ties and ranks partial grants: the most jobs are taken")
    if "data" in table:
        others["data"] = [Raw(b"" if cell == "" else encoded(cell)) for cell in table.cells("data")]
    if "priority" in table:
        others["priority"] = priorities(table, hints, notes)
    if "kind" in table:
        others["kind"] = [kind or None for kind in table.texts("kind")]
    if "time_limit" in table:
        limits = table.lengths("time_limit")
        if 0 in limits:
            place = table.place(limits.index(0), "time_limit")
            raise InputError(f"{place}: no job can keep to 0; leave it empty for no limit")
        others["time_limit"] = [None if limit is None else seconds(limit) for limit in limits]
    return others


def _value(numbers: Numbers, cell: object) -> float:
    if cell == "":
        return 1.0
    if isinstance(cell, str):
        cell = "".join(c for c in cell if unicodedata.category(c) != "Sc").strip()
    number = numbers.plain(cell)
    if number is None or number < 0 or not math.isfinite(number):
        raise ValueError(
            f"{quoted(str(cell))} is not a number of 0 or more; --value-column 0 ignores the column"
        )
    return float(number)


def _ids(table: Table) -> list[str]:
    ids = table.texts("id")
    if ids and not _are_ids(ids):
        index = next(index for index, text in enumerate(ids) if not _are_ids([text]))
        raise InputError(
            f"{table.place(index, 'id')}: it is empty, too long for an id, or not text; "
            "choose another with --id-column"
        )
    if len(set(ids)) < len(ids):
        repeated = next(name for name, count in Counter(ids).items() if count > 1)
        rows = listed(
            (row for row, name in zip(table.rows.numbers, ids, strict=True) if name == repeated), 10
        )
        raise InputError(
            f"the id {quoted(repeated)} in {table.layout.roles['id']} is on {table.noun}s {rows}; each job "
            "needs its own. Choose another column with --id-column, or number the jobs with --id-column 0"
        )
    return ids


def _are_ids(texts: list[str]) -> bool:
    joined = "".join(texts)
    is_text = joined.isascii() or not re.search("[\ud800-\udfff]", joined)
    return is_text and all(texts) and max(map(len, texts)) <= WIDEST_LIMITS.id_characters
