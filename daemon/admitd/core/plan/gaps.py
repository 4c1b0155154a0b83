# cython: boundscheck=False, wraparound=False
"""Where a job goes on a lane whose order is not EDF: into a gap between two neighbours.

Going down the tree, `free` is when all before a subtree have ended, and `bound` is when all after it must
start. Between the two lies the gap's room. Times are open time.
"""

from admitd.core.paper import tree
from admitd.core.paper.bounds import HOPELESS, INFINITY
from admitd.core.plan import lane_tree
from admitd.core.plan.lane_tree import Key, LaneTree, Neighbours

_SEARCH_NODES = 1024  # A longer search gives up with the best so far.
_LATE_NODES = 16_384  # After so many, no more gaps are found ahead of jobs that are released too late.

# What a probe looks for.
_BY_DEADLINE = 0
_FIRST_UNHURRIED = 1  # The first gap whose bound is no earlier than the due time.
_LAST_UNDELAYED = 2  # The last that is free by the release.


class Gap:
    """A search for one job, and then the gap that it found. Only gaps behind the key `floor` count."""

    def __init__(self, lane: LaneTree, free: int, release: int, floor: Key | None) -> None:
        self._lane, self._free, self._release = lane, free, release
        self._floor_order, self._floor_tie = (-1, 0) if floor is None else floor
        self._due, self._nodes_left = INFINITY, 0
        self._late_nodes_left = _LATE_NODES
        self._behind = self._before = tree.NIL
        self.room = -INFINITY
        self.start = 0

    def roomiest(self, deadline: int, due: int, work: int) -> "Gap":
        """Of equals, the one in deadline order. If the search gives up, it still finds what `first` would."""
        self._due, self._nodes_left = due, _SEARCH_NODES
        self._probe(_BY_DEADLINE, deadline)
        self._probe(_FIRST_UNHURRIED, deadline)
        self._probe(_LAST_UNDELAYED, deadline)
        self._search(self._lane.root, self._free, INFINITY, tree.NIL, tree.NIL)
        if self._nodes_left == 0 and self.room < work:
            first = Gap(self._lane, self._free, self._release, (self._floor_order, self._floor_tie)).first(
                work
            )
            if first.start + work <= due:
                first.room = min(first.room, due - first.start)
                return first
        return self

    def first(self, work: int) -> "Gap":
        """The first that holds this much work, whatever its deadline. The lane's end always does."""
        self._nodes_left = _SEARCH_NODES
        if not self._seek(self._lane.root, self._free, INFINITY, tree.NIL, tree.NIL, work):
            self._probe(_BY_DEADLINE, INFINITY)
        return self

    def last_undelayed(self) -> "Gap":
        self._probe(_LAST_UNDELAYED, 0)
        return self

    def neighbours(self) -> Neighbours:
        return (
            None if self._behind == tree.NIL else self._lane.key_of(self._behind),
            None if self._before == tree.NIL else self._lane.key_of(self._before),
        )

    def _probe(self, wanted: int, deadline: int) -> None:
        lane, free, bound = self._lane, self._free, INFINITY
        behind = before = tree.NIL
        node = lane.root
        while node != tree.NIL:
            finish, latest_start = lane.finish_of(node, free), self._latest_start(node, bound)
            if wanted == _BY_DEADLINE:
                goes_behind = lane.cells[node + tree.DEADLINE] <= deadline
            elif wanted == _FIRST_UNHURRIED:
                goes_behind = latest_start < self._due
            else:
                goes_behind = finish <= self._release
            if goes_behind or not self._may_precede(node):
                free, behind, node = finish, node, lane.cells[node + tree.RIGHT]
            else:
                bound, before, node = latest_start, node, lane.cells[node + tree.LEFT]
        self._consider(free, bound, behind, before)

    def _search(self, node: int, free: int, bound: int, behind: int, before: int) -> None:
        if node == tree.NIL:
            self._consider(free, bound, behind, before)
        elif self._nodes_left > 0 and self._most_room(node, free, bound) > self.room:
            lane = self._lane
            self._nodes_left -= 1
            self._search(lane.cells[node + tree.RIGHT], lane.finish_of(node, free), bound, node, before)
            if self._may_precede(node):
                self._search(
                    lane.cells[node + tree.LEFT], free, self._latest_start(node, bound), behind, node
                )

    def _seek(self, node: int, free: int, bound: int, behind: int, before: int, work: int) -> bool:
        if node == tree.NIL:
            if bound - max(free, self._release) >= work:
                self._consider(free, bound, behind, before)
            return self.room >= work
        if self._nodes_left == 0 or self._most_room(node, free, bound) < work:
            return False
        lane = self._lane
        self._nodes_left -= 1
        if self._may_precede(node) and self._seek(
            lane.cells[node + tree.LEFT], free, self._latest_start(node, bound), behind, node, work
        ):
            return True
        return self._seek(
            lane.cells[node + tree.RIGHT], lane.finish_of(node, free), bound, node, before, work
        )

    def _latest_start(self, node: int, bound: int) -> int:
        """When a node must start, if its subtree must end by `bound`.

        One that is released too late for that is held to its release, so the idle time before it can be used.
        """
        lane = self._lane
        bound = min(
            self._latest_start_of_all(lane.cells[node + tree.RIGHT], bound), lane.cells[node + tree.DUE]
        )
        latest, release = bound - lane.cells[node + tree.WORK], lane.cells[node + lane_tree.RELEASE]
        return max(latest, release) if release else latest

    def _latest_start_of_all(self, node: int, bound: int) -> int:
        lane = self._lane
        slack, latest = lane.cells[node + tree.SUBTREE_SLACK], bound - lane.cells[node + tree.SUBTREE_WORK]
        if slack > HOPELESS and lane.cells[node + lane_tree.SUBTREE_RELEASE] <= max(0, latest):
            return min(slack, latest)
        if self._late_nodes_left == 0:
            return HOPELESS
        self._late_nodes_left -= 1
        return self._latest_start_of_all(lane.cells[node + tree.LEFT], self._latest_start(node, bound))

    def _most_room(self, node: int, free: int, bound: int) -> int:
        """No gap in this subtree has more."""
        lane = self._lane
        work = lane.cells[node + tree.SUBTREE_WORK]
        bound = max(bound, lane.cells[node + lane_tree.SUBTREE_RELEASE] + work)
        return min(bound - free - work, min(bound, self._due) - max(free, self._release))

    def _consider(self, free: int, bound: int, behind: int, before: int) -> None:
        start = max(free, self._release)
        room = min(bound, self._due) - start
        if room > self.room:
            self.room, self.start, self._behind, self._before = room, start, behind, before

    def _may_precede(self, node: int) -> bool:
        return self._lane._precedes(self._floor_order, self._floor_tie, node)
