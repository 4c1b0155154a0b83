"""The paper's tree and Moore's greedy algorithm, as Python users call them."""

import math
from collections.abc import Sequence
from operator import index

from admitd.core.tree import MAGNITUDE_LIMIT, WorkTree


class AdmitsTree:
    """Promised work by deadline, in whole units of time counted from 0.

    >>> tree = AdmitsTree()
    >>> tree.add(5, 3)
    >>> tree.slack(), tree.admits(4, 2), tree.admits(4, 3)
    (2, True, False)
    """

    def __init__(self) -> None:
        self._tree = WorkTree()

    def admits(self, d: int, p: int) -> bool:
        """Whether `p` more work, due by `d`, leaves all work due from `d` on in time. Read-only, O(log n)."""
        return self._tree.admits(_checked(d), _checked(p))

    def add(self, d: int, p: int) -> None:
        """Add `p` to the work due at `d`; a negative `p` takes work away. O(log n)."""
        deadline, work = _checked(d), _checked(p)
        if work > 0:
            _checked(self._tree.total_work() + work)
            self._tree.put(deadline, 0, work)
            return
        held = self._tree.work_through(deadline, 0) - self._tree.work_through(deadline - 1, 0)
        if held + work < 0:
            raise ValueError(f"cannot take {-work} from deadline {deadline}, which holds {held}")
        if held + work == 0:
            self._tree.drop(deadline, 0)
        else:
            self._tree.put(deadline, 0, work)

    def slack(self) -> int | float:
        """How far all the work can slip: negative if some is late, `math.inf` if there is none. O(1)."""
        if self._tree.total_work() == 0:
            return math.inf
        return self._tree.slack()


def select(durations: Sequence[int], deadlines: Sequence[int]) -> list[int]:
    """The indexes of a largest set of jobs that all finish on time, in order of acceptance. O(n log n).

    Of the largest sets it is one with the least work. Among equal durations, lower indexes go first.

    >>> select([4, 1, 1], [3, 5, 7])
    [1, 2]
    """
    if len(durations) != len(deadlines):
        raise ValueError(f"got {len(durations)} durations but {len(deadlines)} deadlines")
    lengths, dues = list(durations), list(deadlines)
    tree = WorkTree()
    accepted = []
    for job in sorted(range(len(lengths)), key=lengths.__getitem__):
        duration, deadline = _checked(lengths[job]), _checked(dues[job])
        if duration < 0:
            raise ValueError(f"durations[{job}] is negative")
        if tree.admits(deadline, duration):
            tree.put(deadline, 0, duration)
            accepted.append(job)
    return accepted


def _checked(number: int) -> int:
    whole = number if type(number) is int else index(number)
    if not -MAGNITUDE_LIMIT <= whole <= MAGNITUDE_LIMIT:
        raise OverflowError(f"{whole} is beyond 2**61; use a coarser unit of time")
    return whole
