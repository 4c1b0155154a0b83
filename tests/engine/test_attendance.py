"""What a pool promises as its workers come and go, and how it keeps those promises."""

import pytest
from msgspec.structs import replace

from admitd.config.hours import parse_hours
from tests.support.desk import Desk, happened, job

S = 10**6
UNIX = 1_800_000_000
WEDNESDAY = 1_804_032_000  # 2027-03-03 00:00 UTC.
HOUR = 3600


def pool(lanes, *workers, **settings):
    desk = Desk(**{"execution": "reported", "lanes": lanes, "worker_timeout": 10**5 * S} | settings)
    for worker in workers:
        desk.report(worker, next=True)
    return desk


def jobs(prefix, count, duration, deadline, **fields):
    return [job(f"{prefix}{number}", duration, deadline, **fields) for number in range(count)]


def reasons(answers):
    return [rejection["reason"] for rejection in answers["decision"]["rejected"]]


def work_off(desk, running, now, takes):
    """Let the workers of `running` go on until nothing is left. Returns when each job ended, and was due."""
    busy, ended = {worker: (now + takes(given), given) for worker, given in running.items() if given}, {}
    while busy:
        worker = min(busy, key=lambda name: busy[name][0])
        now, done = busy.pop(worker)
        ended[done["id"]] = now, done["deadline"]
        if given := desk.report(worker, finished=done["id"], next=True, at=now)["reply"]["job"]:
            busy[worker] = now + takes(given), given
    return ended


@pytest.mark.parametrize(("rules", "broken"), [(1, True), (2, False)])
def test_jobs_of_a_worker_that_leaves_do_not_use_up_the_margins_of_another(rules, broken):
    desk, now = pool(2, "a", "b", confidence=990_000, rules=rules), 0
    for number in range(300):
        desk.submit([job(f"w{number}", 10, now + 1000)], at=now)
        desk.report("a", next=True)
        desk.report("a", finished=f"w{number}", at=(now := now + 20))
    accepted = desk.submit([job(f"j{n}", 10, now + 450 + n) for n in range(40)])["decision"]["accepted"]
    staying = {each["id"] for each in accepted if each["lane"] == 0}
    desk.report("b", leave=True)
    ended = work_off(desk, {"a": desk.report("a", next=True)["reply"]["job"]}, now, lambda _: 20)
    assert len(ended) == len(accepted) > len(staying) > 10
    assert any(ended[name][0] > ended[name][1] for name in staying) == broken


@pytest.mark.parametrize(("rules", "late"), [(1, 2), (2, 1)])
def test_a_promise_behind_an_overrun_moves_to_a_lane_that_can_keep_it(rules, late):
    desk = pool(2, "a", "b", rules=rules)
    desk.submit([job("stall", 1, 7), *jobs("urgent", 3, 1, 8), *jobs("later", 30, 1, HOUR)])
    running = {worker: desk.report(worker, next=True)["reply"]["job"] for worker in "ab"}
    ended = work_off(desk, running, 0, lambda given: 15 if given["id"] == "stall" else 1)
    assert sum(at > deadline for at, deadline in ended.values()) == late


def test_a_timer_moves_a_promise_in_danger():
    desk = pool(2, clock="wall")
    desk.now = UNIX
    desk.submit([job("quick", 1, UNIX + 9), job("stall", 6, UNIX + 9), job("urgent", 1, UNIX + 10)])
    for worker in "ab":
        desk.report(worker, next=True)
    desk.report("b", finished="quick")
    steps, events = len(desk.steps), []
    while not events:
        events = happened(desk.tick(desk.engine.next_due("R") / S))
    assert (events, len(desk.steps)) == ([("moved", "urgent")], steps + 1)
    assert UNIX + 7.5 < desk.now < UNIX + 7.6


def test_a_look_that_finds_no_lane_for_a_promise_in_danger_is_not_journaled():
    desk = pool(2, clock="wall")
    desk.now = UNIX
    desk.submit([*jobs("stall", 2, 6, UNIX + 9), *jobs("stuck", 2, 3, UNIX + 12)])
    for worker in "ab":
        desk.report(worker, next=True)
    steps, looks = len(desk.steps), 0
    while (due := desk.engine.next_due("R") / S) < UNIX + 9:
        looks += desk.tick(due) == {}
    assert (2 < looks < 20, len(desk.steps)) == (True, steps)


