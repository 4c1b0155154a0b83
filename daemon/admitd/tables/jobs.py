"""A table's rows as jobs."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from admitd.core.errors import InputError
from admitd.protocol.requests import JOB_FIELDS, OPTIONAL_JOB_FIELDS, WIDEST_LIMITS, JobRequest
from admitd.protocol.times import SECOND, seconds
from admitd.protocol.wording import counted, quoted
from admitd.tables import caveats
from admitd.tables.columns import Form
from admitd.tables.fields import optional_columns, optional_instants
from admitd.tables.grid import Hints, Notes, listed
from admitd.tables.instants import TimeKind, Times, read_times
from admitd.tables.links import predecessors
from admitd.tables.numbers import tidy
from admitd.tables.table import Table, is_blank
from admitd.tables.vocabulary import TITLES, meaning_of

JOBS = Form(
    TITLES
    | {role: [] for role in ("setup", "machine", *OPTIONAL_JOB_FIELDS) if role not in (*TITLES, "data")},
    needed=[("duration",), ("deadline", "due_in")],
)
_DEEPEST_LOSS = 20  # Rounds of leaving out stages. Any that are then left are refused by name.
_COUNTS = ("count", "clock")
Due = TimeKind | Literal["due_in", "inherited"]  # A stage may take its deadline from its successors.


@dataclass(frozen=True)
class JobTable:
    """The jobs by column, with times in microseconds."""

    rows: Sequence[int]
    ids: list[str] | None  # None if the table has none.
    durations: list[int]
    due_kinds: list[Due]
    dues: list[int]
    others: dict[str, list[Any]]  # By the protocol's name, and as it has them.
    instants: dict[str, Times]  # Those other than the deadline.
    noun: str  # What a row's number counts.
    unit: str | None  # Of the durations, if they are bare numbers.
    in_days: bool  # Whether any duration depends on the length of a working day.
    machines: list[str]  # The values of --machine-column. Each job needs its own.
    unwanted: set[str]  # The ids of the rows that --where left out.
    price: str | None  # A column that could be the value, if none is.

    def first_time(self, kind: Due) -> str | None:
        """Where an instant of this kind first comes, such as `row 2: the deadline`."""
        columns: dict[str, Sequence[Due | None]] = {"deadline": self.due_kinds}
        columns |= {name: times.kinds for name, times in self.instants.items()}
        for name, kinds in columns.items():
            if kind in kinds:
                return f"{self.noun} {self.rows[kinds.index(kind)]}: the {name}"
        return None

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
        if relative := {"due_in", "inherited", *(_COUNTS if start is None else ())}.intersection(
            self.due_kinds
        ):
            for job, kind in zip(jobs, self.due_kinds, strict=True):
                if kind in relative:
                    job.deadline, job.due_in = None, None if kind == "inherited" else job.deadline
        for field, values in self.others.items():
            for job, value in zip(jobs, values, strict=True):
                setattr(job, field, value)
        if prefix and "after" in self.others:
            numbers = set(self.names())
            for job in jobs:
                job.after = job.after and [f"{prefix * (name in numbers)}{name}" for name in job.after]
        for field in self.instants:
            self._set_instants(jobs, field, start)
        return jobs

    def _set_instants(self, jobs: list[JobRequest], field: str, start: int | None) -> None:
        for job, kind, time in zip(jobs, *self.instants[field], strict=True):
            if kind in _COUNTS and start is None:
                setattr(job, JOB_FIELDS[field].as_wait, seconds(time))
            elif kind:
                setattr(job, field, seconds(time + (start or 0) if kind in _COUNTS else time))

    def _shifted(self, start: int, kinds: tuple[str, ...]) -> list[int]:
        if not start:
            return self.dues
        return [
            start + due if kind in kinds else due for kind, due in zip(self.due_kinds, self.dues, strict=True)
        ]


def read_jobs(table: Table, hints: Hints, notes: Notes) -> JobTable:
    face_incomplete_stages(table)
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
    others = optional_columns(table, hints, notes)
    machines = _machines(table, others, notes) if "machine" in table else []
    instants = optional_instants(table, hints, notes)
    ids = read_ids(table) if "id" in table else None
    caveats.warn(table.suspects, table.rows, hints, notes)
    prices = (c.argument for c in table.layout.unused if c.contents == "numbers" and meaning_of(c) == "price")
    unit = table.units.chosen.get("duration")
    return JobTable(
        table.rows.numbers,
        ids,
        durations,
        kinds,
        dues,
        others,
        instants,
        table.noun,
        unit,
        table.workdays.were_used,
        machines,
        table.rows.unwanted,
        None if "value" in table or "value" in hints.columns else next(prices, None),
    )


def face_incomplete_stages(table: Table) -> None:
    """A job that another follows needs no deadline, unless that one is left out in its turn."""
    if "after" not in table:
        return table.face_incomplete()
    for _ in range(_DEEPEST_LOSS):
        count, followed = len(table), {name for names in predecessors(table) for name in names or ()}
        table.face_incomplete({index for index, name in enumerate(table.names()) if name in followed})
        if len(table) == count:
            break
    if "id" not in table and table.rows.has_gaps:
        raise InputError(
            f"{table.layout.roles['after']} names jobs by number, and leaving rows out changes the numbers; "
            "give the jobs ids, with --id-column"
        )
    return None


def _machines(table: Table, others: dict[str, list[Any]], notes: Notes) -> list[str]:
    """Adds each job's to its `needs`. Letter case and blanks do not make another machine."""
    spellings: dict[str, str] = {}
    needs = others.setdefault("needs", [JOB_FIELDS["needs"].default] * len(table))
    for index, name in enumerate(table.texts("machine")):
        if is_blank(name):
            notes.warn(f"a job with a blank in {table.layout.roles['machine']} may run on any machine")
        else:
            needs[index] = [
                *(needs[index] or ()),
                spellings.setdefault(tidy(name).replace(" ", "").rstrip("."), name),
            ]
    return list(spellings.values())


def _dues(table: Table, hints: Hints, notes: Notes) -> tuple[list[Due], list[int]]:
    times = read_times(table, "deadline", hints, notes) if "deadline" in table else None
    kinds: list[Due] = [kind or "inherited" for kind in times.kinds] if times else ["inherited"] * len(table)
    dues = times.values if times else [0] * len(table)
    for index, due_in in enumerate(table.lengths("due_in") if "due_in" in table else ()):
        if due_in is not None:
            if kinds[index] != "inherited":
                raise table.given_twice(index, "deadline")
            kinds[index], dues[index] = "due_in", due_in
    return kinds, dues


def read_ids(table: Table) -> list[str]:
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
