"""The commands that read a state beside its daemon."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from admitd.store import open_state
from tests.compatibility.files import FORMATS, postgres_state, sqlite_state, text_of
from tests.support.commands import run
from tests.support.desk import job
from tests.support.processes import environment
from tests.support.waiting import eventually

RELEASED = FORMATS / "1-wide"


@pytest.mark.parametrize("command", [["state", "show", "--json", "--limit", "9000"], ["replay"]])
def test_a_reader_that_waits_on_a_pager_holds_up_no_checkpoint(serve, bus, cleanup, command):
    daemon = serve("--clock", "logical")
    for name in "RS":
        bus.request(name, "submit", {"id": 1, "jobs": [job(n, 1, 9000) for n in range(3000)]})
    arguments = [sys.executable, "-m", "admitd", *command, daemon.state]
    reader = cleanup.enter_context(subprocess.Popen(arguments, stdout=subprocess.PIPE, env=environment()))
    first = reader.stdout.read(1)
    bus.request("R", "submit", {"id": 2, "jobs": []})
    with closing(sqlite3.connect(daemon.state / "admitd.sqlite3", timeout=0)) as file:
        eventually(
            lambda: len(set(file.execute("PRAGMA wal_checkpoint").fetchone()[1:])) == 1, "a checkpoint"
        )
    assert reader.poll() is None
    lines = [json.loads(line) for line in (first + reader.stdout.read()).splitlines()]
    assert (reader.wait(), lines[-1].get("payload", lines[-1])["resource"]) == (0, "S")


@pytest.mark.parametrize("store", ["sqlite", "postgres"])
def test_no_command_passes_over_a_resource_that_has_lost_its_head(request, tmp_path, store):
    if store == "sqlite":
        state = sqlite_state(RELEASED / "state.sqlite3.gz", tmp_path / "state")
    else:
        state = postgres_state(text_of(RELEASED / "postgres.sql.gz"), request.getfixturevalue("postgres"))
    with open_state(state, "default", "own") as database:
        database.query("DELETE FROM heads WHERE resource = 'rig'")
    for command in (
        ["state", "backup", state, tmp_path / "backup"],
        ["state", "show", state],
        ["state", "show", state, "rig"],
        ["state", "snapshots", state],
        ["replay", state, "--check"],
    ):
        assert "rig has steps" in run(*command, status=2).stderr
    assert not (tmp_path / "backup").exists()
    run("state", "copy", state, tmp_path / "saved", "--resource", "gpu")
    run("state", "drop", state, "rig", "--yes")
    run("state", "backup", state, tmp_path / "backup")
