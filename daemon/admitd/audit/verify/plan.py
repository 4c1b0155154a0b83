"""The waiting jobs, in EDF order on each lane.

The *gap* at a time is the open time before it, minus the lane's work that is due by it.
"""

from collections.abc import Iterator
from enum import Enum
from heapq import merge
from itertools import islice

from admitd.audit.verify import blocks
from admitd.audit.verify.blocks import Block, Promise
from admitd.audit.verify.hours import ALWAYS, OpenHours

_ROOMS_KEPT = 1024


class _State(Enum):
    ABSENT = 0
    WAITING = 1
    WARNED = 2


class Plan:
    """Changes can be undone, back to a `mark`, until they are kept."""

    def __init__(self) -> None:
        self.by_id: dict[str, Promise] = {}
        self.warned: set[str] = set()
        self.overhead = 0
        self.hours = ALWAYS
        self._lanes: dict[int, Block] = {}  # Only those on which a job waits.
        self._rooms: dict[tuple[int, int], int] = {}  # Those asked for since the last change.
        self._history: list[tuple[Promise, _State]] = []

    def __len__(self) -> int:
        return len(self.by_id)

    def add(self, job: Promise, warned: bool = False) -> None:
        self._history.append((job, self._set(job, _State.WARNED if warned else _State.WAITING)))

    def remove(self, job: Promise) -> None:
        self._history.append((job, self._set(job, _State.ABSENT)))

    def warn(self, job: Promise) -> None:
        self.add(job, warned=True)

    def mark(self) -> int:
        return len(self._history)

    def undo(self, mark: int) -> None:
        while len(self._history) > mark:
            self._set(*self._history.pop())

    def keep(self) -> None:
        self._history.clear()

    def measure(self, overhead: int, hours: OpenHours) -> None:
        if overhead != self.overhead or hours is not self.hours:
            self.overhead, self.hours = overhead, hours
            self._rooms.clear()
            for block in self._lanes.values():
                block.touch(None)

    def busy_lanes(self) -> list[int]:
        return sorted(self._lanes)

    def first_on(self, lane: int) -> Promise | None:
        block = self._lanes.get(lane, _EMPTY)
        while block.blocks:
            block = block.blocks[0]
        return block.jobs[0] if block.jobs else None

    def on(self, lane: int) -> Iterator[Promise]:
        return self._lanes.get(lane, _EMPTY).from_position(0)

    def from_position(self, position: int) -> Iterator[Promise]:
        """Over all lanes."""
        if len(self._lanes) == 1:
            return next(iter(self._lanes.values())).from_position(position)
        return islice(merge(*map(self.on, self._lanes)), position, None)

    def work(self, lane: int) -> int:
        return self._summed(lane).work_before[-1]

    def least_gap(self, lane: int) -> int:
        """At the deadline of any job on a busy lane."""
        return self._summed(lane).least_gap

    def due_by(self, lane: int, time: int) -> int:
        return self._summed(lane).work_ahead_of((time + 1,))

    def work_ahead_of(self, job: Promise) -> int:
        return self._summed(job.lane).work_ahead_of((job.deadline, job.ticket))

    def room(self, lane: int, time: int) -> int:
        """The least gap at `time` or later."""
        if (room := self._rooms.get((lane, time))) is None:
            if len(self._rooms) > _ROOMS_KEPT:
                self._rooms.clear()
            room = self._rooms[lane, time] = self._summed(lane).room(time, self.hours.before(time))
        return room

    def as_far_as_late(self, lane: int, open_origin: int) -> list[Promise]:
        """The lane up to its last late job."""
        return list(islice(self.on(lane), self._summed(lane).count_through_last_late(open_origin)))

    def late_and_unwarned(self, lane: int, open_origin: int) -> Iterator[Promise]:
        return self._summed(lane).late_and_unwarned(open_origin, self.warned)

    def _summed(self, lane: int) -> Block:
        block = self._lanes.get(lane, _EMPTY)
        if block.stale:
            block.add_up(self.overhead, self.hours)
        return block

    def _set(self, job: Promise, state: _State) -> _State:
        """Return the state that the job had."""
        self._rooms.clear()
        block = self._lanes.pop(job.lane, None) or Block([], [])
        if job.id not in self.by_id:
            previous = _State.ABSENT
            self.by_id[job.id] = job
            block.insert(job)
            if len(block.lasts) > blocks.WIDTH:
                block = Block([], block.halves())
        else:
            previous = _State.WARNED if job.id in self.warned else _State.WAITING
            self.warned.discard(job.id)
            if state is _State.ABSENT:
                del self.by_id[job.id]
                block.delete(job)
                while len(block.blocks) == 1:
                    block = block.blocks[0]
            else:
                block.touch(job)
        if block.count:
            self._lanes[job.lane] = block
        if state is _State.WARNED:
            self.warned.add(job.id)
        return previous


_EMPTY = Block([], [])
