"""The constants of the core that no recording can show, pinned by what they do."""

import msgspec
import pytest
from msgspec.structs import replace

from admitd.core.learn.durations import DurationModel, Sample
from admitd.core.paper.greedy import AdmitsTree
from admitd.core.settings import Machine, Settings
from tests.support.commands import run
from tests.support.desk import Desk, job


def test_the_share_kept_is_that_of_the_last_1024_promises():
    kept, broken = (Sample(None, 1, 1, broken=each, tests_margin=False) for each in (False, True))
    model = DurationModel().after([kept] * 3000 + [broken], 990_000)
    assert model.kept == 1 - 1 / 1024


def test_confidence_is_stored_in_millionths():
    decision = Desk(execution="reported", confidence=987_654).submit([job("a", 1, 5)])["decision"]
    assert decision["settings"]["confidence"] == 0.987654


def test_settings_that_were_stored_without_these_fields_get_what_they_ran_under():
    stored = msgspec.convert(["wall", "reported", 0, "keep", "greedy"], Settings)
    assert (stored.max_waiting, stored.worker_timeout, stored.max_attempts) == (2_000_000, 15_000_000, 3)


def test_a_resource_has_at_most_256_lanes():
    table = "id,duration,deadline\na,1,5\n"
    run("solve", "-", "--lanes", 256, stdin=table)
    assert "1 to 256" in run("solve", "-", "--lanes", 257, stdin=table, status=2).stderr


def test_the_library_takes_times_up_to_2_to_the_61():
    assert AdmitsTree().admits(2**61, 2**61)
    with pytest.raises(OverflowError):
        AdmitsTree().admits(2**61 + 1, 1)


def test_speeds_and_weights_are_stored_in_millionths():
    desk = Desk(machines=(Machine("big", speed=2_000_000),), shares=(("x", 2_000_000),))
    decision = desk.submit([job("a", 10, 50)])["decision"]
    assert (decision["accepted"][0]["finish"], decision["settings"]["shares"]) == (5, {"x": 2})


def following(name, *names):
    return job(name, 1, 10**6, after=list(map(str, names)))


@pytest.mark.parametrize(
    ("jobs", "limit"),
    [
        (lambda: [following("a", *range(1001))], "1000"),
        (lambda: [following(str(name), name + 1) for name in range(2001)], "at most 2000"),
        (lambda: [following(str(name), *range(name)) for name in range(201)], "more than 20000 links"),
        (lambda: [following(f"a{row}", *range(row, 10_010, 11)) for row in range(11)], "at most 10000"),
    ],
    ids=["predecessors", "linked jobs", "links", "ended jobs"],
)
def test_links_have_limits(jobs, limit):
    assert limit in Desk().submit(jobs())["error"]["message"]


@pytest.mark.parametrize(("successors", "is_kept"), [(4, True), (5, False)])
def test_successors_keep_256_kib_of_results_after_the_ending_is_forgotten(successors, is_kept):
    desk = Desk(execution="reported")
    desk.submit([job("first", 1, 9), *(following(name, "first") for name in range(successors))])
    desk.report("w", next=True)
    desk.report("w", finished="first", result="x" * 60_000)
    desk._endings.clear()
    assert ("first" in desk.report("w", next=True)["reply"]["job"].get("inputs", {})) == is_kept


def pool_with_slack(slack):
    """A job of one second has started, and another waits behind it with this slack."""
    machines = Machine("a"), Machine("b")
    desk = Desk("wall", execution="reported", lanes=2, machines=machines, worker_timeout=10**9)
    lengths = (1, 50), (99, 100 + slack)
    desk.submit([{"id": own, "duration": own, "due_in": due_in, "needs": ["a"]} for own, due_in in lengths])
    desk.report("w", next=True, machine="a")
    return desk


def test_an_overrun_is_first_looked_at_when_it_has_used_half_the_slack():
    assert pool_with_slack(10).engine.next_due("R") == 6_000_001


def test_a_successor_on_another_lane_is_held_back_after_a_slip_of_250_ms():
    desk = Desk("wall", execution="reported", lanes=2, machines=(Machine("a"), Machine("b")))
    first = {"id": "first", "duration": 1, "needs": ["a"]}
    desk.submit([first, {"id": "second", "duration": 1, "due_in": 100, "needs": ["b"], "after": ["first"]}])
    desk.report("w", next=True, machine="a")
    assert desk.engine.next_due("R") == 1_250_001


@pytest.mark.parametrize(("now", "next_look"), [(1.1, 1_150_000), (9, 10_000_000)])
def test_it_is_looked_at_again_after_an_eighth_more_but_not_within_50_ms(now, next_look):
    desk = pool_with_slack(0)
    desk.tick(now)
    assert desk.engine.next_due("R") == next_look


@pytest.mark.parametrize(
    ("lanes", "jobs", "sampled"), [(256, 4096, False), (32, 32_769, True), (31, 33_826, False)]
)
def test_a_batch_is_sampled_beyond_2_to_the_20_trials_on_32_lanes_or_more(lanes, jobs, sampled):
    decision = Desk(lanes=lanes).submit([job(name, 1, 9) for name in range(jobs)], max_accept=0)["decision"]
    assert decision.get("sampled", False) == sampled


@pytest.mark.parametrize(("late", "accepted"), [(12_000, 1), (17_000, 0)])
def test_the_search_for_a_gap_gives_up_ahead_of_too_many_jobs_that_are_released_too_late(late, accepted):
    desk = Desk(execution="reported")
    tight = [job(name, 1, 100_001 + 2 * name, not_before=100_000 + 2 * name) for name in range(late)]
    desk.submit([*tight, *(job(f"ahead{name}", 0, 90_000) for name in range(2 * late))])
    desk.configure(replace(desk.settings, overhead=500_000))
    assert len(desk.submit([job("urgent", 1, 10)])["decision"]["accepted"]) == accepted
