"""One kind's errors do not shut out another, and one stall is soon forgotten."""

import msgspec
import pytest

from admitd.core.learn.durations import MAX_KINDS, DurationModel, Learned, Sample
from tests.confidence.test_learning import Shop
from tests.support.desk import job

HOUR = 3600


def taken(shop, count, duration, lead, **fields):
    jobs = [job(number, duration, shop.at + lead, **fields) for number in range(count)]
    return len(shop.submit(jobs, at=shop.at, dry_run=True)["decision"]["accepted"])


@pytest.mark.parametrize("times", [1, 16])
@pytest.mark.parametrize(("declared", "real"), [(0, 2), (0, 0.003), (0.001, 2), (1, 600)])
@pytest.mark.parametrize(("wild", "other"), [("wild", "other"), (None, "other"), ("wild", None)])
def test_a_kind_that_errs_wildly_leaves_the_others_their_room(wild, other, declared, real, times):
    shop = Shop()
    shop.work(declared, real, times=times, kind=wild)
    assert taken(shop, 20, 1, 60, kind=other) == 20


def test_release_0_2_let_it_shut_them_out():
    shop = Shop(rules=1)
    shop.work(0, 2, kind="wild")
    assert taken(shop, 20, 1, 60, kind="other") == 1


def test_a_job_of_no_length_does_not_shut_out_its_own_kind():
    shop = Shop()
    shop.work(0, 2)
    assert taken(shop, 20, 1, 60) == 20
    shop.work(0, 2, times=15)
    assert 10 <= taken(shop, 20, 1, 60) < 20  # Each is now expected to take 2 s longer.


def test_the_wild_kind_itself_is_planned_as_it_runs():
    shop = Shop()
    shop.work(1, 1, times=20, kind="other")
    shop.work(1, 20, times=100, kind="wild")
    assert shop.durations.biases() == pytest.approx({"other": 1, "wild": 20}, rel=0.1)
    assert taken(shop, 20, 1, 100, kind="wild") <= 5


def test_jobs_that_wait_behind_a_wild_kind_get_a_margin_for_it():
    shop = Shop()
    for number in range(20):
        running = shop.start(1, kind="wild")
        behind, _ = shop.offer(1, 10_000, kind="other")
        shop.report(1 if number % 4 else 30, finished=running, next=True)
        shop.report(1, finished=behind)
    assert shop.durations.bias("other") == pytest.approx(1)
    assert shop.lead_needed(10, kind="other") > 20


def test_when_every_new_kind_is_wild_the_resource_is_slow():
    shop = Shop()
    for number in range(100):
        shop.work(1, 20, kind=f"k{number}")
    assert shop.durations.bias("new") > 15


def test_kinds_that_are_timed_apart_are_bounded_and_recovered():
    model, recovered = DurationModel(), DurationModel()
    for number in range(2 * MAX_KINDS):
        samples = [
            Sample(kind, 10, 10, False, False, ran) for kind, ran in (("tame", 10), (f"k{number}", 999))
        ]
        earlier, model = model, model.after(samples, 990_000, contains_freaks=True)
        recovered.apply(msgspec.msgpack.decode(msgspec.msgpack.encode(model.since(earlier)), type=Learned))
    assert len(model.biases()) == MAX_KINDS + 1
    assert recovered.whole() == model.whole()


@pytest.mark.parametrize(("kind", "before"), [(None, 5), ("mill", 0), ("mill", 40)])
@pytest.mark.parametrize("stall", [7, 14, 100])
@pytest.mark.parametrize("later", [6 * HOUR, 60])
def test_one_stall_is_forgotten_as_exact_runs_follow(kind, before, stall, later):
    shop, fields = Shop(), {"kind": kind, "lead": 1000 * HOUR}
    shop.work(6 * HOUR, 6 * HOUR + 0.004, times=before, **fields)
    shop.work(6 * HOUR, stall * HOUR, **fields)
    assert taken(shop, 14, 6000, 24 * HOUR, kind=kind) < 14
    shop.work(later, later + 0.004, times=8, **fields)
    assert taken(shop, 14, 6000, 24 * HOUR, kind=kind) == 14


def test_stalls_that_recur_are_not_forgotten():
    shop = Shop()
    for _ in range(2):
        shop.work(100, 120)
        shop.work(100, 100, times=20)
    assert taken(shop, 14, 100, 1440) < 14
