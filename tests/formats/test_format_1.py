"""What format 1's release wrote must open, whole, for ever. Never rewrite the files under 1/.

The state has snapshots and a journal tail, a running job, warned promises, job data and a forecast.
"""

import json
import shutil
from pathlib import Path

import psycopg
import pytest

from tests.support.processes import admitd

FILES = Path(__file__).parent / "1"


def lines_of(text):
    return [json.loads(line) for line in text.splitlines()]


@pytest.fixture(params=["sqlite", "postgres"])
def state(request, tmp_path):
    if request.param == "sqlite":
        return shutil.copytree(FILES / "state", tmp_path / "state")
    url = request.getfixturevalue("postgres").new_database()
    with psycopg.connect(url) as connection:
        connection.execute((FILES / "postgres.sql").read_text())
    return url


def test_the_state_holds_the_same_promises_and_history(state):
    shown = admitd("state", "show", state, "--json").stdout
    assert lines_of(shown) == lines_of((FILES / "schedules.jsonl").read_text())
    assert len(admitd("state", "snapshots", state, "--json").stdout.splitlines()) == 3
    assert "byte for byte" in admitd("replay", state, "--check").stdout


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


@pytest.mark.parametrize("name", ["recording.jsonl", "wall-recording.jsonl"])
def test_the_recordings_replay_and_verify(name):
    assert "byte for byte" in admitd("replay", FILES / name, "--check").stdout
    assert "decisions proved optimal" in admitd("verify", FILES / name).stdout
