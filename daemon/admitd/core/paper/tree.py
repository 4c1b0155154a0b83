# cython: boundscheck=False, wraparound=False
"""The augmented search tree of Menezes and Plaxton, balanced as an AVL tree.

The *gap* at time t is t minus the work due by t. A set of jobs is feasible from `origin` when no gap
at a deadline is below `origin`, and its *slack* is the least such gap. Each node keeps the work and
the slack of its own subtree. Both follow from the node and its two children, so an update repairs
one path and a query reads one.

Keys are (deadline, ticket). With one ticket for everything this is the paper's tree, one node to a
deadline. With a ticket for each job, the tree also knows the order among equal deadlines.

A node's gap is measured from its `due`, which in the paper is the deadline itself. Keeping the two
apart lets the same tree count only working hours, or keep a margin, with the jobs in the same order.

A node is an offset into one flat array of 64-bit cells, which the cycle collector never visits.
"""

from array import array

from admitd.core.paper.bounds import INFINITY

DEADLINE = 0
WORK = 1
SUBTREE_WORK = 2
SUBTREE_SLACK = 3
LEFT = 4
RIGHT = 5
HEIGHT = 6
TICKET = 7
DUE = 8
NODE_CELLS = 9

NIL = 0  # A real node with no work and endless slack, so a missing child needs no special case.


