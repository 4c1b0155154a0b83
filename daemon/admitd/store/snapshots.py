"""Snapshots of one resource, written and read a chunk at a time.

A snapshot holds each lane's jobs in key order, which is its tree laid flat, and the trees' totals, against
which the rebuilt ones are checked. Its header goes in last, so a half-written snapshot does not exist.
"""

from collections.abc import Generator, Iterator
from contextlib import closing
from zlib import crc32

import msgspec
from msgspec import Struct

from admitd.core.job import Job, JobColumns, from_columns, to_columns
from admitd.core.resource import Head, Resource
from admitd.store import format_1
from admitd.store.database import DamagedStateError, Database

_FORMAT = 2
_CHUNK_JOBS = 4096
_CHUNK_DATA_BYTES = 2**20
_decode_chunk = msgspec.msgpack.Decoder(JobColumns).decode


class Header(Struct):
    format: int
    resource: str
    head: Head
    warned: list[int]
    totals: tuple[int, int, int]  # The count of waiting jobs, and the trees' work and least slack.
    chunk_checksums: list[int]
    size: int


class Snapshots:
    def __init__(self, database: Database) -> None:
        self._database = database

    def write(self, name: str, resource: Resource, age: int) -> Generator[None, None, int]:
        """Snapshot the resource as it is at the first step of this generator; it may change between steps.

        Returns the size in bytes.
        """
        header = Header(
            _FORMAT, name, resource.whole(), list(resource.waiting.warned), _totals(resource), [], 0
        )
        key = (name, resource.seq)
        with self._database.transaction():
            self._database.query("DELETE FROM snapshots WHERE resource = ? AND seq = ?", key)
            self._delete_unfinished(name)
        with closing(resource.freeze()) as frozen:
            while frozen.unread:
                for columns in _within_size(frozen.next_page(_CHUNK_JOBS)):
                    body = msgspec.msgpack.encode(columns)
                    number = len(header.chunk_checksums)
                    self._database.query(
                        "INSERT INTO snapshot_chunks VALUES (?, ?, ?, ?)", (*key, number, body)
                    )
                    header.chunk_checksums.append(crc32(body))
                    header.size += len(body)
                    yield
        body = msgspec.msgpack.encode(header)
        self._database.query("INSERT INTO snapshots VALUES (?, ?, ?, ?, ?)", (*key, age, crc32(body), body))
        return header.size

    def seqs(self, name: str) -> list[int]:
        """Oldest first."""
        return [
            seq
            for (seq,) in self._database.query(
                "SELECT seq FROM snapshots WHERE resource = ? ORDER BY seq", (name,)
            )
        ]

    def newest_ages(self) -> dict[str, int]:
        return dict(self._database.query("SELECT resource, max(age) FROM snapshots GROUP BY resource"))

    def header(self, name: str, seq: int) -> Header:
        rows = self._database.query(
            "SELECT checksum, body FROM snapshots WHERE resource = ? AND seq = ?", (name, seq)
        )
        if rows and _is_intact(rows[0][1], rows[0][0]):
            stored = msgspec.msgpack.decode(rows[0][1])
            if stored["format"] == 1:
                stored["head"] = format_1.read_head(stored["head"])
            header = msgspec.convert(stored, Header)
            if (header.resource, header.head.seq) == (name, seq):
                return header
        raise DamagedStateError(f"snapshot {seq} of {name} fails its checksum")

    def chunks(self, header: Header) -> Iterator[bytes]:
        name, seq = header.resource, header.head.seq
        for number, checksum in enumerate(header.chunk_checksums):
            rows = self._database.query(
                "SELECT body FROM snapshot_chunks WHERE resource = ? AND seq = ? AND number = ?",
                (name, seq, number),
            )
            if not rows or not _is_intact(rows[0][0], checksum):
                raise DamagedStateError(
                    f"chunk {number} of snapshot {seq} of {name} is missing or fails its checksum"
                )
            yield rows[0][0]

    def load(self, header: Header) -> Resource:
        jobs: list[Job] = []
        for chunk in self.chunks(header):
            jobs += from_columns(_decode_chunk(chunk))
        resource = Resource(header.head, jobs, header.warned)
        if _totals(resource) != header.totals:
            raise DamagedStateError(
                f"snapshot {header.head.seq} of {header.resource} does not rebuild its own tree"
            )
        return resource

    def _delete_unfinished(self, name: str) -> None:
        self._database.query(
            "DELETE FROM snapshot_chunks WHERE resource = ? AND seq > "
            "(SELECT coalesce(max(seq), -1) FROM snapshots WHERE resource = ?)",
            (name, name),
        )


def _totals(resource: Resource) -> tuple[int, int, int]:
    trees = [lane.tree for lane in resource.lanes]
    return (
        len(resource.waiting),
        sum(tree.total_work() for tree in trees),
        min(tree.slack() for tree in trees),
    )


def _is_intact(body: object, checksum: int) -> bool:
    return isinstance(body, bytes) and crc32(body) == checksum


def _within_size(jobs: list[Job]) -> Iterator[JobColumns]:
    columns = to_columns(jobs)
    if len(jobs) > 1 and sum(map(len, filter(None, columns.data))) > _CHUNK_DATA_BYTES:
        yield from _within_size(jobs[: len(jobs) // 2])
        yield from _within_size(jobs[len(jobs) // 2 :])
    else:
        yield columns