def test_a_pool_says_when_it_has_no_worker():
    desk = pool(4)
    batch = jobs("j", 50, 10, 100)
    assert desk.submit(batch, dry_run=True)["decision"]["unattended"]
    desk.report("a", next=True)
    assert "unattended" not in desk.submit(batch, dry_run=True)["decision"]
    desk.report("a", leave=True)
    decision = desk.submit(batch)["decision"]
    assert (decision["unattended"], len(decision["accepted"])) == (True, 40)


def test_require_worker_promises_nothing_without_one():
    desk = pool(1, require_worker=True)
    assert desk.submit([job("a", 1, 100)])["decision"]["rejected"] == [{"id": "a", "reason": "no_worker"}]
    desk.report(None, next=True)
    assert reasons(desk.submit([job("a", 1, 100)])) == []


@pytest.mark.parametrize(("at", "least"), [(20, 36), (100, 181)])
def test_after_its_last_worker_is_lost_a_pool_allows_for_as_long_an_outage_again(at, least):
    desk = pool(1, "a", worker_timeout=15 * S)
    desk.submit([], at=20)
    answers = desk.submit([job("soon", 1, least - 0.001)], at=at)
    [rejection] = answers["decision"]["rejected"]
    assert rejection["reason"] == "no_worker"
    assert reasons(desk.submit([job("exact", 1, least)], dry_run=True)) == []
    assert reasons(desk.submit([job("soon", 1, rejection["earliest_deadline"])], at=at + 0.2)) == []
    desk.report("b", next=True)
    assert reasons(desk.submit([job("sooner", 1, at + 3)])) == []


def test_a_worker_with_no_name_is_one_worker():
    desk = pool(4, None, worker_timeout=15 * S)
    decision = desk.submit(jobs("j", 50, 10, 116), at=16)["decision"]
    assert (len(decision["accepted"]), decision["vacant"]) == (10, [1, 2, 3])
    ended = work_off(desk, {None: desk.report(None, next=True)["reply"]["job"]}, 16, lambda _: 10)
    assert sorted(at for at, _ in ended.values()) == list(range(26, 117, 10))


def test_a_lost_job_yields_to_no_job_that_was_accepted_after_its_deadline():
    desk = pool(1, "a", confidence=990_000)
    desk.submit([job("stall", 1, 5), job("lost", 1, 10)])
    running, order = desk.report("a", next=True)["reply"]["job"], []
    for now in range(11, 40):
        desk.submit([job(f"new{now}-{lead}", 1, now + lead) for lead in (3, 4)], at=now)
        running = desk.report("a", finished=running["id"], next=True, at=now + 0.9)["reply"]["job"]
        order.append(running["id"])
    assert order[0] == "lost"


@pytest.mark.parametrize("lanes", [1, 2])
def test_named_workers_take_over_a_job_that_runs_with_none(lanes):
    desk = Desk(lanes=2, worker_timeout=15 * S)
    desk.submit([job("short", 1, 100), job("orphan", 5, 100)])
    desk.submit([], at=2)
    desk.configure(replace(desk.settings, execution="reported", lanes=lanes))
    given = [desk.report("a", next=True, at=at)["reply"]["job"] for at in (3, 12, 19, 20)]
    assert [each and each["id"] for each in given] == [None, None, None, "orphan"]


def test_a_job_waits_while_its_id_is_still_being_stopped():
    desk = pool(2, "a", "b")
    desk.submit([job("x", 5, 100)])
    desk.report("a", next=True)
    desk.request("cancel", jobs=["x"], running=True)
    desk.submit([job("x", 5, 100), job("y", 5, 200)])
    assert desk.report("b", next=True)["reply"]["job"]["id"] == "y"
    assert desk.report("b", finished="y", next=True)["reply"]["job"] is None
    desk.report("a", failed="x")
    assert desk.report("b", next=True)["reply"]["job"]["id"] == "x"


def test_a_worker_that_joins_a_full_pool_costs_one_step():
    desk = pool(16, step_limit=100, worker_timeout=S)
    desk.submit(jobs("j", 4000, 1, 250))
    for worker in range(8):
        desk.report(worker, next=True)
    for at in (0.6, 1):
        for worker in range(8):
            desk.report(worker, alive=True, at=at)
        desk.submit([], at=at)
    steps = len(desk.steps)
    desk.report("new", next=True)
    assert desk.request("query", limit=0)["reply"]["vacant"] == list(range(9, 16))
    assert len(desk.steps) == steps + 1


