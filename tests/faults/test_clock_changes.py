"""The way back from a clock that was ahead, and from the wall clock to a logical one."""

import time

import pytest

from tests.faults.test_host import SABOTEUR, set_offset
from tests.store.books import HOUR, Books
from tests.support.commands import run

DAY = 86_400


@pytest.fixture
def offset(tmp_path):
    set_offset(tmp_path / "offset", 0)
    return tmp_path / "offset"


@pytest.fixture
def start(serve, offset):
    options = {"env": {"CLOCK_OFFSET": str(offset)}, "module": SABOTEUR}
    return lambda *flags: serve("--execution", "reported", *flags, **options)


def fits_within_the_hour(bus, resource, name):
    jobs = [{"id": name, "duration": 60, "deadline": time.time() + 3600}]
    return bool(bus.request(resource, "submit", {"id": name, "jobs": jobs})["accepted"])


def promises(bus):
    schedule = bus.request("R", "query", {"id": "q"})
    return {job["id"]: job["deadline"] for job in [schedule["running"], *schedule["jobs"]]}


def assert_history_holds(daemon, bus, tmp_path):
    recording = bus.save(tmp_path / "bus.jsonl")
    run("replay", daemon.state, "--check")
    run("replay", recording, "--check")
    run("verify", recording)


def test_a_jump_ahead_that_is_undone_costs_no_promise_and_no_worker(start, offset, bus, tmp_path):
    daemon = start("--worker-timeout", "5m")
    bus.submit("R", "before", ("a", 600, 7200), ("b", 60, 9000))
    bus.request("R", "report", {"id": "w1", "worker": "w", "next": True})
    set_offset(offset, DAY)
    assert bus.submit("R", "ahead", ("c", 60, 30 * DAY))["at"] > time.time() + DAY / 2
    held = promises(bus)
    set_offset(offset, 0)
    bus.wait_for("R", "event", lambda message: message.get("rewound"))
    assert promises(bus) == held
    assert fits_within_the_hour(bus, "R", "d")
    assert fits_within_the_hour(bus, "new", "d")
    assert "stop" not in bus.request("R", "report", {"id": "w2", "worker": "w", "alive": True})
    daemon.kill()
    start("--worker-timeout", "5m")
    assert fits_within_the_hour(bus, "R", "e")
    assert_history_holds(daemon, bus, tmp_path)


def test_a_daemon_that_began_ahead_says_how_to_get_back(start, offset, bus, tmp_path):
    set_offset(offset, DAY)
    daemon = start()
    bus.submit("R", "ahead", ("a", 600, 7200), ("b", 60, 9000))
    bus.request("R", "report", {"id": "w1", "next": True})
    held = promises(bus)
    set_offset(offset, 0)
    assert "--rewind" in daemon.wait_for_log("clock jumped")["effect"]
    daemon.stop()
    daemon = start()
    assert "--rewind" in daemon.wait_for_log("clock is behind")["event"]
    assert not fits_within_the_hour(bus, "R", "c")
    daemon.stop()
    start("--rewind").stop()
    daemon = start()
    assert promises(bus) == held
    assert fits_within_the_hour(bus, "R", "d")
    assert_history_holds(daemon, bus, tmp_path)


def test_a_logical_clock_starts_at_0_after_the_wall_clock(serve, bus, tmp_path):
    daemon = serve()
    bus.request("R", "control", {"id": "p1", "pause": True, "until": time.time() + 0.5})
    bus.submit("R", "b1", ("a", 0.01, 60))
    bus.wait_for("R", "event", lambda message: "finished" in [event["type"] for event in message["events"]])
    daemon.stop()
    serve("--clock", "logical")
    decision = bus.request("R", "submit", {"id": "b2", "jobs": [{"id": "a", "duration": 4, "deadline": 5}]})
    assert (decision["at"], len(decision["accepted"])) == (0, 1)
    assert_history_holds(daemon, bus, tmp_path)


def test_a_proof_of_hearing_from_before_the_clock_was_set_back_is_not_trusted(tmp_path, cleanup):
    books = Books(str(tmp_path))
    books.reopen(clock="wall")
    cleanup.callback(books.close)
    now = books.clock.now()
    for proved_until in (now + HOUR, now):
        books.durable.timers.trust_until(proved_until)
    assert books.durable.engine.leases.trusted_until == now
