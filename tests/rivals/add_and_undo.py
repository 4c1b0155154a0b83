"""The tree of section 3.1 of Menezes and Plaxton: add the job, read the slack, undo if it is negative.

An AVL tree of node objects. O(log n) for each job in the worst case.
"""

from math import inf


class _Node:
    __slots__ = ("deadline", "height", "left", "right", "subtree_slack", "subtree_work", "work")

    def __init__(self, deadline, work, child, height=1):
        self.deadline = deadline
        self.work = self.subtree_work = work
        self.subtree_slack = deadline - work
        self.left = self.right = child
        self.height = height


_NIL = _Node(inf, 0, None, height=0)


class UndoTree:
    def __init__(self):
        self._root = _NIL

    def slack(self):
        return self._root.subtree_slack

    def add(self, deadline, work):
        """Add work of either sign, but not zero. A node goes when its work does."""
        self._root = _add(self._root, deadline, work)

    def offer(self, deadline, duration):
        """Take the job if it fits. Returns whether it was taken."""
        if duration == 0:
            return True
        self.add(deadline, duration)
        if self.slack() >= 0:
            return True
        self.add(deadline, -duration)
        return False


def select(durations, deadlines):
    """The indexes of the accepted jobs, in order of acceptance."""
    offer = UndoTree().offer
    shortest_first = sorted(range(len(durations)), key=durations.__getitem__)
    return [job for job in shortest_first if offer(deadlines[job], durations[job])]


def _add(node, deadline, work):
    if node is _NIL:
        return _Node(deadline, work, _NIL)
    if deadline < node.deadline:
        node.left = _add(node.left, deadline, work)
    elif deadline > node.deadline:
        node.right = _add(node.right, deadline, work)
    elif node.work + work:
        node.work += work
    elif node.right is _NIL:
        return node.left
    else:
        successor = node.right
        while successor.left is not _NIL:
            successor = successor.left
        node.deadline, node.work = successor.deadline, successor.work
        node.right = _add(node.right, successor.deadline, -successor.work)
    lean = node.left.height - node.right.height
    if lean > 1:
        if node.left.right.height > node.left.left.height:
            node.left = _rotate_left(node.left)
        return _rotate_right(node)
    if lean < -1:
        if node.right.left.height > node.right.right.height:
            node.right = _rotate_right(node.right)
        return _rotate_left(node)
    return _refresh(node)


def _rotate_left(node):
    top = node.right
    node.right = top.left
    top.left = _refresh(node)
    return _refresh(top)


def _rotate_right(node):
    top = node.left
    node.left = top.right
    top.right = _refresh(node)
    return _refresh(top)


def _refresh(node):
    # Comparisons are written out because calls to min and max would take most of the time.
    left, right = node.left, node.right
    through = left.subtree_work + node.work
    slack = (node.deadline if node.deadline < right.subtree_slack else right.subtree_slack) - through
    node.subtree_work = through + right.subtree_work
    node.subtree_slack = slack if slack < left.subtree_slack else left.subtree_slack
    node.height = (left.height if left.height > right.height else right.height) + 1
    return node
