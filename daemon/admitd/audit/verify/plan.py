"""The waiting jobs in EDF order: a list cut into blocks of about the square root of its length.

The *gap* at a time is that time minus the work due by it. Sums are taken afresh, first within the
blocks that changed and then across all blocks, so every operation costs O(sqrt n) and is plainly right.
"""

from bisect import bisect_left, insort
from collections.abc import Iterator
from enum import Enum
from itertools import accumulate, chain, islice
from math import isqrt
from operator import attrgetter, sub
from typing import NamedTuple


class Promise(NamedTuple):
    deadline: int
    ticket: int  # The order of acceptance.
    id: str
    duration: int
    data: int | None = None  # A fingerprint, if the request is known.


class _State(Enum):
    ABSENT = 0
    WAITING = 1
    WARNED = 2


class _Block:
    def __init__(self, jobs: list[Promise], overhead: int) -> None:
        self.jobs = jobs
        self.deadlines = [job.deadline for job in jobs]
        self.works = [job.duration + overhead for job in jobs]

    def add_up(self) -> None:
        self.work_before = list(accumulate(self.works, initial=0))
        self.work = self.work_before[-1]
        self.gaps = list(map(sub, self.deadlines, self.work_before[1:]))
        self.least_gap = min(self.gaps)
        self.unwarned_gap: float | None = None


class Plan:
    """Changes can be undone, back to a `mark`, until they are kept."""

    def __init__(self, overhead: int = 0) -> None:
        self.by_id: dict[str, Promise] = {}
        self.warned: set[str] = set()
        self.overhead = overhead
        self._blocks: list[_Block] = []
        self._lasts: list[tuple[object, ...]] = []
        self._changed: set[_Block] = set()
        self._work_before = [0]
        self._least_gaps: list[int] = []
        self._history: list[tuple[Promise, _State]] = []

    def __len__(self) -> int:
        return len(self.by_id)

    def first(self) -> Promise:
        return self._blocks[0].jobs[0]

    def add(self, job: Promise) -> None:
        self._history.append((job, self._set(job, _State.WAITING)))

    def remove(self, job: Promise) -> None:
        self._history.append((job, self._set(job, _State.ABSENT)))

    def warn(self, job: Promise) -> None:
        self._history.append((job, self._set(job, _State.WARNED)))

    def mark(self) -> int:
        return len(self._history)

    def undo(self, mark: int) -> None:
        while len(self._history) > mark:
            self._set(*self._history.pop())

    def keep(self) -> None:
        self._history.clear()

    def set_overhead(self, overhead: int) -> None:
        if overhead != self.overhead:
            self.overhead = overhead
            self._blocks = [_Block(block.jobs, overhead) for block in self._blocks]
            self._changed.update(self._blocks)

    def work(self) -> int:
        self._add_up()
        return self._work_before[-1]

    def least_gap(self) -> int | None:
        """At any job's deadline."""
        self._add_up()
        return min(self._least_gaps, default=None)

    def due_by(self, time: int) -> int:
        return self._work_ahead_of((time + 1,))

    def work_through(self, job: Promise) -> int:
        return self._work_ahead_of((job.deadline, job.ticket + 1))

    def room(self, time: int) -> int:
        """The least gap at `time` or later."""
        self._add_up()
        number = bisect_left(self._lasts, (time + 1,))
        before = self._work_before[number]
        if number == len(self._blocks):
            return time - before
        block = self._blocks[number]
        position = bisect_left(block.deadlines, time + 1)
        here = min(time - block.work_before[position], min(block.gaps[position:])) - before
        return min(here, min(self._least_gaps[number + 1 :], default=here))

    def from_position(self, position: int) -> Iterator[Promise]:
        for number, block in enumerate(self._blocks):
            if position < len(block.jobs):
                jobs = chain.from_iterable(later.jobs for later in self._blocks[number:])
                return islice(jobs, position, None)
            position -= len(block.jobs)
        return iter(())

    def as_far_as_late(self, origin: int) -> list[Promise]:
        """A prefix of the plan that holds every late job."""
        late = self._late_blocks(origin)
        return [job for block in self._blocks[: late[-1] + 1 if late else 0] for job in block.jobs]

    def late_and_unwarned(self, origin: int) -> list[tuple[Promise, int]]:
        """Each with the time by which it is late."""
        found = []
        for number in self._late_blocks(origin):
            block, start = self._blocks[number], origin + self._work_before[number]
            if block.unwarned_gap is None:
                block.unwarned_gap = min((gap for _, gap in self._unwarned(block)), default=float("inf"))
            if block.unwarned_gap < start:
                found += [(job, start - gap) for job, gap in self._unwarned(block) if gap < start]
        return found

    def _unwarned(self, block: _Block) -> list[tuple[Promise, int]]:
        return [pair for pair in zip(block.jobs, block.gaps, strict=True) if pair[0].id not in self.warned]

    def _late_blocks(self, origin: int) -> list[int]:
        self._add_up()
        return [number for number, gap in enumerate(self._least_gaps) if gap < origin]

    def _work_ahead_of(self, key: tuple[int, ...]) -> int:
        self._add_up()
        number = bisect_left(self._lasts, key)
        if number == len(self._blocks):
            return self._work_before[number]
        block = self._blocks[number]
        return self._work_before[number] + block.work_before[bisect_left(block.jobs, key)]

    def _add_up(self) -> None:
        if self._changed:
            for block in self._changed:
                if block.jobs:
                    block.add_up()
            self._changed.clear()
            self._work_before = list(accumulate(map(attrgetter("work"), self._blocks), initial=0))
            self._least_gaps = list(map(sub, map(attrgetter("least_gap"), self._blocks), self._work_before))

    def _set(self, job: Promise, state: _State) -> _State:
        """Return the state that the job had."""
        if job.id not in self.by_id:
            previous = _State.ABSENT
            self._insert(job)
        else:
            previous = _State.WARNED if job.id in self.warned else _State.WAITING
            self.warned.discard(job.id)
            number = bisect_left(self._lasts, job)
            self._changed.add(self._blocks[number])
            if state is _State.ABSENT:
                self._delete(job, number)
        if state is _State.WARNED:
            self.warned.add(job.id)
        return previous

    def _insert(self, job: Promise) -> None:
        self.by_id[job.id] = job
        if not self._blocks:
            self._blocks, self._lasts = [_Block([], self.overhead)], [job]
        number = min(bisect_left(self._lasts, job), len(self._blocks) - 1)
        block = self._blocks[number]
        position = bisect_left(block.jobs, job)
        block.jobs.insert(position, job)
        block.works.insert(position, job.duration + self.overhead)
        insort(block.deadlines, job.deadline)
        self._lasts[number] = block.jobs[-1]
        self._changed.add(block)
        if len(block.jobs) > 4 + isqrt(2 * len(self.by_id)):
            half = len(block.jobs) // 2
            halves = [_Block(block.jobs[:half], self.overhead), _Block(block.jobs[half:], self.overhead)]
            self._blocks[number : number + 1] = halves
            self._lasts.insert(number, block.jobs[half - 1])
            self._changed.remove(block)
            self._changed.update(halves)

    def _delete(self, job: Promise, number: int) -> None:
        del self.by_id[job.id]
        block = self._blocks[number]
        position = bisect_left(block.jobs, job)
        del block.jobs[position], block.deadlines[position], block.works[position]
        if block.jobs:
            self._lasts[number] = block.jobs[-1]
        else:
            del self._blocks[number], self._lasts[number]
