"""More of what format 1's release wrote. Never rewrite the files under 1-wide/.

They hold shed, reserve, a change of overhead, every mode, a cancel as a first step, refused and repeated
requests, queries of ended jobs, a step of over 1,000 events, a journal cut by retention, and a killed daemon.
"""

from pathlib import Path

import pytest

from tests.formats.files import includes, lines_of, postgres_state, sqlite_state, text_of
from tests.support.processes import admitd

FILES = Path(__file__).parent / "1-wide"


@pytest.fixture(params=["sqlite", "postgres"])
def state(request, tmp_path):
    if request.param == "sqlite":
        return sqlite_state(FILES / "state.sqlite3.gz", tmp_path / "state")
    return postgres_state(text_of(FILES / "postgres.sql.gz"), request.getfixturevalue("postgres"))


def assert_whole(state, schedules="schedules.jsonl"):
    shown = lines_of(admitd("state", "show", state, "--json").stdout)
    assert includes(shown, lines_of((FILES / schedules).read_text())), shown
    replayed = admitd("replay", state, "--check")
    assert "byte for byte" in replayed.stdout
    return replayed


def test_the_state_is_whole_before_and_after_a_daemon_has_had_it(state, serve, bus):
    replayed = assert_whole(state)
    assert "the early history of old is no longer kept" in replayed.stderr

    daemon = serve("--state", state, "--config", FILES / "admitd.toml")
    recording = lines_of(text_of(FILES / "recording.jsonl.gz"))
    request, decision = (
        next(
            line["payload"]
            for line in recording
            if line["topic"] == f"admitd/rig/{kind}" and "again" in str(line["payload"])
        )
        for kind in ("submit", "decision")
    )
    assert bus.request("rig", "submit", request) == decision
    daemon.stop()
    assert assert_whole(state).stdout == replayed.stdout


def test_the_wall_clock_state_is_whole(tmp_path):
    assert_whole(sqlite_state(FILES / "wall-state.sqlite3.gz", tmp_path / "state"), "wall-schedules.jsonl")


@pytest.mark.parametrize("name", ["recording.jsonl.gz", "wall-recording.jsonl.gz"])
def test_the_recordings_replay_and_verify(name):
    recording = text_of(FILES / name)
    assert "byte for byte" in admitd("replay", "-", "--check", stdin=recording).stdout
    assert "decisions proved optimal" in admitd("verify", "-", stdin=recording).stdout
