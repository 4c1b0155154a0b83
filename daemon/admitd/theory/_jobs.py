"""Jobs, whether a set of them fits, and the greedy scan."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate
from numbers import Real
from operator import attrgetter, index
from typing import NamedTuple

from admitd.core.paper.bounds import MAGNITUDE_LIMIT
from admitd.core.paper.greedy import select

BY_DEADLINE = attrgetter("deadline")


@dataclass(frozen=True, slots=True)
class Job:
    """A job, in whole units of time. `value` is the worth of the whole job.

    >>> Job("a", 0.5, 3)
    Traceback (most recent call last):
    TypeError: the duration of job 'a' is 0.5, not an integer; count time in a unit that makes it whole
    """

    id: str | int
    duration: int
    deadline: int
    value: float = 1

    def __post_init__(self) -> None:
        if not isinstance(self.id, str | int):
            raise TypeError(f"a job's id is text or an integer, not {self.id!r}")
        for field, least in ("duration", 1), ("deadline", 0):
            time = _whole(getattr(self, field), f"the {field} of job {self.id!r}")
            if not least <= time <= MAGNITUDE_LIMIT:
                raise ValueError(f"the {field} of job {self.id!r} is {time}; it must be {least} to 2**61")
            object.__setattr__(self, field, time)  # A NumPy integer would overflow silently.
        if isinstance(self.value, bool) or not isinstance(self.value, Real):
            raise TypeError(f"the value of job {self.id!r} is {self.value!r}, not a real number")
        if not 0 <= self.value < math.inf:
            raise ValueError(f"the value of job {self.id!r} is {self.value}; it must be finite, 0 or more")


class Slot(NamedTuple):
    """A job's place in a schedule."""

    job: Job
    start: int
    finish: int


def schedule(jobs: Iterable[Job]) -> list[Slot]:
    """The jobs back to back, earliest deadline first, ties in the order given. O(n log n).

    If this leaves a job late, so does every other order.

    >>> [(job.id, start, finish) for job, start, finish in schedule([Job("a", 2, 9), Job("b", 3, 4)])]
    [('b', 0, 3), ('a', 3, 5)]
    """
    in_order = sorted(job_set(jobs), key=BY_DEADLINE)
    finishes = accumulate(job.duration for job in in_order)
    return [Slot(job, finish - job.duration, finish) for job, finish in zip(in_order, finishes, strict=True)]


def is_feasible(jobs: Iterable[Job]) -> bool:
    """Whether some order finishes every job by its deadline. O(n log n).

    >>> is_feasible([Job("a", 2, 4), Job("b", 3, 4)])
    False
    """
    return slack(jobs) >= 0


def gap(jobs: Iterable[Job], time: int) -> int:
    """`time` minus the work that is due by then. O(n).

    >>> gap([Job("a", 2, 9), Job("b", 3, 4)], 5)
    2
    """
    time = _whole(time, "the time")
    return time - sum(job.duration for job in job_set(jobs) if job.deadline <= time)


def slack(jobs: Iterable[Job], time: int | None = None) -> int | float:
    """The least gap at any deadline, `math.inf` for no jobs; or the least gap from `time` on. O(n log n).

    For a feasible set, the second is the longest job that can still be added with deadline `time`.

    >>> jobs = [Job("a", 2, 9), Job("b", 3, 4)]
    >>> slack(jobs), slack(jobs, 8)
    (1, 4)
    """
    slots = schedule(jobs)
    if time is None:
        return min((job.deadline - finish for job, _, finish in slots), default=math.inf)
    gap_then = gap((slot.job for slot in slots), time)
    return min([gap_then, *(job.deadline - finish for job, _, finish in slots if job.deadline > time)])


def greedy(jobs: Iterable[Job]) -> list[Job]:
    """The jobs that Moore's algorithm accepts, in order of acceptance. O(n log n).

    It scans by duration, then higher value, then the order given. The result has the most jobs, then the
    least work, then the most value; its first i jobs are a feasible set of i jobs with the least work.

    >>> [job.id for job in greedy([Job("a", 2, 3), Job("b", 2, 3, value=5), Job("c", 1, 9)])]
    ['c', 'b']
    """
    dearest_first = sorted(job_set(jobs), key=attrgetter("value"), reverse=True)
    accepted = select([job.duration for job in dearest_first], [job.deadline for job in dearest_first])
    return [dearest_first[position] for position in accepted]


def least_work(jobs: Iterable[Job]) -> list[int]:
    """Item i is the least work of any i jobs that are feasible together, as far as i can go. O(n log n).

    >>> least_work([Job("a", 2, 3), Job("b", 2, 3), Job("c", 1, 9)])
    [0, 1, 3]
    """
    return list(accumulate((job.duration for job in greedy(jobs)), initial=0))


def job_set(jobs: Iterable[Job]) -> list[Job]:
    """The jobs as a list, checked. As on the bus, the ids 1 and "1" are the same."""
    by_id: dict[str, Job] = {}
    for job in jobs:
        if not isinstance(job, Job):
            raise TypeError(f"expected a Job, got {job!r}; write Job(id, duration, deadline)")
        if str(job.id) in by_id:
            raise ValueError(f"the id {job.id!r} is given twice")
        by_id[str(job.id)] = job
    return list(by_id.values())


def _whole(number: int, what: str) -> int:
    try:
        return index(number)
    except TypeError:
        raise TypeError(
            f"{what} is {number!r}, not an integer; count time in a unit that makes it whole"
        ) from None
