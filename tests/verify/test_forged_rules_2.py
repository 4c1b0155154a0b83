"""Lies about what rules 2 added. Each must be refuted, and the true recording must pass."""

import pytest

from tests.support.desk import Desk, job
from tests.support.shop import Shop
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


def test_a_job_planned_or_started_before_its_release():
    desk = Desk(execution="reported")
    [planned] = desk.submit([job("a", 5, 50, not_before=10)])["decision"]["accepted"]
    assert "should be 15" in objection(desk, "decision", accepted=[planned | {"start": 0, "finish": 5}])
    assert "not in its lane" in objection(desk, "decision", accepted=[planned | {"position": 1}])
    eager = at_work(job("a", 5, 50))
    desk.recording += eager.recording[3:]
    assert "starts before its release" in str(refuted(desk.recording))


def test_a_place_that_makes_an_earlier_promise_late():
    desk = Desk()
    desk.submit([job("a", 5, 15, not_before=10)])
    [planned] = desk.submit([job("b", 12, 50)])["decision"]["accepted"]
    forged = planned | {"position": 0, "start": 0, "finish": 12}
    assert "would be late by 2" in objection(desk, "decision", accepted=[forged])
    assert "'no_place' is false" in objection(
        desk, "decision", accepted=[], rejected=[refusal("b", "no_place")]
    )


def test_a_certificate_that_counts_a_job_from_before_its_interval():
    desk = Desk()
    desk.submit([job("early", 3, 20), job("a", 6, 20, not_before=10)])
    [proof] = desk.submit([job("b", 6, 20, not_before=10)])["certificate"]["certificates"]
    assert (proof["since"], proof["demand"]) == (10, 12)
    assert "demand is 15" in objection(
        desk, "certificate", certificates=[proof | {"demand": 15, "excess": 5}]
    )
    assert "after its release" in objection(
        desk, "certificate", certificates=[proof | {"since": 11, "excess": 3}]
    )
    assert "does not fit by" in objection(desk, "decision", rejected=[refusal("b", "no_room", 4, 21)])


def test_a_group_that_is_split_or_planned_out_of_order():
    desk = Desk(lanes=2)
    first, second = desk.submit([job("a", 5, 40), job("b", 5, 50, after=["a"])])["decision"]["accepted"]
    beside = second | {"lane": 1 - first["lane"], "position": 0, "start": 0, "finish": 5}
    assert "before 'a' has finished" in objection(desk, "decision", accepted=[first, beside])
    assert "accepted in part" in objection(
        desk, "decision", accepted=[first], rejected=[refusal("b", "no_place")]
    )


def test_a_dependency_that_is_not_there_or_is_overlooked():
    desk = at_work(job("a", 5, 50))
    desk.submit([job("b", 5, 50, after=["a"])])
    blamed = {"id": "b", "reason": "dependency", "because": "a"}
    assert "'dependency' is false" in objection(desk, "decision", accepted=[], rejected=[blamed])
    desk.report("w", failed="a")
    assert "is not cancelled" in objection(desk, "event", events=[event("failed", "a", 0)])


def test_a_follower_that_is_cancelled_or_given_other_inputs_though_all_went_well():
    desk = at_work(job("a", 5, 40), job("b", 5, 50, after=["a"]))
    given = desk.report("w", finished="a", result=7, next=True)["reply"]["job"]
    assert "its result" in objection(desk, "reply", job=given | {"inputs": {"a": 8}})
    events = [event("finished", "a", 0, result=7), event("cancelled", "b", 0, detail="dependency")]
    assert "nothing calls for its cancelled" in objection(desk, "event", events=events)
    assert "before a job that it follows" in str(refuted(handed_out_first("b")))


def handed_out_first(name):
    desk = at_work(job("a", 5, 40), job("b", 5, 50, after=["a"]))
    said(desk.recording, "event")["events"][0]["job"] = said(desk.recording, "reply")["job"]["id"] = name
    return desk.recording


def test_a_machine_that_lacks_what_a_job_needs_or_is_taken_to_be_faster():
    desk = Shop(machines=[{"name": "big", "speed": 2, "has": ["80gb"]}, {"name": "small"}])
    [planned] = desk.submit([job("a", 8, 50, needs=["80gb"])])["decision"]["accepted"]
    elsewhere = planned | {"lane": 1, "machine": "small", "finish": 8}
    assert "lacks what it needs" in objection(desk, "decision", accepted=[elsewhere])
    assert "should be 4" in objection(desk, "decision", accepted=[planned | {"finish": 2}])
    lacking = [{"id": "a", "reason": "no_machine"}]
    assert "'no_machine' is false" in objection(desk, "decision", accepted=[], rejected=lacking)


def test_a_change_of_settings_that_is_misreported():
    desk = Shop(lanes=2)
    desk.submit([job("a", 6, 10), job("b", 6, 10)])
    assert desk.control(set={"lanes": 1})["at_risk"] == 1
    assert "at_risk is 0" in objection(desk, "reply", at_risk=0)
    assert "the setting lanes is 1" in objection(desk, "control", set={"lanes": 3})
    assert "no step that says so" in objection(desk, "reply", configured=None)


def test_work_by_hand_that_nobody_recorded():
    desk = Desk(execution="reported")
    desk.submit([job("a", 5, 10), job("b", 5, 50)])
    desk.request("report", started="b", at=1)
    assert "nothing calls for its started" in objection(desk, "report", started="a")
    desk.request("report", job="b", remaining=20)
    assert "late_by is 16" in objection(desk, "report", remaining=10)


def test_a_value_that_is_overstated_and_a_share_or_a_saving_that_does_not_exist():
    desk = Shop(maximize="value")
    [planned] = desk.submit([job("dear", 4, 4, value=9), job("cheap", 1, 4)])["decision"]["accepted"]
    assert "value should be 9" in objection(desk, "rank", value=10, value_bound=10)
    assert "value_bound no less" in objection(desk, "rank", value_bound=8)
    assert "not learned" in objection(desk, "decision", accepted=[planned | {"expected": 3, "finish": 3}])
    assert "'over_share' is false" in objection(desk, "decision", rejected=[refusal("cheap", "over_share")])
