# cython: boundscheck=False, wraparound=False
"""The paper's tree as a lane uses it: a node for each job, keyed by the job's order and tie.

Release times add one number. On a lane that is free at `free`, a subtree's jobs end at
`max(free, release) + work`, where `release` is the subtree's. With no release times that is 0, and this is
the paper's tree.
"""

from admitd.core.paper import tree
from admitd.core.paper.bounds import HOPELESS, INFINITY

RELEASE = 9
SUBTREE_RELEASE = 10

WATCHED_DUE = 11
SUBTREE_WATCHED_SLACK = 12
PRIORITY = 13
SUBTREE_FIRST_SHED = 14

Key = tuple[int, int]
Neighbours = tuple[Key | None, Key | None]


class LaneTree(tree.WorkTree):
    """Slack is the latest start. It is `HOPELESS` where a release makes a job late from any start."""

    def __init__(self) -> None:
        self._node_cells = SUBTREE_RELEASE + 1
        self.release = 0  # Of the next node to be made.
        self.clear()

    def finish_through(self, order: int, tie: int, free: int) -> int:
        """When all up to and including this key have ended."""
        node = self.root
        while node != tree.NIL:
            if self._precedes(order, tie, node):
                node = self.cells[node + tree.LEFT]
            else:
                free = self.finish_of(node, free)
                node = self.cells[node + tree.RIGHT]
        return free

    def slack_before(self, order: int, tie: int) -> int:
        """That of the nodes before a key."""
        slack, before = INFINITY, 0
        node = self.root
        while node != tree.NIL:
            left = self.cells[node + tree.LEFT]
            if self._precedes(order, tie - 1, node):
                node = left
            else:
                slack = min(slack, self.cells[left + tree.SUBTREE_SLACK] - before)
                before += self._work_up_to(node)
                slack = min(slack, self.cells[node + tree.DUE] - before)
                node = self.cells[node + tree.RIGHT]
        return slack

    def late_keys(self, free: int, most: int, since: int = -1) -> list[Key]:
        """The first `most` nodes, from an order on, that are late. O(log n) for each."""
        found: list[Key] = []
        self._gather_late(self.root, free, since, most, found)
        return found

    def count_late(self, free: int) -> int:
        return self._count_late(self.root, free)

    def finish_of(self, node: int, free: int) -> int:
        """When a node ends, if the lane is free for its subtree at this time."""
        left = self.cells[node + tree.LEFT]
        free = max(free, self.cells[left + SUBTREE_RELEASE]) + self.cells[left + tree.SUBTREE_WORK]
        return max(free, self.cells[node + RELEASE]) + self.cells[node + tree.WORK]

    def key_of(self, node: int) -> Key:
        return self.cells[node + tree.DEADLINE], self.cells[node + tree.TICKET]

    def _gather_late(self, node: int, free: int, since: int, most: int, found: list[Key]) -> None:
        while self.cells[node + tree.SUBTREE_SLACK] < free and len(found) < most:
            is_wanted = self.cells[node + tree.DEADLINE] >= since
            if is_wanted:
                self._gather_late(self.cells[node + tree.LEFT], free, since, most, found)
            free = self.finish_of(node, free)
            if is_wanted and self.cells[node + tree.DUE] < free and len(found) < most:
                found.append(self.key_of(node))
            node = self.cells[node + tree.RIGHT]

    def _count_late(self, node: int, free: int) -> int:
        if self.cells[node + tree.SUBTREE_SLACK] >= free:
            return 0
        finish = self.finish_of(node, free)
        before, behind = self.cells[node + tree.LEFT], self.cells[node + tree.RIGHT]
        own = int(self.cells[node + tree.DUE] < finish)
        return self._count_late(before, free) + own + self._count_late(behind, finish)

    def _refresh(self, node: int) -> None:
        tree.WorkTree._refresh(self, node)
        left, right = self.cells[node + tree.LEFT], self.cells[node + tree.RIGHT]
        self.cells[node + SUBTREE_RELEASE] = max(
            self.cells[left + SUBTREE_RELEASE],
            self.cells[node + RELEASE] - self.cells[left + tree.SUBTREE_WORK],
            self.cells[right + SUBTREE_RELEASE] - self._work_up_to(node),
        )
        if self._is_released_too_late(node, self._bound_from(node)):
            self.cells[node + tree.SUBTREE_SLACK] = HOPELESS

    def _is_released_too_late(self, node: int, bound: int) -> bool:
        if self.cells[node + SUBTREE_RELEASE] == 0:
            return False
        finish = self.finish_of(node, 0)
        return finish > bound and finish > self._work_up_to(node)

    def _allocate(self, deadline: int, ticket: int, due: int, work: int) -> int:
        node = tree.WorkTree._allocate(self, deadline, ticket, due, work)
        self.cells[node + RELEASE] = self.release
        return node