class WorkTree:
    """Work by deadline. Every operation is O(log n) in the worst case unless it says otherwise."""

    def __init__(self) -> None:
        self._node_cells = NODE_CELLS
        self.clear()

    def clear(self) -> None:
        self._storage = array("q", bytes(8 * self._node_cells))
        self.cells = self._storage
        self.cells[NIL + SUBTREE_SLACK] = INFINITY
        self.root = NIL
        self._free = NIL
        self._end = self._node_cells

    def slack(self) -> int:
        """The least gap at any deadline, or `INFINITY` when empty. O(1)."""
        return self.cells[self.root + SUBTREE_SLACK]

    def total_work(self) -> int:
        """O(1)."""
        return self.cells[self.root + SUBTREE_WORK]

    def admits(self, deadline: int, due: int, need: int) -> bool:
        """Whether every gap from `deadline` on is at least `need`. Read-only: the paper's Algorithm 1."""
        node = self.root
        while node != NIL:
            need_here = need + self._work_up_to(node)
            if self.cells[node + DEADLINE] <= deadline:
                need = need_here
                node = self.cells[node + RIGHT]
            elif self._bound_from(node) >= need_here:
                node = self.cells[node + LEFT]
            else:
                return False
        return need <= due

    def room(self, deadline: int, due: int) -> int:
        """The least gap from `deadline` on: the largest `need` that `admits` allows."""
        least = INFINITY
        before = 0
        node = self.root
        while node != NIL:
            through = before + self._work_up_to(node)
            if self.cells[node + DEADLINE] <= deadline:
                before = through
                node = self.cells[node + RIGHT]
            else:
                least = min(least, self._bound_from(node) - through)
                node = self.cells[node + LEFT]
        return min(least, due - before)

    def bottleneck(self, deadline: int, due: int, room: int) -> int:
        """The first time from `deadline` on whose gap is `room`, which must be `room(deadline, due)`."""
        if due - self.work_through(deadline, INFINITY) == room:
            return deadline
        return self.cells[self._first_tight(self.root, deadline, room) + DEADLINE]

    def last_tight(self, need: int) -> int:
        """The last deadline whose gap is less than `need`, or -1. New work must come after it."""
        deadline = -1
        node = self.root
        while self.cells[node + SUBTREE_SLACK] < need:
            need_here = need + self._work_up_to(node)
            if self._bound_from(node) < need_here:
                deadline = self.cells[node + DEADLINE]
                need = need_here
                node = self.cells[node + RIGHT]
            else:
                node = self.cells[node + LEFT]
        return deadline

    def work_through(self, deadline: int, ticket: int) -> int:
        """The work of all keys up to and including this one."""
        work = 0
        node = self.root
        while node != NIL:
            if self._precedes(deadline, ticket, node):
                node = self.cells[node + LEFT]
            else:
                work += self._work_up_to(node)
                node = self.cells[node + RIGHT]
        return work

    def work_by_deadline(self) -> list[tuple[int, int]]:
        """Each node's deadline and work, in no order. O(n)."""
        found, nodes = [], [self.root]
        for node in nodes:
            if node != NIL:
                found.append((self.cells[node + DEADLINE], self.cells[node + WORK]))
                nodes += self.cells[node + LEFT], self.cells[node + RIGHT]
        return found

    def put(self, deadline: int, ticket: int, due: int, work: int) -> None:
        """Add `work`, of either sign, at a key, making its node if there is none."""
        if self._free == NIL and self._end == len(self.cells):
            self._grow(self._end // self._node_cells // 4 + 16)
        self.root = self._put(self.root, deadline, ticket, due, work)

    def drop(self, deadline: int, ticket: int) -> None:
        """Remove a key's node, if there is one."""
        self.root = self._drop(self.root, deadline, ticket)
        if self.root == NIL and self._end > 1024:
            self.clear()

    def reset(self, nodes: int) -> None:
        """Begin to load this many nodes in O(n): `append` each in key order, then `link` them."""
        self.clear()
        self._grow(nodes)

    def append(self, deadline: int, ticket: int, due: int, work: int) -> None:
        self._allocate(deadline, ticket, due, work)

    def link(self) -> None:
        self.root = self._link(1, self._end // self._node_cells)

    def _work_up_to(self, node: int) -> int:
        return self.cells[self.cells[node + LEFT] + SUBTREE_WORK] + self.cells[node + WORK]

    def _bound_from(self, node: int) -> int:
        """The time by which the work up to `node` must end, for it and its right subtree to be on time."""
        return min(self.cells[node + DUE], self.cells[self.cells[node + RIGHT] + SUBTREE_SLACK])

    def _precedes(self, deadline: int, ticket: int, node: int) -> bool:
        if deadline != self.cells[node + DEADLINE]:
            return deadline < self.cells[node + DEADLINE]
        return ticket < self.cells[node + TICKET]

    def _holds(self, node: int, deadline: int, ticket: int) -> bool:
        return self.cells[node + DEADLINE] == deadline and self.cells[node + TICKET] == ticket

    def _first_tight(self, node: int, deadline: int, gap: int) -> int:
        """The first node from `deadline` on whose gap within this subtree is at most `gap`."""
        if self.cells[node + SUBTREE_SLACK] > gap:
            return NIL
        through = self._work_up_to(node)
        if self.cells[node + DEADLINE] >= deadline:
            found = self._first_tight(self.cells[node + LEFT], deadline, gap)
            if found != NIL:
                return found
            if self.cells[node + DUE] - through <= gap:
                return node
        return self._first_tight(self.cells[node + RIGHT], deadline, gap + through)

    def _put(self, node: int, deadline: int, ticket: int, due: int, work: int) -> int:
        if node == NIL:
            node = self._allocate(deadline, ticket, due, work)
        elif self._holds(node, deadline, ticket):
            self.cells[node + WORK] += work
        else:
            side = LEFT if self._precedes(deadline, ticket, node) else RIGHT
            self.cells[node + side] = self._put(self.cells[node + side], deadline, ticket, due, work)
        return self._balance(node)

    def _drop(self, node: int, deadline: int, ticket: int) -> int:
        if node == NIL:
            return NIL
        if not self._holds(node, deadline, ticket):
            side = LEFT if self._precedes(deadline, ticket, node) else RIGHT
            self.cells[node + side] = self._drop(self.cells[node + side], deadline, ticket)
            return self._balance(node)
        left, right = self.cells[node + LEFT], self.cells[node + RIGHT]
        self.cells[node + LEFT] = self._free
        self._free = node
        if right == NIL:
            return left
        successor = right
        while self.cells[successor + LEFT] != NIL:
            successor = self.cells[successor + LEFT]
        self.cells[successor + RIGHT] = self._without_first(right)
        self.cells[successor + LEFT] = left
        return self._balance(successor)

    def _without_first(self, node: int) -> int:
        if self.cells[node + LEFT] == NIL:
            return self.cells[node + RIGHT]
        self.cells[node + LEFT] = self._without_first(self.cells[node + LEFT])
        return self._balance(node)

    def _link(self, low: int, high: int) -> int:
        if low == high:
            return NIL
        middle = (low + high) >> 1
        node = middle * self._node_cells
        self.cells[node + LEFT] = self._link(low, middle)
        self.cells[node + RIGHT] = self._link(middle + 1, high)
        self._refresh(node)
        return node

    def _balance(self, node: int) -> int:
        """Repair `node` after a change below it; return the subtree's root."""
        lean = self._height(node, LEFT) - self._height(node, RIGHT)
        if -1 <= lean <= 1:
            self._refresh(node)
            return node
        heavy = LEFT if lean > 0 else RIGHT
        light = RIGHT if lean > 0 else LEFT
        child = self.cells[node + heavy]
        if self._height(child, light) > self._height(child, heavy):
            self.cells[node + heavy] = self._lift(child, light, heavy)
        return self._lift(node, heavy, light)

    def _lift(self, node: int, side: int, other_side: int) -> int:
        """Rotate the child on `side` above `node`."""
        child = self.cells[node + side]
        self.cells[node + side] = self.cells[child + other_side]
        self.cells[child + other_side] = node
        self._refresh(node)
        self._refresh(child)
        return child

    def _height(self, node: int, side: int) -> int:
        return self.cells[self.cells[node + side] + HEIGHT]

    def _refresh(self, node: int) -> None:
        left, right = self.cells[node + LEFT], self.cells[node + RIGHT]
        through = self._work_up_to(node)
        slack = min(self.cells[left + SUBTREE_SLACK], self._bound_from(node) - through)
        height = 1 + max(self.cells[left + HEIGHT], self.cells[right + HEIGHT])
        self.cells[node + SUBTREE_WORK] = through + self.cells[right + SUBTREE_WORK]
        self.cells[node + SUBTREE_SLACK] = slack
        self.cells[node + HEIGHT] = height

    def _allocate(self, deadline: int, ticket: int, due: int, work: int) -> int:
        node = self._free
        if node != NIL:
            self._free = self.cells[node + LEFT]
        else:
            node = self._end
            self._end += self._node_cells
        self.cells[node + DEADLINE] = deadline
        self.cells[node + TICKET] = ticket
        self.cells[node + DUE] = due
        self.cells[node + WORK] = work
        self.cells[node + LEFT] = self.cells[node + RIGHT] = NIL
        return node

    def _grow(self, nodes: int) -> None:
        self.cells = array("q")  # Compiled, `cells` is a view, and an array cannot grow while viewed.
        try:
            self._storage.frombytes(bytes(8 * self._node_cells * nodes))
        finally:
            self.cells = self._storage
