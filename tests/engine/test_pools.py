"""Lanes with workers that come and go."""

import random

import msgspec
import pytest
from msgspec.structs import replace

from admitd.config.hours import parse_hours
from admitd.core.job import to_columns
from admitd.core.resource import Change, Resource
from admitd.core.settings import Settings
from tests.core.exhaustive import is_feasible
from tests.support import trace
from tests.support.desk import Desk, happened, job
from tests.support.needs import public_data
from tests.verify.streams import verified

ENDINGS = ("finished", "failed", "cancelled", "shed")


def lanes_of(desk):
    return {entry["id"]: entry.get("lane", 0) for entry in desk.request("query")["reply"]["jobs"]}


def staffed(lanes, **settings):
    desk = Desk(execution="reported", lanes=lanes, **settings)
    for number in range(lanes):
        desk.report(f"w{number}", next=True)
    return desk


def test_each_worker_takes_a_lane_and_a_spare_one_waits():
    desk = Desk(execution="reported", lanes=2)
    desk.submit([job(name, 5, 10) for name in "abcd"])
    given = [desk.report(worker, next=True)["reply"]["job"] for worker in ("w0", "w1", "w2")]
    assert [entry and (entry["id"], entry["lane"]) for entry in given] == [("a", 0), ("b", 1), None]
    schedule = desk.request("query")["reply"]
    assert [run["id"] for run in schedule["runs"]] == ["a", "b"]
    assert schedule["running"] == schedule["runs"][0]


def test_an_idle_worker_takes_a_job_that_waits_on_another_lane():
    desk = staffed(2)
    desk.submit([job("a", 5, 20), job("b", 5, 20), job("c", 5, 20)])
    desk.report("w0", next=True)
    desk.report("w1", next=True)
    assert lanes_of(desk) == {"c": 0}
    assert desk.report("w1", finished="b", next=True, at=1)["reply"]["job"]["lane"] == 1
    assert lanes_of(desk) == {}


def test_a_lost_lane_takes_no_jobs_and_hands_over_those_that_fit():
    desk = staffed(2)
    desk.submit([job("a", 20, 20), job("b", 20, 20)])
    desk.report("w0", next=True)
    desk.report("w1", next=True)
    desk.submit([job("c", 5, 100), job("d", 5, 100)])
    desk.report("w0", alive=True, at=10)
    assert happened(desk.submit([], at=15)) == [("requeued", "b"), ("moved", "d"), ("at_risk", "b")]
    decision = desk.submit([job("e", 5, 100), job("f", 1, 16)])["decision"]
    assert (decision["vacant"], decision["rejected"][0]["id"]) == ([1], "f")
    assert lanes_of(desk) == {"b": 1, "c": 0, "d": 0, "e": 0}
    assert desk.report("w0", finished="a", next=True, at=20)["reply"]["job"]["id"] == "b"


@pytest.mark.parametrize("mode", ["whole", "partial"])
@pytest.mark.parametrize("settings", [{}, {"policy": "reserve"}, {"confidence": 990_000}])
def test_a_busy_pool_does_not_put_off_a_lost_workers_job_for_ever(settings, mode):
    desk, draw = staffed(2, **settings), random.Random(1)
    desk.submit([job("a", 20, 25), job("stranded", 20, 25)])
    running, ends = desk.report("w0", next=True)["reply"]["job"]["id"], 21
    desk.report("w1", next=True)
    for now in range(1, 70):
        desk.submit([job(now, draw.randint(1, 4), now + draw.randint(5, 30))], at=now, mode=mode)
        if now < ends:
            desk.report("w0", alive=True)
            continue
        given = desk.report("w0", finished=running, next=True)["reply"]["job"]
        running, ends = given["id"], now + given["duration"]
        if running == "stranded":
            break
    assert running == "stranded"
    verified(desk.recording)


@pytest.mark.parametrize("cautious", [False, True])
def test_no_lane_stands_idle_for_work_that_is_due_much_later(cautious):
    desk = Desk(execution="reported", lanes=2, confidence=990_000 * cautious)
    desk.submit([job("slow", 1, 9)])
    desk.report(None, next=True)
    desk.report(None, finished="slow", at=2)
    decision = desk.submit([job("far", 1, 9000), job("near", 4, 50)])["decision"]
    assert decision.get("cautious", False) == cautious
    assert {entry["lane"] for entry in decision["accepted"]} == {0, 1}


def test_jobs_that_move_are_spread_over_idle_lanes():
    desk = Desk(lanes=4)
    desk.submit([job("a", 1, 9), job("b", 1, 9), job("c", 1, 900), job("d", 2, 20)])
    desk.request("cancel", jobs=["a", "b"])
    desk.configure(replace(desk.settings, lanes=2))
    assert set(lanes_of(desk).values()) == {0, 1}


