"""`maximize = "value"`, against trying every subset."""

import random
from itertools import permutations, product

import pytest

from admitd.core.admit.knapsack import best_set
from admitd.core.settings import LATEST_RULES, Machine, Settings
from admitd.simulation import through_admitd
from tests.benchmarks import inputs
from tests.policy import values
from tests.policy.streams import STREAMS
from tests.support import needs, trace
from tests.support.desk import Desk, happened, job


def decide(jobs, desk=None, **fields):
    answers = (desk or Desk(maximize="value")).submit(jobs, **fields)
    accepted = {entry["id"] for entry in answers["decision"]["accepted"]}
    return accepted, answers["rank"]["value"], answers["rank"]["value_bound"]


def drawn(rng, count, **fields):
    return [
        job(f"j{name}", rng.randint(0, 9), rng.randint(0, 25), value=rng.choice([0, 0.25, 1, 3, 7, 40]))
        | {field: rng.choice(choices) for field, choices in fields.items()}
        for name in range(count)
    ]


def times(jobs):
    return [(each["duration"], each["deadline"]) for each in jobs]


def worth(jobs):
    return sum(each["value"] for each in jobs)


def test_a_dear_order_is_not_lost_to_cheap_ones():
    jobs = [job("dear", 8, 8, value=4200), job("cheap", 1, 8, value=90), job("cheaper", 1, 8, value=80)]
    assert decide(jobs) == ({"dear"}, 4200, 4200)
    assert "value" not in Desk().submit(jobs)["rank"]


@pytest.mark.parametrize("most", [None, 0, 2])
def test_a_small_batch_on_earlier_promises_is_decided_exactly(most):
    for seed in range(40):
        rng, desk = random.Random(seed), Desk(maximize="value")
        earlier = [job(f"old{name}", rng.randint(1, 4), rng.randint(1, 25)) for name in range(3)]
        promised = times(desk.submit(earlier)["decision"]["accepted"])
        jobs = drawn(rng, 8)
        best = max(worth(some) for some in values.subsets(jobs, most) if values.fits(promised + times(some)))
        accepted, value, bound = decide(jobs, desk, max_accept=most)
        assert worth(each for each in jobs if each["id"] in accepted) == value == bound == best


def test_higher_priorities_get_the_room_first():
    def by_priority(jobs):
        levels = [[each for each in jobs if each["priority"] == level] for level in (1, 0, -1)]
        return [(worth(level), len(level)) for level in levels]

    for seed in range(40):
        jobs = drawn(random.Random(seed), 8, priority=[-1, 0, 1])
        fitting = [some for some in values.subsets(jobs) if values.fits(times(some))]
        accepted, _, bound = decide(jobs)
        assert by_priority([each for each in jobs if each["id"] in accepted]) == max(
            map(by_priority, fitting)
        )
        assert bound == max(map(worth, fitting))


def runs_on(jobs, speed):
    def in_this_order(order, now=0):
        return all(
            (now := max(now, each["not_before"]) + each["duration"] / speed) <= each["deadline"]
            for each in order
        )

    return any(map(in_this_order, permutations(jobs)))


@pytest.mark.parametrize(
    ("speeds", "releases"), [((1, 1), [0]), ((1, 2), [0]), ((1,), [0, 2, 5]), ((2, 1), [0, 3])]
)
def test_the_bound_is_true_and_counting_is_never_better(speeds, releases):
    machines = tuple(Machine(f"m{lane}", speed=speed * 10**6) for lane, speed in enumerate(speeds))
    settings, got, possible = {"lanes": len(speeds), "machines": machines}, 0, 0
    for seed in range(25):
        jobs = drawn(random.Random(seed), 5, not_before=releases, deadline=range(6, 12))
        best = max(
            worth(each for each, lane in zip(jobs, lanes, strict=True) if lane >= 0)
            for lanes in product(range(-1, len(speeds)), repeat=len(jobs))
            if all(
                runs_on([each for each, own in zip(jobs, lanes, strict=True) if own == lane], speed)
                for lane, speed in enumerate(speeds)
            )
        )
        _, value, bound = decide(jobs, Desk(maximize="value", **settings))
        counted = {entry["id"] for entry in Desk(**settings).submit(jobs)["decision"]["accepted"]}
        assert worth(each for each in jobs if each["id"] in counted) <= value <= best <= bound
        got, possible = got + value, possible + best
    assert got >= 0.98 * possible


