"""Whatever the engine says must verify, however the recording was mangled on its way to the file."""

import itertools
import json
import random
from collections import Counter

import pytest

from admitd.engine import states
from tests.support.commands import run
from tests.support.desk import FIGURE_1, Desk, job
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

HARMLESS = ("grounds of errors", "forecast", "dry runs", "earlier promises")


@pytest.mark.parametrize(
    ("clock", "execution", "on_overrun", "policy"),
    list(
        itertools.product(
            ["logical", "wall"], ["planned", "reported"], ["keep", "shed"], ["greedy", "reserve"]
        )
    ),
)
def test_every_claim_of_the_engine_is_checked_and_true(clock, execution, on_overrun, policy):
    for number in range(8):
        seed = f"{clock} {execution} {on_overrun} {policy} {number}"
        traffic = Traffic(seed, clock=clock, execution=execution, on_overrun=on_overrun, policy=policy)
        summary = verified(traffic.run(80))
        assert summary.checked["decisions"] == sum(step.kind == "submit" for step in traffic.desk.steps)
        assert [what for what in summary.unchecked if not any(words in what for words in HARMLESS)] == [], (
            seed
        )
        assert unchecked(summary, "earlier promises") == unchecked(summary, "dry runs at a time"), seed


def test_the_streams_reach_every_reason_and_event():
    seen = Counter()
    for line in (line for seed in range(30) for line in Traffic(seed).run(80)):
        seen.update(entry["reason"] for entry in line["payload"].get("rejected", []))
        seen.update(event["type"] for event in line["payload"].get("events", []))
        seen[line["payload"].get("code")] += 1
    reasons = ["no_room", "expired", "duplicate", "limit", "all_or_none", "reserved", "full"]
    events = ["started", "finished", "failed", "cancelled", "at_risk", "shed"]
    assert [name for name in [*reasons, *events, "id_reused", "bad_request"] if seen[name] < 5] == []


def in_flight(lines, pick):
    """Requests come up to a dozen lines early, in their order."""
    positions, last = [], -99
    for position, line in enumerate(lines):
        if kind_of(line) in REQUESTS:
            position = last = max(last, position - pick.randrange(12))
        positions.append(position)
    return [line for _, line in sorted(zip(positions, lines, strict=True), key=lambda pair: pair[0])]


