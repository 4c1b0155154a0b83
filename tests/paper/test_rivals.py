"""The rivals agree with admitd, so that timing them beside it is fair."""

import random

import pytest

import admitd
from tests.rivals import add_and_undo, backward_preemptive, dd_intervals, moore_greedy, moore_hodgson


def problems():
    yield dd_intervals.worst_case(50)
    for seed in range(600):
        rng = random.Random(seed)
        count = 400 if seed % 50 == 49 else seed % 25
        longest = rng.choice([1, 4, 100])
        latest = max(1, round(count * longest * rng.choice([0.1, 0.3, 1])))
        yield [rng.randint(0, longest) for _ in range(count)], [rng.randint(0, latest) for _ in range(count)]


@pytest.mark.parametrize("rival", [moore_greedy, dd_intervals, add_and_undo])
def test_a_shortest_first_rival_accepts_the_same_jobs_in_the_same_order(rival):
    for durations, deadlines in problems():
        assert rival.select(durations, deadlines) == admitd.select(durations, deadlines)


@pytest.mark.parametrize("rival", [moore_hodgson, backward_preemptive])
def test_another_rival_gets_as_many_jobs_on_time(rival):
    for durations, deadlines in problems():
        chosen = rival.select(durations, deadlines)
        assert len(set(chosen)) == len(chosen) == len(admitd.select(durations, deadlines))
        finish = 0
        for job in sorted(chosen, key=deadlines.__getitem__):
            finish += durations[job]
            assert finish <= deadlines[job]


@pytest.mark.parametrize(("extra", "fits"), [(0, True), (1, False)])
def test_one_search_can_cross_every_dd_interval_and_either_outcome_merges_them(extra, fits):
    *fillers, (duration, deadline) = zip(*dd_intervals.worst_case(100), strict=True)
    intervals = dd_intervals.DDIntervals()
    assert all(intervals.offer(due, length) for length, due in fillers)
    assert intervals.admits(deadline, duration + extra) == fits
    assert len(intervals) == 100
    assert intervals.offer(deadline, duration + extra) == fits
    assert len(intervals) == 1
