"""Recordings in which the daemon lies. Each must be refuted, at the right job."""

import copy
import json
import random
from collections import Counter

import pytest

from admitd.audit.verify.claims import FalseClaimError
from tests.support.commands import run
from tests.support.desk import FIGURE_1, Desk, job
from tests.support.processes import admitd
from tests.verify.streams import (
    REQUESTS,
    Traffic,
    find,
    kind_of,
    publish_schedule,
    refuted,
    unchecked,
    verified,
)

COUNTS = ("v", "count", "offset", "lane", "attempt")


def said(recording, kind, nth=-1):
    return find(recording, kind, nth)["payload"]


def planned(name, duration, deadline, start):
    return job(name, duration, deadline, start=start, finish=start + duration)


def test_a_feasible_but_suboptimal_decision_whose_certificates_count_a_longer_job():
    desk = Desk()
    desk.submit([job("long", 4, 4), job("a", 2, 4), job("b", 2, 4)])
    # All of this adds up: with `long` accepted, neither short job fits.
    said(desk.recording, "decision").update(
        accepted=[planned("long", 4, 4, 0)],
        rejected=[
            {"id": name, "reason": "no_room", "max_duration": 0, "earliest_deadline": 6} for name in "ab"
        ],
    )
    said(desk.recording, "certificate")["certificates"] = [
        {"job": name, "threshold": 4, "demand": 6, "excess": 2} for name in "ab"
    ]
    error = refuted(desk.recording)
    assert error.job == "a"
    assert "not the optimal decision" in str(error)


def test_the_lesser_value_of_two_equal_jobs():
    desk = Desk()
    desk.submit([job("cheap", 2, 2, value=9), job("dear", 2, 2, value=5)])
    said(desk.recording, "submit")["jobs"][0]["value"] = 1
    assert refuted(desk.recording).job == "dear"


def test_a_promise_that_displaces_an_earlier_one():
    desk, alone = Desk(), Desk()
    desk.submit([job("first", 4, 5)])
    alone.submit([])
    alone.submit([job("second", 2, 3)])
    error = refuted(desk.recording + alone.recording[3:])
    assert error.job == "second"
    assert "a promise would be late by 1" in str(error)


def test_a_job_booked_twice():
    desk, forgetful = Desk(), Desk()
    desk.submit([job("a", 1, 9)])
    forgetful.submit([])
    forgetful.submit([job("a", 1, 9)])
    assert "should have been rejected as duplicate" in str(refuted(desk.recording + forgetful.recording[3:]))


def test_a_promise_that_vanishes_from_the_schedule():
    desk = Desk()
    desk.submit(FIGURE_1)
    publish_schedule(desk)
    said(desk.recording, "schedule").update(count=1, work=1, slack=6, jobs=[planned("gamma", 1, 7, 0)])
    assert refuted(desk.recording).job == "beta"


def test_a_rejection_with_no_certificate():
    desk = Desk()
    desk.submit(FIGURE_1)
    desk.submit([job("delta", 9, 3)])
    desk.recording.remove(find(desk.recording, "certificate", 0))
    assert "has no certificate" in str(refuted(desk.recording, whole=True))
    assert unchecked(verified(desk.recording), "no certificate") == 1


def test_a_repeat_that_gets_another_answer():
    desk = Desk()
    desk.submit(FIGURE_1, id="b1")
    desk.submit(FIGURE_1, id="b1")
    said(desk.recording, "decision")["rejected"][0]["max_duration"] = 2
    assert "differs from the one given on line 2" in str(refuted(desk.recording))


def test_a_repeat_that_is_refused_as_another_request():
    desk = Desk()
    desk.submit(FIGURE_1, id="b1")
    desk.submit([], id="b1")
    said(desk.recording, "submit")["jobs"] = FIGURE_1
    assert "id_reused is false" in str(refuted([line | {"segment": 1} for line in desk.recording]))


def test_an_overrun_that_is_kept_quiet():
    desk = Desk(execution="reported")
    desk.submit([job("a", 2, 4), job("b", 2, 4)])
    desk.request("report", next=True)
    desk.request("report", finished="a", at=3)
    events = said(desk.recording, "event")["events"]
    events[:] = [event for event in events if event["type"] != "at_risk"]
    assert refuted(desk.recording).job == "b"


