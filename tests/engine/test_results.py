"""Results and retries."""

import copy
import pickle

import pytest

import admitd
from admitd.protocol.requests import Limits
from tests.support.desk import Desk, at_work, happened, job


def test_a_result_is_on_the_event_and_the_ending():
    desk = at_work(job("a", 1, 5))
    [event] = desk.report("w", finished="a", result={"loss": [0.5]}, at=7)["events"]
    assert event == {"type": "finished", "job": "a", "at": 7, "late_by": 2, "result": {"loss": [0.5]}}
    assert desk.request("query", job="a")["reply"]["job"]["ended"]["result"] == {"loss": [0.5]}


def test_a_result_over_the_limit_fails_its_job_and_the_worker_goes_on():
    desk = at_work(job("a", 1, 5, retries=3), job("b", 1, 9), limits=Limits(data_bytes=10))
    answers = desk.report("w", finished="a", result="x" * 20, next=True)
    assert happened(answers) == [("failed", "a"), ("started", "b")]
    assert "22 bytes" in answers["events"][0]["detail"]


def test_a_failed_job_is_retried_so_many_times_and_keeps_its_attempts():
    desk = at_work(job("a", 1, 50, retries=2), max_attempts=1)
    for attempt in (2, 3):
        answers = desk.report("w", failed="a", detail="out of memory", next=True)
        assert (answers["events"][0]["type"], answers["events"][0]["detail"]) == ("requeued", "out of memory")
        assert answers["reply"]["job"]["attempt"] == attempt
    assert happened(desk.report("w", failed="a")) == [("failed", "a")]


def test_a_lost_worker_is_told_by_the_attempt_that_it_was_given():
    desk = at_work(job("a", 1, 500, retries=1), max_attempts=1)
    assert desk.report("w", failed="a", next=True)["reply"]["job"]["attempt"] == 2
    assert desk.report("w2", next=True, at=20)["events"][0]["detail"].endswith("lost on attempt 2")


@pytest.mark.parametrize(("at", "event"), [(1, "requeued"), (2, "failed"), (9, "failed")])
def test_a_retry_costs_no_other_promise_and_is_itself_on_time(at, event):
    desk = at_work(job("a", 2, 5, retries=1), job("b", 3, 6))
    assert happened(desk.report("w", failed="a", at=at))[0] == (event, "a")


@pytest.mark.parametrize(
    ("kind", "fields"),
    [("submit", {"jobs": [job("a", 1, 5, retries=1)]}), ("report", {"finished": "a", "result": 1})],
)
def test_rules_1_refuses_new_fields(kind, fields):
    assert "needs rules 2" in Desk(execution="reported", rules=1).request(kind, **fields)["error"]["message"]


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda tree: pickle.loads(pickle.dumps(tree))])
def test_a_copy_of_a_tree_stands_alone(clone):
    tree = admitd.AdmitsTree()
    for deadline in range(10, 100, 3):
        tree.add(deadline, 2)
    twin = clone(tree)
    twin.add(10, 5)
    assert (tree.slack(), twin.slack(), twin.admits(97, 32), twin.admits(97, 33)) == (8, 3, True, False)