def test_a_group_is_weighed_whole():
    jobs = [{"id": "cut", "duration": 4, "value": 0}, job("weld", 4, 8, value=50, after=["cut"])]
    assert decide([*jobs, job("quick", 1, 8, value=20)])[:2] == ({"cut", "weld"}, 50)
    assert decide([*jobs, job("quick", 1, 8, value=60)])[:2] == ({"quick"}, 60)


def test_parts_of_jobs_are_worth_their_part():
    jobs = [job("a", 4, 4, value=8), job("b", 4, 6, value=4)]
    _, value, bound = decide(jobs, mode="partial")
    assert value == 10 == pytest.approx(bound)


def test_a_replacement_may_use_the_room_of_its_old_version():
    desk = Desk(maximize="value")
    desk.submit([job("a", 8, 8)])
    assert decide([job("a", 7, 8, value=9), job("b", 5, 8)], desk, replace=True) == ({"a"}, 9, 9)


def test_the_largest_values_can_be_stated():
    _, value, bound = decide(
        [job(name, 1, 2, value=1.7e308) for name in "abc"] + [job("d", 1, 2, value=5e-324)]
    )
    assert 1.7e308 < value == bound


def test_wt40():
    total = 0
    for columns in trace.wt40(needs.public_data("wt40.txt")):
        rows = enumerate(zip(*columns, strict=True))
        total += decide([job(name, took, due, value=value) for name, (took, value, due) in rows])[1]
    assert total == 20_807


@pytest.mark.parametrize("model", values.MODELS)
def test_a_large_batch_comes_near_the_bound(model):
    rng, rows = random.Random(1), enumerate(zip(*inputs.batch("mixed", 1000), strict=True))
    _, value, bound = decide(
        [job(name, took, due, value=values.MODELS[model](rng, took)) for name, (took, due) in rows]
    )
    assert 0.995 * bound <= value <= bound


def test_too_many_sets_are_thinned_and_the_answer_is_not_called_exact():
    works = [random.Random(seed).randrange(10**6, 10**7) for seed in range(30)]
    search = best_set([(work, 10**8) for work in works], works, 30, 64)
    with pytest.raises(StopIteration) as end:
        next(search)
    places, is_exact = end.value.value
    assert not is_exact
    assert 0.95 * 10**8 < sum(works[place] for place in places) <= 10**8


@pytest.mark.parametrize("model", values.MODELS)
def test_a_stream_holds_room_for_jobs_that_pay_better(model):
    traffic = values.priced(STREAMS["Poisson, exponential, loose"](2, count=1000), model)
    by_value, by_count = (
        through_admitd(traffic, Settings(rules=LATEST_RULES, policy="reserve", maximize=goal)).value
        for goal in ("value", "count")
    )
    assert by_value > 1.05 * by_count


@pytest.mark.parametrize(
    ("waiting", "overrun", "shed"),
    [
        ([("dear", 8, 4200), ("cheap", 2, 90)], 1, ["cheap"]),
        ([("long", 9, 100), ("short", 1, 20)], 1, ["short"]),
        ([("long", 5, 2), *((f"s{name}", 1, 1) for name in range(5))], 5, ["long"]),
        ([("dear", 8, 4200), ("cheap", 2, 90)], 3, ["dear"]),  # It cannot be on time any more.
    ],
)
def test_shedding_spares_value(waiting, overrun, shed):
    desk = Desk(maximize="value", execution="reported", on_overrun="shed")
    desk.submit([job("first", 1, 1), *(job(name, took, 11, value=value) for name, took, value in waiting)])
    desk.report(None, next=True)
    events = happened(desk.report(None, finished="first", at=1 + overrun))
    assert [name for what, name in events if what == "shed"] == shed