def test_a_lane_for_which_no_worker_comes_stops_making_promises():
    desk = Desk(execution="reported", lanes=2)
    desk.report("w0", next=True)
    pair = [job("a", 90, 110), job("b", 90, 110)]
    assert len(desk.submit(pair, dry_run=True)["decision"]["accepted"]) == 2
    desk.report("w0", next=True, at=10)
    assert len(desk.submit(pair, at=15)["decision"]["accepted"]) == 1


def test_lowering_lanes_keeps_every_job_and_reports_those_at_risk():
    desk = Desk(lanes=2)
    desk.submit([job("a", 2, 2), job("b", 2, 2), job("c", 2, 4), job("d", 2, 4)])
    desk.submit([], at=1)
    assert happened(desk.configure(replace(desk.settings, lanes=1))) == [("moved", "d"), ("at_risk", "d")]
    assert lanes_of(desk) == {"c": 0, "d": 0}
    assert [name for how, name in happened(desk.submit([], at=9)) if how == "finished"] == list("abcd")


def test_shorter_hours_keep_every_promise_and_stretch_the_running_job():
    desk = Desk()
    desk.submit([job("a", 7200, 7200), job("b", 3600, 86_400)])
    desk.submit([], at=1800)
    hours = parse_hours("Mon-Sun 00:00-01:00", "UTC", [])
    assert happened(desk.configure(replace(desk.settings, hours=hours))) == [
        ("at_risk", "a"),
        ("at_risk", "b"),
    ]
    schedule = desk.request("query")["reply"]
    assert (schedule["running"]["finish"], schedule["jobs"][0]["start"]) == (90_000, 2 * 86_400)


def test_no_job_is_handed_out_while_closed():
    desk = Desk(execution="reported", hours=parse_hours("Mon-Sun 01:00-02:00", "UTC", []))
    desk.submit([job("a", 4000, 200_000, time_limit=4200)])
    assert desk.report(None, next=True, at=600)["reply"]["wait"] == 3000
    assert desk.report(None, next=True, at=3600)["reply"]["job"]["time_limit"] == 86_400 + 600


@pytest.mark.parametrize("lanes", [1, 2])
@pytest.mark.parametrize("mode", ["whole", "partial", "all_or_none"])
def test_a_job_of_no_length_is_not_promised_within_a_pause_that_ends_in_a_closure(mode, lanes):
    desk = Desk(lanes=lanes, hours=parse_hours("Mon-Sun 01:00-02:00", "UTC", []))
    desk.request("control", pause=True, until=3000)
    [rejection] = desk.submit([job("a", 0, 1000)], mode=mode)["decision"]["rejected"]
    assert rejection["earliest_deadline"] == 3000
    assert desk.submit([job("a", 0, 3000)], mode=mode)["decision"]["rejected"] == []
    verified(desk.recording)


def test_reserve_holds_nothing_back_from_a_positive_priority():
    desk = Desk(policy="reserve")
    desk.submit([job(name, 1, 4) for name in "abcdefgh"])
    assert desk.submit([job("long", 95, 100)])["decision"]["rejected"][0]["reason"] == "reserved"
    assert desk.submit([job("long", 95, 100, priority=1)])["decision"]["rejected"] == []


@pytest.mark.parametrize("fields", [{"dry_run": True}, {"mode": "all_or_none"}])
def test_a_replacement_that_is_not_made_leaves_the_old_promise(fields):
    desk = Desk(max_waiting=2)
    desk.submit([job("a", 2, 4), job("b", 2, 4)])
    before = desk.request("query")["reply"]["jobs"]
    answer = desk.submit([job("a", 1, 9), job("b", 50, 9)], replace=True, **fields)["decision"]
    assert [entry["id"] for entry in answer["accepted"]] == (["a"] if "dry_run" in fields else [])
    assert desk.request("query")["reply"]["jobs"] == before


def test_no_cut_counts_both_versions_of_a_job():
    desk = Desk()
    desk.submit([job("a", 4, 4)])
    decision = desk.submit([job("a", 5, 4)], replace=True, mode="all_or_none")["decision"]
    assert "cut" not in decision
    assert decision["rejected"][0]["max_duration"] == 4
    assert desk.submit([job("a", 3, 4), job("b", 4, 4)], replace=True, mode="all_or_none")["decision"][
        "cut"
    ] == {"threshold": 4, "demand": 7, "excess": 3}


