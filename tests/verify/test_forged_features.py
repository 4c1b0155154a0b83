"""Lies about workers, lanes, hours, pauses, priorities, replacing and confidence. Each must be refuted."""

import copy
import random
from collections import Counter

import pytest

from admitd.audit.verify.claims import FalseClaimError
from admitd.config.hours import parse_hours
from tests.support.desk import Desk, at_work, job
from tests.verify.oracle import predict
from tests.verify.streams import REQUESTS, Everything, kind_of, refuted, verified
from tests.verify.test_forgeries import COUNTS, numbers_in, said

HOUR = 3600


def objection(desk, kind, nth=-1, **changes):
    """The verifier's words for a message with these fields changed. The true recording must pass."""
    verified(desk.recording, whole=True)
    lines = copy.deepcopy(desk.recording)
    said(lines, kind, nth).update(changes)
    return str(refuted(lines))


def event(kind, name, at, **fields):
    return {"type": kind, "job": name, "at": at, **fields}


def no_room(name, max_duration, earliest_deadline):
    return {
        "id": name,
        "reason": "no_room",
        "max_duration": max_duration,
        "earliest_deadline": earliest_deadline,
    }


def test_a_job_given_to_a_second_worker():
    desk = at_work(job("a", 5, 50))
    desk.report("other", next=True)
    assert "runs for another worker" in objection(desk, "reply", job=said(desk.recording, "reply", 0)["job"])


def test_a_job_ended_by_a_worker_that_does_not_hold_it():
    desk = at_work(job("a", 5, 50))
    desk.report("w", finished="a")
    assert "not running for this worker" in objection(desk, "report", worker="other")


def test_a_worker_that_is_lost_too_soon_or_whose_job_is_dropped():
    desk = at_work(job("a", 5, 50))
    desk.submit([], at=20)
    assert "requeued event" in objection(desk, "event", events=[])
    assert "requeued event" in objection(desk, "event", events=[event("failed", "a", 20)])
    assert "nothing calls for" in objection(desk, "event", lost=[])
    for line in desk.recording:
        line["payload"].get("settings", {})["worker_timeout"] = 30
    assert "called lost after only 20" in str(refuted(desk.recording))


def test_a_job_that_is_tried_more_often_than_max_attempts():
    desk = at_work(job("a", 5, 50), max_attempts=1)
    desk.submit([], at=20)
    assert "failed event" in objection(desk, "event", events=[event("requeued", "a", 20)])


def test_a_time_limit_that_is_not_enforced_or_not_told():
    desk = at_work(job("a", 5, 50, time_limit=6), job("b", 5, 60))
    desk.submit([], at=7)
    desk.report("w", alive=True)
    assert "failed event" in objection(desk, "event", events=[])
    assert "stop is none" in objection(desk, "reply", stop=None)
    desk.report("other", next=True)
    given = {"id": "b", "duration": 5, "deadline": 60, "data": None}
    assert "no started event" in objection(desk, "reply", job=given)
    reply = said(desk.recording, "reply")
    reply.update(job=given, seq=reply["seq"] + 1, unchanged=False)
    started = {name: reply[name] for name in ("v", "resource", "seq", "at", "settings")}
    started |= {"request": reply["id"], "events": [event("started", "b", 7, worker="other")]}
    forged = [*desk.recording, {"topic": "admitd/R/event", "payload": started}]
    assert "lane 0 is not free" in str(refuted(forged))


def test_a_running_job_that_is_cancelled_unasked_and_an_ending_that_is_misremembered():
    desk = at_work(job("a", 5, 50))
    desk.request("cancel", jobs=["a"], running=True, at=1)
    assert "nothing calls for its cancelled" in objection(desk, "cancel", running=False)
    status = desk.request("query", job="a")["reply"]["job"]
    assert "ended.how" in objection(
        desk, "reply", job=status | {"ended": status["ended"] | {"how": "finished"}}
    )
    desk.request("query", job="b")
    assert "no step ended it" in objection(desk, "reply", job=status | {"id": "b"})


def test_a_pause_that_is_not_kept_or_not_there():
    desk = Desk(execution="reported")
    desk.submit([job("a", 5, 50)])
    desk.request("control", pause=True, until=10)
    assert "until is 11" in objection(desk, "reply", until=11)
    desk.report("w", next=True)
    assert "the resource is paused" in objection(desk, "reply", job={**job("a", 5, 50), "data": None})
    desk.submit([job("b", 99, 50)])
    assert "'paused' is false" in objection(desk, "decision", rejected=[{"id": "b", "reason": "paused"}])
    assert "origin is 0" in objection(desk, "decision", origin=0)


