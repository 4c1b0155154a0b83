"""What a resource learns, what it must not learn, and what it does with it."""

import random
from itertools import count

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from admitd.core.learn.durations import MAX_KINDS, DurationModel, Learned, Sample
from admitd.core.learn.estimates import Margin
from admitd.core.resource import Change, Resource
from admitd.protocol.times import END_OF_TIME_US
from tests.support.commands import run
from tests.support.desk import Desk, job


class Shop(Desk):
    """A desk with one worker, and a clock that jobs move."""

    def __init__(self, confidence=990_000, **settings):
        super().__init__("logical", execution="reported", confidence=confidence, **settings)
        self.at = 0
        self._names = count()

    @property
    def durations(self):
        return self.resource.durations

    def offer(self, duration, lead, **fields):
        name = f"j{next(self._names)}"
        return name, self.submit([job(name, duration, self.at + lead, **fields)], at=self.at)["decision"]

    def report(self, after=0, **fields):
        self.at += after
        return self.request("report", at=self.at, **fields)["reply"]

    def start(self, duration, lead=10_000, **fields):
        name, decision = self.offer(duration, lead, **fields)
        assert decision["accepted"]
        assert self.report(next=True)["job"]["id"] == name
        return name

    def work(self, duration, actual, times=1, ending="finished", **fields):
        for _ in range(times):
            self.report(actual, **{ending: self.start(duration, **fields)})

    def lead_needed(self, duration, **fields):
        """Behind a running job of one second. A job over the limit is offered no time for a retry."""
        running = self.start(1)
        answers = self.submit([job("x", duration, self.at, **fields)], at=self.at, max_accept=0)
        [rejection] = answers["decision"]["rejected"]
        self.request("cancel", jobs=[running], running=True, at=self.at)
        return rejection["earliest_deadline"] - self.at


def check(*command):
    return run(*command).output


def test_nothing_changes_until_a_job_takes_longer_than_planned():
    rng, shops = random.Random(1), (Shop(), Shop(confidence=0))
    for _ in range(300):
        duration, lead, pause, share = rng.randint(1, 9), rng.randint(1, 30), rng.randint(0, 3), rng.random()
        answers = []
        for shop in shops:
            decision = shop.offer(duration, lead)[1]
            given_job = shop.report(next=True)["job"] if share < 0.5 else None
            if given_job:
                shop.report(round(given_job["duration"] * share * 2, 3), finished=given_job["id"])
            shop.at += pause
            answers.append((decision | {"settings": None}, given_job))
        assert answers[0] == answers[1]
    assert shops[0].durations.promises_broken > 0


def test_rounding_to_microseconds_is_no_overrun():
    rng, shop = random.Random(1), Shop()
    for _ in range(50):
        duration = rng.random()
        shop.work(duration, duration)
    assert not shop.durations.cautious
    shop.work(1, 1.00001)
    assert shop.durations.cautious


def test_a_risky_job_fits_as_declared_and_no_room_keeps_its_certificate():
    shop = Shop()
    shop.work(10, 20, times=50)
    shop.start(10)
    answer = shop.submit([job("tight", 10, shop.at + 25), job("long", 30, shop.at + 25)], at=shop.at)
    assert [entry["reason"] for entry in answer["decision"]["rejected"]] == ["risky", "no_room"]
    assert [(proof["job"], proof["excess"]) for proof in answer["certificate"]["certificates"]] == [
        ("long", 15)
    ]


def test_each_kind_has_its_own_bias():
    shop = Shop()
    for _ in range(100):
        shop.work(10, 30, kind="slow")
        shop.work(10, 5, kind="quick")
    assert shop.durations.biases() == pytest.approx({"slow": 3, "quick": 0.5}, abs=0.1)
    assert shop.lead_needed(100, kind="slow") > 295 > 200 > shop.lead_needed(100, kind="quick") >= 101


def test_a_fixed_handover_is_told_from_a_bias():
    shop = Shop()
    for _ in range(100):
        for duration in (0, 0.01, 1):
            shop.work(duration, duration + 0.05)
    assert shop.durations.handover == pytest.approx(50_000, rel=0.1)
    assert shop.durations.bias(None) == pytest.approx(1, abs=0.02)


def test_a_worker_that_is_slow_to_ask_is_allowed_for():
    shop, late = Shop(), []
    for _ in range(300):
        while shop.offer(1, 20)[1]["accepted"]:
            pass
        running = shop.report(0.5, next=True)["job"]
        shop.report(1.01, finished=running["id"])
        late.append(shop.at > running["deadline"])
    assert any(late[:50])
    assert not any(late[100:])


