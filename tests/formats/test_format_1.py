"""What format 1's release wrote must open, whole, for ever. Never rewrite the files under 1/.

The state has snapshots and a journal tail, a running job, warned promises, job data and a forecast.
"""

import shutil
from pathlib import Path

import pytest

from tests.formats.files import includes, lines_of, postgres_state, run

FILES = Path(__file__).parent / "1"


@pytest.fixture(params=["sqlite", "postgres"])
def state(request, tmp_path):
    if request.param == "sqlite":
        return shutil.copytree(FILES / "state", tmp_path / "state")
    return postgres_state((FILES / "postgres.sql").read_text(), request.getfixturevalue("postgres"))


def test_the_state_holds_the_same_promises_and_history(state):
    shown = run("state", "show", state, "--json").stdout
    assert includes(lines_of(shown), lines_of((FILES / "schedules.jsonl").read_text())), shown
    assert len(run("state", "snapshots", state, "--json").stdout.splitlines()) == 3
    assert "byte for byte" in run("replay", state, "--check").stdout


def test_a_daemon_carries_on_from_the_state(state, serve, bus):
    serve("--state", state, "--config", FILES / "admitd.toml")
    recording = lines_of((FILES / "recording.jsonl").read_text(encoding="utf-8"))
    request, decision = (
        next(line["payload"] for line in recording if line["topic"] == f"admitd/rig/{kind}")
        for kind in ("submit", "decision")
    )
    assert bus.request("rig", "submit", request) == decision
    assert bus.request("rig", "report", {"id": "w2", "next": True})["job"]["data"] == {"part": "Gehäuse"}
    assert bus.request("rig", "report", {"id": "w3", "finished": "a", "next": True})["job"]["data"] == [1, 2]
    events = [event["type"] for event in bus.events("rig")]
    assert events == ["finished", "started"], "a promise that was warned of is not warned of again"
    assert "byte for byte" in run("replay", state, "--check").stdout, "steps of both formats in one journal"


@pytest.mark.parametrize("name", ["recording.jsonl", "wall-recording.jsonl"])
def test_the_recordings_replay_and_verify(name):
    assert "byte for byte" in run("replay", FILES / name, "--check").stdout
    assert "decisions proved optimal" in run("verify", FILES / name).stdout
