"""One job, one worker: holds, losses, stops and pauses."""

import pytest

from tests.support.desk import Desk, happened, job

UNIX = 1_800_000_000


def held(**settings):
    """`a` has been running under w1 since 0, and `b` waits."""
    desk = Desk(execution="reported", **settings)
    desk.submit([job("a", 5, 500), job("b", 5, 600)])
    desk.report("w1", next=True)
    return desk


def ended(desk, name):
    status = desk.request("query", job=name)["reply"]["job"]
    assert status["state"] == "unknown"
    return status.get("ended")


def test_a_second_worker_waits_its_turn_and_cannot_end_the_job():
    desk = held()
    for other in ("w2", None):
        assert desk.report(other, next=True)["reply"]["job"] is None
        for verdict in ("finished", "failed", "returned"):
            assert desk.report(other, **{verdict: "a"})["error"]["code"] == "not_running"
    assert desk.report("w1", next=True)["reply"]["job"] == job("a", 5, 500, data=None, attempt=1)
    desk.report("w1", finished="a")
    assert desk.report("w2", next=True)["reply"]["job"]["id"] == "b"


def test_renewals_and_idle_polls_are_not_steps():
    desk = held()
    for at in range(10, 100, 10):
        reply = desk.report("w1", alive=True, at=at)["reply"]
        assert (reply["unchanged"], reply.get("stop")) == (True, None)
        assert desk.report("w2", next=True)["reply"]["unchanged"]
    assert len(desk.steps) == 2
    assert desk.report("w2", next=True, at=104)["reply"]["job"] is None


def test_a_silent_worker_loses_its_job_and_is_told_so():
    desk = held()
    answers = desk.report("w2", next=True, at=15)
    assert happened(answers) == [("requeued", "a"), ("started", "a")]
    assert answers["reply"]["job"]["attempt"] == 2
    assert desk.steps[-1].conditions.lost == ["w1"]
    assert desk.report("w1", alive=True)["reply"]["stop"] == "lost"
    assert desk.report("w1", finished="a")["error"]["code"] == "not_running"


def test_a_job_that_kills_its_workers_fails_and_the_rest_go_on():
    desk = held(max_attempts=2)
    desk.report("w2", next=True, at=20)
    assert happened(desk.report("w3", next=True, at=40)) == [("failed", "a"), ("started", "b")]
    assert ended(desk, "a") == {
        "how": "failed",
        "at": 40,
        "late_by": 0,
        "detail": "its worker was lost on attempt 2",
    }


@pytest.mark.parametrize("giving_up", [{"returned": "a"}, {"leave": True}])
def test_a_returned_job_costs_no_attempt(giving_up):
    desk = held(max_attempts=1)
    assert happened(desk.report("w1", **giving_up)) == [("requeued", "a")]
    assert desk.report("w2", next=True)["reply"]["job"]["attempt"] == 1


def test_a_cancelled_job_holds_its_lane_until_its_worker_has_stopped():
    desk = held()
    assert desk.request("cancel", jobs=["a"])["reply"]["running"] == ["a"]
    answers = desk.request("cancel", jobs=["a"], running=True, at=1)
    assert (answers["reply"]["cancelled"], happened(answers)) == (["a"], [("cancelled", "a")])
    assert desk.report("w1", alive=True)["reply"]["stop"] == "cancelled"
    assert desk.report("w2", next=True)["reply"]["job"] is None
    answers = desk.report("w1", failed="a", next=True)
    assert (answers["reply"]["stop"], happened(answers)) == ("cancelled", [("started", "b")])
    assert ended(desk, "a")["how"] == "cancelled"


def test_a_worker_that_renews_but_will_not_stop_cannot_hold_the_lane():
    desk = held()
    desk.request("cancel", jobs=["a"], running=True, at=1)
    assert desk.report("w1", alive=True, at=14)["reply"]["stop"] == "cancelled"
    assert desk.report("w2", next=True, at=16)["reply"]["job"]["id"] == "b"


@pytest.mark.parametrize("worker", ["w1", None])
def test_a_job_fails_once_it_is_over_its_time_limit(worker):
    desk = Desk(execution="reported")
    desk.submit([job("a", 1, 3, time_limit="4s", kind=7)])
    given = desk.report(worker, next=True)["reply"]["job"]
    assert (given["time_limit"], given["kind"]) == (4, "7")
    assert ("failed", "a") not in happened(desk.submit([], at=4))
    answers = desk.report(worker, finished="a", at=4.5)
    assert (answers["reply"]["stop"], happened(answers)) == ("time_limit", [("failed", "a")])
    assert ended(desk, "a") == {"how": "failed", "at": 4.5, "late_by": 1.5, "detail": "time_limit"}


