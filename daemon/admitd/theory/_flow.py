"""The flow polymatroid: how much of the jobs' work fits, were they divisible."""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from admitd.core.paper.tree import WorkTree
from admitd.theory._jobs import Job, job_set, schedule


class Cut(NamedTuple):
    """At most `threshold` of the work due by `threshold` fits, so `excess` of it is lost."""

    threshold: int
    capacity: int  # The threshold plus the work due after it: the flow rank.
    excess: int


def min_cut(jobs: Iterable[Job]) -> Cut:
    """The minimum cut with the earliest threshold. Its excess is 0 just when the set is feasible. O(n log n).

    >>> min_cut([Job("alpha", 4, 3), Job("beta", 1, 5), Job("gamma", 1, 7)])
    Cut(threshold=3, capacity=5, excess=1)
    """
    threshold = excess = work = 0
    for job, _, work in schedule(jobs):
        if work - job.deadline > excess:
            threshold, excess = job.deadline, work - job.deadline
    return Cut(threshold, work - excess, excess)


def flow_rank(jobs: Iterable[Job], *, given: Iterable[Job] = ()) -> int:
    """The most work of `jobs` that can be done on time, counting parts of jobs. O(n log n).

    With `given` it is the contracted rank: what `jobs` add to the rank of `given`. For one job that is
    its marginal.

    >>> flow_rank([Job("a", 4, 5)]), flow_rank([Job("a", 4, 5)], given=[Job("b", 3, 4)])
    (4, 2)
    """
    base = job_set(given)
    in_base = set(base)
    union = base + [job for job in job_set(jobs) if job not in in_base]
    return min_cut(union).capacity - min_cut(base).capacity


def marginals(jobs: Iterable[Job]) -> list[int]:
    """What each job adds to the flow rank of those before it. O(n log n) for all of them.

    >>> marginals([Job("b", 3, 4), Job("a", 4, 5), Job("c", 1, 2)])
    [3, 2, 0]
    """
    # The parts granted so far are a maximum flow, so the room that they leave is the next marginal.
    granted = WorkTree()
    amounts = []
    for job in job_set(jobs):
        amount = min(job.duration, granted.room(job.deadline, job.deadline))
        if amount:
            granted.put(job.deadline, 0, job.deadline, amount)
        amounts.append(amount)
    return amounts


def fractional(jobs: Iterable[Job]) -> dict[Job, int]:
    """The time to give each job for the most value, if a part of a job earns that part of its value.

    This is Edmonds' greedy algorithm, by falling `value / duration` and then in the order given, which is
    also the order of the result. O(n log n).

    >>> shares = fractional([Job("a", 4, 5, value=4), Job("b", 3, 4, value=6)])
    >>> {job.id: time for job, time in shares.items()}
    {'b': 3, 'a': 2}
    """
    # Going through the text makes 0.1 a tenth, so that equal rates tie as they do on the bus.
    densest_first = sorted(job_set(jobs), key=lambda job: -Fraction(str(job.value)) / job.duration)
    return dict(zip(densest_first, marginals(densest_first), strict=True))
