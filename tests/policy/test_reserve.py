"""The reserve policy, through the engine."""

import random
from contextlib import closing

import pytest
from msgspec.structs import replace

from admitd.store import open_state
from admitd.store.snapshots import Snapshots
from tests.policy import dispatchers
from tests.policy.dispatchers import batches
from tests.policy.streams import STREAMS
from tests.support import needs, trace
from tests.support.desk import Desk, job

BURSTY = STREAMS["bursty, bimodal, loose"]


def play(desk, requests):
    """The reason for each rejected job."""
    decisions = [desk.submit(jobs, at=at)["decision"] for at, jobs in requests]
    return {entry["id"]: entry["reason"] for decision in decisions for entry in decision["rejected"]}


def rushed():
    """A busy resource that has been offered twice as much short work as it has time for."""
    desk = Desk(policy="reserve")
    for at in range(100):
        desk.submit([job(f"{at}.{number}", 1, at + 1) for number in range(2)], at=at)
    return desk


def reasons(answer):
    return [entry["reason"] for entry in answer["decision"]["rejected"]]


@pytest.mark.parametrize(("load", "greedy", "least"), [(0.5, 8371, 8371), (2, 3565, 4800)])
def test_on_the_azure_trace(load, greedy, least):
    stream = trace.jobs(needs.public_data(trace.AZURE), load)
    assert dispatchers.greedy(stream) == greedy
    assert dispatchers.reserve(stream) >= least


@pytest.mark.parametrize("name", STREAMS)
def test_it_costs_next_to_nothing_at_half_load(name):
    stream = STREAMS[name](0.5, count=600)
    assert dispatchers.reserve(stream) >= 0.99 * dispatchers.greedy(stream)


@pytest.mark.parametrize("name", [name for name in STREAMS if name.endswith("loose") and "equal" not in name])
def test_it_gains_a_quarter_at_twice_capacity(name):
    stream = STREAMS[name](2, count=2000)
    assert dispatchers.reserve(stream) >= 1.25 * dispatchers.greedy(stream)


@pytest.mark.parametrize(("rules", "least", "most"), [(1, 0, 400), (2, 900, 900)])
def test_a_batch_that_fits_after_a_calm_stream_is_accepted_whole(rules, least, most):
    desk = Desk(policy="reserve", rules=rules)
    assert play(desk, [(at, [job(at, 0.84, at + 30)]) for at in range(120)]) == {}
    batch = [job(f"long{number}", 2, 1930) for number in range(900)]
    assert least <= len(desk.submit(batch, at=119.5)["decision"]["accepted"]) <= most


@pytest.mark.parametrize("name", [name for name in STREAMS if name.endswith("loose")])
def test_whatever_greedy_accepts_whole_is_accepted_whole(name):
    stream = STREAMS[name](1.5, count=300)
    first_refused = min(map(int, play(Desk(), batches(stream))))
    calm = [each for each in stream if each[0] < stream[first_refused][0]]
    assert len(calm) > 20
    assert play(Desk(policy="reserve"), batches(calm)) == {}


def test_one_stray_refusal_holds_back_little():
    desk = Desk(policy="reserve")
    play(desk, [(at, [job(at, 0.84, at + 30)]) for at in range(120)])
    assert reasons(desk.submit([job("stray", 1, 120.2)], at=119.1)) == ["no_room"]
    batch = [job(f"long{number}", 2, 1925) for number in range(900)]
    assert len(desk.submit(batch, at=119.5)["decision"]["accepted"]) >= 898


def test_equal_jobs_are_never_held_back():
    requests = list(batches(STREAMS["Poisson, equal, loose"](3, count=500)))
    assert play(Desk(policy="reserve"), requests) == play(Desk(), requests) != {}


def test_an_idle_resource_accepts_whatever_fits():
    desk, long = rushed(), job("long", 20, 130)
    assert reasons(desk.submit([long], at=99.5, dry_run=True)) == ["reserved"]
    assert reasons(desk.submit([long, job("exactly the rest", 10, 130)], at=100)) == []


def test_a_rush_does_not_refuse_a_job_that_is_due_long_after_it():
    assert reasons(rushed().submit([job("long", 20, 7 * 86400)])) == []


