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
from admitd.protocol.answers import Rules
from admitd.protocol.times import from_seconds

_NEVER = 2**100
_FULL_SPEED = 1_000_000

# What makes a lane other than the paper's. Links hold jobs back in ways that no message states.
_RELEASED_LATER, _LINKED, _DISPLACED, _HELD_UP, _HELD_UP_UNWARNED = 1, 2, 4, 8, 16


Key = tuple[int, ...]


class Queue(Struct, frozen=True, gc=False):
    """An immutable treap of jobs by `key`, so that an old queue can be kept at no cost."""

    before: "Queue"
    job: Job
    after: "Queue"
    count: int = 0
    work: int = 0
    earliest_end: int = 0  # That the releases allow.
    latest_start: int = _NEVER  # That leaves every job on time, were all released,
    latest_unwarned: int = _NEVER  # and every job that has had no at_risk event.
    first_deadline: int = _NEVER
    oddities: int = 0  # The union of its jobs', and whether a release makes one of them late.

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

    def position_of(self, job: Job) -> int:
        if job.key <= self.job.key:
            return self.before.position_of(job) if job.key < self.job.key else self.before.count
        return self.before.count + 1 + self.after.position_of(job)

    def split(self, key: Key, start: int = 0) -> tuple[int, int]:
        """When the jobs ahead of `key` end, and when the rest must start."""
        node, free, bound = self, start, _NEVER
        while node.count:
            if node.job.key < key:
                node, free = node.after, node._finish(free)
            else:
                node, bound = node.before, node._latest(bound)
        return free, bound

    def room(self, free: int, ready: int, due: int, enough: int = _NEVER) -> int:
        """The most work that a gap holds between two times. Given `enough`, it says only whether one does."""
        best, stack = -_NEVER if enough == _NEVER else enough - 1, [(self, free, _NEVER)]
        while stack and best < enough:
            node, free, bound = stack.pop()
            most = min(min(bound, due) - max(free, ready), bound - free - node.work)
            if most > best and node.count:
                stack += (node.before, free, node._latest(bound)), (node.after, node._finish(free), bound)
            elif most > best:
                best = most
        return best

    def late(self, start: int, unwarned: bool = False) -> Iterator[Job]:
        latest, held_up = (
            (self.latest_unwarned, _HELD_UP_UNWARNED) if unwarned else (self.latest_start, _HELD_UP)
        )
        if latest < start or self.oddities & held_up:
            yield from self.before.late(start, unwarned)
            start = self._finish(start)
            if self.job.due < start and (self.job.warned is False or not unwarned):
                yield self.job
            yield from self.after.late(start, unwarned)

    def work_within(self, ready: int, deadline: int) -> int:
        if not self.count or self.first_deadline > deadline or self.earliest_end < ready:
            return 0
        own = self.job.work * (self.job.ready >= ready and self.job.deadline <= deadline)
        return self.before.work_within(ready, deadline) + own + self.after.work_within(ready, deadline)

    def _finish(self, free: int) -> int:
        return max(free + self.before.work, self.before.earliest_end, self.job.ready) + self.job.work

    def _latest(self, bound: int) -> int:
        return min(bound - self.after.work, self.after.latest_start, self.job.due) - self.job.work


EMPTY = Queue(cast(Any, None), Job("", 0, 0), cast(Any, None))


def _joined(before: Queue, job: Job, after: Queue) -> Queue:
    through, finish = before.work + job.work, max(before.earliest_end, job.ready) + job.work
    latest = min(job.due, after.latest_start)
    unwarned = min(job.due if job.warned is False else _NEVER, after.latest_unwarned)
    oddities = before.oddities | job.oddities | after.oddities
    if oddities:
        oddities |= _HELD_UP * (finish > latest) | _HELD_UP_UNWARNED * (finish > unwarned)
    return Queue(
        before,
        job,
        after,
        before.count + 1 + after.count,
        through + after.work,
        max(finish + after.work, after.earliest_end) if oddities else 0,
        min(before.latest_start, latest - through),
        min(before.latest_unwarned, unwarned - through),
        min(before.first_deadline, job.deadline, after.first_deadline),
        oddities,
    )


def _concatenated(first: Queue, second: Queue) -> Queue:
    if not (first.count and second.count):
        return first if first.count else second
    if hash(first.job.key) > hash(second.job.key):
        return _joined(first.before, first.job, _concatenated(first.after, second))
    return _joined(_concatenated(first, second.before), second.job, second.after)


