# cython: boundscheck=False, wraparound=False
"""The paper's tree and Moore's greedy algorithm, as Python users call them."""

import math
from array import array
from collections.abc import Sequence
from operator import index

from admitd.core.paper.bounds import MAGNITUDE_LIMIT
from admitd.core.paper.fixed_tree import FixedTree
from admitd.core.paper.sorting import order_of, zeros
from admitd.core.paper.tree import WorkTree


class AdmitsTree:
    """Promised work by deadline, in whole units of time counted from 0. It can be pickled and copied.

    >>> tree = AdmitsTree()
    >>> tree.add(5, 3)
    >>> tree.slack(), tree.admits(4, 2), tree.admits(4, 3)
    (2, True, False)
    """

    def __init__(self) -> None:
        self._tree = WorkTree()

    def __reduce__(
        self,
    ) -> tuple[type["AdmitsTree"], tuple[()], tuple[list[tuple[int, int]], dict[str, object]]]:
        return type(self), (), (self._tree.work_by_deadline(), getattr(self, "__dict__", {}))

    def __setstate__(self, state: tuple[list[tuple[int, int]], dict[str, object]]) -> None:
        work_by_deadline, attributes = state
        for deadline, work in work_by_deadline:
            self._tree.put(deadline, 0, deadline, work)
        for name, value in attributes.items():  # A subclass's.
            if name != "_tree":
                setattr(self, name, value)

    def admits(self, d: int, p: int) -> bool:
        """Whether `p` more work, due by `d`, leaves all work due from `d` on in time. Read-only, O(log n)."""
        deadline = _checked(d)
        return self._tree.admits(deadline, deadline, _checked(p))

    def add(self, d: int, p: int) -> None:
        """Add `p` to the work due at `d`; a negative `p` takes work away. O(log n)."""
        deadline, work = _checked(d), _checked(p)
        if work > 0:
            _checked(self._tree.total_work() + work)
            self._tree.put(deadline, 0, deadline, work)
            return
        held = self._tree.work_through(deadline, 0) - self._tree.work_through(deadline - 1, 0)
        if held + work < 0:
            raise ValueError(f"cannot take {-work} from deadline {deadline}, which holds {held}")
        if held + work == 0:
            self._tree.drop(deadline, 0)
        else:
            self._tree.put(deadline, 0, deadline, work)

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
    lengths, dues = _checked_all(durations), _checked_all(deadlines)
    if len(lengths) != len(dues):
        raise ValueError(f"got {len(lengths)} durations but {len(dues)} deadlines")
    by_deadline, shortest_first = order_of(dues), order_of(lengths)
    if lengths and lengths[shortest_first[0]] < 0:
        raise ValueError(f"durations[{shortest_first[0]}] is negative")
    return _scan(lengths, dues, by_deadline, shortest_first)


def _scan(
    lengths: "array[int]", dues: "array[int]", by_deadline: "array[int]", shortest_first: "array[int]"
) -> list[int]:
    count = len(lengths)
    sorted_dues = in_order = zeros(count)
    leaf_of, leaves, works = zeros(count), zeros(count), zeros(count)
    for leaf in range(count):
        sorted_dues[leaf] = dues[by_deadline[leaf]]
        leaf_of[by_deadline[leaf]] = leaf
    # Gathered beforehand, so that the scan waits on no memory but the tree's.
    for turn in range(count):
        leaves[turn], works[turn] = leaf_of[shortest_first[turn]], lengths[shortest_first[turn]]
    tree = FixedTree(in_order)
    accepted = []
    for turn in range(count):
        if tree.admits(leaves[turn], works[turn]):
            tree.add(leaves[turn], works[turn])
            accepted.append(shortest_first[turn])
    return accepted


def _checked_all(numbers: Sequence[int]) -> "array[int]":
    given = list(numbers)
    cells = checked = zeros(len(given))
    for position, number in enumerate(given):
        cells[position] = _checked(number)
    return checked


def _checked(number: int) -> int:
    try:
        whole = number if type(number) is int else index(number)
        if -MAGNITUDE_LIMIT <= whole <= MAGNITUDE_LIMIT:
            return whole
    except OverflowError:  # Compiled, `whole` has 64 bits.
        pass
    raise OverflowError(f"{number} is beyond 2**61; use a coarser unit of time")
