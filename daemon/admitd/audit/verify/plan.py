"""The waiting jobs in EDF order. The *gap* at a time is that time minus the work due by it."""

from collections.abc import Iterator
from enum import Enum
from itertools import islice

from admitd.audit.verify import blocks
from admitd.audit.verify.blocks import Block, Promise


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
        self._all = Block([], [])
        self._history: list[tuple[Promise, _State]] = []

    def __len__(self) -> int:
        return len(self.by_id)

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
            self._all.touch(None)

    def first(self) -> Promise:
        return next(self.from_position(0))

    def from_position(self, position: int) -> Iterator[Promise]:
        return self._all.from_position(position)

    def work(self) -> int:
        return self._summed().work_before[-1]

    def least_gap(self) -> int | None:
        """At any job's deadline."""
        return self._summed().least_gap if self.by_id else None

    def due_by(self, time: int) -> int:
        return self._summed().work_ahead_of((time + 1,))

    def work_through(self, job: Promise) -> int:
        return self._summed().work_ahead_of((job.deadline, job.ticket + 1))

    def room(self, time: int) -> int:
        """The least gap at `time` or later."""
        return self._summed().room(time)

    def as_far_as_late(self, origin: int) -> list[Promise]:
        """The plan up to its last late job."""
        return list(islice(self.from_position(0), self._summed().count_through_last_late(origin)))

    def late_and_unwarned(self, origin: int) -> list[tuple[Promise, int]]:
        """Each with the time by which it is late."""
        return list(self._summed().late_and_unwarned(origin, self.warned))

    def _summed(self) -> Block:
        if self._all.stale:
            self._all.add_up(self.overhead)
        return self._all

    def _set(self, job: Promise, state: _State) -> _State:
        """Return the state that the job had."""
        if job.id not in self.by_id:
            previous = _State.ABSENT
            self.by_id[job.id] = job
            self._all.insert(job)
            if len(self._all.lasts) > blocks.WIDTH:
                self._all = Block([], self._all.halves())
        else:
            previous = _State.WARNED if job.id in self.warned else _State.WAITING
            self.warned.discard(job.id)
            if state is _State.ABSENT:
                del self.by_id[job.id]
                self._all.delete(job)
                while len(self._all.blocks) == 1:
                    self._all = self._all.blocks[0]
            else:
                self._all.touch(job)
        if state is _State.WARNED:
            self.warned.add(job.id)
        return previous
