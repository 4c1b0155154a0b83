"""Changing a real daemon's settings, by a command and by SIGHUP."""

import json
import signal

import pytest

from admitd.config import Config
from admitd.config.model import Storage
from admitd.engine import control
from admitd.service.turn import Incoming
from tests.store.books import Books, contents
from tests.support.commands import run
from tests.support.desk import job


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "admitd.toml").write_text("lanes = 2\n")
    return path


@pytest.fixture
def ask(mosquitto):
    return lambda *words, **options: run(*words, "--broker", mosquitto.url, **options)


def settings_of(ask, name):
    return json.loads(ask("set", name, "--json").stdout)["settings"]


def hang_up(daemon, file, text, logged):
    times = len(daemon.logged(logged)) + 1
    file.write_text(text)
    daemon.process.send_signal(signal.SIGHUP)
    return daemon.wait_for_log(logged, times)


def test_sighup_changes_what_was_not_set_and_is_refused_whole(serve, bus, ask, file):
    daemon = serve("--config", file, "--overhead", "1s")
    ask("set", "set", "lanes=3")
    bus.request("plain", "submit", {"id": 1, "jobs": [{"id": "a", "duration": 600, "due_in": 900}]})

    text = 'lanes = 4\npolicy = "reserve"\noverhead = "9s"\nschedule_jobs = 5\n'
    hang_up(daemon, file, text, "new settings are in effect")
    assert bus.wait_for("plain", "event", lambda event: event["settings"]["lanes"] == 4)
    expected = {"overhead": 1, "policy": "reserve", "rules": 2}
    assert [settings_of(ask, name).items() >= expected.items() for name in ("set", "plain", "new")] == [
        True
    ] * 3
    assert [settings_of(ask, name)["lanes"] for name in ("set", "plain", "new")] == [3, 4, 4]
    assert daemon.logged("only at a restart")[0]["settings"] == ["schedule_jobs"]

    assert "policy" in hang_up(daemon, file, 'lanes = 5\npolicy = "best"\n', "is refused")["cause"]
    conflict = 'machines = [{name = "big", count = 5}]\n'
    assert "what was set for set: lanes" in hang_up(daemon, file, conflict, "is refused")["cause"]
    assert settings_of(ask, "plain")["lanes"] == 4

    daemon.stop()
    daemon = serve("--config", file)
    assert daemon.logged("does not go with")[0]["resource"] == "set"
    assert [settings_of(ask, name)["lanes"] for name in ("set", "plain")] == [3, 5]
    assert ask("set", "set", "--unset", "lanes").stdout.startswith("set: lanes = 5 (machines)")
    assert "byte for byte" in run("replay", daemon.state, "--check").stdout


def test_a_standby_takes_over_what_was_set_and_its_own_new_file(serve, ask, file, postgres):
    flags = "--config", file, "--state", postgres.new_database()
    active, standby = serve(*flags), serve(*flags, wait=False)
    standby.wait_for_log("standing by")
    ask("set", "shop", "overhead=5m", "zone=Europe/Berlin")
    ask("close", "shop", "2098-12-24")
    hang_up(standby, file, "lanes = 6\n", "read again")
    active.kill()
    standby.wait_for_log("online")
    shown = [line.split() for line in ask("set", "shop").stdout.splitlines()]
    assert ["overhead", "override", "5m"] in shown
    assert ["lanes", "file", "or", "flag", "6"] in shown
    assert ["policy", "default", "greedy"] in shown
    assert ["closed", "admitd", "close", "2098-12-24"] in shown


@pytest.mark.parametrize("execution", ["planned", "reported"])
@pytest.mark.parametrize("with_request", [False, True])
def test_a_reload_measures_a_long_backlog_in_slices(execution, with_request, tmp_path, cleanup, monkeypatch):
    monkeypatch.setattr(control, "JOBS_PER_SLICE", 20)
    books, given = Books(str(tmp_path)), {"clock": "wall", "execution": execution, "policy": "greedy"}
    cleanup.callback(books.close)
    books.reopen(**given)
    now = books.clock.now() // 10**6
    books.send("submit", id=1, jobs=[job(number, 10, now + 20 + 11 * number) for number in range(200)])
    books.durable.settings_sync.follow(Config(**given, overhead="1.2s"))
    query, turns = Incoming("R", "query", b'{"id": 2, "limit": 0}'), 0
    while books.resource.settings.overhead == 0:
        turns += 1
        assert turns < 30
        books.clock.ticks += 15 * 10**6  # Jobs end meanwhile, which must not make it begin again.
        asks = with_request and turns > 1
        turn = books.durable.turn([query] * asks, with_timers=not asks)
        assert all(effect.deferred for effect in turn.effects)
    assert turns > 5
    lived = contents(books.resource)
    books.reopen(**given, overhead="1.2s")
    assert contents(books.resource) == lived
    monkeypatch.undo()
    assert "byte for byte" in run("replay", tmp_path, "--check").stdout


def test_overrides_keep_an_empty_resource_from_being_forgotten(tmp_path, cleanup):
    books = Books(str(tmp_path))
    cleanup.callback(books.close)
    books.reopen(storage=Storage(keep_journal="1h", keep_request_ids="1h"))
    for name in ("set", "unset"):
        books.send("control", name, id=1, set={"lanes": 3})
    books.send("control", "unset", id=2, unset=["lanes"])
    books.clock.ticks += 3 * 3600 * 10**6
    assert books.tidy() == ["unset"]
    books.reopen()
    assert books.durable.engine.resources["set"].settings.lanes == 3


def test_config_check_writes_out_the_week(tmp_path):
    file = tmp_path / "admitd.toml"
    file.write_text(
        'hours = "mon-fri 8:00-17:00; Fri 08:00-12:00"\n'
        '[resource.oven]\nhours = "Mon 08:00-12:00; Mon 11:00-14:00"\n'
    )
    result = run("config", "check", "--config", file)
    assert "# hours, as understood: Mon-Thu 08:00-17:00; Fri 08:00-12:00\n" in result.stdout
    assert "# resource.oven.hours, as understood: Mon 08:00-14:00\n" in result.stdout
    assert "resource.oven.hours: 'Mon 11:00-14:00' overlaps" in result.stderr
    file.write_text(result.stdout)
    run("config", "check", "--config", file)
