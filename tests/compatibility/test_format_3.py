"""What release 0.3.0 wrote, by freeze.py. Never rewrite the files under 3/."""

import pytest

from admitd.store import open_state
from admitd.store.history import History
from tests.compatibility.files import FORMATS, assert_whole, lines_of, postgres_state, sqlite_state, text_of
from tests.support.commands import run

FILES = FORMATS / "3"


@pytest.fixture(params=["sqlite", "postgres"])
def state(request, tmp_path):
    if request.param == "sqlite":
        return sqlite_state(FILES / "state.sqlite3.gz", tmp_path / "state")
    return postgres_state(text_of(FILES / "postgres.sql.gz"), request.getfixturevalue("postgres"))


def recorded(kind):
    lines = lines_of(text_of(FILES / "recording.jsonl.gz"))
    return [line["payload"] for line in lines if line["topic"].endswith(f"/{kind}")]


def test_the_state_is_whole_and_a_daemon_carries_on_from_it(state, serve, bus):
    assert_whole(state, FILES / "schedules.jsonl")
    daemon = serve("--state", state, "--config", FILES / "admitd.toml")

    request, decision = (
        next(each for each in recorded(kind) if each["id"] == "again") for kind in ("submit", "decision")
    )
    assert bus.request("pool", "submit", request) == decision
    given = bus.request("farm", "report", {"id": "new", "worker": "big", "machine": "big", "next": True})[
        "job"
    ]
    assert given["inputs"] == {"fetch": {"rows": [1, 2.5, "\N{SNOWMAN}"]}, "train": "weights"}
    settings = bus.request("shop", "submit", {"id": "new", "jobs": []})["settings"]
    assert (settings["lanes"], settings["on_overrun"]) == (2, "shed")  # As an operator had set them.
    daemon.stop()
    assert "byte for byte" in run("replay", state, "--check").stdout


def test_the_history_is_still_there(state):
    with open_state(state, "default", "own") as database:
        history = History(database)
        history.restore()
        failed, rejected = (
            history.page([each], -(2**62), ["farm"], None, 100) for each in ("failed", "rejected")
        )
        assert [entry.told.detail for entry in failed] == ["exit 1 \N{SNOWMAN}"]
        assert {entry.told.reason for entry in rejected} == {"no_machine", "dependency"}


def test_the_wall_clock_state_is_whole(tmp_path):
    state = sqlite_state(FILES / "wall-state.sqlite3.gz", tmp_path / "state")
    assert_whole(state, FILES / "wall-schedules.jsonl")


@pytest.mark.parametrize("name", ["recording.jsonl.gz", "wall-recording.jsonl.gz"])
def test_the_recordings_replay_and_verify(name):
    recording = text_of(FILES / name)
    assert "reproduced byte for byte" in run("replay", "-", "--check", stdin=recording).stdout
    assert "No false claim" in run("verify", "-", stdin=recording).stdout


def test_the_recording_has_the_outcomes_that_are_new_in_this_format():
    decisions, events = recorded("decision"), [each for page in recorded("event") for each in page["events"]]
    reasons = {job["reason"] for decision in decisions for job in decision["rejected"]}
    assert reasons >= {"no_worker", "no_machine", "dependency", "over_share"}
    fields = {field for decision in decisions for job in decision["accepted"] for field in job}
    assert fields >= {"not_before", "after", "machine", "position", "expected"}
    happenings = {(event["type"], event.get("detail")) for event in events}
    assert happenings >= {("moved", None), ("requeued", "try again"), ("cancelled", "dependency")}
    assert any("value_bound" in rank for rank in recorded("rank"))