def test_a_flood_is_forgotten():
    desk = Desk(policy="reserve")
    desk.submit([job(number, 1, 30) for number in range(20_000)])
    assert reasons(desk.submit([job("long", 5, 60)], at=29.5)) == ["reserved"]
    desk.submit([job("busy", 1, 2030)], at=2000)
    assert reasons(desk.submit([job("long", 20, 2030)])) == []


def test_partial_mode_ignores_the_policy():
    decision = rushed().submit([job("long", 20, 130)], mode="partial")["decision"]
    assert [entry["duration"] for entry in decision["accepted"]] == [20]


def test_all_or_none_names_the_job_that_was_held_back():
    answer = rushed().submit([job("short", 1, 130), job("long", 20, 130)], mode="all_or_none")
    assert reasons(answer) == ["all_or_none", "reserved"]


@pytest.mark.parametrize("overhead", [0, 1])
def test_a_job_that_fits_is_reserved_and_only_one_that_does_not_has_no_room(overhead):
    rng, desk, seen = random.Random(1), Desk(policy="reserve", overhead=overhead), set()
    for at in range(0, 1500, 3):
        desk.submit([], at=at)
        state = desk.request("query")["reply"]
        held = [(entry["deadline"], entry["duration"]) for entry in state["jobs"]]
        batch = [job(f"{at}.{n}", rng.choice([1, 1, 2, 9]), at + rng.randint(1, 40)) for n in range(2)]
        verdicts = {entry["id"]: entry["reason"] for entry in desk.submit(batch)["decision"]["rejected"]}
        for offer in sorted(batch, key=lambda offer: offer["duration"]):
            trial, finish, fits = (
                sorted([*held, (offer["deadline"], offer["duration"])]),
                state["origin"],
                True,
            )
            for deadline, duration in trial:
                finish += duration + overhead
                fits &= finish <= deadline
            verdict = verdicts.get(offer["id"], "accepted")
            seen.add((verdict, fits))
            held = trial if verdict == "accepted" else held
    assert seen == {("accepted", True), ("reserved", True), ("no_room", False)}


@pytest.mark.parametrize("name", ["bursty, bimodal, loose", "Poisson, heavy-tailed, proportional"])
def test_milliseconds_and_hours_get_the_same_decisions(name):
    whole = [[round(1000 * time) for time in times] for times in STREAMS[name](2, count=600)]
    outcomes = [
        play(Desk(policy="reserve"), batches([[time * unit / 1000 for time in times] for times in whole]))
        for unit in (0.001, 1, 3600)
    ]
    assert list(outcomes[0].values()).count("reserved") > 30
    for outcome in outcomes[1:]:
        assert len(outcome.keys() ^ outcomes[0].keys()) <= 6


def test_the_forecast_survives_a_snapshot(tmp_path):
    requests = list(batches(BURSTY(2, count=600)))
    original, restored = Desk(policy="reserve"), Desk(policy="reserve")
    play(original, requests[:300])
    with closing(open_state(str(tmp_path), "test", "own")) as database:
        snapshots = Snapshots(database)
        list(snapshots.write("R", original.resource, age=0))
        restored.engine.resources["R"] = snapshots.load(snapshots.header("R", original.resource.seq))
    assert restored.resource.forecast == original.resource.forecast
    expected = play(original, requests[300:])
    assert "reserved" in expected.values()
    assert play(restored, requests[300:]) == expected


def test_the_longest_times_still_fit_in_a_snapshot(tmp_path):
    desk = Desk(policy="reserve")
    for at in 0, 10**9:
        jobs = [job(f"{at}.{number}", 10**9 // (1 + number % 50), 4 * 10**9) for number in range(500)]
        assert "decision" in desk.submit(jobs, at=at)
    with closing(open_state(str(tmp_path), "test", "own")) as database:
        snapshots = Snapshots(database)
        list(snapshots.write("R", desk.resource, age=0))
        assert snapshots.header("R", desk.resource.seq).head.forecast == desk.resource.forecast


def test_switching_the_policy_off_forgets_the_forecast():
    desk = rushed()
    desk.configure(replace(desk.settings, policy="greedy"))
    desk.configure(replace(desk.settings, policy="reserve"))
    assert reasons(desk.submit([job("long", 20, 130)])) == []
