"""True answers do not make a good history. The summary gives the share of promises kept."""

import json

from tests.support.commands import run
from tests.support.desk import Desk, job
from tests.verify.streams import kind_of, unchecked, verified


def worked(lengths, **settings):
    """Each job is promised alone for 10 s from its submit, and takes the next of these lengths."""
    desk = Desk(execution="reported", **settings)
    for number, length in enumerate(lengths):
        assert desk.submit([job(f"j{number}", 1, 100 * number + 10)], at=100 * number)["decision"]["accepted"]
        desk.request("report", next=True)
        desk.request("report", finished=f"j{number}", at=100 * number + length)
    return desk


def test_a_history_in_which_half_the_promises_broke_is_no_clean_bill():
    recording = "".join(json.dumps(line) + "\n" for line in worked([1, 11], confidence=900_000).recording)
    assert run("verify", "-", stdin=recording).stdout.splitlines()[0] == (
        "Target missed. Promises kept: 1 of 2 (50%), against a target of 90%. Broken: 1 finished late."
    )


def test_a_target_that_is_met_follows_the_counts():
    lines = str(verified(worked([1] * 9 + [11], confidence=900_000).recording)).splitlines()
    assert lines[0] == "No false claim. Checked:"
    assert "Promises kept: 9 of 10 (90%), against a target of 90%. Broken: 1 finished late." in lines


def test_without_confidence_every_promise_should_be_kept():
    assert "Target missed" not in str(verified(worked([1, 10]).recording))
    assert "Target missed. Promises kept: 2 of 3 (66.6%)" in str(verified(worked([1, 10, 11]).recording))


def test_which_endings_break_a_promise():
    desk = Desk(execution="reported", max_attempts=1)
    names = ["limited", "crashed", "orphaned", "withdrawn", "abandoned", "forgotten"]
    desk.submit([job(name, 1, 50 + n, time_limit=99 if n else 2) for n, name in enumerate(names)])
    desk.request("report", next=True)
    desk.report("w", next=True, at=3)
    desk.report("w", failed="crashed", next=True)
    desk.request("cancel", jobs=["withdrawn"], at=30)
    desk.request("cancel", jobs=["abandoned"], at=60)
    assert verified(desk.recording).outcomes == {
        1: {"failed": 2, "cancelled": 1, "still open after their deadline": 1}
    }
    desk = Desk(execution="reported", on_overrun="shed")
    desk.submit([job("a", 2, 4)])
    desk.submit([], at=3)
    assert verified(desk.recording).outcomes == {1: {"shed": 1}}


def test_a_late_start_counts_the_promises_that_it_saw_made():
    lines = worked([11, 1, 11]).recording
    summary = verified(lines[[kind_of(line) for line in lines].index("report") :])
    assert summary.outcomes == {1: {"kept": 1, "finished late": 1}}
    assert unchecked(summary, "earlier promises were kept") == 1