class WatchedTree(LaneTree):
    """Finds the promises to warn of, and those to shed, without walking the schedule.

    A node is watched for a due time of its own, which is INFINITY once it has been warned of.
    """

    def __init__(self) -> None:
        self._node_cells = SUBTREE_FIRST_SHED + 1
        self.release = self.watched_due = self.priority = 0  # Of the next node to be made.
        self.clear()

    def clear(self) -> None:
        tree.WorkTree.clear(self)
        self.cells[tree.NIL + SUBTREE_WATCHED_SLACK] = INFINITY
        self.cells[tree.NIL + PRIORITY] = INFINITY  # So that any real node is shed before it.

    def watched_slack(self) -> int:
        """Above `MAGNITUDE_LIMIT` if no node is watched. O(1)."""
        return self.cells[self.root + SUBTREE_WATCHED_SLACK]

    def first_late(self, free: int, watched: bool) -> Key:
        """The first node that is late for its due time, or its `watched` one. There must be one."""
        slack, due = (SUBTREE_WATCHED_SLACK, WATCHED_DUE) if watched else (tree.SUBTREE_SLACK, tree.DUE)
        node = self.root
        while node != tree.NIL:
            left = self.cells[node + tree.LEFT]
            if self.cells[left + slack] < free:
                node = left
                continue
            free = self.finish_of(node, free)
            if self.cells[node + due] < free:
                return self.key_of(node)
            node = self.cells[node + tree.RIGHT]
        raise LookupError("no node is late")

    def first_to_shed(self, order: int, tie: int) -> Key:
        """Of the nodes up to and including this one: the lowest priority, the most work, the last tie."""
        chosen = tree.NIL
        node = self.root
        while node != tree.NIL:
            left = self.cells[node + tree.LEFT]
            if self._precedes(order, tie, node):
                node = left
            else:
                chosen = self._shed_sooner(
                    chosen, self._shed_sooner(node, self.cells[left + SUBTREE_FIRST_SHED])
                )
                node = self.cells[node + tree.RIGHT]
        return self.key_of(chosen)

    def watch(self, order: int, tie: int, due: int) -> None:
        self._watch(self.root, order, tie, due)

    def _watch(self, node: int, order: int, tie: int, due: int) -> None:
        if node == tree.NIL:
            return
        if self._holds(node, order, tie):
            self.cells[node + WATCHED_DUE] = due
        else:
            side = tree.LEFT if self._precedes(order, tie, node) else tree.RIGHT
            self._watch(self.cells[node + side], order, tie, due)
        self._refresh(node)

    def _shed_sooner(self, first: int, second: int) -> int:
        if self.cells[first + PRIORITY] != self.cells[second + PRIORITY]:
            return first if self.cells[first + PRIORITY] < self.cells[second + PRIORITY] else second
        lead = self.cells[first + tree.WORK] - self.cells[second + tree.WORK]
        if lead == 0:
            lead = self.cells[first + tree.TICKET] - self.cells[second + tree.TICKET]
        return first if lead > 0 else second

    def _refresh(self, node: int) -> None:
        LaneTree._refresh(self, node)
        left, right = self.cells[node + tree.LEFT], self.cells[node + tree.RIGHT]
        bound = min(self.cells[node + WATCHED_DUE], self.cells[right + SUBTREE_WATCHED_SLACK])
        slack = min(self.cells[left + SUBTREE_WATCHED_SLACK], bound - self._work_up_to(node))
        self.cells[node + SUBTREE_WATCHED_SLACK] = (
            HOPELESS if self._is_released_too_late(node, bound) else slack
        )
        below = self._shed_sooner(
            self.cells[left + SUBTREE_FIRST_SHED], self.cells[right + SUBTREE_FIRST_SHED]
        )
        self.cells[node + SUBTREE_FIRST_SHED] = self._shed_sooner(node, below)

    def _allocate(self, deadline: int, ticket: int, due: int, work: int) -> int:
        node = LaneTree._allocate(self, deadline, ticket, due, work)
        self.cells[node + WATCHED_DUE] = self.watched_due
        self.cells[node + PRIORITY] = self.priority
        return node