def test_a_named_worker_takes_over_from_a_nameless_one_only_long_after_its_plan():
    desk = Desk(execution="reported")
    desk.submit([job("a", 60, 500)])
    desk.report(None, next=True)
    assert desk.report("new", next=True, at=74)["reply"]["job"] is None
    assert happened(desk.report("new", next=True, at=75)) == [("requeued", "a"), ("started", "a")]


def test_silence_and_limits_count_only_while_the_daemon_could_hear():
    desk = Desk("wall", execution="reported")
    desk.now = UNIX
    desk.submit([job("a", 1, UNIX + 900, time_limit=10)])
    desk.report("w1", next=True)
    desk.engine.leases.trusted_until = (UNIX + 5) * 10**6
    assert desk.engine.next_due("R") == (UNIX + 900) * 10**6 + 1
    desk.now = UNIX + 100
    assert happened(desk.submit([])) == []
    assert desk.steps[-1].conditions.spared == ["a"]
    desk.engine.leases.extend_all(desk.now * 10**6)
    desk.engine.leases.trusted_until = None
    assert desk.tick(UNIX + 114) == {}
    assert happened(desk.report("w1", finished="a", detail="x" * 600)) == [("finished", "a")]
    assert ended(desk, "a")["detail"] == "x" * 500
    desk.tick(UNIX + 129)
    assert desk.steps[-1].conditions.lost == ["w1"]


def test_each_kind_of_ending_is_kept():
    desk = Desk(execution="reported", on_overrun="shed")
    desk.submit([job("done", 1, 1), job("dropped", 1, 2), job("withdrawn", 1, 9)])
    desk.report(None, next=True)
    desk.request("cancel", jobs=["withdrawn"])
    desk.report(None, finished="done", at=3)
    assert ended(desk, "done") == {"how": "finished", "at": 3, "late_by": 2, "detail": None}
    assert [ended(desk, name)["how"] for name in ("dropped", "withdrawn")] == ["shed", "cancelled"]
    assert ended(desk, "never") is None


@pytest.mark.parametrize("execution", ["planned", "reported"])
def test_a_pause_starts_nothing_and_reports_what_it_endangers(execution):
    desk = Desk(execution=execution)
    desk.submit([job("a", 2, 10)])
    assert desk.request("control", pause=True)["reply"]["paused"]
    assert desk.submit([job("b", 1, 99)], at=8)["decision"]["rejected"] == [{"id": "b", "reason": "paused"}]
    assert happened(desk.submit([], at=9)) == [("at_risk", "a")]
    assert not desk.request("control", pause=False)["reply"]["paused"]
    assert desk.submit([job("b", 1, 99)])["decision"]["accepted"][0]["start"] == 11


def test_a_pause_with_an_end_admits_from_then_and_lets_the_running_job_finish():
    desk = held()
    assert happened(desk.request("control", pause=True, until=598)) == [("at_risk", "b")]
    reply = desk.report("w1", finished="a", next=True, at=8)["reply"]
    assert (reply["job"], reply["wait"]) == (None, 590)
    decision = desk.submit([job("c", 1, 700), job("d", 1, 100)])["decision"]
    assert (decision["accepted"][0]["start"], decision["rejected"][0]["earliest_deadline"]) == (603, 604)
    assert desk.report("w2", next=True, at=598)["reply"]["job"]["id"] == "b"


def test_an_hour_of_the_day_is_no_end_for_a_pause():
    error = Desk("wall").request("control", pause=True, until=1400)["error"]
    assert error["message"] == "until: that is before 2001; a bare number is read as a Unix time"


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("control", {}),
        ("control", {"pause": False, "until": 9}),
        ("control", {"pause": True, "until": 0}),
        ("control", {"pause": True, "until": "soon"}),
        ("report", {"alive": True}),
        ("report", {"worker": "", "next": True}),
        ("report", {"worker": "w1"}),
        ("report", {"worker": "w1", "leave": True, "next": True}),
        ("report", {"worker": "w1", "failed": "a", "returned": "a"}),
        ("submit", {"jobs": [job("x", 1, 9, time_limit=0)]}),
        ("submit", {"jobs": [job("x", 1, 9, priority=0.5)]}),
    ],
)
def test_a_wrong_request_changes_nothing(kind, fields):
    desk = held()
    assert desk.request(kind, **fields)["error"]["code"] == "bad_request"
    assert len(desk.steps) == 2