def test_one_freak_counts_for_little_and_is_forgotten():
    shop = Shop()
    shop.work(1, 1, times=100)
    shop.work(1, 5000)
    assert 11 < shop.lead_needed(10) < 12
    shop.work(1, 1, times=200)
    assert shop.lead_needed(10) < 11.05


def test_a_pause_that_breaks_a_whole_queue_teaches_no_overrun():
    shop = Shop()
    shop.work(1, 1.1, times=300)
    before = shop.lead_needed(10)
    running = shop.start(1)
    for _ in range(200):
        shop.offer(1, 500)
    shop.report(1.1, finished=running)
    shop.request("control", pause=True, at=shop.at)
    shop.at += 9000
    shop.request("control", pause=False, at=shop.at)
    while running := shop.report(next=True)["job"]:
        shop.report(1.1, finished=running["id"])
    assert shop.durations.promises_broken == 200
    assert shop.lead_needed(10) == pytest.approx(before, rel=0.01)


def test_failed_and_cancelled_jobs_teach_nothing():
    shop = Shop()
    shop.work(10, 20, times=20)
    learnt = shop.durations.whole()
    shop.work(10, 0.1, times=5, ending="failed")
    shop.work(10, 900, ending="failed")
    running = shop.start(10)
    shop.request("cancel", jobs=[shop.offer(1, 999)[0], running], running=True, at=shop.at + 500)
    assert shop.durations.whole() == learnt


def test_late_shed_and_stopped_promises_count_as_broken():
    shop = Shop(on_overrun="shed")
    shop.work(1, 1)
    shop.start(10, time_limit=2)
    shop.report(3, next=True)
    assert (shop.durations.promises_broken, shop.durations.cautious) == (1, False)
    running = shop.start(1, lead=2)
    shop.offer(1, 3)
    shop.report(5, finished=running)
    assert (shop.durations.promises_kept, shop.durations.promises_broken) == (1, 3)
    assert shop.durations.kept == pytest.approx(0.25)


def test_the_worst_model_does_not_lock_it():
    shop = Shop()
    shop.work(1, 500, times=200, lead=1, kind="bad")
    shop.work(1, 1, times=450, lead=1)
    assert shop.lead_needed(10) < 12
    assert shop.durations.bias("bad") > 100  # The kind takes longer to be forgiven, but that comes too.
    later = shop.durations.after([Sample(None, 10**6, 10**6, False, False, 10**6)] * 3000, 990_000)
    assert later.bias("bad") < 1.1


def test_an_empty_lane_stops_gambling_after_losses_but_not_for_long():
    def reasons(times, **fields):
        batch = [job("x", 10, shop.at + 11)]
        decisions = [shop.submit(batch, at=shop.at, **fields)["decision"] for _ in range(times)]
        return [entry["reason"] for decision in decisions for entry in decision["rejected"]]

    shop = Shop()
    shop.work(10, 20, times=3, lead=11)
    shop.work(10, 20)
    assert reasons(1, dry_run=True) == []
    shop.work(10, 20, times=30, lead=11)  # With no safer job in sight, there is nothing to wait for.
    shop.work(10, 20)
    assert reasons(20, dry_run=True) == ["risky"] * 20
    assert reasons(17) == ["risky"] * 16


@pytest.mark.parametrize(("duration", "moment"), [(0.1, 0.1), (600, 30)])
def test_a_counter_offer_outlasts_a_moment_of_overrun_on_the_wall_clock(duration, moment, tmp_path):
    desk = Desk("wall", execution="reported", confidence=990_000)
    desk.now = 1_800_000_000
    for name in range(40):
        if name:
            desk.report(None, finished=name - 1)
        desk.submit([job(name, duration, desk.now + 100 * duration)])
        desk.report(None, next=True)
        desk.now += 1.5 * duration
    [offer] = desk.submit([job("x", duration, desk.now + 1.2 * duration)])["decision"]["rejected"]
    assert offer["reason"] == "risky"
    desk.now += moment
    assert desk.submit([job("x", duration, offer["earliest_deadline"])])["decision"]["accepted"]
    check("replay", desk.save(tmp_path / "bus.jsonl"), "--check")


@pytest.mark.parametrize(("lead", "order"), [(7, ["saved", "lost"]), (900, ["lost", "saved"])])
def test_a_lost_job_yields_only_to_one_that_it_would_endanger(lead, order, tmp_path):
    shop = Shop()
    running = shop.start(1)
    shop.submit([job("lost", 2, 3), job("saved", 1, lead)], at=0)
    shop.report(5.5, finished=running)
    for expected in order:
        assert shop.report(next=True)["job"]["id"] == expected
        shop.report(1, finished=expected)
    check("verify", shop.save(tmp_path / "bus.jsonl"))


