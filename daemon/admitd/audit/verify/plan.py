"""The waiting jobs of each lane, in the order in which they run. Work and room are in open time."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from heapq import heappop, heappush, merge
from itertools import count, islice
from typing import Any, cast

from msgspec import Struct
from msgspec.structs import replace

from admitd.audit.verify.hours import ALWAYS, OpenHours
from admitd.audit.verify.jobs import Job

_NEVER = 2**100


class Queue(Struct, frozen=True, gc=False):
    """An immutable treap of jobs by `key`, so that an old queue can be kept at no cost."""

    before: "Queue"
    job: Job
    after: "Queue"
    count: int = 0
    work: int = 0
    latest_start: int = _NEVER  # That leaves every job on time,
    latest_unwarned: int = _NEVER  # and every job that has had no at_risk event.

    def put(self, job: Job) -> "Queue":
        before, own, after = self.before, self.job, self.after
        if not self.count:
            return _joined(self, job, self)
        if job.key == own.key:
            return _joined(before, job, after)
        if job.key < own.key:
            if (before := before.put(job)).job is job and hash(job.key) > hash(own.key):
                return _joined(before.before, job, _joined(before.after, own, after))
        elif (after := after.put(job)).job is job and hash(job.key) > hash(own.key):
            return _joined(_joined(before, own, after.before), job, after.after)
        return _joined(before, own, after)

    def without(self, job: Job) -> "Queue":
        if job.key == self.job.key:
            return _concatenated(self.before, self.after)
        if job.key < self.job.key:
            return _joined(self.before.without(job), self.job, self.after)
        return _joined(self.before, self.job, self.after.without(job))

    def jobs(self, skip: int = 0) -> Iterator[Job]:
        if skip < self.count:
            yield from self.before.jobs(skip)
            if skip <= self.before.count:
                yield self.job
            yield from self.after.jobs(max(0, skip - self.before.count - 1))

    def split(self, key: tuple[int, ...]) -> tuple[int, int]:
        """The work ahead of `key`, and the latest start of the lane that leaves the rest on time."""
        node, ahead, latest = self, 0, _NEVER
        while node.count:
            through = ahead + node.before.work + node.job.work
            if node.job.key < key:
                node, ahead = node.after, through
            else:
                node, latest = (
                    node.before,
                    min(latest, node.job.due - through, node.after.latest_start - through),
                )
        return ahead, latest

    def late(self, start: int, unwarned: bool = False) -> Iterator[Job]:
        if (self.latest_unwarned if unwarned else self.latest_start) < start:
            yield from self.before.late(start, unwarned)
            start += self.before.work + self.job.work
            if self.job.due < start and (self.job.warned is False or not unwarned):
                yield self.job
            yield from self.after.late(start, unwarned)


EMPTY = Queue(cast(Any, None), Job("", 0, 0), cast(Any, None))


def _joined(before: Queue, job: Job, after: Queue) -> Queue:
    through = before.work + job.work
    own = job.due - through
    latest = min(before.latest_start, own, after.latest_start - through)
    unwarned = min(
        before.latest_unwarned, own if job.warned is False else _NEVER, after.latest_unwarned - through
    )
    return Queue(before, job, after, before.count + 1 + after.count, through + after.work, latest, unwarned)


def _concatenated(first: Queue, second: Queue) -> Queue:
    if not (first.count and second.count):
        return first if first.count else second
    if hash(first.job.key) > hash(second.job.key):
        return _joined(first.before, first.job, _concatenated(first.after, second))
    return _joined(_concatenated(first, second.before), second.job, second.after)


class Plan:
    """Changes can be undone until they are committed."""

    def __init__(self, overhead: int = 0, hours: OpenHours = ALWAYS) -> None:
        self.overhead, self.hours = overhead, hours
        self.waiting: dict[str, Job] = {}
        self._queues: dict[int, Queue] = {}
        self._tickets = count()
        self._undo: list[tuple[Job, Job | None, Queue]] = []

    def cost(self, job: Job, lane: int) -> int:
        """The work that a job is on a lane. Only this and its inverse, `duration_of`, know how."""
        return job.duration + self.overhead

    def duration_of(self, work: int, lane: int) -> int:
        return work - self.overhead

    def add(self, job: Job, lane: int) -> None:
        """Behind the others of its deadline."""
        key, due = (job.deadline, next(self._tickets)), self.hours.before(job.deadline)
        self.update(replace(job, lane=lane, key=key, work=self.cost(job, lane), due=due))

    def update(self, job: Job) -> None:
        self._undo.append((job, self.waiting.get(job.id), self.on(job.lane)))
        self._set(job, job, self.on(job.lane).put(job))

    def remove(self, job: Job) -> None:
        self._undo.append((job, job, self.on(job.lane)))
        self._set(job, None, self.on(job.lane).without(job))

    def commit(self) -> None:
        self._undo.clear()

    @contextmanager
    def trial(self) -> Iterator[None]:
        mark = len(self._undo)
        try:
            yield
        finally:
            while len(self._undo) > mark:
                self._set(*self._undo.pop())

    def on(self, lane: int) -> Queue:
        return self._queues.get(lane, EMPTY)

    def busy_lanes(self) -> list[int]:
        return [lane for lane, queue in self._queues.items() if queue.count]

    def jobs(self, skip: int = 0) -> Iterator[Job]:
        if len(lanes := self.busy_lanes()) == 1:
            return self.on(lanes[0]).jobs(skip)
        return islice(merge(*(self.on(lane).jobs() for lane in lanes), key=lambda job: job.key), skip, None)

    def due_by(self, lane: int, time: int) -> int:
        return self.on(lane).split((time + 1,))[0]

    def room(self, lane: int, time: int) -> int:
        """The latest that the lane can start, were a job of no work due at `time`."""
        ahead, latest = self.on(lane).split((time + 1,))
        return min(self.hours.before(time) - ahead, latest)

    def _set(self, job: Job, version: Job | None, queue: Queue) -> None:
        self._queues[job.lane] = queue
        if version:
            self.waiting[job.id] = version
        else:
            del self.waiting[job.id]


def most_on_time(jobs: Iterable[tuple[int, int]]) -> list[int]:
    """The works of the lightest largest set of (time allowed, work) that is on time, by Moore and Hodgson."""
    longest_first: list[int] = []
    total = 0
    for allowed, work in sorted(jobs):
        heappush(longest_first, -work)
        total += work
        if total > allowed:
            total += heappop(longest_first)
    return [-work for work in longest_first]
