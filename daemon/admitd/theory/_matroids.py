"""The nested matroid of each duration, and their direct sum, whose bases are the optimal answers."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from types import MappingProxyType
from typing import Literal, NamedTuple

from admitd.core.paper.tree import WorkTree
from admitd.theory._jobs import BY_DEADLINE, Job, job_set

Membership = Literal["every", "some", "none"]


class Constraint(NamedTuple):
    """Of `jobs`, a tier's jobs that are due by `deadline`, at most `capacity` fit."""

    jobs: tuple[Job, ...]
    deadline: int
    capacity: int


class TierMatroid:
    """Which jobs of one duration fit beside the shorter ones. Take it from `GreedyMatroid.tiers`.

    `levels` maps each of its jobs, in EDF order, to how many jobs of this duration fit by its deadline.

    >>> a, b, c = Job("a", 2, 3), Job("b", 2, 4), Job("c", 2, 9)
    >>> tier = GreedyMatroid([Job("short", 1, 2), a, b, c]).tiers[2]
    >>> list(tier.levels.values()), tier.rank(), tier.is_independent([a, b])
    ([1, 1, 4], 2, False)
    """

    def __init__(self, duration: int, levels: dict[Job, int], accepted: Sequence[Job]) -> None:
        self.duration = duration
        self.levels: Mapping[Job, int] = MappingProxyType(levels)
        self._accepted = accepted  # Shared by all tiers, since a copy for each would be quadratic.

    def __repr__(self) -> str:
        return f"<TierMatroid of duration {self.duration}: rank {self.rank()} of {len(self.levels)} jobs>"

    def shorter(self) -> list[Job]:
        """An optimal answer for the shorter jobs. Any other would give this same matroid. O(n).

        Contracting it gives the rank: `rank(jobs) == flow_rank(jobs, given=shorter()) // duration`.
        """
        return [job for job in self._accepted if job.duration < self.duration]

    def chain(self) -> Iterator[Constraint]:
        """The nested sets and their capacities, one for each level, smallest first. O(size) for each."""
        jobs = tuple(self.levels)
        size = 0
        for level, equals in groupby(self.levels.values()):
            size += sum(1 for _ in equals)
            yield Constraint(jobs[:size], jobs[size - 1].deadline, level)

    def rank(self, jobs: Iterable[Job] | None = None) -> int:
        """The most of these k jobs that fit; by default, of the whole tier. O(k log k)."""
        rank = 0
        for level in self.levels.values() if jobs is None else sorted(map(self._level, job_set(jobs))):
            rank = min(rank + 1, level)
        return rank

    def is_independent(self, jobs: Iterable[Job]) -> bool:
        """Whether all of these k jobs fit. O(k log k)."""
        members = job_set(jobs)
        return self.rank(members) == len(members)

    def _level(self, job: Job) -> int:
        if job not in self.levels:
            raise ValueError(f"{job} is not in the tier of duration {self.duration}")
        return self.levels[job]


class GreedyMatroid:
    """The direct sum of the tiers. Its bases are the optimal answers: the most jobs, then the least work.

    `tiers` maps each duration, shortest first, to its `TierMatroid`. Building them all is O(n log n).

    >>> matroid = GreedyMatroid([Job("a", 2, 3), Job("b", 2, 3), Job("c", 1, 9), Job("d", 3, 4)])
    >>> matroid.rank(), {job.id: answers for job, answers in matroid.membership().items()}
    (2, {'a': 'some', 'b': 'some', 'c': 'every', 'd': 'none'})
    """

    def __init__(self, jobs: Iterable[Job]) -> None:
        self._jobs = dict.fromkeys(job_set(jobs))
        tree = WorkTree()
        accepted: list[Job] = []
        tiers = {}
        for duration, members in sorted(_by_duration(sorted(self._jobs, key=BY_DEADLINE)).items()):
            levels = {job: tree.room(job.deadline, job.deadline) // duration for job in members}
            tiers[duration] = TierMatroid(duration, levels, accepted)
            for job in members:
                if tree.admits(job.deadline, job.deadline, duration):
                    tree.put(job.deadline, 0, job.deadline, duration)
                    accepted.append(job)
        self.tiers: Mapping[int, TierMatroid] = MappingProxyType(tiers)

    def __repr__(self) -> str:
        return f"<GreedyMatroid: rank {self.rank()} of {len(self._jobs)} jobs>"

    def rank(self, jobs: Iterable[Job] | None = None) -> int:
        """The most of these k jobs that one optimal answer holds; by default, of all jobs. O(k log k)."""
        members = list(self._jobs) if jobs is None else job_set(jobs)
        for job in members:
            if job not in self._jobs:
                raise ValueError(f"{job} is not one of this matroid's jobs")
        return sum(self.tiers[duration].rank(part) for duration, part in _by_duration(members).items())

    def is_independent(self, jobs: Iterable[Job]) -> bool:
        """Whether one optimal answer holds all of these k jobs: more than being feasible. O(k log k)."""
        members = job_set(jobs)
        return self.rank(members) == len(members)

    def membership(self) -> dict[Job, Membership]:
        """For each job, whether it is in "every" optimal answer, in "some", or in "none". O(n).

        Values play no part: they only choose among these answers.
        """
        found: dict[Job, Membership] = {}
        for tier in self.tiers.values():
            # Jobs compete only up to the first set of the chain that is furthest over its capacity.
            excesses = [0, *(size - level for size, level in enumerate(tier.levels.values(), 1))]
            contested = excesses.index(max(excesses))
            for position, (job, level) in enumerate(tier.levels.items()):
                found[job] = "none" if level == 0 else "some" if position < contested else "every"
        return {job: found[job] for job in self._jobs}


def _by_duration(jobs: Iterable[Job]) -> dict[int, list[Job]]:
    groups = defaultdict(list)
    for job in jobs:
        groups[job.duration].append(job)
    return groups
