"""An owner upgrades an older state, all or not at all, and a reader leaves it as it is."""

import itertools
import json
import os
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from admitd.store import open_state, schema
from admitd.store.database import OwnershipError
from admitd.store.journal import Journal
from admitd.store.keys import key_of
from tests.compatibility.files import FORMATS, postgres_state, sqlite_state, text_of
from tests.support.commands import run
from tests.support.waiting import eventually

FILES = FORMATS / "1-wide"


@pytest.fixture
def files():
    return FILES


@pytest.fixture(params=["sqlite", "postgres"])
def state(request, files, tmp_path):
    if request.param == "sqlite":
        return sqlite_state(files / "state.sqlite3.gz", tmp_path / "state")
    return postgres_state(text_of(files / "postgres.sql.gz"), request.getfixturevalue("postgres"))


def contents(state):
    with open_state(state, "default", "read") as database:
        journal = Journal(database)
        return journal.format, database.tables(), list(journal.steps_after(0))


def assert_every_request_is_recalled(state):
    with open_state(state, "default", "own") as database:
        journal = Journal(database)
        steps = [step for step in journal.steps_after(0) if step.request_id]
        assert len(steps) > 30
        an_hour_ago = journal.age - 3600 * 10**6
        assert [journal.recall(step.resource, step.request_id, an_hour_ago) for step in steps] == steps


def test_readers_leave_it_in_format_1_and_a_backup_has_its_request_ids(state, tmp_path):
    before = contents(state)
    shown = run("state", "show", state, "--json").stdout
    run("replay", state, "--check")
    run("state", "backup", state, tmp_path / "backup")
    assert contents(state) == before
    assert before[0] == 1
    assert run("state", "show", tmp_path / "backup", "--json").stdout == shown
    assert_every_request_is_recalled(str(tmp_path / "backup"))


def test_a_journal_with_steps_of_both_formats_replays(state, serve, bus):
    serve("--state", state, "--config", FILES / "admitd.toml")
    before = len(contents(state)[2])
    job = {"id": "new", "duration": 1, "due_in": 10**6}
    assert bus.request("many", "submit", {"id": "upgraded", "jobs": [job]})["accepted"]
    assert len(contents(state)[2]) > before
    assert "byte for byte" in run("replay", state, "--check").stdout


def test_read_only_media_are_not_written_to(tmp_path, monkeypatch):
    state = sqlite_state(FILES / "state.sqlite3.gz", tmp_path / "state")
    before = {path: path.read_bytes() for path in Path(state).iterdir()}
    monkeypatch.setattr("os.access", lambda *_: False)  # Permissions would not stop a test run as root.
    assert json.loads(run("state", "show", state, "many", "--json").stdout)["count"] == 10
    run("replay", state, "--check")
    run("state", "backup", state, tmp_path / "backup")
    assert {path: path.read_bytes() for path in Path(state).iterdir()} == before


@pytest.mark.parametrize(("files", "length"), [(FILES, 8), (FORMATS / "2", 6)], ids=["1", "2"])
def test_a_kill_after_any_statement_of_the_upgrade_leaves_the_old_format_whole(state, length):
    def upgrade_and_die(statements):
        def counted(database, found):
            query, left = database.query, iter(range(statements, -1, -1))
            database.query = lambda *given: (
                query(*given),
                next(left) or os.kill(os.getpid(), signal.SIGKILL),
            )[0]
            upgrade(database, found)

        upgrade, schema._upgrade = schema._upgrade, counted
        eventually(lambda: not is_locked())

    def is_locked():  # PostgreSQL takes a moment to notice the last death.
        try:
            open_state(state, "default", "own").close()
        except OwnershipError:
            return True
        return False

    before = contents(state)
    for statements in itertools.count():
        if not (child := os.fork()):
            try:
                upgrade_and_die(statements)
            finally:
                os._exit(0)
        assert os.WIFSIGNALED(os.waitpid(child, 0)[1])
        if contents(state) != before:  # Only the last statement, the commit, may change anything.
            break
    assert statements >= length  # PostgreSQL inserts rows by statements too.
    assert contents(state) == (3, before[1] | {"requests", "endings", "results", "history"}, before[2])
    eventually(lambda: not is_locked())
    if before[0] == 1:  # Format 2 has its table of requests already, less those that retention dropped.
        assert_every_request_is_recalled(state)


def test_an_id_keeps_every_character_through_the_upgrade(state):
    odd = "a/b \x00 \N{SNOWMAN}"
    if "://" in state:
        with psycopg.connect(state) as connection:
            connection.execute("UPDATE admitd_default.journal SET request_id = %s", [odd.encode()])
    else:
        with closing(sqlite3.connect(Path(state, "admitd.sqlite3"))) as connection, connection:
            connection.execute("UPDATE journal SET request_id = ?", [odd.encode()])
    with open_state(state, "default", "own") as database:
        assert Journal(database).unknown_ids([("rig", odd), ("rig", "a/b ")]) == {("rig", "a/b ")}
        assert database.query("SELECT seq FROM requests WHERE key = ?", [key_of("rig", odd)]) == [(9,)]
