# cython: boundscheck=False, wraparound=False
"""Finds the next promise to become late without revisiting those already warned of."""

from admitd.core import tree

MUTED = 8
SUBTREE_WATCHED_SLACK = 9


class WatchedTree(tree.WorkTree):
    """A tree that also keeps the slack of its unmuted nodes. Muted work still delays what follows it."""

    def __init__(self) -> None:
        self._node_cells = tree.NODE_CELLS + 2
        self.clear()

    def clear(self) -> None:
        tree.WorkTree.clear(self)
        self.cells[tree.NIL + SUBTREE_WATCHED_SLACK] = tree.INFINITY

    def watched_slack(self) -> int:
        """The least gap at an unmuted node; above `MAGNITUDE_LIMIT` if there is none. O(1)."""
        return self.cells[self.root + SUBTREE_WATCHED_SLACK]

    def first_late(self, origin: int) -> tuple[int, int]:
        """The key of the first unmuted node that is late from `origin`, which exceeds `watched_slack()`."""
        node = self.root
        while node != tree.NIL:
            left = self.cells[node + tree.LEFT]
            if self.cells[left + SUBTREE_WATCHED_SLACK] < origin:
                node = left
                continue
            origin += self._work_up_to(node)
            if not self.cells[node + MUTED] and self.cells[node + tree.DEADLINE] < origin:
                return self.cells[node + tree.DEADLINE], self.cells[node + tree.TICKET]
            node = self.cells[node + tree.RIGHT]
        raise LookupError("no unmuted node is late")

    def mute(self, deadline: int, ticket: int) -> None:
        self._mute(self.root, deadline, ticket)

    def _mute(self, node: int, deadline: int, ticket: int) -> None:
        if node == tree.NIL:
            return
        if self._holds(node, deadline, ticket):
            self.cells[node + MUTED] = 1
        else:
            side = tree.LEFT if self._precedes(deadline, ticket, node) else tree.RIGHT
            self._mute(self.cells[node + side], deadline, ticket)
        self._refresh(node)

    def _refresh(self, node: int) -> None:
        tree.WorkTree._refresh(self, node)
        bound = self.cells[self.cells[node + tree.RIGHT] + SUBTREE_WATCHED_SLACK]
        if not self.cells[node + MUTED]:
            bound = min(bound, self.cells[node + tree.DEADLINE])
        left_slack = self.cells[self.cells[node + tree.LEFT] + SUBTREE_WATCHED_SLACK]
        self.cells[node + SUBTREE_WATCHED_SLACK] = min(left_slack, bound - self._work_up_to(node))

    def _allocate(self, deadline: int, ticket: int, work: int) -> int:
        node = tree.WorkTree._allocate(self, deadline, ticket, work)
        self.cells[node + MUTED] = 0
        return node
