"""A sorted list of jobs, cut into short blocks, and those into blocks of blocks.

The *gap* at a job is the open time before its deadline, minus the work up to and including it. Nothing is
updated in place: a change marks the blocks around it as stale, and they are added up when next they are read.
"""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate
from operator import sub
from typing import NamedTuple

from admitd.audit.verify.hours import ALWAYS, OpenHours

WIDTH = 32

Key = tuple[object, ...]  # The first fields of a promise.


class Terms(NamedTuple):
    """What only a job's request, or a state, tells of it."""

    data: int | None  # A fingerprint.
    kind: str | None
    time_limit: int | None
    lost_attempts: int = 0


class Promise(NamedTuple):
    deadline: int
    ticket: int  # The order of acceptance.
    id: str
    duration: int
    lane: int = 0
    terms: Terms | None = None


class Block:
    """Holds either `jobs` or inner `blocks`: its parts. Sums count from the block's own beginning."""

    __slots__ = (
        "blocks",
        "count",
        "gaps",
        "jobs",
        "lasts",
        "least_gap",
        "stale",
        "unwarned_gap",
        "work_before",
    )

    def __init__(self, jobs: list[Promise], blocks: "list[Block]") -> None:
        self.jobs = jobs
        self.blocks = blocks
        self.lasts: list[Promise] = [block.lasts[-1] for block in blocks] or jobs
        self.count: int = sum(block.count for block in blocks) or len(jobs)
        self.stale = True

    def add_up(self, overhead: int, hours: OpenHours) -> None:
        if self.blocks:
            for block in self.blocks:
                if block.stale:
                    block.add_up(overhead, hours)
            self.work_before: list[int] = [0, *accumulate([block.work_before[-1] for block in self.blocks])]
            self.gaps: list[int] = list(
                map(sub, [block.least_gap for block in self.blocks], self.work_before)
            )
        else:
            deadlines = [job.deadline for job in self.jobs]
            dues = deadlines if hours is ALWAYS else map(hours.before, deadlines)
            self.work_before = [0, *accumulate([job.duration + overhead for job in self.jobs])]
            self.gaps = list(map(sub, dues, self.work_before[1:]))
        self.least_gap: int = min(self.gaps, default=0)
        self.unwarned_gap: float | None = None
        self.stale = False

    def insert(self, job: Promise) -> None:
        """May leave this block too wide, for its owner to split."""
        self.stale, self.count = True, self.count + 1
        position = bisect_left(self.lasts, job)
        if not self.blocks:
            self.jobs.insert(position, job)
            return
        position -= position == len(self.blocks)
        block = self.blocks[position]
        block.insert(job)
        self.lasts[position] = block.lasts[-1]
        if len(block.lasts) > WIDTH:
            self.blocks[position : position + 1] = block.halves()
            self.lasts.insert(position, self.blocks[position].lasts[-1])

    def halves(self) -> "list[Block]":
        half = len(self.lasts) // 2
        return [Block(self.jobs[:half], self.blocks[:half]), Block(self.jobs[half:], self.blocks[half:])]

    def delete(self, job: Promise) -> None:
        self.stale, self.count = True, self.count - 1
        position = bisect_left(self.lasts, job)
        if not self.blocks:
            del self.jobs[position]
            return
        block = self.blocks[position]
        block.delete(job)
        if block.count:
            self.lasts[position] = block.lasts[-1]
        else:
            del self.blocks[position], self.lasts[position]

    def touch(self, job: Promise | None) -> None:
        """Mark the blocks around `job` as stale, or else all."""
        self.stale = True
        position = bisect_left(self.lasts, job) if job else 0
        for block in self.blocks[position : position + 1 if job else None]:
            block.touch(job)

    def work_ahead_of(self, key: Key) -> int:
        block, work = self, 0
        while True:
            position = bisect_left(block.lasts, key)
            work += block.work_before[position]
            if position >= len(block.blocks):
                return work
            block = block.blocks[position]

    def room(self, time: int, open_time: int) -> int:
        block, work, key, gaps = self, 0, (time + 1,), []
        while True:
            position = bisect_left(block.lasts, key)
            if later := block.gaps[position + bool(block.blocks) :]:
                gaps.append(min(later) - work)
            work += block.work_before[position]
            if position >= len(block.blocks):
                return min([open_time - work, *gaps])
            block = block.blocks[position]

    def from_position(self, position: int) -> Iterator[Promise]:
        yield from self.jobs[position:]
        for block in self.blocks:
            if position < block.count:
                yield from block.from_position(max(0, position))
            position -= block.count

    def count_through_last_late(self, origin: int) -> int:
        position = max((position for position, gap in enumerate(self.gaps) if gap < origin), default=-1)
        if position < 0 or not self.blocks:
            return position + 1
        within = self.blocks[position].count_through_last_late(origin + self.work_before[position])
        return sum(block.count for block in self.blocks[:position]) + within

    def late_and_unwarned(self, origin: int, warned: set[str]) -> Iterator[Promise]:
        if self.least_gap >= origin or self._least_unwarned_gap(warned) >= origin:
            return
        for job, gap in zip(self.jobs, self.gaps, strict=False):
            if gap < origin and job.id not in warned:
                yield job
        for block, before in zip(self.blocks, self.work_before, strict=False):
            yield from block.late_and_unwarned(origin + before, warned)

    def _least_unwarned_gap(self, warned: set[str]) -> float:
        if self.unwarned_gap is None:
            gaps: list[float] = [
                gap for job, gap in zip(self.jobs, self.gaps, strict=False) if job.id not in warned
            ]
            gaps += map(sub, [block._least_unwarned_gap(warned) for block in self.blocks], self.work_before)
            self.unwarned_gap = min(gaps, default=float("inf"))
        return self.unwarned_gap