def duplicated(lines, pick):
    lines = lines[:]
    for _ in range(len(lines) // 5):
        source = pick.randrange(len(lines))
        lines.insert(min(source + pick.choice([1, 2, 30, 200]), len(lines)), lines[source])
    return lines


def topics_delayed(lines, pick):
    delays = {
        kind: pick.randrange(15) for kind in ("decision", "rank", "certificate", "event", "reply", "schedule")
    }
    return [
        line
        for _, line in sorted(enumerate(lines), key=lambda pair: pair[0] + delays.get(kind_of(pair[1]), 0))
    ]


def started_late(lines, pick):
    return lines[pick.randrange(len(lines)) :]


def cut_short(lines, pick):
    return lines[: pick.randrange(len(lines))]


def with_a_gap(lines, pick):
    """The recorder was away for at least one whole step."""
    queries = {line["payload"]["id"] for line in lines if kind_of(line) == "query"}
    while True:
        first = pick.randrange(len(lines))
        rest = lines[:first] + lines[first + pick.randrange(40) :]
        if steps_in(rest, queries) != steps_in(lines, queries):
            return rest


def steps_in(lines, queries):
    answers = (
        line["payload"]
        for line in lines
        if kind_of(line) in ("decision", "event", "reply", "rank", "certificate")
    )
    return {
        answer["seq"] for answer in answers if answer.get("id") not in queries and not answer.get("dry_run")
    }


def some_topics(lines, pick):
    left_out = pick.choice(
        [REQUESTS, ("schedule", "error"), ("rank", "certificate", "event"), ("rank", "certificate")]
    )
    return [line for line in lines if kind_of(line) not in left_out]


@pytest.mark.parametrize("mangle", [in_flight, duplicated, topics_delayed])
def test_disorder_costs_no_check(mangle):
    for seed in range(25):
        lines = Traffic(seed).run(60)
        clean, mangled = verified(lines), verified(mangle(lines, random.Random(seed)))
        for subject in ("decisions", "decisions proved optimal", "promises", "events"):
            assert mangled.checked[subject] == clean.checked[subject], seed
        assert not unchecked(mangled, "earlier promises") > unchecked(mangled, "dry runs at"), seed


@pytest.mark.parametrize("mangle", [started_late, cut_short, with_a_gap, some_topics])
def test_losses_raise_no_false_alarm(mangle):
    checked = Counter()
    for seed in range(50):
        pick = random.Random(seed)
        lines = Traffic(seed).run(50)
        lines = mangle(in_flight(lines, pick) if seed % 2 else lines, pick)
        checked += verified(duplicated(lines, pick) if seed % 3 else lines).checked
    assert checked["decisions proved optimal"] > 100


def test_resources_and_prefixes_are_independent():
    recordings = [Traffic(seed).run(40) for seed in range(3)]
    for lines, base in zip(recordings, ["admitd/R", "admitd/S", "site/admitd/R"], strict=True):
        for line in lines:
            line["topic"] = f"{base}/{kind_of(line)}"
            if kind_of(line) not in REQUESTS:
                line["payload"]["resource"] = base[-1]
    mixed = verified([line for lines in itertools.zip_longest(*recordings) for line in lines if line])
    assert mixed.checked == sum((verified(lines).checked for lines in recordings), Counter())
    assert mixed.checked["resources"] == 3


def three_batches():
    desk = Desk()
    desk.submit([job("a", 2, 10), job("b", 2, 10)])
    desk.submit([job("c", 2, 10), job("d", 9, 10)])
    publish_schedule(desk)
    desk.submit([job("e", 2, 10), job("f", 9, 10)])
    return desk.recording


def test_a_late_start_says_what_is_unknown_until_a_whole_schedule():
    summary = verified(three_batches()[3:])
    assert unchecked(summary, "steps that are not in the recording") == 1
    assert unchecked(summary, "earlier promises") == 1
    assert (summary.checked["decisions"], summary.checked["decisions proved optimal"]) == (2, 1)


def test_a_part_of_a_schedule_does_not_resynchronise():
    lines = three_batches()[3:]
    del find(lines, "schedule")["payload"]["jobs"][1:]
    assert verified(lines).checked["decisions proved optimal"] == 0


def test_a_false_claim_is_found_after_resynchronising():
    lines = three_batches()[7:]
    find(lines, "decision")["payload"]["rejected"][0]["max_duration"] = 1
    assert "max_duration is 1, but should be 2" in str(refuted(lines))


def test_a_false_demand_is_found_with_the_promises_unknown():
    lines = three_batches()[3:7]
    proof = find(lines, "certificate")["payload"]["certificates"][0]
    proof["demand"] += 1
    proof["excess"] += 1
    assert refuted(lines).job == "d"


@pytest.mark.parametrize(("kept", "missing"), [(-1, ["certificate"]), (-2, ["no certificate", "no rank"])])
def test_a_recording_may_end_before_a_rank_or_certificate(kept, missing):
    summary = verified(three_batches()[:kept])
    assert [unchecked(summary, words) for words in missing] == [1] * len(missing)
    assert summary.checked["decisions proved optimal"] == 3


@pytest.mark.parametrize("seq", [1, 2, 9])
def test_a_retained_schedule_from_a_state_that_was_wiped_is_passed_over(seq):
    old = Desk()
    for number in range(seq):
        old.submit([job(f"old{number}", 1, 99)], at=number)
    publish_schedule(old)
    summary = verified([old.recording[-1], *three_batches()])
    assert summary.checked["decisions proved optimal"] == 3
    assert unchecked(summary, "retained schedules") == 1


def test_requests_sent_during_a_gap_may_be_run_long_after_it():
    desk = Desk()
    for number in range(6):
        desk.submit([job(f"j{number}", 1, 99)], at=number)
    submits = [line for line in desk.recording if kind_of(line) == "submit"]
    gap = desk.recording.index(submits[1])
    lines = [(line, line | {"segment": int(number >= gap)}) for number, line in enumerate(desk.recording)]
    summary = verified([numbered for line, numbered in lines if line not in submits[1:4]])
    assert unchecked(summary, "no valid request") == 3
    assert "no valid request" in str(
        refuted([numbered for line, numbered in lines if line != submits[3]], whole=True)
    )


def test_requests_alone_check_nothing():
    summary = verified([line for line in three_batches() if kind_of(line) == "submit"])
    assert str(summary).splitlines() == [
        "Nothing could be checked.",
        "Not checked:",
        "  3  requests with no answer (first on line 1)",
    ]


def test_an_id_may_run_again_once_the_daemon_has_forgotten_it():
    desk = Desk("wall")
    desk.now = 1_800_000_000
    desk.submit([], id="nightly")
    desk.now += 3600
    desk._by_id.clear()
    desk.submit([{"id": "a", "duration": 1, "due_in": 5}], id="nightly")
    assert verified(desk.recording, keep_request_ids=3600 * 10**6).checked["decisions"] == 2
    assert "it is run a second time" in str(refuted(desk.recording))
    unstamped = [{"topic": line["topic"], "payload": line["payload"]} for line in desk.recording]
    assert "it is run a second time" in str(refuted(unstamped))


def test_a_logical_clock_does_not_say_how_soon_an_id_is_run_again():
    desk = Desk()
    desk.submit([], id="nightly")
    desk._by_id.clear()
    desk.submit([job("a", 1, 5)], id="nightly")
    assert unchecked(verified(desk.recording), "ids that are run again") == 1
    stamped = [line | {"at": 90_000 * (place > 2)} for place, line in enumerate(desk.recording)]
    assert verified(stamped).unchecked == {}
    assert "it is run a second time" in str(refuted([line | {"at": 5} for line in stamped]))


def test_two_recorders_may_read_one_state_in_pages_of_different_lengths(monkeypatch):
    desk = Desk()
    desk.submit([job(number, 1, 20 + number) for number in range(12)])
    start = len(desk.recording)
    for page in range(4):
        for size in (3, 4)[: 1 + (page < 3)]:
            monkeypatch.setattr(states, "PAGE_JOBS", size)
            desk.request("query", state=page, seq=1)
    desk.submit([job("big", 30, 40)])
    assert verified(desk.recording[start:]).checked["decisions proved optimal"] == 1


def test_a_recording_may_begin_with_repeats():
    desk = Desk()
    desk.submit([job("a", 1, 9), job("b", 1, 9)])
    for _ in range(2):
        start = len(desk.recording)
        desk.request("cancel", id="first", jobs=["a"])
        desk.request("cancel", id="second", jobs=["b"])
    assert verified(desk.recording[start:]).checked["cancels, reports and controls"] == 2


def test_a_resource_that_was_forgotten_begins_again():
    old, new = Desk(), Desk()
    old.submit([job("a", 1, 9)])
    new.submit(FIGURE_1, id="reborn")
    assert "promises are gone" in str(refuted(old.recording + new.recording))
    old.request("cancel", jobs=["a"])
    assert verified(old.recording + new.recording).checked["decisions proved optimal"] == 2


def test_a_step_may_fill_several_event_messages_and_be_cut_between_them():
    desk = Desk("wall")
    desk.now = 1_800_000_000
    desk.submit([{"id": number, "duration": 1, "due_in": 2000} for number in range(1100)])
    desk.tick(desk.now + 5000)
    assert verified(desk.recording).checked["events"] == 2200
    assert unchecked(verified(desk.recording[:-1]), "events are missing") == 1


def test_sums_too_great_for_a_double_are_no_false_alarm():
    desk = Desk()
    desk.submit([job(number, 4_000_000_000.000001, 4_100_000_000) for number in range(7)], mode="all_or_none")
    desk.submit([job(number, 4_000_000_000.000001, 4_100_000_000) for number in range(7)])
    assert verified(desk.recording).checked["ranks"] == 2
    assert verified(desk.recording[3:]).checked["ranks"] == 1


def test_any_true_threshold_and_any_fewest_shed_are_accepted():
    desk = Desk(execution="reported", on_overrun="shed")
    desk.submit([job("a", 2, 4), job("b", 2, 4), job("long", 4, 4)])
    find(desk.recording, "certificate")["payload"]["certificates"][0].update(threshold=7.5, excess=0.5)
    assert desk.request("cancel", jobs=[], at=1)["events"][0]["job"] == "b"
    find(desk.recording, "event")["payload"]["events"][0]["job"] = "a"
    assert verified(desk.recording).checked["events"] == 1


def test_an_offer_too_distant_for_a_double_to_hold_its_microseconds_is_true(tmp_path):
    draw, requests = random.Random(1), []
    for name in "abcdefgh":
        first = [{"id": "a", "duration": 4e9 + draw.random(), "deadline": 4.1e9}]
        later = [{"id": id_, "duration": 4.09e9 + draw.random(), "deadline": 4.1e9} for id_ in "bcd"]
        for kind, request in [
            ("submit", {"id": "1", "jobs": [{"id": "z", "duration": 1, "deadline": 2}, *first]}),
            ("control", {"id": "2", "pause": True, "until": 4e9 + draw.random()}),
            ("submit", {"id": "3", "jobs": later}),
        ]:
            requests.append(json.dumps({"topic": f"admitd/{name}/{kind}", "at": 0, "payload": request}))
    (tmp_path / "requests.jsonl").write_text("\n".join(requests))
    recording = run("replay", tmp_path / "requests.jsonl").stdout
    assert '"earliest_deadline":1209000000' in recording
    for text, status in [(recording, 0), (recording.replace('e":1209000000', 'e":1208000000'), 1)]:
        (tmp_path / "recording.jsonl").write_text(text)
        run("verify", tmp_path / "recording.jsonl", status=status)
