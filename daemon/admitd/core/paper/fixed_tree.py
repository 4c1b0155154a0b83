# cython: boundscheck=False, wraparound=False
"""The augmented tree of tree.py, for when every deadline is known before the first job is offered.

Its shape is then fixed: a complete binary tree whose leaves are the deadlines in order. It needs no
links and no rotations, and the path to a leaf follows from the leaf's number, so the processor can
fetch the whole path at once. A leaf with no work constrains nothing that the leaves before it do not.
"""

from array import array

from admitd.core.paper.bounds import INFINITY
from admitd.core.paper.sorting import zeros

ROOT = 1  # The children of node i are 2i and 2i + 1.


class FixedTree:
    def __init__(self, deadlines: "array[int]") -> None:
        """`deadlines` is in ascending order. O(n)."""
        self._first_leaf = 1 << len(deadlines).bit_length()
        self._cells = zeros(4 * self._first_leaf)
        self._load(deadlines)

    def admits(self, leaf: int, need: int) -> bool:
        """Whether every gap from this leaf's deadline on is at least `need`. Read-only, O(log n)."""
        node = self._first_leaf + leaf
        room = self._slack(node)
        while node != ROOT:
            left_work, right_slack = self._work(node & ~1), self._slack(node | 1)
            as_left_child, as_right_child = min(room, right_slack - left_work), room - left_work
            room = as_right_child if node & 1 else as_left_child
            node >>= 1
        return room >= need

    def add(self, leaf: int, work: int) -> None:
        """O(log n)."""
        node = self._first_leaf + leaf
        self._set(node, self._work(node) + work, self._slack(node) - work)
        while node != ROOT:
            node >>= 1
            self._refresh(node)

    def _load(self, deadlines: "array[int]") -> None:
        for leaf in range(self._first_leaf):
            self._set(self._first_leaf + leaf, 0, deadlines[leaf] if leaf < len(deadlines) else INFINITY)
        for node in range(self._first_leaf - 1, 0, -1):
            self._refresh(node)

    def _refresh(self, node: int) -> None:
        left, right = 2 * node, 2 * node + 1
        slack = min(self._slack(left), self._slack(right) - self._work(left))
        self._set(node, self._work(left) + self._work(right), slack)

    def _work(self, node: int) -> int:
        return self._cells[2 * node]

    def _slack(self, node: int) -> int:
        return self._cells[2 * node + 1]

    def _set(self, node: int, work: int, slack: int) -> None:
        self._cells[2 * node] = work
        self._cells[2 * node + 1] = slack