def key_between(lower: Key, upper: Key, deadline: int, ticket: int) -> Key:
    """The job's key in EDF order if that will do, and otherwise a short one. `ticket` is the highest yet."""
    candidates: list[Key] = [(deadline, ticket)]
    for length in range(1, max(len(lower), len(upper)) + 1):
        candidates += [(*lower[:length], ticket), (*upper[:length], -ticket), (*lower[:length], -ticket)]
    return next(key for key in candidates if lower < key < upper)


class Plan:
    """Changes can be undone until they are committed."""

    def __init__(self, settings: Rules | None = None, hours: OpenHours = ALWAYS) -> None:
        settings = settings or Rules()
        self.measure = settings.overhead, settings.machines, hours
        self.hours, self.overhead = hours, from_seconds(settings.overhead)
        self.machines = dict(enumerate(each for each in settings.machines for _ in range(each.count)))
        self.waiting: dict[str, Job] = {}
        self._speeds = {lane: round(machine.speed * _FULL_SPEED) for lane, machine in self.machines.items()}
        self._queues: dict[int, Queue] = {}
        self._tickets = count(1)
        self._undo: list[tuple[Job, Job | None, Queue]] = []

    def cost(self, job: Job, lane: int) -> int:
        """The work that a job is on a lane. Only this and its inverse, `duration_of`, know how."""
        return self.overhead - (job.saving - job.duration) * _FULL_SPEED // self._speeds.get(
            lane, _FULL_SPEED
        )

    def duration_of(self, work: int, lane: int) -> int:
        return (work - self.overhead) * self._speeds.get(lane, _FULL_SPEED) // _FULL_SPEED

    def machine_of(self, lane: int) -> str | None:
        return self.machines[lane].name if lane in self.machines else None

    def can_run(self, job: Job, lane: int) -> bool:
        machine = self.machines.get(lane)
        return not job.needs or (machine is not None and {machine.name, *machine.has} >= set(job.needs))

    def is_plain(self, lane: int) -> bool:
        """Whether it is in EDF order, with every job free to start."""
        return not self.on(lane).oddities

    def is_linked(self, lane: int) -> bool:
        """If so, its jobs may be planned later than they are here, and it may have less room."""
        return bool(self.on(lane).oddities & _LINKED)

    def add(self, job: Job, lane: int, key: Key | None = None) -> None:
        """Without a key, behind the others of its deadline."""
        key, before = key or (job.deadline, next(self._tickets)), self.hours.before
        oddities = (
            _RELEASED_LATER * bool(job.release)
            | _LINKED * job.is_linked
            | _DISPLACED * (key[0] != job.deadline)
        )
        times = {"work": self.cost(job, lane), "ready": before(job.release), "due": before(job.deadline)}
        self.update(replace(job, lane=lane, key=key, oddities=oddities, **times))

    def append(self, job: Job) -> None:
        queue = self.on(job.lane)
        self.add(job, job.lane, self.key_at(queue, queue.count, job.deadline))

    def key_at(self, queue: Queue, position: int, deadline: int) -> Key:
        neighbours = [job.key for job in islice(queue.jobs(max(0, position - 1)), 2)]
        lower, upper, *_ = [(-1,)] * (position == 0) + neighbours + [(_NEVER,)]
        return key_between(lower, upper, deadline, next(self._tickets))

    def restore_edf(self, lane: int) -> None:
        """Equal deadlines keep their order."""
        if self.on(lane).oddities & _DISPLACED:
            jobs = list(self.on(lane).jobs())
            for job in jobs:
                self.remove(job)
            for job in jobs:
                self.add(job, lane)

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

    def due_by(self, lane: int, time: int, ready_since: int = 0) -> int:
        """The work that is due by an instant, of the jobs that cannot start before an open time."""
        if self.is_plain(lane):
            return 0 if ready_since else self.on(lane).split((time + 1,))[0]
        return self.on(lane).work_within(ready_since, time)

    def room(self, lane: int, time: int) -> int:
        """The latest that a plain lane can start, were a job of no work due at `time`."""
        ahead, bound = self.on(lane).split((time + 1,))
        return min(self.hours.before(time), bound) - ahead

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