def test_lower_priorities_are_shed_first_and_none_in_vain():
    desk = pool(1, on_overrun="shed")
    desk.submit([job("high", 5, 11, priority=9, value=1000), job("low", 4, 11, priority=-5, value=0)])
    assert happened(desk.submit([job("tiny", 1, 11, priority=-9)], at=0)) == []
    assert happened(desk.submit([], at=3)) == [("shed", "low")]


@pytest.mark.parametrize("rush", [5.75, 6.25])
def test_a_replacing_batch_is_accepted_if_its_end_state_fits(rush):
    desk = Desk()
    desk.submit([job("a", 6, 8)])
    assert (
        reasons(desk.submit([job("rush", rush, 8), job("a", 6, 80)], replace=True, mode="all_or_none")) == []
    )


def test_two_jobs_can_swap_deadlines_and_a_failed_swap_changes_nothing():
    desk = Desk()
    desk.submit([job("a", 2, 2), job("b", 2, 4)])
    for deadline, order in [(3, ["a", "b"]), (4, ["b", "a"])]:
        desk.submit([job("a", 2, deadline), job("b", 2, 2)], replace=True, mode="all_or_none")
        assert [each["id"] for each in desk.request("query")["reply"]["jobs"]] == order


def test_an_offer_includes_what_its_own_step_has_learnt():
    desk = pool(1, confidence=990_000)
    desk.submit([job("hung", 10, 100, time_limit=30), job("next", 10, 100)])
    desk.report(None, next=True)
    [rejection] = desk.submit([job("new", 65, 100)], at=31)["decision"]["rejected"]
    assert reasons(desk.submit([job("new", 65, rejection["earliest_deadline"])], at=31)) == []


def test_a_running_job_keeps_its_open_time_when_the_clock_is_set_back():
    desk = Desk("wall", hours=parse_hours("Mon-Fri 08:00-17:00", "UTC", []))
    desk.now = WEDNESDAY + 64 * HOUR  # Friday at 16:00.
    desk.submit([job("a", 2 * HOUR, WEDNESDAY + 200 * HOUR)])
    desk.tick(desk.now + 600)
    desk.engine.rewind("R", desk.settings, (WEDNESDAY + 10 * HOUR) * S)
    desk.now = WEDNESDAY + 10 * HOUR
    assert desk.request("query")["reply"]["running"]["finish"] == WEDNESDAY + 12 * HOUR - 600


@pytest.mark.parametrize(("on_overrun", "event"), [("keep", "at_risk"), ("shed", "shed")])
def test_a_job_of_no_length_is_late_when_a_pause_outlasts_its_deadline(on_overrun, event):
    desk = Desk(hours=parse_hours("Mon-Fri 08:00-17:00", "UTC", []), on_overrun=on_overrun)
    desk.submit([job("a", 0, WEDNESDAY + 19 * HOUR)], at=WEDNESDAY + 18 * HOUR)
    answers = desk.request("control", pause=True, until=WEDNESDAY + 20 * HOUR)
    assert (happened(answers), answers["reply"]["at_risk"]) == ([(event, "a")], event == "at_risk")


def test_a_large_batch_on_many_lanes_is_decided_in_slices_and_fills_them_all():
    desk = Desk(lanes=256, step_limit=100)
    decision = desk.submit(jobs("j", 5000, 1, 16))["decision"]
    assert desk.deferrals > 0
    assert (decision["sampled"], len(decision["accepted"])) == (True, 256 * 16)
    assert {(each["reason"], each["earliest_deadline"]) for each in decision["rejected"]} == {("no_room", 17)}


def test_a_half_decided_batch_leaves_no_trace_if_another_request_comes_instead():
    desk = Desk(lanes=256, step_limit=100)
    desk.submit([job("old", 1, 5)])
    payload = b'{"id": "big", "jobs": [%s]}' % b",".join(
        b'{"id": %d, "duration": 1, "deadline": 99}' % number for number in range(2000)
    )
    assert desk.engine.handle("R", "submit", payload, 0).deferred
    assert desk.engine.is_deciding("R")
    assert desk.request("query")["reply"]["count"] == 1
