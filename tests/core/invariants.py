"""Walks a tree's cells and recomputes everything that they claim."""

import math

DEADLINE, WORK, SUBTREE_WORK, SUBTREE_SLACK, LEFT, RIGHT, HEIGHT, TICKET = range(8)
DUE, RELEASE, SUBTREE_RELEASE, WATCHED_DUE, WATCHED_SLACK, PRIORITY, LONGEST = range(8, 15)
ENDLESS = 2**62


def checked_nodes(tree, watched=False):
    """(deadline, ticket, work, muted) in key order, once order, balance and every sum have been checked."""
    cells = list(tree.cells)

    def walk(node):
        if node == 0:
            return [], 0
        (left, left_height), (right, right_height) = walk(cells[node + LEFT]), walk(cells[node + RIGHT])
        own = (
            cells[node + DEADLINE],
            cells[node + TICKET],
            cells[node + WORK],
            watched and cells[node + WATCHED_DUE] > ENDLESS,
        )
        nodes = [*left, own, *right]
        assert abs(left_height - right_height) <= 1
        assert cells[node + HEIGHT] == 1 + max(left_height, right_height)
        assert cells[node + SUBTREE_WORK] == sum(work for _, _, work, _ in nodes)
        assert cells[node + SUBTREE_SLACK] == min(gap for gap, _ in gaps(nodes))
        assert cells[node + DUE] == cells[node + DEADLINE]
        if watched:
            longest = cells[node + LONGEST]
            assert (cells[longest + WORK], cells[longest + TICKET]) == max((job[2], job[1]) for job in nodes)
            unmuted = [gap for gap, muted in gaps(nodes) if not muted]
            assert min(cells[node + WATCHED_SLACK], ENDLESS) == min(unmuted, default=ENDLESS)
        return nodes, cells[node + HEIGHT]

    nodes, height = walk(tree.root)
    keys = [node[:2] for node in nodes]
    assert keys == sorted(set(keys))
    assert height <= 1.45 * math.log2(len(nodes) + 2)
    return nodes


def gaps(nodes):
    through = 0
    for deadline, _, work, muted in nodes:
        through += work
        yield deadline - through, muted
