"""`estimates = "learned"`."""

import msgspec
import pytest

from admitd.core.learn.durations import DurationModel, Learned, Sample
from admitd.core.learn.lengths import MAX_RECORDS
from admitd.core.settings import LATEST_RULES, Settings
from admitd.simulation import through_admitd
from tests.confidence import errors
from tests.confidence.test_learning import Shop
from tests.policy.streams import STREAMS
from tests.support.desk import job


def planned(shop, duration, **fields):
    [entry] = shop.submit([job("x", duration, shop.at + 9999, **fields)], at=shop.at, dry_run=True)[
        "decision"
    ]["accepted"]
    assert entry["finish"] - entry["start"] == pytest.approx(entry.get("expected", duration))
    assert entry["duration"] == duration
    return entry.get("expected")


def taught(**settings):
    shop = Shop(estimates="learned", **settings)
    shop.work(30, 10, times=8, kind="k")
    return shop


def test_a_kind_is_planned_at_its_longest_run_once_there_are_eight():
    shop = Shop(estimates="learned")
    shop.work(30, 15, kind="k")
    shop.work(30, 10, times=6, kind="k")
    assert planned(shop, 30, kind="k") is None
    shop.work(30, 10, kind="k")
    assert planned(shop, 30, kind="k") == 15
    assert planned(shop, 30, kind="other") is planned(shop, 300, kind="k") is None
    shop.work(30, 10, times=57, kind="k")
    assert planned(shop, 30, kind="k") == pytest.approx(10)


def test_it_needs_confidence():
    assert planned(taught(confidence=0), 30, kind="k") is None


def test_a_job_that_fits_only_as_learned_is_accepted_but_not_in_part():
    shop = taught()
    jobs = [job(name, 30, shop.at + 31, kind="k") for name in "abcd"]
    answers = shop.submit(jobs, at=shop.at, dry_run=True)
    assert len(answers["decision"]["accepted"]) == 3
    assert answers["certificate"]["certificates"][0]["demand"] == pytest.approx(40)
    granted = shop.submit(jobs, at=shop.at, mode="partial")["decision"]["accepted"]
    assert [entry["duration"] for entry in granted] == [30, 1]


def test_a_job_that_outlasts_its_plan_counts_as_declared():
    shop = taught()
    shop.work(1, 1.001)
    shop.start(30, kind="k")
    shop.at += 11
    assert shop.offer(1, 15)[1]["rejected"][0]["reason"] == "risky"
    assert shop.offer(1, 25)[1]["accepted"]


def test_broken_promises_bring_plans_back_to_what_is_declared():
    shop = taught()
    shop.work(1, 2, times=24, lead=1.5)
    assert 15 < planned(shop, 30, kind="k") < 25
    shop.work(1, 2, times=9, lead=1.5)
    assert planned(shop, 30, kind="k") is None


def test_a_long_queue_gets_part_of_the_saving():
    shop = taught()
    shop.submit([job(name, 0, shop.at + 1) for name in range(64)], at=shop.at)
    assert planned(shop, 30, kind="k") == pytest.approx(20, abs=0.1)


def run(traffic, **settings):
    return through_admitd(traffic, Settings(rules=LATEST_RULES, confidence=990_000, **settings))


def test_three_times_too_long_gets_what_honest_durations_get():
    stream = STREAMS["Poisson, uniform, tight"](1.2, count=1000)
    honest, declared = (run(errors.overestimated(stream, factor)) for factor in (1, 3))
    learned = run(errors.overestimated(stream, 3), estimates="learned")
    assert learned.on_time > 0.95 * honest.on_time > 1.3 * declared.on_time
    assert learned.broken == 0


def test_few_promises_break_when_the_overestimate_ends():
    traffic = errors.overestimated(STREAMS["Poisson, exponential, loose"](2, count=3000), 3, until=0.5)
    assert run(traffic, estimates="learned").broken_share <= 0.01


def test_records_are_bounded_and_recovered():
    samples = [Sample(f"k{name}", 30, 30, False, False, 10, duration=30) for name in range(MAX_RECORDS + 50)]
    first = DurationModel().after(samples[:MAX_RECORDS], 990_000)
    second, recovered = first.after(samples[MAX_RECORDS:], 990_000), DurationModel()
    for change in first.whole(), second.since(first):
        recovered.apply(msgspec.msgpack.decode(msgspec.msgpack.encode(change), type=Learned))
    assert len(second.whole().records) == MAX_RECORDS
    assert recovered.whole() == second.whole()
