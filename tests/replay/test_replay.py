"""`admitd replay RECORDING`."""

import json
import tracemalloc
from collections import deque

import pytest

from admitd.audit import archive, exchanges, pairing
from admitd.audit.recording import render
from admitd.audit.replay import replay_recording
from admitd.audit.rerun import ReplayOptions
from admitd.config import Config
from admitd.protocol.topics import REQUEST_KINDS
from tests.replay.driving import UNIX_TIME, Session, accepted, batch, line, messages, replay
from tests.support import trace
from tests.support.commands import run
from tests.support.needs import public_data

THREE = [line("submit", batch(name, 4, 6), at) for name, at in [("a", 0), ("b", 1), ("c", 3)]]


def answered(requests, *flags):
    return replay(requests, *flags).stdout.splitlines(keepends=True)


def as_a_busy_bus_shows(session):
    """Requests run ahead of their answers, some never reach the daemon, and old steps are sent again."""
    rng, lines, last_request, steps = session.random, [], 0, []
    for number, (kind, payload) in enumerate(session.heard):
        if kind not in REQUEST_KINDS:
            lines.append((kind, payload))
            if kind != "error" and not any(map(payload.count, (b'"dry_run"', b'"id":"q"', b'"unchanged"'))):
                steps.append((kind, payload))
            continue
        if steps and rng.random() < 0.2:
            lines += steps[-rng.randint(1, 5) :]
        last_request = rng.randint(last_request, len(lines))
        lost = [("submit", json.dumps(batch(f"lost{number}")).encode())] * (rng.random() < 0.1)
        lines[last_request:last_request] = [*lost, (kind, payload)]
        last_request += len(lost) + 1
    return [render(f"admitd/R/{kind}", UNIX_TIME * 10**6, payload).decode() for kind, payload in lines]


@pytest.mark.parametrize("clock", ["wall", "logical"])
def test_any_session_is_reproduced_from_a_busy_bus(clock):
    for seed in range(60):
        session = Session(seed, clock)
        recorded = as_a_busy_bus_shows(session)
        assert "byte for byte" in replay(recorded, "--check").stdout, seed
        output = replay(recorded).stdout
        for kind, payload in session.heard:
            assert kind in REQUEST_KINDS or f'/{kind}","payload":{payload.decode()}}}\n' in output, seed
        assert replay(output).stdout == output, seed


@pytest.mark.parametrize(
    "flags",
    [(), ("--policy", "reserve", "--overhead", "0.5"), ("--execution", "reported"), ("--clock", "logical")],
)
def test_the_output_of_a_what_if_replays_to_itself(flags):
    for seed in range(12):
        recorded = as_a_busy_bus_shows(Session(seed, "wall"))
        requests = [each for each in recorded if each.split('"')[3].endswith(REQUEST_KINDS)]
        for source in (recorded, requests):
            output = replay(source, *flags).stdout
            assert replay(output).stdout == output, seed
            assert "byte for byte" in replay(output, "--check").stdout, seed


def test_time_comes_from_the_payload_then_the_answer_then_the_line():
    recorded = answered([line("submit", batch("a", at=5), 1), line("submit", batch("b"), 7)])
    recorded = [each.replace('submit","at":7', 'submit","at":8') for each in recorded]
    output = replay([*recorded, line("submit", batch("c"), 9), line("submit", batch("d"))]).stdout
    assert [decision["at"] for decision in messages(output, "decision")] == [5, 7, 9, 9]


def test_a_logical_clock_ignores_the_times_of_lines():
    assert accepted(replay(THREE).stdout) == ["a", "c"]
    assert accepted(replay(THREE, "--clock", "logical").stdout) == ["a"]


def test_a_request_whose_answer_was_missed_runs_if_the_numbering_needs_it():
    whole = answered(THREE)
    holed = [each for each in whole if '"seq":1' not in each]
    assert answered(holed) == whole
    assert "1 request had no recorded answer" in replay(holed, "--check").stdout


def test_a_request_that_the_daemon_never_saw_is_left_out():
    whole = answered(THREE)
    result = replay([line("submit", batch("lost"), 0), *whole])
    assert result.stdout == "".join(whole)
    assert "left out 1 request" in result.stderr


def test_an_answer_finds_its_own_request_among_those_with_its_id():
    whole = answered([line("submit", batch("a"), 0)])
    unseen = [line("submit", batch("a", 2, dry_run=True)), line("submit", {"id": "a"})]
    assert answered(unseen + whole) == whole


def test_what_the_daemon_refused_stays_refused():
    refusal = {"v": 1, "resource": "R", "id": "a", "code": "unknown_resource", "message": "no"}
    recorded = [THREE[0], line("error", refusal), THREE[1]]
    output = replay(recorded).stdout
    assert (accepted(output), messages(output, "error")) == (["b"], [refusal])
    assert "1 message could not be compared" in replay(output, "--check").stdout