def test_a_pause_is_remembered_where_the_promises_are_unknown():
    desk, unpaused = Desk(), Desk()
    desk.submit([])
    desk.request("control", pause=True)
    for jobs in ([], [], [job("a", 1, 9)]):
        unpaused.submit(jobs)
    assert "rejected as paused" in str(refuted(desk.recording[3:] + unpaused.recording[6:]))


def test_a_forged_ending_where_the_promises_are_unknown():
    desk = at_work(job("a", 5, 50), job("b", 5, 50))
    start = len(desk.recording)
    desk.request("cancel", jobs=["b"])
    desk.report("w", finished="a")
    for nth, kind, words in [(0, "shed", "no event cancels it"), (1, "cancelled", "nothing calls for")]:
        lines = copy.deepcopy(desk.recording[start:])
        said(lines, "event", nth)["events"][0]["type"] = kind
        assert words in str(refuted(lines))


def test_a_step_that_puts_work_off_without_saying_so():
    desk = Desk("wall", step_limit=3)
    desk.now = 1_800_000_000
    desk.submit([{"id": name, "duration": 1, "due_in": 99} for name in "abcdef"])
    desk.tick(desk.now + 50)
    assert "finished event" in objection(desk, "event", limit=None)


@pytest.fixture
def pool():
    """Lane 0 has 4 free by 10, and lane 1 has 7."""
    desk = Desk(lanes=2)
    desk.submit([job("a", 6, 10)])
    desk.submit([job("b", 3, 10)])
    return desk


def test_no_room_while_another_lane_has_some(pool):
    pool.submit([job("c", 5, 10)])
    assert "no_room is false" in objection(pool, "decision", accepted=[], rejected=[no_room("c", 4, 11)])
    [placed] = said(pool.recording, "decision")["accepted"]
    assert "does not fit" in objection(pool, "decision", accepted=[placed | {"lane": 0}])


def test_a_certificate_for_another_lane_or_a_counter_offer_for_the_fuller_one(pool):
    pool.submit([job("c", 8, 10)])
    proof = {"job": "c", "threshold": 10, "demand": 14, "excess": 4, "lane": 0, "origin": 0}
    assert "demand is 14" in objection(pool, "certificate", certificates=[proof | {"lane": 1}])
    assert "max_duration is 4" in objection(pool, "decision", rejected=[no_room("c", 4, 11)])
    assert "fits before" in objection(pool, "decision", rejected=[no_room("c", 7, 14)])
    assert "cannot be vacant" in objection(pool, "decision", vacant=[1])


def test_a_lane_that_is_called_vacant_under_its_worker():
    desk = at_work(job("a", 5, 50), lanes=2)
    desk.submit([job("b", 99, 50)])
    assert "has a worker" in objection(desk, "decision", vacant=[0])


def test_a_move_that_makes_a_promise_late():
    desk = Desk(execution="reported", lanes=2)
    desk.submit([job("a", 6, 10), job("b", 6, 10)])
    desk.report("w", next=True)
    desk.report("leaver", next=True)
    desk.report("leaver", leave=True)
    [requeued] = said(desk.recording, "event")["events"]
    moved = event("moved", requeued["job"], 0, lane=1 - requeued["lane"])
    assert "makes a promise late" in objection(desk, "event", events=[requeued, moved])


def test_a_job_left_on_a_lane_that_is_taken_away(pool):
    pool.configure(Desk(lanes=1).settings)
    assert "should have a moved event" in objection(pool, "event", events=[])


def test_work_that_is_counted_in_closed_time():
    desk = Desk(hours=parse_hours("08:00-12:00", "UTC", []))
    desk.submit([job("a", 5 * HOUR, 40 * HOUR), job("b", 4 * HOUR, 9 * HOUR)])
    [placed] = said(desk.recording, "decision")["accepted"]
    assert (placed["start"], placed["finish"]) == (8 * HOUR, 33 * HOUR)
    assert "finish is" in objection(desk, "decision", accepted=[placed | {"finish": 13 * HOUR}])
    assert "start is 0" in objection(desk, "decision", accepted=[placed | {"start": 0}])
    assert "max_duration is" in objection(desk, "decision", rejected=[no_room("b", 9 * HOUR, 57 * HOUR)])


