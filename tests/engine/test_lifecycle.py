"""Cancelling, querying, reporting, and promises that run late."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from tests.core.exhaustive import is_feasible, subsets
from tests.support.desk import Desk, job

UNIX = 1_800_000_000


def events(answers):
    return [
        tuple(event[key] for key in ("type", "job", "late_by") if key in event)
        for event in answers.get("events", [])
    ]


def waiting(desk):
    return [entry["id"] for entry in desk.request("query")["reply"]["jobs"]]


def working(**settings):
    """`a` has been running since 0, and the plan has no slack."""
    desk = Desk(execution="reported", **settings)
    desk.submit(
        [
            job("a", 2, 2, data={"file": "a.pdf"}),
            job("b", 4, 6),
            job("c", 1, 7),
            job("d", 1, 8),
            job("e", 1, 30),
        ]
    )
    desk.request("report", next=True)
    return desk


def test_a_planned_job_starts_strictly_after_its_start_and_ends_at_its_finish():
    desk = Desk()
    desk.submit([job("a", 2, 9), job("b", 2, 9)])
    assert events(desk.submit([], at=0)) == []
    assert events(desk.submit([], at=0.000001)) == [("started", "a")]
    assert events(desk.submit([], at=2)) == [("finished", "a")]
    assert desk.submit([job("urgent", 1, 3)])["decision"]["accepted"][0]["start"] == 2


def test_cancel_frees_room_at_once():
    desk = Desk()
    desk.submit([job("a", 2, 2), job("b", 3, 5)])
    answers = desk.request("cancel", jobs=["b", "nobody", "a"], at=1)
    reply = answers["reply"]
    assert (reply["cancelled"], reply["unknown"], reply["running"]) == (["b"], ["nobody"], ["a"])
    assert events(answers) == [("started", "a"), ("cancelled", "b")]
    assert desk.submit([job("c", 3, 5)])["decision"]["rejected"] == []


def test_query_pages_through_the_schedule_and_looks_up_a_job():
    desk = Desk()
    desk.submit([job(number, 1, 3000 - number) for number in range(2500)])
    pages = [desk.request("query", offset=offset)["reply"] for offset in (0, 1000, 2000, 3000)]
    assert [entry["finish"] for page in pages for entry in page["jobs"]] == list(range(1, 2501))
    assert {(page["count"], page["work"], page["slack"], page["seq"]) for page in pages} == {
        (2500, 2500, 500, 1)
    }
    assert desk.request("query", job=0)["reply"]["job"] == job(
        "0", 1, 3000, state="waiting", start=2499, finish=2500
    )
    assert desk.request("query", job="x")["reply"]["job"] == {"id": "x", "state": "unknown"}


def test_a_worker_that_restarts_is_given_its_running_job_again():
    answers = working().request("report", next=True, at=1)
    assert answers["reply"]["job"] == job("a", 2, 2, data={"file": "a.pdf"})
    assert events(answers) == []


def test_an_early_finish_frees_room():
    desk = working()
    assert desk.submit([job("x", 1, 3)], at=1)["decision"]["accepted"] == []
    assert desk.request("report", finished="a", at=1)["reply"]["job"] is None
    assert desk.submit([job("x", 1, 3)], at=1)["decision"]["rejected"] == []


def test_a_repeated_report_ends_only_one_job():
    desk = working()
    first = desk.request("report", id="once", failed="a", next=True, at=1)
    assert events(first) == [("failed", "a"), ("started", "b")]
    assert desk.request("report", id="once", failed="a", next=True, at=1) == {"reply": first["reply"]}
    assert desk.resource.lanes[0].state.run.id == "b"


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"finished": "b"}, "not_running"),
        ({"finished": "a", "failed": "a"}, "bad_request"),
        ({}, "bad_request"),
    ],
)
def test_a_wrong_report_changes_nothing(fields, code):
    desk = working()
    assert desk.request("report", at=50, **fields)["error"]["code"] == code
    assert (desk.resource.now, desk.resource.lanes[0].state.run.id) == (0, "a")


def test_reports_need_reported_execution():
    assert Desk().request("report", next=True)["error"]["code"] == "not_reported"


def test_an_overrun_warns_once_of_each_promise_and_keeps_them_all():
    desk = working()
    assert events(desk.submit([], at=3.5)) == [("at_risk", name, 1.5) for name in "abcd"]
    assert events(desk.submit([], at=4)) == []
    assert events(desk.submit([], at=24)) == [("at_risk", "e", 1)]
    assert waiting(desk) == list("bcde")


def test_no_job_is_admitted_at_the_cost_of_an_endangered_one():
    answers = working().submit([job("ahead", 0.1, 5), job("behind", 1, 11)], at=3)
    assert [entry["id"] for entry in answers["decision"]["accepted"]] == ["behind"]


def test_shedding_drops_one_long_job_to_save_two_short_ones():
    desk = working(on_overrun="shed")
    assert events(desk.request("report", finished="a", next=True, at=3)) == [
        ("finished", "a", 1),
        ("shed", "b"),
        ("started", "c"),
    ]
    assert waiting(desk) == ["d", "e"]


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 22)), max_size=9), st.integers(0, 15))
def test_shedding_drops_the_fewest(offers, idle):
    desk = Desk(execution="reported", on_overrun="shed")
    decision = desk.submit([job(number, *offer) for number, offer in enumerate(offers)])["decision"]
    promised = {entry["id"]: offers[int(entry["id"])] for entry in decision["accepted"]}
    shed = [name for _, name, *_ in events(desk.submit([], at=idle))]
    kept = waiting(desk)
    assert sorted(shed + kept) == sorted(promised)
    assert is_feasible([promised[name] for name in kept], idle)
    assert len(kept) == max(len(jobs) for jobs in subsets(list(promised.values())) if is_feasible(jobs, idle))


def test_a_worker_that_does_not_pull_is_noticed_at_that_microsecond():
    desk = Desk("wall", execution="reported")
    desk.now = UNIX
    desk.submit([job("a", 2, UNIX + 5)])
    assert desk.engine.next_due("R") == (UNIX + 3) * 10**6 + 1
    assert desk.tick(UNIX + 3) == {}
    assert events(desk.tick(UNIX + 3.5)) == [("at_risk", "a", 0.5)]
    assert desk.engine.next_due("R") is None


@pytest.mark.parametrize(
    ("on_overrun", "expected"),
    [("keep", [("at_risk", "b", 1), ("at_risk", "c", 1)]), ("shed", [("shed", "b")])],
)
def test_raising_the_overhead_is_an_overrun(on_overrun, expected):
    desk = Desk(on_overrun=on_overrun)
    desk.submit([job("a", 1, 2), job("b", 2, 4), job("c", 1, 6)])
    assert events(desk.configure(replace(desk.settings, overhead=1_000_000))) == expected