def test_a_retained_request_is_not_run():
    assert accepted(replay([line("submit", batch("old"), retain=1), THREE[0]]).stdout) == ["a"]


def test_an_id_that_the_daemon_had_forgotten_runs_again():
    recorded = answered([line("submit", batch("a"), 0), line("submit", batch("a") | {"id": "again"}, 90_000)])
    assert "byte for byte" in replay([each.replace('"again"', '"a"') for each in recorded], "--check").stdout


def test_recorded_settings_apply_until_a_flag_or_a_file_replaces_them(tmp_path):
    def settings(*flags, **options):
        stated = messages(replay(recorded, *flags, **options).stdout, "decision")[0].get("settings", {})
        return {key: stated[key] for key in ("overhead", "policy", "on_overrun") if key in stated}

    recorded = answered(THREE, "--overhead", "500ms")
    (tmp_path / "other.toml").write_text('[resource.R]\non_overrun = "shed"')
    assert settings() == settings(env={"ADMITD_POLICY": "reserve"}) == {"overhead": 0.5}
    assert settings("--policy", "reserve") == {"overhead": 0.5, "policy": "reserve"}
    assert settings("--overhead", "0") == {}
    assert settings("--config", tmp_path / "other.toml") == {"on_overrun": "shed"}
    assert "what-if" in replay(recorded, "--overhead", "0").stderr
    assert replay(recorded, "--overhead", "0.5").stderr == ""


@pytest.mark.parametrize("with_answers", [False, True])
def test_a_replay_can_be_narrowed(with_answers):
    recorded = [*THREE, line("submit", batch("x", at=2), resource="gpu-0")]
    if with_answers:
        recorded = answered(recorded)
    for flags, decided in [
        (("--until", "1"), "ab"),
        (("--until", "1970-01-01T00:00:02Z"), "abx"),
        (("--until-seq", "1"), "ax"),
        (("--resource", "gpu-*"), "x"),
    ]:
        output = replay(recorded, *flags).stdout
        assert "".join(decision["id"] for decision in messages(output, "decision")) == decided


@pytest.mark.parametrize(
    ("true", "forged", "complaint"),
    [
        ('"finish":8', '"finish":7', "line 10: the decision differs at accepted[0].finish\n  recorded: 7\n"),
        ('"rank":3', '"rank":4', "line 7: the rank differs at rank\n  recorded: 4\n  replayed: 3"),
        ('"excess":1', '"excess":2', "line 8: the certificate differs at certificates[0].excess"),
        ('"started"', '"shed"', "line 5: the event differs at events[0].type"),
        ('"id":"c","seq":3', '"id":"c","seq":5', "of R is not in the recording"),
        ('"id":"c","seq":3', '"id":"c","seq":1', "line 10: the decision differs at"),
        ('"id":"c","seq":3', '"id":"d","seq":3', "the request behind step 3 of R is not in the recording"),
        ('"id":"c","seq":3', '"id":"c","seq":"3"', "this is not a decision that admitd wrote"),
        ('"count":1', '"count":2', "the reply differs at count"),
        ("different request", "nice request", "the error differs at message"),
    ],
)
def test_a_check_shows_the_first_difference(true, forged, complaint):
    recorded = "".join(answered([*THREE, line("query", {"id": "q"}), line("submit", batch("a"))]))
    assert replay(recorded, "--check").stdout == "10 messages reproduced byte for byte\n"
    assert true in recorded
    assert complaint in replay(recorded.replace(true, forged), "--check", status=1).stderr


def test_a_check_notices_a_refusal_of_a_good_request():
    forged = {"v": 1, "resource": "R", "id": "a", "code": "bad_request", "message": "no"}
    assert "replayed: decision" in replay([THREE[0], line("error", forged)], "--check", status=1).stderr


def test_a_refusal_is_tried_at_its_own_time():
    recorded = answered([line("submit", batch("a", due_in="36500d"), UNIX_TIME)])
    assert "year 2100" in recorded[1]
    assert replay(recorded, "--check").stdout == "1 message reproduced byte for byte\n"


def test_what_only_an_earlier_release_refused_is_no_difference():
    message = "jobs[0]: unknown field 'priority'; the fields are id, duration, deadline, due_in, value, data"
    refusal = {"v": 1, "resource": "R", "id": "x", "code": "bad_request", "message": message}
    request = {"id": "x", "jobs": [{"id": "x", "duration": 1, "due_in": 5, "priority": 1}]}
    recorded = [line("submit", request), line("error", refusal), *answered(THREE)]
    assert "1 message could not be compared" in replay(recorded, "--check").stdout


def test_a_file_in_another_encoding_is_named_at_its_line():
    request = line("submit", batch("a")).replace('"a"', '"caf\N{LATIN SMALL LETTER E WITH ACUTE}"')
    result = run("replay", "-", stdin=(THREE[0] + request).encode("cp1252"), status=2)
    assert "line 2: it is not UTF-8" in result.stderr


