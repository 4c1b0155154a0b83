"""The search for a gap, beside a walk over every one."""

from hypothesis import given
from hypothesis import strategies as st

from admitd.core.plan.gaps import Gap
from admitd.core.plan.lane_tree import WatchedTree

moments = st.integers(0, 60)
jobs = st.lists(st.tuples(st.just(0) | moments, st.integers(0, 8), moments), max_size=12)


def finishes(lane, free):
    return [free := max(free, release) + work for release, work, _ in lane]


def longest_in(lane, place, free, release, due):
    """The most work that ends by `due`, and delays only jobs that are still on time."""
    start = max([free, release, *finishes(lane[:place], free)])
    rest = lane[place:]

    def harms(end):
        starts = [finish - work for finish, (_, work, _) in zip(finishes(rest, end), rest, strict=True)]
        absorbed = next((n for n, job in enumerate(rest) if job[0] and starts[n] == job[0]), len(rest))
        return any(finish > job[2] for finish, job in zip(finishes(rest, end)[:absorbed], rest, strict=False))

    return max((end - start for end in range(start, due + 1) if not harms(end)), default=-1)


@given(
    jobs.flatmap(lambda lane: st.tuples(st.just(lane), st.permutations(range(len(lane))))),
    moments,
    moments,
    moments,
)
def test_the_roomiest_gap_is_found_whatever_the_trees_shape(case, free, release, due):
    (lane, insertions), tree = case, WatchedTree()
    for place in insertions:
        tree.release, work, tree.watched_due = lane[place]
        tree.put(place, 0, tree.watched_due, work)
    assert [tree.finish_through(place, 0, free) for place in range(len(lane))] == finishes(lane, free)
    late = [(place, 0) for place, finish in enumerate(finishes(lane, free)) if finish > lane[place][2]]
    assert (tree.late_keys(free, 99), tree.watched_slack() < free) == (late, bool(late))
    best = max(longest_in(lane, place, free, release, due) for place in range(len(lane) + 1))
    assert max(-1, Gap(tree, free, release, None).roomiest(0, due, 0).room) == best
