"""One resource's history: entries in blocks on disk, and a few bytes for each in memory to find them by.

A row and an index entry for each job would cost several times what deciding it does. So a search reads
through the fingerprints or the marks in memory, at gigabytes a second, and then fetches only what it found.
Entries are numbered from the resource's first.
"""

import heapq
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator

import msgspec
from msgspec import Struct

from admitd.store.entries import FINGERPRINT_BYTES, MARKS, Group, fingerprints_of

_OPEN_BLOCK_BYTES = 3072  # A smaller block is written again with the next group. It packs into one page.


class BlockIndex(Struct, array_like=True):
    """What memory holds of a block. `firsts` and `ages` have one number for each of its groups."""

    fingerprints: bytes
    marks: bytes
    firsts: list[int]
    ages: list[int]


decode_index = msgspec.msgpack.Decoder(BlockIndex).decode


class JobLog:
    def __init__(self, first: int) -> None:
        self.first = self.end = first
        self.blocks = array("q")  # The first entry of each.
        self.open_block = b""  # The groups of the last block, while more may join them.
        self._fingerprints = bytearray()
        self._marks = bytearray()
        self._firsts = array("q")
        self._ages = array("q")
        self._counts = dict.fromkeys(MARKS.values(), 0)
        self._counted = (first, first)

    def __len__(self) -> int:
        return self.end - self.first

    def restore(self, index: BlockIndex) -> None:
        self.blocks.append(self.end)
        self._fingerprints += index.fingerprints
        self._marks += index.marks
        self._firsts.extend(index.firsts)
        self._ages.extend(index.ages)
        self.end += len(index.marks)

    def append(self, groups: Iterator[Group], age: int) -> Iterator[tuple[int, BlockIndex, bytes]]:
        """Yields each block that is new or has grown: its first entry, its index and its groups."""
        for group in groups:
            if not self.open_block:
                self.blocks.append(self.end)
            self._fingerprints += group.fingerprints
            self._marks += group.marks
            self._firsts.append(self.end)
            self._ages.append(age)
            self.end += len(group.marks)
            self.open_block += group.body
            if len(self.open_block) >= _OPEN_BLOCK_BYTES:
                yield self._last_block()
                self.open_block = b""
        if self.open_block:
            yield self._last_block()

    def drop_before(self, entry: int) -> None:
        """`entry` begins a block."""
        if self._counted[1] <= entry:
            self._counts, self._counted = dict.fromkeys(self._counts, 0), (entry, entry)
        else:
            self.counts(entry)
        groups = bisect_left(self._firsts, entry)
        del self._fingerprints[: (entry - self.first) * FINGERPRINT_BYTES]
        del self._marks[: entry - self.first]
        del self._firsts[:groups], self._ages[:groups]
        del self.blocks[: bisect_left(self.blocks, entry)]
        self.first = entry

    def first_since(self, age: int) -> int:
        group = bisect_left(self._ages, age)
        return self._firsts[group] if group < len(self._firsts) else self.end

    def age_of(self, entry: int) -> int:
        return self._ages[bisect_right(self._firsts, entry) - 1]

    def mark_of(self, entry: int) -> bytes:
        return bytes([self._marks[entry - self.first]])

    def block_of(self, entry: int) -> int:
        return self.blocks[bisect_right(self.blocks, entry) - 1]

    def place_of(self, entry: int) -> tuple[int, int, int]:
        """Which of how many groups of its block holds an entry, and where."""
        block = bisect_right(self.blocks, entry)
        first = bisect_left(self._firsts, self.blocks[block - 1])
        end = bisect_left(self._firsts, self.blocks[block] if block < len(self.blocks) else self.end)
        group = bisect_right(self._firsts, entry) - 1
        return group - first, end - first, entry - self._firsts[group]

    def matching(self, job: str, start: int) -> Iterator[int]:
        """Newest first, the entries with this job's fingerprint, which now and then is another's too."""
        wanted, found = fingerprints_of([job]), len(self._fingerprints)
        least = (start - self.first) * FINGERPRINT_BYTES
        while (found := self._fingerprints.rfind(wanted, least, found + FINGERPRINT_BYTES - 1)) >= 0:
            if found % FINGERPRINT_BYTES == 0:
                yield self.first + found // FINGERPRINT_BYTES

    def marked(self, marks: list[bytes], start: int, end: int) -> Iterator[int]:
        """Newest first."""
        return heapq.merge(*(self._marked(mark, start, end) for mark in marks), reverse=True)

    def last_marked(self, marks: list[bytes], start: int, end: int) -> int | None:
        found = max(self._marks.rfind(mark, start - self.first, end - self.first) for mark in marks)
        return None if found < 0 else self.first + found

    def count(self, mark: bytes, start: int, end: int) -> int:
        return self._marks.count(mark, start - self.first, end - self.first)

    def counts(self, start: int) -> dict[bytes, int]:
        """By mark, from `start` on. It reads only what has come and gone since the last call."""
        old_start, old_end = self._counted
        if start != old_start or self.end != old_end:
            for mark in self._counts:
                gone = self.count(mark, old_start, start) - self.count(mark, start, old_start)
                self._counts[mark] += self.count(mark, old_end, self.end) - gone
            self._counted = (start, self.end)
        return self._counts

    def _marked(self, mark: bytes, start: int, end: int) -> Iterator[int]:
        found = end - self.first
        while (found := self._marks.rfind(mark, start - self.first, found)) >= 0:
            yield self.first + found

    def _last_block(self) -> tuple[int, BlockIndex, bytes]:
        first = self.blocks[-1]
        skipped, group = first - self.first, bisect_left(self._firsts, first)
        index = BlockIndex(
            bytes(self._fingerprints[skipped * FINGERPRINT_BYTES :]),
            bytes(self._marks[skipped:]),
            self._firsts[group:].tolist(),
            self._ages[group:].tolist(),
        )
        return first, index, self.open_block
