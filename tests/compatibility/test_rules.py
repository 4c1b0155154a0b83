"""The version of the rules is a recorded setting, and a history that states none ran under 1."""

import json

import pytest

from admitd.store import open_state
from admitd.store.journal import Journal
from tests.compatibility.files import FORMATS, includes, lines_of, sqlite_state
from tests.support.commands import run
from tests.support.desk import FIGURE_1, Desk


def stated(recording):
    decisions = [line["payload"] for line in lines_of(recording) if line["topic"].endswith("decision")]
    return [decision.get("settings") for decision in decisions]


def test_a_daemon_moves_an_older_state_to_the_configured_rules(tmp_path, serve):
    state = sqlite_state(FORMATS / "2" / "state.sqlite3.gz", tmp_path / "state")
    config = tmp_path / "admitd.toml"
    config.write_text((FORMATS / "2" / "admitd.toml").read_text() + "\n[resource.held]\nrules = 1\n")
    before = lines_of(run("state", "show", state, "--json").stdout)
    with open_state(state, "default", "read") as database:
        position = Journal(database).position

    serve("--state", state, "--config", config).stop()

    with open_state(state, "default", "read") as database:
        steps = list(Journal(database).steps_after(position))
    moved = {step.resource: step.change.head.settings.rules for step in steps if step.kind == "configure"}
    assert moved == {shown["resource"]: 2 for shown in before if shown["resource"] != "held"}
    promises = [{field: shown[field] for field in ("resource", "running", "jobs")} for shown in before]
    assert includes(lines_of(run("state", "show", state, "--json").stdout), promises)
    assert "byte for byte" in run("replay", state, "--check").stdout


@pytest.mark.parametrize(("rules", "settings"), [(1, None), (2, {"rules": 2})])
def test_a_replay_follows_the_recorded_rules_unless_the_flag_asks(tmp_path, rules, settings):
    desk, config = Desk(rules=rules), tmp_path / "admitd.toml"
    desk.submit(FIGURE_1)
    recording = desk.save(tmp_path / "recording.jsonl")
    config.write_text(f'clock = "logical"\nrules = {3 - rules}\n')
    assert stated(run("replay", recording).stdout) == [settings]
    assert "3 messages reproduced" in run("replay", recording, "--check", "--config", config).stdout
    what_if = run("replay", recording, "--rules", str(3 - rules))
    assert stated(what_if.stdout) == [None if settings else {"rules": 2}]
    assert "what-if" in what_if.stderr


@pytest.mark.parametrize(("flags", "settings"), [((), {"rules": 2}), (("--rules", "1"), None)])
@pytest.mark.parametrize("mode", ["whole", "partial"])
def test_solve_states_its_rules(flags, settings, mode):
    solved = run("solve", "-", "--json", "--mode", mode, *flags, stdin="id,duration,deadline\na,1,2\n")
    assert json.loads(solved.stdout).get("settings") == settings