def busy_shop(seed, lanes):
    """Yields after each of many random requests."""
    rng, held = random.Random(seed), {}
    shop = Shop(lanes=lanes, overhead=rng.choice([0, 0.1]), worker_timeout=10**12)
    for _ in range(150):
        worker = f"w{rng.randrange(lanes)}"
        if rng.random() < 0.7:
            shop.offer(rng.randint(0, 40) / 10, rng.randint(1, 60), kind=rng.choice("abc"))
        else:
            ended = {"finished": held[worker]["id"]} if held.get(worker) else {}
            held[worker] = shop.report(
                rng.randint(1, 50) / 10, worker=worker, next=not ended or rng.random() < 0.9, **ended
            )["job"]
        yield shop, rng


@pytest.mark.parametrize("seed", range(6))
def test_every_counter_offer_would_be_accepted(seed):
    def tried(duration, deadline):
        return shop.submit([job("x", duration, deadline, kind=kind)], at=shop.at, dry_run=True)["decision"]

    reasons = set()
    for shop, rng in busy_shop(seed, lanes=1 + seed % 3):
        duration, deadline, kind = rng.randint(1, 80) / 10, shop.at + rng.randint(1, 30), rng.choice("abz")
        for rejection in tried(duration, deadline)["rejected"]:
            reasons.add(rejection["reason"])
            assert tried(duration, rejection["earliest_deadline"])["accepted"]
            assert not rejection["max_duration"] or tried(rejection["max_duration"], deadline)["accepted"]
    assert "risky" in reasons


def test_the_journal_holds_all_that_was_learnt():
    *_, (shop, _) = busy_shop(1, lanes=2)
    recovered = Resource.new(shop.settings)
    for step in shop.steps:
        recovered.apply(msgspec.msgpack.decode(msgspec.msgpack.encode(step.change), type=Change))
    assert recovered.durations.cautious
    assert recovered.whole() == shop.resource.whole()
    assert [lane.expected.slack() for lane in recovered.lanes] == [
        lane.expected.slack() for lane in shop.resource.lanes
    ]


def test_a_recording_replays_and_verify_says_what_it_cannot_check(tmp_path):
    *_, (shop, _) = busy_shop(2, lanes=2)
    recording = shop.save(tmp_path / "bus.jsonl")
    check("replay", recording, "--check")
    assert "risky" in check("verify", recording)


def test_kinds_are_bounded_and_a_step_records_only_its_own():
    model, recovered = DurationModel(), DurationModel()
    for number in range(3 * MAX_KINDS):
        samples = [Sample(kind, 1000, 1000, False, False, 2000) for kind in ("regular", f"k{number}")]
        earlier, model = model, model.after(samples, 990_000)
        learned = model.since(earlier)
        recovered.apply(learned)
        assert len(learned.kinds) == 2
    assert len(model.biases()) == MAX_KINDS
    assert "regular" in model.biases()
    assert recovered.whole() == model.whole()


times = st.one_of(st.integers(0, 5), st.integers(0, 10**7), st.integers(0, END_OF_TIME_US))


some_runs = st.lists(st.tuples(st.sampled_from([None, "a"]), times, times, st.booleans()), max_size=30)


@given(some_runs, times, st.booleans())
def test_any_samples_can_be_stored_and_inverted(runs, work, contains_freaks):
    model = DurationModel()
    for kind, declared, ran, late in runs:
        expected = model.estimate(kind).expected(declared)
        sample = Sample(kind, declared, expected, late, True, ran, delays_other_kind=late, duration=declared)
        model = model.after([sample], 999_999, contains_freaks)
    whole = model.whole()
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(whole), type=Learned) == whole
    longest = model.estimate("a").longest(work)
    assert longest < 0 or model.estimate("a").expected(longest) <= work
    assert model.estimate("a").expected(max(longest + 1, 0)) > work
    assert 0 <= model.margin(999_999, "a").within(work) <= work
    assert 0 <= model.length("a", work, 0) <= work


@given(st.integers(0, 10**9), st.integers(1, 10**12), st.integers(0, 10**12), st.integers(0, 10**6))
def test_a_lead_leaves_the_work_that_it_was_worked_out_for(scale, evidence, work, extra):
    margin = Margin(scale, evidence)
    lead = margin.lead_for(work) + extra
    assert lead - margin.within(lead) >= work
