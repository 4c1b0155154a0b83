"""A recording in a temporary SQLite file, so that it can be read by step however it was shuffled."""

import sqlite3
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import msgspec
from msgspec import Raw, Struct

from admitd.audit.recording import Line
from admitd.audit.verify.messages import REPLIES, Count
from admitd.core.errors import InputError
from admitd.protocol.requests import WIDEST_LIMITS, salvage_id
from admitd.protocol.times import SECOND
from admitd.protocol.topics import REQUEST_KINDS

_SCHEMA = """
PRAGMA journal_mode = OFF;
PRAGMA cache_size = -32768;
CREATE TABLE lines (line INTEGER PRIMARY KEY, stream, role, form, id, seq, time, late, payload);
CREATE INDEX by_seq ON lines (stream, role, seq, id);
CREATE INDEX by_id ON lines (stream, id, role);
"""
_ROWS = "SELECT line, form, id, seq, time, late, payload FROM lines"
_BY_ID = "INDEXED BY by_id WHERE stream = ? AND id = ? AND role = ?"
_MOST_WITH_ONE_ID = 1000


class Role(IntEnum):
    REQUEST = 0
    STEP = 1  # Part of a recorded step.
    LOOK = 2  # A schedule, or part of the answer to a query or a dry run. Its seq is that of the last step.
    ERROR = 3


class Row(NamedTuple):
    line: int
    form: str
    id: str | None
    seq: int
    time: float | None
    late: bool  # A later state of the resource had been seen already.
    payload: bytes


class Stream(Struct):
    """One resource under one prefix."""

    number: int
    resource: str
    forms: set[str] = set()
    last_step: int = 0
    last_step_with: dict[str, int] = {}  # By form.
    newest_seq: int = 0
    newest_is_answered: bool = True
    leftover: Row | None = None  # A schedule that the broker held from before the recording.


class _Job(Struct, gc=False):
    state: Raw = Raw()


class _Heading(Struct, gc=False):
    id: str | None = None
    request: str | None = None
    seq: Count | None = None
    at: float | None = None
    dry_run: bool = False
    cancelled: Raw = Raw()
    count: Raw = Raw()
    job: _Job | None = None
    settings: Raw = Raw()


_decode_heading = msgspec.json.Decoder(_Heading).decode


class Index:
    def __init__(self) -> None:
        self.streams: dict[str, Stream] = {}
        self._database = sqlite3.connect("")
        self._database.executescript(_SCHEMA)

    def close(self) -> None:
        self._database.close()

    def add(self, line: Line) -> None:
        base = line.topic.rpartition("/")[0]
        stream = self.streams.get(base) or self.streams.setdefault(
            base, Stream(len(self.streams), line.resource)
        )
        if line.kind in REQUEST_KINDS:
            role = Role.REQUEST
            row = Row(
                line.number, line.kind, salvage_id(line.payload, WIDEST_LIMITS), 0, None, False, line.payload
            )
        else:
            role, row = self._place(stream, line)
        if row.form == "schedule" and (not stream.forms or (line.retained and not stream.last_step)):
            stream.leftover = row
        stream.forms.add(row.form)
        self._database.execute(
            "INSERT INTO lines VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (row.line, stream.number, int(role), *row[1:]),
        )

    def rows(self, stream: Stream, role: Role) -> Iterator[Row]:
        """By seq, then by request."""
        query = f"{_ROWS} WHERE stream = ? AND role = ? ORDER BY seq, id, line"
        return map(Row._make, self._database.execute(query, (stream.number, int(role))))

    def with_id(
        self, stream: Stream, request_id: str | None, role: Role, after: int = 0, before: int = 2**62
    ) -> Iterator[Row]:
        """Between two lines. The nearest to `before` come first, and distant ones are left out."""
        query = f"{_ROWS} {_BY_ID} AND line > ? AND line < ? ORDER BY line DESC LIMIT {_MOST_WITH_ONE_ID}"
        values = (stream.number, request_id, int(role), after, before)
        return map(Row._make, self._database.execute(query, values))

    def earlier_use(self, stream: Stream, request_id: str, seq: int) -> Row | None:
        """The first message of the last step before `seq` that answers this id."""
        query = f"{_ROWS} {_BY_ID} AND seq < ? ORDER BY seq DESC, line LIMIT 1"
        found = self._database.execute(query, (stream.number, request_id, int(Role.STEP), seq)).fetchone()
        return Row._make(found) if found else None

    def unanswered(self, stream: Stream) -> Iterator[int]:
        """The lines of the requests whose id no message has."""
        query = """SELECT line FROM lines AS asked WHERE stream = ?1 AND role = ?2 AND id IS NOT NULL
            AND NOT EXISTS (SELECT 1 FROM lines WHERE stream = ?1 AND id = asked.id AND role > ?2)"""
        return (line for (line,) in self._database.execute(query, (stream.number, int(Role.REQUEST))))

    def _place(self, stream: Stream, line: Line) -> tuple[Role, Row]:
        try:
            heading = _decode_heading(line.payload)
        except (ValueError, RecursionError) as error:
            raise InputError(f"line {line.number}: this is no {line.kind} message: {error}") from None
        form = _reply_form(heading) if line.kind == "reply" else line.kind
        request_id = heading.request if form == "event" else heading.id
        role = Role.STEP
        if form == "error":
            role = Role.ERROR
        elif heading.dry_run or form in ("schedule", "page reply", "job reply"):
            role = Role.LOOK
        if request_id is None and form not in ("error", "event", "schedule"):
            raise InputError(f"line {line.number}: this is no {line.kind} message: it has no id")
        seq = self._implied_seq(stream, line, role, request_id) if heading.seq is None else heading.seq
        time = heading.at if line.at is None else line.at / SECOND
        leftover_seq = stream.leftover.seq if stream.leftover else 0
        late = seq < stream.newest_seq or seq <= leftover_seq or line.retained
        if heading.settings:
            stream.forms.add("settings")
        if role is Role.STEP:
            if seq > stream.newest_seq:
                stream.newest_seq, stream.newest_is_answered = seq, False
            stream.newest_is_answered |= seq == stream.newest_seq and form in REPLIES
            stream.last_step = max(seq, stream.last_step)
            stream.last_step_with[form] = max(seq, stream.last_step_with.get(form, 0))
        return role, Row(line.number, form, request_id, seq, time, late, line.payload)

    def _implied_seq(self, stream: Stream, line: Line, role: Role, request_id: str | None) -> int:
        """A reply need not have a seq. Then it belongs where it stands."""
        if line.kind not in ("reply", "error"):
            raise InputError(f"line {line.number}: this is no {line.kind} message: it has no seq")
        if role is not Role.STEP:
            return stream.newest_seq
        for earlier in self.with_id(stream, request_id, Role.STEP):
            return earlier.seq
        return stream.newest_seq + stream.newest_is_answered


def _reply_form(heading: _Heading) -> str:
    if heading.cancelled:
        return "cancel reply"
    if heading.count:
        return "page reply"
    return "job reply" if heading.job and heading.job.state else "report reply"
