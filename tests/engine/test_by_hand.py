"""Work that a person records."""

from tests.support.desk import Desk, happened, job


def workshop(**settings):
    desk = Desk(execution="reported", **settings)
    desk.submit([job("urgent", 2, 3), job("later", 5, 100)])
    return desk


def test_a_job_is_started_out_of_turn_and_the_reply_names_what_that_makes_late():
    desk = workshop()
    for dry_run in (True, False):
        answers = desk.report(None, started="later", dry_run=dry_run)
        assert (answers["reply"]["at_risk"], answers["reply"]["late"]) == (
            1,
            [{"job": "urgent", "late_by": 4}],
        )
        assert len(desk.steps) == 2 - dry_run
    assert desk.report(None, started="urgent")["error"]["code"] == "lane_busy"


def test_no_worker_takes_over_a_job_that_runs_by_hand_and_no_lane_falls_vacant():
    desk = workshop(lanes=2)
    desk.report(None, started="later")
    assert desk.submit([], at=1000)["decision"].get("vacant") is None
    assert desk.report("w", next=True)["reply"]["job"]["id"] == "urgent"
    assert desk.report("w", finished="urgent", next=True, at=1001)["reply"]["job"] is None
    assert happened(desk.report(None, finished="later")) == [("finished", "later")]


def test_a_waiting_job_is_done_at_once_and_teaches_no_length():
    desk = workshop(confidence=990_000)
    desk.report(None, started="urgent")
    assert happened(desk.report(None, started="later", finished="later")) == [
        ("started", "later"),
        ("finished", "later"),
    ]
    assert (desk.resource.durations.promises_kept, desk.resource.is_cautious) == (1, False)
    desk.report(None, started="urgent", finished="urgent", at=2.5)
    assert desk.resource.is_cautious


def test_remaining_moves_the_plan():
    desk = workshop()
    desk.report(None, started="urgent")
    reply = desk.report(None, job="urgent", remaining="1m40s", at=1)["reply"]
    assert reply["late"] == [{"job": "urgent", "late_by": 98}, {"job": "later", "late_by": 6}]
    assert desk.report(None, job="later", remaining=1)["error"]["code"] == "not_running"


def test_a_person_may_end_a_workers_job_and_the_worker_is_told():
    desk = workshop()
    desk.report("w", next=True)
    assert happened(desk.report(None, started="urgent", failed="urgent")) == [("failed", "urgent")]
    assert desk.report("w", alive=True)["reply"]["stop"] == "cancelled"
