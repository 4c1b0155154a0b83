"""What the history keeps of a job: each verdict on it and each event, in groups that share a commit.

A group is stored in columns, which are several times quicker to write than rows. Its array-like structs
are stored by position, so a new field goes at the end, with a default. Times are microseconds.
"""

import struct
import sys
from array import array
from bisect import bisect
from collections.abc import Iterator
from operator import attrgetter

import msgspec
from msgspec import Raw, Struct

from admitd.core.events import Event
from admitd.core.job import Offer
from admitd.core.paper.sorting import zeros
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
    "started": b"b",
    "started_by_hand": b"h",
    "other": b".",
}
GROUP_ENTRIES = 512  # To read one entry, all of its group is unpacked.
FINGERPRINT_BYTES = 4
_TIMES = 4  # Of each entry. An event has its own elsewhere.
_STORED_TIMES = struct.Struct("<4q")
_FNV_BASIS, _FNV_PRIME, _32_BITS = 0x811C9DC5, 0x01000193, 0xFFFFFFFF


class Accepted(Struct, gc=False):
    job: str
    duration: int
    deadline: int
    start: int
    finish: int
    lane: int


class Rejected(Struct, gc=False):
    job: str
    duration: int
    deadline: int
    max_duration: int  # Negative where there is no counter-offer.
    earliest_deadline: int
    reason: str
    because: str | None = None


class Happened(Struct, array_like=True, gc=False):
    job: str
    type: str
    at: int
    late_by: int
    detail: str | None
    lane: int | None = None
    worker: str | None = None
    ran_on: str | None = None
    cause: str | None = None
    by_hand: bool = False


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


class Columns(Struct, array_like=True):
    """A group's body. Each batch's verdicts begin at its row among `firsts`."""

    jobs: list[str]
    times: bytes
    rests: list[Raw]  # An accepted job's lane; a reason, or that and `because`; or an event.
    batches: list[Batch]
    firsts: list[int]

    def read(self, row: int, mark: bytes) -> tuple[Accepted | Rejected | Happened, Batch | None]:
        job, rest = self.jobs[row], msgspec.msgpack.decode(self.rests[row])
        if mark not in (MARKS["accepted"], MARKS["rejected"]):
            return msgspec.convert([job, *rest], Happened), None
        times = _STORED_TIMES.unpack_from(self.times, row * _STORED_TIMES.size)
        kind = Accepted if mark == MARKS["accepted"] else Rejected
        verdict = kind(job, *times, *(rest if isinstance(rest, list) else [rest]))
        return verdict, self.batches[bisect(self.firsts, row) - 1]


unpack = msgspec.msgpack.Decoder(Columns).decode
_encode = msgspec.msgpack.Encoder().encode
_rest_of_event = attrgetter(*Happened.__struct_fields__[1:])


def groups_of(effects: list[Effect], lanes: int) -> Iterator[Group]:
    """Of one resource."""
    jobs: list[str] = []
    rests: list[object] = []
    times, marks, batches, firsts = array("q"), bytearray(), [], []
    for effect in effects:
        for event in effect.events:
            jobs.append(event.job)
            rests.append(_rest_of_event(event))
            marks += _mark_of(event)
        times += zeros(_TIMES * len(effect.events))
        if outcome := effect.outcome:
            step, origins = effect.steps[-1], outcome.origins
            at, origin = step.change.head.now, min(origins.values())
            firsts.append(len(jobs))
            batches.append(Batch(step.request_id, at, origin, lanes, len(origins), outcome.cautious))
            _add_verdicts(outcome.accepted + outcome.rejected, jobs, rests, times)
            marks += MARKS["accepted"] * len(outcome.accepted) + MARKS["rejected"] * len(outcome.rejected)
    if sys.byteorder == "big":
        times.byteswap()
    for first in range(0, len(jobs), GROUP_ENTRIES):
        end = first + GROUP_ENTRIES
        some, own = jobs[first:end], slice(max(bisect(firsts, first) - 1, 0), bisect(firsts, end))
        columns = some, times[first * _TIMES : end * _TIMES].tobytes(), rests[first:end]
        body = _encode((*columns, batches[own], [each - first for each in firsts[own]]))
        yield Group(fingerprints_of(some), bytes(marks[first:end]), body)


def fingerprints_of(jobs: list[str]) -> bytes:
    """FNV-1a of each id's code points. Compiled, it takes a fraction of the time of a call to zlib."""
    found, at = bytearray(FINGERPRINT_BYTES * len(jobs)), 0
    for job in jobs:
        hashed = _FNV_BASIS
        for character in job:
            hashed = ((hashed ^ ord(character)) * _FNV_PRIME) & _32_BITS
        found[at], found[at + 1] = hashed & 255, (hashed >> 8) & 255
        found[at + 2], found[at + 3] = (hashed >> 16) & 255, hashed >> 24
        at += 4
    return bytes(found)


def _add_verdicts(offers: list[Offer], jobs: list[str], rests: list[object], all_times: "array[int]") -> None:
    added = zeros(_TIMES * len(offers))
    times, at = added, 0
    for offer in offers:
        jobs.append(offer.id)
        times[at + 1] = offer.deadline
        if offer.reason is None:
            times[at], times[at + 2], times[at + 3] = offer.granted, offer.start, offer.finish
            rests.append(offer.lane)
        else:
            times[at], times[at + 2], times[at + 3] = (
                offer.duration,
                offer.max_duration,
                offer.earliest_deadline,
            )
            rests.append(offer.reason if offer.because is None else (offer.reason, offer.because))
        at += _TIMES
    all_times += added


def _mark_of(event: Event) -> bytes:
    if event.type == "finished":
        return MARKS["late" if event.late_by else "on_time"]
    if event.type == "started" and event.by_hand:
        return MARKS["started_by_hand"]
    return MARKS.get(event.type) or MARKS["other"]
