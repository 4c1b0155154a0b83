"""Lies about what rules 2 added. Each must be refuted, and the true recording must pass."""

import pytest

from tests.support.desk import Desk, job
from tests.verify.streams import refuted
from tests.verify.test_forged_features import at_work, event, objection
from tests.verify.test_forgeries import said


def refusal(name, reason, max_duration=0, earliest_deadline=999):
    return {
        "id": name,
        "reason": reason,
        "max_duration": max_duration,
        "earliest_deadline": earliest_deadline,
    }


def test_a_pool_that_is_called_unattended_under_its_worker():
    desk = at_work(job("a", 5, 50))
    desk.submit([job("b", 5, 50)])
    assert "called unattended" in objection(desk, "decision", unattended=True)
    assert "'no_worker' is false" in objection(
        desk, "decision", accepted=[], rejected=[refusal("b", "no_worker")]
    )


@pytest.mark.parametrize("was_lost", [False, True])
def test_no_worker_for_a_job_that_would_outlast_the_outage(was_lost):
    desk = at_work() if was_lost else Desk(execution="reported")
    desk.submit([job("a", 5, 40)], at=20)
    assert "'no_worker' is false" in objection(
        desk, "decision", accepted=[], rejected=[refusal("a", "no_worker")]
    )


def test_a_promise_made_with_no_worker_where_one_is_required():
    desk = Desk(execution="reported")
    desk.submit([job("a", 5, 40)])
    settings = said(desk.recording, "decision")["settings"] | {"require_worker": True}
    assert "rejected as no_worker" in objection(desk, "decision", settings=settings)


def test_a_late_ending_that_is_kept_quiet():
    desk = at_work(job("a", 5, 6))
    desk.report("w", finished="a", at=8)
    assert "late_by is none, but should be 2" in objection(desk, "event", events=[event("finished", "a", 8)])


def test_a_result_that_is_changed_or_lost():
    desk = at_work(job("a", 5, 50))
    desk.report("w", finished="a", result={"pages": 3})
    for forged in ({"result": {"pages": 4}}, {}):
        assert "its result" in objection(desk, "event", events=[event("finished", "a", 0, **forged)])
    status = desk.request("query", job="a")["reply"]["job"]
    assert "its result" in objection(desk, "reply", job=status | {"ended": status["ended"] | {"result": 0}})


def test_a_retry_too_many():
    desk = at_work(job("a", 5, 50, retries=1))
    given = desk.report("w", failed="a", next=True)["reply"]["job"]
    assert "attempt is 1" in objection(desk, "reply", job=given | {"attempt": 1})
    desk.report("w", failed="a")
    assert "no retry left" in objection(desk, "event", events=[event("requeued", "a", 0)])


def test_a_retry_at_the_cost_of_another_promise():
    desk = at_work(job("a", 5, 10, retries=1), job("b", 5, 11))
    desk.report("w", failed="a", at=5)
    assert "makes a promise late: 'b'" in objection(desk, "event", events=[event("requeued", "a", 5)])


def test_a_job_handed_out_while_its_id_is_being_stopped():
    desk = at_work(job("a", 5, 50), lanes=2)
    desk.request("cancel", jobs=["a"], running=True)
    desk.submit([job("a", 5, 50), job("b", 5, 60)])
    given = desk.report("other", next=True)["reply"]["job"]
    [started] = said(desk.recording, "event")["events"]
    assert given["id"] == started["job"] == "b"
    given["id"] = said(desk.recording, "reply")["job"]["id"] = started["job"] = "a"
    assert "has still to stop it" in str(refuted(desk.recording))


def test_a_promise_that_is_shed_in_vain():
    desk = Desk(execution="reported", on_overrun="shed")
    desk.submit([job("low", 1, 9, priority=-1), job("a", 4, 9), job("b", 4, 9, priority=1)])
    desk.request("cancel", jobs=[], at=3)
    shed = [event("shed", name, 3) for name in ("low", "a")]
    assert "could have stayed" in objection(desk, "event", events=shed)
