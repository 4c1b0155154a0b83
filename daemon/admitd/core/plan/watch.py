# cython: boundscheck=False, wraparound=False
"""Finds the promises to warn of, to move and to shed, without walking the schedule."""

from admitd.core.paper import tree
from admitd.core.paper.bounds import INFINITY

MUTED = 9
SUBTREE_WATCHED_SLACK = 10
SUBTREE_FIRST_SHED = 11
PRIORITY = 12


class LaneTree(tree.WorkTree):
    """The paper's tree, with a node for each job. Nodes are returned as their keys."""

    def late_keys(self, origin: int, most: int, since: int = -1) -> list[tuple[int, int]]:
        """The first `most` nodes from a deadline on that are late from `origin`. O(log n) for each."""
        found: list[tuple[int, int]] = []
        self._gather_late(self.root, origin, since, most, found)
        return found

    def slack_before(self, deadline: int, ticket: int) -> int:
        """That of the nodes before a key."""
        slack, before = INFINITY, 0
        node = self.root
        while node != tree.NIL:
            left = self.cells[node + tree.LEFT]
            if self._precedes(deadline, ticket - 1, node):
                node = left
            else:
                slack = min(slack, self.cells[left + tree.SUBTREE_SLACK] - before)
                before += self._work_up_to(node)
                slack = min(slack, self.cells[node + tree.DUE] - before)
                node = self.cells[node + tree.RIGHT]
        return slack

    def _gather_late(
        self, node: int, origin: int, since: int, most: int, found: list[tuple[int, int]]
    ) -> None:
        while self.cells[node + tree.SUBTREE_SLACK] < origin and len(found) < most:
            is_wanted = self.cells[node + tree.DEADLINE] >= since
            if is_wanted:
                self._gather_late(self.cells[node + tree.LEFT], origin, since, most, found)
            origin += self._work_up_to(node)
            if is_wanted and self.cells[node + tree.DUE] < origin and len(found) < most:
                found.append(self._key(node))
            node = self.cells[node + tree.RIGHT]

    def _key(self, node: int) -> tuple[int, int]:
        return self.cells[node + tree.DEADLINE], self.cells[node + tree.TICKET]


class WatchedTree(LaneTree):
    """A tree that also keeps the node to shed first, and the slack of its unmuted ones.

    Muted work still delays what follows it.
    """

    def __init__(self) -> None:
        self._node_cells = tree.NODE_CELLS + 4
        self.priority = 0  # Of the next node to be made.
        self.clear()

    def clear(self) -> None:
        tree.WorkTree.clear(self)
        self.cells[tree.NIL + SUBTREE_WATCHED_SLACK] = INFINITY
        self.cells[tree.NIL + PRIORITY] = INFINITY  # So that any real node is shed before it.

    def watched_slack(self) -> int:
        """The least gap at an unmuted node; above `MAGNITUDE_LIMIT` if there is none. O(1)."""
        return self.cells[self.root + SUBTREE_WATCHED_SLACK]

    def first_late(self, origin: int, unmuted: bool) -> tuple[int, int]:
        """The first node, or `unmuted` node, that is late from `origin`. There must be one."""
        if not unmuted:
            return self._key(self._first_tight(self.root, -1, origin - 1))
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

    def first_to_shed(self, deadline: int, ticket: int) -> tuple[int, int]:
        """Of the nodes up to and including this one: the lowest priority, the most work, the last ticket."""
        chosen = tree.NIL
        node = self.root
        while node != tree.NIL:
            left = self.cells[node + tree.LEFT]
            if self._precedes(deadline, ticket, node):
                node = left
            else:
                chosen = self._shed_sooner(
                    chosen, self._shed_sooner(node, self.cells[left + SUBTREE_FIRST_SHED])
                )
                node = self.cells[node + tree.RIGHT]
        return self._key(chosen)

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

    def _shed_sooner(self, first: int, second: int) -> int:
        if self.cells[first + PRIORITY] != self.cells[second + PRIORITY]:
            return first if self.cells[first + PRIORITY] < self.cells[second + PRIORITY] else second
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
        below = self._shed_sooner(
            self.cells[left + SUBTREE_FIRST_SHED], self.cells[right + SUBTREE_FIRST_SHED]
        )
        self.cells[node + SUBTREE_FIRST_SHED] = self._shed_sooner(node, below)

    def _allocate(self, deadline: int, ticket: int, due: int, work: int) -> int:
        node = tree.WorkTree._allocate(self, deadline, ticket, due, work)
        self.cells[node + MUTED] = 0
        self.cells[node + PRIORITY] = self.priority
        return node
