"""What the history keeps of a job: each verdict on it and each event, in groups that share a commit.

The structs are stored by position, so a new field goes at the end, with a default. Times are microseconds.
"""

import struct
from bisect import bisect
from collections.abc import Callable, Iterator
from operator import attrgetter, itemgetter
from typing import Any
from zlib import crc32

import msgspec
from msgspec import Raw, Struct

from admitd.core.events import Event
from admitd.engine.step import Effect

# The byte by which entries are found and counted. It is part of the format.
MARKS = {
    "accepted": b"a",
    "rejected": b"r",
    "on_time": b"o",
    "late": b"l",
    "failed": b"f",
    "cancelled": b"c",
    "shed": b"s",
    "requeued": b"q",
    "other": b".",
}
GROUP_ENTRIES = 512  # To read one entry, all of its group is unpacked.
FINGERPRINT_BYTES = 4


class Accepted(Struct, array_like=True, gc=False):
    job: str
    duration: int
    deadline: int
    start: int
    finish: int
    lane: int


class Rejected(Struct, array_like=True, gc=False):
    job: str
    duration: int
    deadline: int
    reason: str
    max_duration: int  # Negative where there is no counter-offer.
    earliest_deadline: int
    because: str | None = None


class Happened(Struct, array_like=True, gc=False):
    job: str
    type: str
    at: int
    late_by: int
    detail: str | None
    lane: int | None = None
    worker: str | None = None


class Batch(Struct, array_like=True, gc=False):
    """The circumstances of a decision, which explain its rejections."""

    request: str | None
    at: int
    origin: int
    lanes: int
    open_lanes: int
    cautious: bool


class Group(Struct, gc=False):
    """Entries as they are written, with a fingerprint and a mark for each."""

    fingerprints: bytes
    marks: bytes
    body: bytes


class ReadGroup(Struct, array_like=True):
    """A group's body. Each batch's verdicts begin at its row among `firsts`."""

    rows: list[Raw]
    batches: list[Batch]
    firsts: list[int]

    def read(self, row: int, mark: bytes) -> tuple[Accepted | Rejected | Happened, Batch | None]:
        if reader := _READERS.get(mark):
            return reader(self.rows[row]), self.batches[bisect(self.firsts, row) - 1]
        return _read_happened(self.rows[row]), None


unpack = msgspec.msgpack.Decoder(ReadGroup).decode
_encode = msgspec.msgpack.Encoder().encode
_READERS: dict[bytes, Callable[[Raw], Accepted | Rejected]] = {
    MARKS["accepted"]: msgspec.msgpack.Decoder(Accepted).decode,
    MARKS["rejected"]: msgspec.msgpack.Decoder(Rejected).decode,
}
_read_happened = msgspec.msgpack.Decoder(Happened).decode
_job_of = itemgetter(0)
_as_accepted = attrgetter("id", "granted", "deadline", "start", "finish", "lane")
_as_rejected = attrgetter("id", "duration", "deadline", "reason", "max_duration", "earliest_deadline")
_as_happened = attrgetter(*Happened.__struct_fields__)


def groups_of(effects: list[Effect], lanes: int) -> Iterator[Group]:
    """Of one resource. A job is handled only by loops that run in C, as a batch may have a million."""
    rows: list[tuple[Any, ...]] = []
    marks, batches, firsts = bytearray(), [], []
    for effect in effects:
        if effect.events:
            rows += map(_as_happened, effect.events)
            marks += b"".join(map(_mark_of, effect.events))
        if outcome := effect.outcome:
            step, origins = effect.steps[-1], outcome.origins
            at, origin = step.change.head.now, min(origins.values())
            firsts.append(len(rows))
            batches.append(Batch(step.request_id, at, origin, lanes, len(origins), outcome.cautious))
            if outcome.accepted:
                rows += map(_as_accepted, outcome.accepted)
                marks += MARKS["accepted"] * len(outcome.accepted)
            if outcome.rejected:
                rows += map(_as_rejected, outcome.rejected)
                marks += MARKS["rejected"] * len(outcome.rejected)
    for first in range(0, len(rows), GROUP_ENTRIES):
        end = first + GROUP_ENTRIES
        some, own = rows[first:end], slice(max(bisect(firsts, first) - 1, 0), bisect(firsts, end))
        body = _encode((some, batches[own], [each - first for each in firsts[own]]))
        yield Group(fingerprints_of(list(map(_job_of, some))), bytes(marks[first:end]), body)


def fingerprints_of(jobs: list[str]) -> bytes:
    if len(jobs) == 1:
        return crc32(jobs[0].encode()).to_bytes(FINGERPRINT_BYTES, "little")
    return struct.pack(f"<{len(jobs)}I", *map(crc32, map(str.encode, jobs)))


def _mark_of(event: Event) -> bytes:
    if event.type == "finished":
        return MARKS["late" if event.late_by else "on_time"]
    return MARKS.get(event.type) or MARKS["other"]
