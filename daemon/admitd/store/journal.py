"""The journal: every step of every resource, in the order of commit.

`position` numbers the steps across resources. `age` is how long daemons have run on this state, in
microseconds. Retention counts in age, so neither an outage nor a jump of the clock expires anything.
A row is a block of one resource's steps, and has the position and the seq of the last of them.
"""

from collections.abc import Callable, Container, Iterator
from zlib import crc32

from admitd.engine.step import Step
from admitd.store.blocks import Blocks
from admitd.store.database import DamagedStateError, Database, SqlRow
from admitd.store.keys import key_of

INSERT_BLOCK = (
    "INSERT INTO journal (position, resource, seq, steps, age, checksum, body) VALUES (?, ?, ?, ?, ?, ?, ?)"
)
INSERT_REQUEST = """INSERT INTO requests (key, seq, age) VALUES (?, ?, ?)
    ON CONFLICT (key) DO UPDATE SET seq = excluded.seq, age = excluded.age"""
_INSERT_HEAD = "INSERT INTO heads VALUES (?, ?) ON CONFLICT (resource) DO UPDATE SET seq = excluded.seq"
_PAGE_ROWS = 32  # One step may hold tens of megabytes.
_KEYS_PER_QUERY = 64


class Journal:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._blocks = Blocks()
        self.format: int  # Only a reader sees an old one.
        self.position: int
        self.published: int  # The broker has confirmed every message of the steps up to here.
        self.age: int
        self.reread()
        self._steps = "1" if self.format == 1 else "steps"  # In SQL: how many steps a row holds.
        self._columns = f"position, resource, seq, {self._steps}, checksum, body"

    def reread(self) -> None:
        [(self.format, self.position, self.published, self.age)] = self._database.query(
            "SELECT format, position, published, age FROM meta"
        )

    def commit(
        self, steps: list[Step], published: int, age: int, beside: Callable[[], None] | None = None
    ) -> dict[str, int]:
        """Commit the steps and what `beside` writes, all or none. Returns each resource's growth in bytes."""
        by_resource: dict[str, list[Step]] = {}
        requests = []
        for step in steps:
            by_resource.setdefault(step.resource, []).append(step)
            if step.request_id is not None:
                requests.append((key_of(step.resource, step.request_id), step.seq, age))
        position, rows, heads, growth = self.position, [], [], dict.fromkeys(by_resource, 0)
        for name, own in by_resource.items():
            seq = own[0].seq - 1
            for count, size, body in self._blocks.pack(own):
                position, seq = position + count, seq + count
                rows.append((position, name, seq, count, age, crc32(body), body))
                growth[name] += size
            heads.append((name, seq))
        database = self._database
        with database.transaction():
            database.insert_many(INSERT_BLOCK, rows)
            database.insert_many(INSERT_REQUEST, requests)
            database.insert_many(_INSERT_HEAD, heads)
            if beside:
                beside()
            database.query("UPDATE meta SET position = ?, published = ?, age = ?", (position, published, age))
        self.position, self.published, self.age = position, published, age
        return growth

    def recall(self, resource: str, request_id: str, since_age: int) -> Step | None:
        rows = self._database.query(
            "SELECT seq FROM requests WHERE key = ? AND age >= ?", (key_of(resource, request_id), since_age)
        )
        for (seq,) in rows:
            # An id that was due to expire may have outlived its step, if the period was then lengthened.
            step, _ = next(self.steps_of(resource, seq - 1, page_rows=1), (None, 0))
            if step and step.request_id == request_id:
                return step
        return None

    def unknown_ids(self, requests: list[tuple[str, str]]) -> set[tuple[str, str]]:
        """Which of these resources and request ids are new. Many times cheaper than recalling each."""
        unseen = {key_of(*request): request for request in requests}
        keys = list(unseen)
        for first in range(0, len(keys), _KEYS_PER_QUERY):
            page = keys[first : first + _KEYS_PER_QUERY]
            marks = ",".join("?" * len(page))
            for (key,) in self._database.query(f"SELECT key FROM requests WHERE key IN ({marks})", page):
                del unseen[key]
        return set(unseen.values())

    def heads(self, among: Container[str] | None = None) -> dict[str, int]:
        """Each resource's last seq. One that has lost it is an error: it would vanish with its promises."""
        for name in self.without_head():
            if among is None or name in among:
                raise DamagedStateError(
                    f"{name} has steps in {self._database.location}, but no head; "
                    "restore a backup, or give it up with `admitd state drop`"
                )
        rows = sorted(self._database.query("SELECT resource, seq FROM heads"))
        return {name: seq for name, seq in rows if among is None or name in among}

    def without_head(self) -> list[str]:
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
        rows = self._database.query(
            f"SELECT seq - {self._steps} + 1 FROM journal WHERE resource = ? ORDER BY seq LIMIT 1",
            (resource,),
        )
        return int(rows[0][0]) if rows else None

    def position_of(self, resource: str, seq: int) -> int | None:
        for position, last, count in self._database.query(
            f"SELECT position, seq, {self._steps} FROM journal WHERE resource = ? AND seq >= ? "
            "ORDER BY seq LIMIT 1",
            (resource, seq),
        ):
            if last - seq < count:
                return int(position - (last - seq))
        return None

    def has_recent_step(self, resource: str, head_seq: int, after_age: int) -> bool:
        """Whether a resource's last step is later than that, or has not been published."""
        return bool(
            self._database.query(
                "SELECT 1 FROM journal WHERE resource = ? AND seq = ? AND (age > ? OR position > ?)",
                (resource, head_seq, after_age, self.published),
            )
        )

    def steps_of(
        self, resource: str, after_seq: int, page_rows: int = _PAGE_ROWS
    ) -> Iterator[tuple[Step, int]]:
        """One resource's steps, each with its size in bytes."""
        while rows := self._database.query(
            f"SELECT {self._columns} FROM journal WHERE resource = ? AND seq > ? ORDER BY seq LIMIT ?",
            (resource, after_seq, page_rows),
        ):
            for row in rows:
                yield from self._last_steps(row, row[2] - after_seq)
            after_seq = rows[-1][2]

    def steps_after(self, position: int, wanted: dict[str, int] | None = None) -> Iterator[Step]:
        """All steps in the order of commit; or only each `wanted` resource's, after the seq given for it."""
        while rows := self._database.query(
            f"SELECT {self._columns} FROM journal WHERE position > ? ORDER BY position LIMIT ?",
            (position, _PAGE_ROWS),
        ):
            for row in rows:
                last_position, name, last_seq, *_ = row
                most = last_position - position
                if wanted is not None:
                    most = min(most, last_seq - wanted.get(name, last_seq))
                for step, _ in self._last_steps(row, most) if most > 0 else ():
                    if wanted is None or name in wanted:  # The caller may have had enough of it by now.
                        yield step
            position = rows[-1][0]

    def _last_steps(self, row: SqlRow, most: int) -> Iterator[tuple[Step, int]]:
        _, resource, last_seq, count, checksum, body = row
        skip = max(count - most, 0)
        seq = last_seq - count + skip
        if isinstance(body, bytes) and crc32(body) == checksum:
            for step, size in self._blocks.unpack(body, skip):
                if (step.resource, step.seq) != (resource, seq + 1):
                    break
                seq += 1
                yield step, size
        if seq != last_seq:
            raise DamagedStateError(
                f"step {seq + 1} of {resource} in {self._database.location} fails its checksum"
            )
