"""Faults that the simulation has found, each cut down to a few requests."""

from tests.support.desk import Desk, happened, job
from tests.support.shop import Shop


def test_a_job_that_always_outlasts_its_unnamed_worker_ends():
    desk = Desk(execution="reported", lanes=2, max_attempts=2)
    desk.submit([job("a", 1, 99)])
    desk.report(None, next=True)
    desk.report("w", next=True)
    desk.report("w", next=True, at=10)
    assert ("started", "a") in happened(desk.report(None, finished="a", next=True, at=20))
    desk.report("w", alive=True, at=24)
    desk.report("w", alive=True, at=35)
    assert ("failed", "a") in happened(desk.report(None, finished="a", next=True, at=40))


def test_room_that_shedding_opens_is_used_at_once():
    desk = Desk(execution="reported", lanes=2, on_overrun="shed", worker_timeout=10**9)
    desk.submit([job("busy", 10, 10), job("stranded", 9, 25)])
    holders = {desk.report(name, next=True)["reply"]["job"]["id"]: name for name in "xy"}
    desk.submit([job("filler", 15, 24)])
    desk.submit([job("blocker", 10, 20)])
    desk.request("cancel", jobs=["filler"])
    assert "moved" not in dict(happened(desk.report(holders["stranded"], leave=True)))
    assert happened(desk.submit([], at=11))[:2] == [("shed", "blocker"), ("moved", "stranded")]


def test_a_late_stage_does_not_keep_the_last_worker_from_its_predecessor():
    desk = Desk(execution="reported", lanes=2, worker_timeout=10**9)
    desk.submit([job("first", 10, 10), job("other", 10, 10)])
    holders = {desk.report(name, next=True)["reply"]["job"]["id"]: name for name in "xy"}
    desk.submit([job("filler", 10, 20, after=["first"]), job("stage", 10, 20, after=["first"])])
    desk.report(holders["first"], leave=True, at=5)
    given = desk.report(holders["other"], finished="other", next=True, at=30)["reply"]["job"]
    assert given["id"] == "first"


def test_a_part_is_granted_where_a_faster_machine_has_no_room():
    desk = Shop(machines=[{"name": "small"}, {"name": "big", "speed": 2}])
    desk.submit([job("a", 90, 90, needs=["small"]), job("b", 200, 100, needs=["big"])])
    [granted] = desk.submit([job("c", 1000, 100)], mode="partial")["decision"]["accepted"]
    assert (granted["machine"], granted["duration"]) == ("small", 10)


def test_spare_workers_do_not_trade_a_lane_while_no_job_may_start():
    desk = Desk(execution="reported")
    desk.submit([job("a", 1, 999, not_before=900)])
    for name in "xyxyxy":
        desk.report(name, next=True)
    assert len(desk.steps) == 2


def test_a_lane_that_a_person_has_left_makes_no_promises_in_a_pool():
    desk = Desk(execution="reported", lanes=2)
    desk.submit([job("a", 5, 50), job("b", 5, 50)])
    taken = desk.report("w", next=True)["reply"]["job"]
    other = "ab".replace(taken["id"], "")
    desk.request("report", started=other)
    desk.request("report", started=other, finished=other, at=5)
    desk.report("w", alive=True, at=10)
    assert desk.submit([], at=24)["decision"]["vacant"] == [1 - taken["lane"]]