def test_a_short_job_preferred_to_a_higher_priority():
    desk = Desk()
    desk.submit([job("short", 2, 4), job("long", 4, 4)])
    assert "no_room is false" in objection(
        desk, "submit", jobs=[job("short", 2, 4), job("long", 4, 4, priority=1)]
    )


def test_a_replacement_that_is_unasked_or_counts_its_old_version():
    desk = Desk()
    desk.submit([job("a", 4, 5)])
    desk.submit([job("a", 5, 5)], replace=True)
    assert "rejected as duplicate" in objection(desk, "submit", replace=False)
    assert "no_room is false" in objection(desk, "decision", accepted=[], rejected=[no_room("a", 1, 9)])


def test_a_margin_with_no_confidence():
    desk = Desk(execution="reported")
    desk.submit([job("a", 4, 5)])
    risky = {"accepted": [], "rejected": [no_room("a", 1, 9) | {"reason": "risky"}]}
    assert "'risky' is false" in objection(desk, "decision", **risky)
    assert "no confidence" in objection(desk, "decision", cautious=True, **risky)


def started_out_of_turn(first_deadline):
    desk = at_work(job("a", 4, first_deadline), job("b", 4, 60), rules=1)
    said(desk.recording, "event")["events"][0]["job"] = "b"
    said(desk.recording, "reply")["job"].update(id="b", deadline=60)
    return desk.recording


def test_a_job_started_out_of_turn_is_false_only_if_it_harms_a_promise():
    assert "makes a promise late: 'a'" in str(refuted(started_out_of_turn(7)))
    assert verified(started_out_of_turn(8)).checked["events"] == 1
    with pytest.raises(AssertionError, match="b is handed out before a"):
        predict(started_out_of_turn(8))


def test_a_harmless_move_is_the_daemons_choice():
    pool = Desk(lanes=2, rules=1)
    pool.submit([job("a", 6, 10), job("b", 7, 10)])
    pool.request("cancel", jobs=["b"])
    said(pool.recording, "event")["events"].append(event("moved", "a", 0, lane=1))
    assert verified(pool.recording, whole=True).checked["events"] == 2
    with pytest.raises(AssertionError, match="a leaves a lane in use"):
        predict(pool.recording)


def test_a_promise_that_ends_twice():
    desk = at_work(job("a", 5, 50))
    desk.report("w", finished="a")
    ending = event("finished", "a", 0)
    assert "after its end" in objection(desk, "event", events=[ending, ending])
    desk.submit([job("b", 5, 50)])
    desk.request("cancel", jobs=["b"])
    assert "nothing calls for its shed" in objection(desk, "event", events=[event("shed", "a", 0)])


def test_a_state_that_leaves_out_a_promise(pool):
    state = pool.request("query", state=0)["reply"]["state"]
    assert "does not hold it" in objection(
        pool, "reply", state=state | {"jobs": state["jobs"][1:], "last": True}
    )


def test_no_number_can_be_changed_unnoticed():
    # Left out, besides what has other true values: a pool's ranks, an idle worker's lane, and margins.
    free = {
        "threshold",
        "seq",
        "settings",
        "data",
        "limit",
        "state",
        "workers",
        "vacant",
        "result",
    }
    tried, missed = Counter(), Counter()
    for seed in range(0, 14, 2):
        traffic = Everything(seed, clock="logical", on_overrun="keep", confidence=0)
        lines = traffic.without("configure", "repeat", "rewind", "blunder").run(30)
        claims = [
            (place, path)
            for place, line in enumerate(lines)
            if kind_of(line) not in (*REQUESTS, "error", "rank") and line["payload"]["seq"]
            for path in numbers_in(line["payload"])
            if not (line["payload"].get("unattended") and "rejected" in path)
            if free.isdisjoint(path)
            and path != ("at",)
            and path[::2] not in [("certificates", "lane"), ("accepted", "lane")]
        ]
        for place, (*parents, field) in random.Random(seed).sample(claims, min(30, len(claims))):
            holder = (forged := copy.deepcopy(lines[place]))["payload"]
            for key in parents:
                holder = holder[key]
            holder[field] += 1 if field in COUNTS else 1e-6
            tried[kind_of(forged), field] += 1
            try:
                verified([*lines[:place], forged, *lines[place + 1 :]], whole=True)
                missed[seed, place, *parents, field] += 1
            except FalseClaimError:
                pass
    assert len(tried) > 25
    assert missed == {}
