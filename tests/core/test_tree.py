import math
import os
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import admitd
from admitd.core import COMPILED
from admitd.core.paper.tree import WorkTree
from admitd.core.plan.lane_tree import WatchedTree
from tests.core.exhaustive import best_merit, is_feasible, merit
from tests.core.invariants import checked_nodes, gaps
from tests.support.needs import missing

HORIZON = 40


def test_the_intended_path_is_under_test():
    if os.environ.get("TEST_INTERPRETED"):
        assert not COMPILED
    elif not COMPILED:
        missing("the core is not compiled, for want of a C compiler")
    assert (type(WorkTree.admits).__name__ != "function") == COMPILED


def gap_at(work_by_deadline, time):
    return time - sum(work for deadline, work in work_by_deadline if deadline <= time)


@given(st.lists(st.tuples(st.integers(0, HORIZON), st.integers(-6, 6)), max_size=60))
def test_add_admits_and_slack_follow_their_definitions(operations):
    tree, held = admitd.AdmitsTree(), {}
    for deadline, amount in operations:
        amount = max(amount, -held.get(deadline, 0))
        tree.add(deadline, amount)
        held[deadline] = held.get(deadline, 0) + amount
        held = {due: work for due, work in held.items() if work}

        assert [(due, work) for due, _, work, _ in checked_nodes(tree._tree)] == sorted(held.items())
        assert tree.slack() == min((gap_at(held.items(), due) for due in held), default=math.inf)
        for asked in (0, deadline - 1, deadline, HORIZON + 5):
            room = min(gap_at(held.items(), time) for time in [asked, *held] if time >= asked)
            assert tree.admits(asked, room)
            assert not tree.admits(asked, room + 1)


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["put", "put", "drop", "mute"]), st.integers(0, HORIZON), st.integers(0, 5)
        ),
        max_size=50,
    )
)
def test_every_query_of_the_keyed_tree_matches_a_walk(operations):
    tree, model = WatchedTree(), {}
    for ticket, (action, deadline, work) in enumerate(operations):
        if action == "put" or not model:
            tree.watched_due = deadline
            tree.put(deadline, ticket, deadline, work)
            model[deadline, ticket] = (work, 0)
        else:
            key = sorted(model)[deadline % len(model)]
            if action == "mute":
                tree.watch(*key, 2**63 - 1 if work > 0 else key[0])
                model[key] = (model[key][0], work > 0)
            else:
                tree.drop(*key)
                del model[key]

        nodes = checked_nodes(tree, watched=True)
        assert nodes == [(*key, *model[key]) for key in sorted(model)]
        due = [(node[0], node[2]) for node in nodes]
        gap = {time: gap_at(due, time) for time in range(deadline, HORIZON + 1)}
        assert tree.room(deadline, deadline) == min(gap.values())
        assert tree.bottleneck(deadline, deadline, min(gap.values())) == min(gap, key=gap.get)
        earliest = work + tree.work_through(tree.last_tight(work), len(operations))
        assert tree.admits(earliest, earliest, work)
        assert not tree.admits(earliest - 1, earliest - 1, work)
        late = [
            node[:2]
            for node, (gap, muted) in zip(nodes, gaps(nodes), strict=True)
            if gap < work and not muted
        ]
        if late:
            assert tree.first_late(work, True) == late[0]
        if tree.slack() < work:
            first = next(place for place, (gap, _) in enumerate(gaps(nodes)) if gap < work)
            assert tree.first_late(work, False) == nodes[first][:2]
            longest = max(nodes[: first + 1], key=lambda node: (node[2], node[1]))
            assert tree.first_to_shed(*nodes[first][:2]) == longest[:2]


@pytest.mark.parametrize("order", ["sorted", "reversed", "inward", "shuffled"])
def test_the_tree_stays_balanced_as_it_fills_and_empties(order):
    keys = list(range(1, 151))
    if order == "reversed":
        keys.reverse()
    elif order == "inward":
        keys.sort(key=lambda key: -abs(key - 75))
    elif order == "shuffled":
        random.Random(1).shuffle(keys)
    tree = admitd.AdmitsTree()
    for count, key in enumerate(keys, 1):
        tree.add(key, 1)
        assert len(checked_nodes(tree._tree)) == count
    for count, key in enumerate(keys, 1):
        tree.add(key, -1)
        assert len(checked_nodes(tree._tree)) == len(keys) - count


def test_admits_never_writes():
    tree = admitd.AdmitsTree()
    for deadline in range(2, 100, 2):
        tree.add(deadline, 1)
    before = list(tree._tree.cells)
    assert {tree.admits(deadline, 20) for deadline in range(110)} == {True, False}
    assert list(tree._tree.cells) == before


def test_removed_nodes_are_reused():
    tree = admitd.AdmitsTree()
    tree.add(0, 1)
    for deadline in range(1, 5000):
        tree.add(deadline, 1)
        tree.add(deadline - 1, -1)
    assert len(tree._tree.cells) < 500


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(-2, 25)), max_size=9))
def test_select_finds_the_most_jobs_with_the_least_work(jobs):
    jobs = [(*job, 0) for job in jobs]
    indexes = admitd.select([job[0] for job in jobs], [job[1] for job in jobs])
    chosen = [jobs[index] for index in indexes]
    assert is_feasible(chosen)
    assert merit(chosen) == best_merit(jobs)
    assert indexes == sorted(set(indexes), key=lambda index: (jobs[index][0], index))


@pytest.mark.parametrize("scale", [1, 300, 2**20, 2**50])
@pytest.mark.parametrize("count", [70, 600])
def test_select_is_the_plain_greedy_scan_at_any_size_and_scale(count, scale):
    draw = random.Random(count)
    durations = [draw.randrange(5 * scale) for _ in range(count)]
    deadlines = [draw.randrange(-scale, count * scale) for _ in range(count)]
    expected = []
    for index in sorted(range(count), key=durations.__getitem__):
        if is_feasible([(durations[job], deadlines[job]) for job in [*expected, index]]):
            expected.append(index)
    assert admitd.select(durations, deadlines) == expected


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda: admitd.select([1], []), ValueError),
        (lambda: admitd.select([-1], [5]), ValueError),
        (lambda: admitd.select([1.5], [5]), TypeError),
        (lambda: admitd.select([1], ["5"]), TypeError),
        (lambda: admitd.select([1], [2**63]), OverflowError),
        (lambda: admitd.select([2**62], [1]), OverflowError),
        (lambda: admitd.AdmitsTree().add(5, -1), ValueError),
        (lambda: admitd.AdmitsTree().add(5, 0.5), TypeError),
        (lambda: admitd.AdmitsTree().admits(2**70, 1), OverflowError),
    ],
)
def test_bad_arguments_are_refused(call, error):
    with pytest.raises(error):
        call()


def test_sums_cannot_overflow():
    tree = admitd.AdmitsTree()
    tree.add(-(2**61), 2**61)
    with pytest.raises(OverflowError):
        tree.add(1, 1)
    assert tree.slack() == -(2**62)
    assert not tree.admits(-(2**61), 2**61)
    assert admitd.select([2**61] * 9, [2**61] * 9) == [0]
