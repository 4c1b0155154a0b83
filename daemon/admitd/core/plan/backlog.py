"""A resource's waiting jobs: by id, and on their lanes."""

from operator import attrgetter

from admitd.core.calendar import Calendar
from admitd.core.job import PLAIN, Job, Offer, Place, Terms, key, tie_of
from admitd.core.plan.frozen import FrozenJobs
from admitd.core.plan.lane import Lane, Measure
from admitd.core.plan.lane_tree import Key, Neighbours
from admitd.core.settings import Machine, Settings

Savepoint = tuple[int, int, int, int]

_BY_TICKET = attrgetter("ticket")
# An order and a tie are two digits of one number, so that a key can be found between almost any two.
_TIES = 1 << 62
_STRIDE = 16 * _TIES  # Jobs often come in rising order, so a key is taken near the lower neighbour.
_WIDE = _TIES << 30
_LEAST_SPACING = 1 << 24


class Backlog:
    """Keeps its views in step, and a trail of its changes, so that they can be recorded or taken back."""

    def __init__(self, jobs: list[Job], warned: list[int]) -> None:
        """Each lane's `jobs` are in order, and `warned` holds the tickets of those reported at risk."""
        self.by_id: dict[str, Job] = {}
        self.successors: dict[str, set[str]] = {}  # By the id of a job that waits or runs.
        by_lane: list[list[Job]] = []
        for job in jobs:
            self._index(job)
            while len(by_lane) <= job.lane:
                by_lane.append([])
            by_lane[job.lane].append(job)
        self.lanes = [Lane(index, own) for index, own in enumerate(by_lane)]
        self.warned = set(warned)
        self.next_ticket = 0
        self.readers: list[FrozenJobs] = []
        self._measured: tuple[tuple[int, Calendar, bool], tuple[Machine, ...]] | None = None
        self.reordered: list[int] = []  # The lanes that have gone back to EDF order in this step.
        self._maybe_unordered: set[int] = set()
        self._trail: list[Job] = []  # Each was added or removed. The second time undoes the first.
        self._any_removed = False
        self._newly_warned: list[Job] = []

    def __len__(self) -> int:
        return len(self.by_id)

    def arrange(self, lanes: int, settings: Settings, calendar: Calendar) -> None:
        """Have at least this many lanes, whose trees measure work by these settings. O(n) if that is new."""
        alike = settings.overhead, calendar, settings.learns
        built = len(self.lanes) if self._measured == (alike, settings.machines) else 0
        if built >= max(lanes, len(self.lanes)):
            return
        self._measured, spare = (alike, settings.machines), Measure(*alike, None)
        measures = [
            each for machine in settings.machines for each in [Measure(*alike, machine)] * machine.count
        ]
        for index in range(len(self.lanes), lanes):
            self.lanes.append(Lane(index, []))
        for lane in self.lanes[built:]:
            lane.rebuild(measures[lane.index] if lane.index < len(measures) else spare, self.warned)

    def successors_of(self, job_id: str) -> list[Job]:
        """The waiting jobs that it holds up, oldest first."""
        if job_id not in self.successors:
            return []
        return sorted([self.by_id[successor] for successor in self.successors[job_id]], key=_BY_TICKET)

    def is_linked(self, job_id: str, terms: Terms) -> bool:
        return job_id in self.successors or bool(terms.blocked_by)

    def book(self, offer: Offer, lane: Lane, terms: Terms, release: int, between: Neighbours | None) -> Job:
        """Make what is granted of an offer a waiting job, `between` two keys or else in EDF order."""
        place = None if between is None else (release, *self._key_between(lane, between, offer.deadline))
        job = Job(
            offer.id, offer.granted, offer.deadline, self._take_ticket(), offer.data, lane.index, terms, place
        )
        self.add(job)
        return job

    def revise(self, job: Job, terms: Terms, release: int) -> Job:
        """Put a new version of a job in its place."""
        self.remove(job)
        return self._add_again(job, terms, (release, job.order, job.tie))

    def restore_edf(self) -> None:
        """On each lane where no job needs its place any more. Equal deadlines keep their order."""
        if not self._maybe_unordered:
            return
        for index in sorted(self._maybe_unordered):
            lane = self.lanes[index]
            if lane.displaced and not lane.constrained:
                deadlines = {job.deadline for job in lane.in_order if job.order != job.deadline}
                jobs = [job for job in lane.in_order if job.deadline in deadlines]
                self._rekey(
                    jobs, [(job.deadline, tie_of(self.next_ticket + turn)) for turn, job in enumerate(jobs)]
                )
                self.reordered.append(index)
        self._maybe_unordered = set()

    def add(self, job: Job) -> None:
        self._put(job)
        self._trail.append(job)

    def remove(self, job: Job) -> None:
        self._drop(job)
        self._trail.append(job)
        self._any_removed = True

    def warn(self, job: Job) -> None:
        self.warned.add(job.ticket)
        self.lanes[job.lane].mute(job, True)
        self._newly_warned.append(job)

    def savepoint(self) -> Savepoint:
        return len(self._trail), len(self._newly_warned), len(self.reordered), self.next_ticket

    def roll_back(self, savepoint: Savepoint) -> None:
        changes, warnings, reorderings, self.next_ticket = savepoint
        del self.reordered[reorderings:]
        while len(self._newly_warned) > warnings:
            job = self._newly_warned.pop()
            self.warned.discard(job.ticket)
            self.lanes[job.lane].mute(job, False)
        while len(self._trail) > changes:
            job = self._trail.pop()
            if job.id in self.by_id:
                self._drop(job)
            else:
                self._put(job)

    def has_changed(self) -> bool:
        return len(self._trail) + len(self._newly_warned) > 0

    def commit(self) -> tuple[list[Job], list[Job], list[Job]]:
        """Keep what has changed. Returns the jobs that were added, removed and newly warned of."""
        added, removed, warned = self._trail, [], []
        if self._any_removed:
            changed: dict[int, Job] = {}
            for job in self._trail:
                if changed.pop(job.ticket, None) is None:
                    changed[job.ticket] = job
            added = [job for job in changed.values() if self.by_id.get(job.id) is job]
            removed = [job for job in changed.values() if self.by_id.get(job.id) is not job]
        for job in self._trail:
            lane = self.lanes[job.lane]
            lane.list_added()  # So that reading between steps changes nothing.
        for job in removed:
            self.warned.discard(job.ticket)
            for reader in self.readers:
                reader.note_removed(job)
        for job in self._newly_warned:
            if self.by_id.get(job.id) is job:
                warned.append(job)
            else:
                self.warned.discard(job.ticket)
        self._trail, self._newly_warned, self._any_removed = [], [], False
        self.reordered = []
        return added, removed, warned

    def _put(self, job: Job) -> None:
        lane = self.lanes[job.lane]
        lane.add(job)
        self._index(job)
        if self.warned and job.ticket in self.warned:
            lane.mute(job, True)

    def _drop(self, job: Job) -> None:
        lane = self.lanes[job.lane]
        lane.remove(job)
        del self.by_id[job.id]
        if lane.displaced and not lane.constrained:
            self._maybe_unordered.add(lane.index)
        for predecessor in () if job.terms is PLAIN else job.terms.blocked_by:
            self.successors[predecessor].remove(job.id)
            if not self.successors[predecessor]:
                del self.successors[predecessor]

    def _index(self, job: Job) -> None:
        self.by_id[job.id] = job
        for predecessor in () if job.terms is PLAIN else job.terms.blocked_by:
            self.successors.setdefault(predecessor, set()).add(job.id)

    def _take_ticket(self) -> int:
        self.next_ticket += 1
        return self.next_ticket - 1

    def _add_again(self, job: Job, terms: Terms, place: Place) -> Job:
        again = Job(job.id, job.duration, job.deadline, self._take_ticket(), job.data, job.lane, terms, place)
        self.add(again)
        if job.ticket in self.warned:
            self.warn(again)
        return again

    def _rekey(self, jobs: list[Job], keys: list[Key]) -> None:
        for job in jobs:
            self.remove(job)
        for job, (order, tie) in zip(jobs, keys, strict=True):
            self._add_again(job, job.terms, (job.release, order, tie))

    def _key_between(self, lane: Lane, between: Neighbours, deadline: int) -> Key:
        """The job's own in EDF order, if that will do."""
        (behind, before), own = between, (deadline, tie_of(self.next_ticket))
        if (behind is None or behind < own) and (before is None or own < before):
            return own
        low, high = _bounds(behind, before)
        if high - low > 1:
            return divmod(
                low + min((high - low) // 2, _WIDE if before is None or behind is None else _STRIDE), _TIES
            )
        assert before is not None
        return self._make_space(lane, lane.in_order.bisect_left(key(*before)))

    def _make_space(self, lane: Lane, position: int) -> Key:
        """Spread out the fewest jobs around a position, give or take a half, and return a key for it."""
        jobs, reach = lane.in_order, 1
        while True:
            first, end = max(0, position - reach), min(len(jobs), position + reach)
            behind = (jobs[first - 1].order, jobs[first - 1].tie) if first else None
            low, high = _bounds(behind, (jobs[end].order, jobs[end].tie) if end < len(jobs) else None)
            spacing = (high - low) // (end - first + 2)
            if spacing >= _LEAST_SPACING:
                keys = [divmod(low + spacing * (place + 1), _TIES) for place in range(end - first + 1)]
                free = keys.pop(position - first)
                self._rekey(jobs[first:end], keys)
                return free
            reach *= 2


def _bounds(behind: Key | None, before: Key | None) -> tuple[int, int]:
    """The two as numbers. A missing one is taken to be well away, but no key is negative."""
    low = -1 if behind is None else behind[0] * _TIES + behind[1]
    high = low + 2 * _WIDE if before is None else before[0] * _TIES + before[1]
    return max(low, high - 2 * _WIDE) if behind is None else low, high
