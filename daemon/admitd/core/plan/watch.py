# cython: boundscheck=False, wraparound=False
"""Finds the promises to warn of, and those to shed, without walking the schedule."""

from admitd.core.paper import tree
from admitd.core.paper.bounds import INFINITY

MUTED = 9
SUBTREE_WATCHED_SLACK = 10
SUBTREE_LONGEST = 11


class WatchedTree(tree.WorkTree):
    """A tree that also keeps its longest node, and the slack of its unmuted ones.

    Muted work still delays what follows it. Nodes are returned as their keys.
    """

    def __init__(self) -> None:
        self._node_cells = tree.NODE_CELLS + 3
        self.clear()

    def clear(self) -> None:
        tree.WorkTree.clear(self)
        self.cells[tree.NIL + SUBTREE_WATCHED_SLACK] = INFINITY
        self.cells[tree.NIL + tree.TICKET] = -1  # So that any real node is longer.

    def watched_slack(self) -> int:
        """The least gap at an unmuted node; above `MAGNITUDE_LIMIT` if there is none. O(1)."""
        return self.cells[self.root + SUBTREE_WATCHED_SLACK]

    def first_late(self, origin: int) -> tuple[int, int]:
        """The first node that is late from `origin`, which exceeds `slack()`."""
        return self._key(self._first_tight(self.root, -1, origin - 1))

    def first_unmuted_late(self, origin: int) -> tuple[int, int]:
        """The first unmuted node that is late from `origin`, which exceeds `watched_slack()`."""
        node = self.root
        while node != tree.NIL:
            left = self.cells[node + tree.LEFT]
            if self.cells[left + SUBTREE_WATCHED_SLACK] < origin:
                node = left
                continue
            origin += self._work_up_to(node)
            if not self.cells[node + MUTED] and self.cells[node + tree.DUE] < origin:
                return self._key(node)
            node = self.cells[node + tree.RIGHT]
        raise LookupError("no unmuted node is late")

    def late_keys(self, origin: int, most: int) -> list[tuple[int, int]]:
        """The first `most` nodes that are late from `origin`. O(log n) for each."""
        found: list[tuple[int, int]] = []
        self._gather_late(self.root, origin, most, found)
        return found

    def longest_through(self, deadline: int, ticket: int) -> tuple[int, int]:
        """The node with the most work, and then the last ticket, up to and including this one."""
        longest = tree.NIL
        node = self.root
        while node != tree.NIL:
            left = self.cells[node + tree.LEFT]
            if self._precedes(deadline, ticket, node):
                node = left
            else:
                longest = self._longer(longest, self._longer(node, self.cells[left + SUBTREE_LONGEST]))
                node = self.cells[node + tree.RIGHT]
        return self._key(longest)

    def mute(self, deadline: int, ticket: int, muted: bool) -> None:
        self._mute(self.root, deadline, ticket, muted)

    def _mute(self, node: int, deadline: int, ticket: int, muted: bool) -> None:
        if node == tree.NIL:
            return
        if self._holds(node, deadline, ticket):
            self.cells[node + MUTED] = muted
        else:
            side = tree.LEFT if self._precedes(deadline, ticket, node) else tree.RIGHT
            self._mute(self.cells[node + side], deadline, ticket, muted)
        self._refresh(node)

    def _gather_late(self, node: int, origin: int, most: int, found: list[tuple[int, int]]) -> None:
        while self.cells[node + tree.SUBTREE_SLACK] < origin and len(found) < most:
            self._gather_late(self.cells[node + tree.LEFT], origin, most, found)
            origin += self._work_up_to(node)
            if self.cells[node + tree.DUE] < origin and len(found) < most:
                found.append(self._key(node))
            node = self.cells[node + tree.RIGHT]

    def _key(self, node: int) -> tuple[int, int]:
        return self.cells[node + tree.DEADLINE], self.cells[node + tree.TICKET]

    def _longer(self, first: int, second: int) -> int:
        lead = self.cells[first + tree.WORK] - self.cells[second + tree.WORK]
        if lead == 0:
            lead = self.cells[first + tree.TICKET] - self.cells[second + tree.TICKET]
        return first if lead > 0 else second

    def _refresh(self, node: int) -> None:
        tree.WorkTree._refresh(self, node)
        left, right = self.cells[node + tree.LEFT], self.cells[node + tree.RIGHT]
        bound = self.cells[right + SUBTREE_WATCHED_SLACK]
        if not self.cells[node + MUTED]:
            bound = min(bound, self.cells[node + tree.DUE])
        left_slack = self.cells[left + SUBTREE_WATCHED_SLACK]
        self.cells[node + SUBTREE_WATCHED_SLACK] = min(left_slack, bound - self._work_up_to(node))
        below = self._longer(self.cells[left + SUBTREE_LONGEST], self.cells[right + SUBTREE_LONGEST])
        self.cells[node + SUBTREE_LONGEST] = self._longer(node, below)

    def _allocate(self, deadline: int, ticket: int, due: int, work: int) -> int:
        node = tree.WorkTree._allocate(self, deadline, ticket, due, work)
        self.cells[node + MUTED] = 0
        return node
