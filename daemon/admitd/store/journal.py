"""The journal: every step of every resource, in the order of commit.

`position` numbers the steps across resources. `age` is how long daemons have run on this state, in
microseconds. Retention counts in age, so neither an outage nor a jump of the clock expires anything.
"""

from collections.abc import Container, Iterator
from zlib import crc32

import msgspec

from admitd.engine.step import Step
from admitd.store import format_1
from admitd.store.database import DamagedStateError, Database, Row

_PAGE_STEPS = 32  # One step may hold tens of megabytes.
_CHECKED = "resource, seq, checksum, body"
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Step).decode


class Journal:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.position: int
        self.published: int  # The broker has confirmed every message of the steps up to here.
        self.age: int
        self.reread()

    def reread(self) -> None:
        [(self.position, self.published, self.age)] = self._database.query(
            "SELECT position, published, age FROM meta"
        )

    def commit(self, steps: list[Step], published: int, age: int) -> list[int]:
        """Make the steps durable, all or none, and return their sizes in bytes."""
        rows = []
        for position, step in enumerate(steps, self.position + 1):
            body = _encode(step)
            request_id = None if step.request_id is None else step.request_id.encode()
            rows.append((position, step.resource, step.seq, age, request_id, crc32(body), body))
        heads = {step.resource: step.seq for step in steps}
        position = self.position + len(steps)
        with self._database.transaction():
            self._database.insert_many("INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
            self._database.insert_many(
                "INSERT INTO heads VALUES (?, ?) ON CONFLICT (resource) DO UPDATE SET seq = excluded.seq",
                list(heads.items()),
            )
            self._database.query(
                "UPDATE meta SET position = ?, published = ?, age = ?", (position, published, age)
            )
        self.position, self.published, self.age = position, published, age
        return [len(row[-1]) for row in rows]

    def recall(self, resource: str, request_id: str, since_age: int) -> Step | None:
        # No ORDER BY: it would tempt the planner to walk the resource's whole journal by seq.
        rows = self._database.query(
            f"SELECT {_CHECKED} FROM journal WHERE resource = ? AND request_id = ? AND age >= ?",
            (resource, request_id.encode(), since_age),
        )
        return self._checked(max(rows)) if rows else None

    def heads(self, among: Container[str] | None = None) -> dict[str, int]:
        """Each resource's last seq. One that has lost it is an error: it would vanish with its promises."""
        for name in self.headless():
            if among is None or name in among:
                raise DamagedStateError(
                    f"{name} has steps in {self._database.location}, but no head; "
                    "restore a backup, or give it up with `admitd state drop`"
                )
        rows = sorted(self._database.query("SELECT resource, seq FROM heads"))
        return {name: seq for name, seq in rows if among is None or name in among}

    def headless(self) -> list[str]:
        # One descent of the index for each name, where DISTINCT would read all of it.
        rows = self._database.query(
            """WITH RECURSIVE names (name) AS (
                   SELECT min(resource) FROM journal UNION ALL
                   SELECT (SELECT min(resource) FROM journal WHERE resource > name)
                   FROM names WHERE name IS NOT NULL)
               SELECT name FROM names
               WHERE name IS NOT NULL AND NOT EXISTS (SELECT 1 FROM heads WHERE resource = name)"""
        )
        return [name for (name,) in rows]

    def first_seq(self, resource: str) -> int | None:
        [(seq,)] = self._database.query("SELECT min(seq) FROM journal WHERE resource = ?", (resource,))
        return None if seq is None else int(seq)

    def position_of(self, resource: str, seq: int) -> int | None:
        rows = self._database.query(
            "SELECT position FROM journal WHERE resource = ? AND seq = ?", (resource, seq)
        )
        return int(rows[0][0]) if rows else None

    def steps_of(self, resource: str, after_seq: int) -> Iterator[tuple[Step, int]]:
        """One resource's steps, each with its size in bytes."""
        while rows := self._database.query(
            f"SELECT {_CHECKED} FROM journal WHERE resource = ? AND seq > ? ORDER BY seq LIMIT ?",
            (resource, after_seq, _PAGE_STEPS),
        ):
            for row in rows:
                yield self._checked(row), len(row[-1])
            after_seq = rows[-1][1]

    def steps_after(self, position: int, wanted: dict[str, int] | None = None) -> Iterator[Step]:
        """All steps in the order of commit; or only each `wanted` resource's, after the seq given for it."""
        while rows := self._database.query(
            f"SELECT position, {_CHECKED} FROM journal WHERE position > ? ORDER BY position LIMIT ?",
            (position, _PAGE_STEPS),
        ):
            for row in rows:
                if wanted is None or row[2] > wanted.get(row[1], row[2]):
                    yield self._checked(row[1:])
            position = rows[-1][0]

    def _checked(self, row: Row) -> Step:
        resource, seq, checksum, body = row
        if isinstance(body, bytes) and crc32(body) == checksum:
            step = format_1.read_step(body) if body.startswith(format_1.STEP_MARK) else _decode(body)
            if (step.resource, step.seq) == (resource, seq):
                return step
        raise DamagedStateError(f"step {seq} of {resource} in {self._database.location} fails its checksum")