@pytest.mark.parametrize(("lanes", "at_least"), [(2, 3537), (4, 3422)])
def test_wt40_on_a_pool(lanes, at_least):
    accepted = 0
    for durations, _, deadlines in trace.wt40(public_data("wt40.txt")):
        jobs = [
            job(number, durations[number], deadline // lanes) for number, deadline in enumerate(deadlines)
        ]
        plan = Desk(lanes=lanes).submit(jobs)["decision"]["accepted"]
        for lane in range(lanes):
            assert is_feasible(
                [(entry["duration"], entry["deadline"]) for entry in plan if entry["lane"] == lane]
            )
        accepted += len(plan)
    assert accepted >= at_least


def test_a_batch_is_packed_only_where_that_gains_a_job():
    loose = Desk(lanes=2).submit([job("a", 1, 9), job("b", 1, 9)])["decision"]
    assert [entry["lane"] for entry in loose["accepted"]] == [0, 1]
    tight = Desk(lanes=2).submit([job("a", 1, 2), job("b", 1, 2), job("c", 2, 2)])["decision"]
    assert tight["rejected"] == []


def contents(resource):
    lanes = [lane for lane in resource.lanes if lane.has_waiting()]
    trees = [(lane.tree.slack(), lane.tree.watched_slack(), lane.expected.slack()) for lane in lanes]
    return (
        resource.whole(),
        [to_columns(list(lane.in_order)) for lane in lanes],
        resource.waiting.warned,
        trees,
    )


def act_at_random(desk, draw, now, holding):
    worker, chance = draw.choice(["w0", "w1", "w2", "w3", None]), draw.random()
    if chance < 0.3:
        jobs = [
            job(name, draw.randint(0, 6), now + draw.randint(0, 60), time_limit=draw.choice([None, None, 8]))
            for name in map(str, draw.sample(range(60), 6))
        ]
        return desk.submit(jobs, at=now, replace=draw.random() < 0.3, dry_run=draw.random() < 0.2)
    if chance < 0.35:
        return desk.request("cancel", jobs=draw.sample(range(60), 9), running=True, at=now)
    if chance < 0.38:
        return desk.request(
            "control", at=now, **draw.choice([{"pause": False}, {"pause": True, "until": now + 5}])
        )
    if chance < 0.42:
        execution = draw.choice(["reported"] * 3 + ["planned"])
        return desk.configure(replace(desk.settings, lanes=draw.randint(1, 4), execution=execution))
    verdict = (
        {draw.choice(["finished", "finished", "returned"]): holding.pop(worker)} if worker in holding else {}
    )
    answers = desk.report(worker, at=now, next=True, **verdict)
    if given := answers.get("reply", {}).get("job"):
        holding[worker] = given["id"]
    elif "reply" in answers and worker and not desk.resource.paused and not desk.resource.behind:
        posts = desk.request("query")["reply"]
        assert posts["count"] == 0 or worker not in [post["worker"] for post in posts.get("workers", [])]
    return answers


@pytest.mark.parametrize("seed", range(24))
def test_every_promise_ends_once_and_the_journal_rebuilds_each_state(seed):
    draw = random.Random(seed)
    desk = Desk(
        execution="reported",
        lanes=3,
        on_overrun=draw.choice(["keep", "shed"]),
        confidence=draw.choice([0, 990_000]),
        step_limit=draw.choice([None, 3]),
    )
    desk.submit([])
    rebuilt, applied, promised, holding, now = Resource.new(Settings()), 0, set(), {}, 0
    for turn in range(150):
        now += draw.choice([0, 0, 1, 2, 5])
        if turn % 30 == 0:
            frozen, expected = (
                desk.resource.freeze(),
                [job for lane in desk.resource.lanes for job in lane.in_order],
            )
        answers = act_at_random(desk, draw, now, holding)
        for how, name in happened(answers):
            assert name in promised
            promised -= {name} if how in ENDINGS else set()
        if "decision" in answers and not answers["decision"].get("dry_run"):
            for entry in answers["decision"]["accepted"]:
                assert (entry["id"] in promised) == entry.get("replaced", False)
                promised.add(entry["id"])
        resource = desk.resource
        assert promised == {
            *resource.waiting.by_id,
            *(lane.state.run.id for lane in resource.lanes if lane.state.run),
        }

        for step in desk.steps[applied:]:
            rebuilt.apply(msgspec.msgpack.decode(msgspec.msgpack.encode(step.change), type=Change))
        applied = len(desk.steps)
        assert contents(rebuilt) == contents(resource)
        if frozen.unread:
            page = frozen.next_page(2)
            assert page == expected[: len(page)]
            del expected[: len(page)]
