"""More of what releases wrote. Never rewrite the files under 1-wide/ or 2/.

Each has a journal cut by retention, a change of settings, a repeated request and a killed daemon.
1-wide/ adds shed, reserve, overhead, every mode, a cancel as a first step, refused requests, queries of
ended jobs, and a step of over 1,000 events. 2/ adds workers, lanes, hours, pauses, priority, replacing,
confidence, endings, a step that was cut short, a forgotten resource, and a clock that was set back.
"""

import pytest

from admitd.store import endings, open_state
from admitd.store.history import History
from tests.compatibility.files import FORMATS, assert_whole, lines_of, postgres_state, sqlite_state, text_of
from tests.support.commands import run


@pytest.fixture(params=["1-wide", "2"])
def files(request):
    return FORMATS / request.param


@pytest.fixture(params=["sqlite", "postgres"])
def state(request, files, tmp_path):
    if request.param == "sqlite":
        return sqlite_state(files / "state.sqlite3.gz", tmp_path / "state")
    return postgres_state(text_of(files / "postgres.sql.gz"), request.getfixturevalue("postgres"))


def test_the_state_is_whole_before_and_after_a_daemon_has_had_it(files, state, serve, bus):
    replayed = assert_whole(state, files / "schedules.jsonl")
    assert "the early history of old is no longer kept" in replayed.stderr

    daemon = serve("--state", state, "--config", files / "admitd.toml", "--rules", "1")
    request, decision = (
        next(
            line["payload"]
            for line in lines_of(text_of(files / "recording.jsonl.gz"))
            if line["topic"].endswith(kind) and "'again'" in str(line["payload"])
        )
        for kind in ("submit", "decision")
    )
    assert bus.request(decision["resource"], "submit", request) == decision
    daemon.stop()
    assert_whole(state, files / "schedules.jsonl")


@pytest.mark.parametrize("files", ["2"], indirect=True)
def test_the_endings_are_still_there_in_a_copy_and_after_the_upgrade(state, tmp_path):
    run("state", "backup", state, tmp_path / "backup")
    for each in (str(tmp_path / "backup"), state):
        with open_state(each, "default", "own") as database:
            history = History(database)
            history.restore()
            failures = [entry.told for entry in history.page(["failed"], -(2**62), ["pool"], None, 100)]
            assert {"time_limit", "exit 1 \N{SNOWMAN}"} <= {failure.detail for failure in failures}
            assert endings.find(database, "pool", failures[0].job, -(2**62)).detail == failures[0].detail


@pytest.mark.parametrize("files", ["2"], indirect=True)
def test_state_show_tells_of_lanes_workers_and_pauses(files, tmp_path):
    state = sqlite_state(files / "state.sqlite3.gz", tmp_path / "state")
    pool, held = (run("state", "show", state, name).stdout for name in ("pool", "held"))
    assert "lanes 2" in pool
    assert "A (lane 0)" in pool
    assert "paused" in held.lower()


def test_the_wall_clock_state_is_whole(files, tmp_path):
    state = sqlite_state(files / "wall-state.sqlite3.gz", tmp_path / "state")
    assert_whole(state, files / "wall-schedules.jsonl")


@pytest.mark.parametrize("name", ["recording.jsonl.gz", "wall-recording.jsonl.gz"])
def test_the_recordings_replay_and_verify(files, name):
    recording = text_of(files / name)
    assert "byte for byte" in run("replay", "-", "--check", stdin=recording).stdout
    assert "decisions proved optimal" in run("verify", "-", stdin=recording).stdout
