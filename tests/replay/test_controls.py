"""Controls that change settings replay with no configuration, and as what-ifs."""

import json

import pytest

from tests.replay.driving import accepted, line, messages, replay
from tests.support.commands import run
from tests.support.desk import job
from tests.support.shop import HOUR, Shop, instant


@pytest.fixture
def recording(tmp_path):
    shop = Shop(hours="Mon-Fri 08:00-16:00", lanes=4)
    shop.control(set={"lanes": 3}, dry_run=True)
    shop.control(set={"lanes": 2}, at=instant("01 08:00"))
    shop.submit([job(name, 8 * HOUR, instant("02 16:00")) for name in "ab"])
    shop.control(
        set={"lanes": 1, "overhead": "5h"},
        close="2027-03-01/2027-03-02",
        dry_run=True,
        at=instant("01 09:00"),
    )
    shop.control(set={"lanes": 0})
    shop.control(close="2027-03-02", at=instant("01 10:00"))
    shop.submit([job("c", 4 * HOUR, instant("02 16:00")), job("d", 4 * HOUR, instant("03 16:00"))])
    shop.control(unset=["lanes"], open="2027-03-02")
    shop.request("query")
    return shop.save(tmp_path / "bus.jsonl")


def test_a_recording_replays_and_verifies(recording):
    assert "reproduced" in run("replay", recording, "--check").stdout
    again = run("replay", recording).stdout
    assert accepted(again) == ["a", "b", "d"]
    assert "byte for byte" in replay(again, "--check").stdout
    run("verify", recording)


def test_a_flag_wins_over_what_was_set_and_keeps_what_was_closed(recording):
    output = run("replay", recording, "--lanes", "3").stdout
    assert accepted(output) == ["a", "b", "c", "d"]
    assert {decision["settings"]["lanes"] for decision in messages(output, "decision")} == {3}
    output = run("replay", recording, "--hours", "always").stdout
    assert messages(output, "reply")[3]["settings"]["calendar"]["closed"] == [
        [instant("02 00:00"), instant("03 00:00")]
    ]


def test_what_was_set_wins_over_another_file_as_it_did_over_the_daemons(recording, tmp_path):
    file = tmp_path / "admitd.toml"
    file.write_text('clock = "logical"\nhours = "Mon-Fri 08:00-16:00"\nzone = "UTC"\nlanes = 4\n')
    run("replay", recording, "--config", file, "--check")
    file.write_text('clock = "logical"\nhours = "Mon-Fri 06:00-22:00"\nzone = "UTC"\nlanes = 9\n')
    output = run("replay", recording, "--config", file).stdout
    assert [decision["settings"]["lanes"] for decision in messages(output, "decision")] == [2, 2]
    assert accepted(output) == ["a", "b", "c", "d"]


def test_a_control_with_no_recorded_answer_is_worked_out():
    jobs = [job(name, 5, 5) for name in "abc"]
    lines = [line("control", {"id": 1, "set": {"lanes": 2}}), line("submit", {"id": 2, "jobs": jobs})]
    assert accepted(replay(lines).stdout) == ["a", "b"]


def test_a_reply_whose_late_jobs_were_changed_is_found_out(recording):
    lines = [json.loads(text) for text in recording.read_text().splitlines()]
    next(each for each in lines if each["payload"].get("late"))["payload"]["late"][0]["late_by"] += 1
    result = replay([json.dumps(each) + "\n" for each in lines], "--check", status=1)
    assert "differs at late[0].late_by" in result.stderr


def test_an_extra_shift_is_tried_beside_the_recorded_closures(recording):
    output = run("replay", recording, "--open", "2027-03-01T16:00/2027-03-01T20:00").stdout
    assert accepted(output) == ["a", "b", "c", "d"]
    calendar = messages(output, "reply")[3]["settings"]["calendar"]
    assert (len(calendar["closed"]), len(calendar["open"])) == (1, 1)


def test_machines_bring_their_lanes_and_the_rules_that_they_need(tmp_path):
    shop = Shop(rules=1)
    shop.submit([job(name, 10, 5) for name in "abc"])
    result = run("replay", shop.save(tmp_path / "old.jsonl"), "--machine", "fast,count=2,speed=2")
    assert accepted(result.stdout) == ["a", "b"]
    assert "need rules 2" in result.stderr
    assert "has machines" in replay(result.stdout, "--lanes", "3", status=2).stderr
    assert "needs rules 2" in replay(result.stdout, "--rules", "1", status=2).stderr


def test_value_and_shares_can_be_tried_on_a_recording(tmp_path):
    shop = Shop()
    shop.submit([job("dear", 10, 10, value=9), job("x", 5, 10, tenant="t"), job("y", 5, 10, tenant="t")])
    path = shop.save(tmp_path / "bus.jsonl")
    assert accepted(run("replay", path, "--maximize", "value").stdout) == ["dear"]
    [decision] = messages(run("replay", path, "--share", "t=3").stdout, "decision")
    assert decision["settings"]["shares"] == {"t": 3}