def test_more_promises_shed_than_need_be():
    desk = Desk(execution="reported", on_overrun="shed")
    desk.submit([job("a", 2, 4), job("b", 2, 4)])
    desk.request("cancel", jobs=[], at=1)
    said(desk.recording, "event")["events"].append({"type": "shed", "job": "a", "at": 1})
    assert "1 would have been enough" in str(refuted(desk.recording))


def test_the_first_of_two_false_claims_is_named():
    desk = Desk()
    desk.submit(FIGURE_1)
    desk.submit([job("delta", 9, 3)])
    for nth in (0, 1):
        said(desk.recording, "decision", nth)["rejected"][0]["earliest_deadline"] += 1
    error = refuted(desk.recording)
    assert (error.line, error.job) == (2, "alpha")


def test_a_limit_rejection_with_no_counter_offer():
    desk = Desk()
    desk.submit([job("a", 1, 9), job("b", 2, 9)], max_accept=1)
    said(desk.recording, "decision")["rejected"] = [{"id": "b", "reason": "limit"}]
    assert "counter-offer is missing" in str(refuted(desk.recording))


def test_a_numbered_recording_shows_a_certificate_that_was_never_sent():
    desk = Desk()
    desk.submit([])
    publish_schedule(desk)
    desk.submit(FIGURE_1)
    desk.submit([])
    place = desk.recording.index(find(desk.recording, "certificate"))
    before, after = desk.recording[:place], desk.recording[place + 1 :]
    assert "has no certificate" in str(refuted([line | {"segment": 1} for line in before + after]))
    with_a_gap = [line | {"segment": 1} for line in before] + [line | {"segment": 2} for line in after]
    assert unchecked(verified(with_a_gap), "no certificate") == 1


@pytest.mark.parametrize("content", ["", '{"topic": "home/door/event", "payload": {"open": true}}\n'])
def test_checking_nothing_is_a_failure(content):
    assert "holds no answer" in run("verify", "-", stdin=content, status=1).stderr


def numbers_in(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from numbers_in(value[key], (*path, key))
    elif type(value) in (int, float):
        yield path


def test_no_number_in_an_answer_can_be_changed_unnoticed():
    # Left out: other true thresholds exist, a wrong seq looks like a gap, and settings are not claims.
    free = {"threshold", "seq", "settings", "data"}
    tried, missed = Counter(), Counter()
    for seed in range(12):
        pick, traffic = random.Random(seed), Traffic(seed, clock="logical", on_overrun="keep")
        lines = traffic.without("configure", "repeat").run(30)
        assert verified(lines).checked["decisions"]
        claims = [
            (position, path)
            for position, line in enumerate(lines)
            if kind_of(line) not in (*REQUESTS, "error")
            for path in numbers_in(line["payload"])
            if free.isdisjoint(path) and path != ("at",)
        ]
        for position, (*parents, field) in pick.sample(claims, 60):
            forged = lines[:]
            forged[position] = copy.deepcopy(lines[position])
            holder = forged[position]["payload"]
            for key in parents:
                holder = holder[key]
            holder[field] += pick.choice([-1, 1]) * (1 if field in COUNTS or "tiers" in parents else 1e-6)
            claim = kind_of(lines[position]), field
            tried[claim] += 1
            try:
                verified(forged, whole=True)
                missed[claim] += 1
            except FalseClaimError:
                pass
    assert len(tried) > 25
    assert missed == {}


@pytest.mark.parametrize(("excess", "status", "words"), [(1, 0, "No false claim"), (2, 1, "job 'alpha'")])
def test_the_command_says_so_in_its_exit_status(excess, status, words):
    desk = Desk()
    desk.submit(FIGURE_1)
    said(desk.recording, "certificate")["certificates"][0]["excess"] = excess
    recording = "".join(json.dumps(line) + "\n" for line in desk.recording)
    done = admitd("verify", "-", stdin=recording, status=None)
    assert done.returncode == status
    assert words in done.stdout + done.stderr