def test_confidence_is_off_unless_it_is_recorded_or_nothing_is():
    def stated(source, *flags):
        output = replay(source, *flags, env={"ADMITD_EXECUTION": "reported"}).stdout
        return messages(output, "decision")[0]["settings"].get("confidence")

    recorded = answered(THREE, "--execution", "reported", "--confidence", "off")
    assert (stated(THREE), stated(recorded)) == (0.99, None)
    assert (
        messages(replay(recorded, "--confidence", "0.9").stdout, "decision")[0]["settings"]["confidence"]
        == 0.9
    )


def test_a_flag_replaces_only_its_own_part_of_the_recorded_hours():
    def starts(*flags):
        decisions = messages(replay(recorded, *flags).stdout, "decision")
        return [job["start"] / 3600 for decision in decisions for job in decision["accepted"]]

    hours = ("--hours", "08:00-17:00", "--zone", "UTC", "--closed", "1970-01-01")
    recorded = answered([line("submit", batch("a", "1h", "9d"), 0)], *hours)
    assert (starts(), starts("--hours", "10:00-17:00")) == ([32], [34])
    assert (starts("--closed", "1970-01-02"), starts("--zone", "+01:00")) == ([8], [31])


def test_a_check_with_nothing_to_compare_does_not_pass():
    assert "nothing was checked" in replay(THREE, "--check", status=1).stderr


def test_a_check_allows_other_spellings_of_the_same_json():
    respelt = [json.dumps(json.loads(each), sort_keys=True) + "\n" for each in answered(THREE)]
    assert replay(respelt, "--check").stdout == "8 messages reproduced, 8 of them spelt differently\n"


def test_a_recording_that_starts_midstream_replays_with_a_warning_and_fails_a_check():
    tail = answered(THREE)[3:]
    result = replay(tail)
    assert "line 2: step 1 of R is not in the recording" in result.stderr
    assert accepted(result.stdout) == ["b", "c"]
    assert "step 1 of R is not in the recording" in replay(tail, "--check", status=1).stderr


def test_the_lines_before_a_torn_one_are_replayed():
    result = replay([*THREE, THREE[0][:30]], status=2)
    assert accepted(result.stdout) == ["a", "c"]
    assert "standard input: line 4: it is cut short" in result.stderr


@pytest.mark.parametrize(
    ("recorded", "flags", "complaint"),
    [
        ([], (), "holds no request"),
        (THREE, ("--resource", "other"), "holds no request for those resources"),
        (THREE, ("--until", "noon"), "not a time"),
        (THREE, ("--until", "nan"), "--until"),
        (THREE, ("--overhead", "-1"), "overhead"),
        (THREE, ("--from-snapshot", "1"), "a recording has no snapshots"),
        ([THREE[0], THREE[1].replace("admitd/", "test/")], (), "under both admitd/R and test/R"),
    ],
)
def test_bad_input_is_explained(recorded, flags, complaint):
    assert complaint in replay(recorded, *flags, status=2).stderr


@pytest.mark.parametrize("with_answers", [False, True])
def test_memory_does_not_grow_with_the_recording(tmp_path, monkeypatch, with_answers):
    monkeypatch.setattr(pairing, "REQUESTS_BEFORE_ANY_ANSWER", 100)
    monkeypatch.setattr(exchanges, "LOOKAHEAD", 100)
    monkeypatch.setattr(archive, "_UNWRITTEN_ENTRIES", 1)

    def peak(count):
        lines = [line("submit", batch(f"r{number}"), number) for number in [*range(count), 0]]
        path, last = tmp_path / "bus.jsonl", deque(maxlen=1)
        path.write_text("".join(answered(lines) if with_answers else lines))
        tracemalloc.start()
        try:
            replay_recording(path, ReplayOptions(config=Config(), write=last.append, note=print))
            assert b'"id":"r0","seq":1,' in last[0]  # The first id is still remembered.
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    small, large = peak(500), peak(2500)
    assert large - small < 2000 * 20  # Keeping anything at all for each request takes more than 20 bytes.


def test_the_trace_at_twice_capacity():
    jobs = trace.jobs(public_data(trace.AZURE), load=2)
    requests = [
        line("submit", {"id": n, "jobs": [{"id": n, "duration": duration, "deadline": deadline}]}, arrival)
        for n, (arrival, duration, deadline) in enumerate(jobs)
    ]
    output = replay([*requests, line("cancel", {"id": "end", "jobs": []}, 10**6)]).stdout
    promised = {job["id"]: job for decision in messages(output, "decision") for job in decision["accepted"]}
    assert len(promised) == 3565
    assert all(job["finish"] <= job["deadline"] for job in promised.values())
    events = [event for message in messages(output, "event") for event in message["events"]]
    finished = {event["job"]: event["at"] for event in events if event["type"] == "finished"}
    assert all(finished[name] <= job["deadline"] for name, job in promised.items())
