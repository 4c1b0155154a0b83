"""Real daemons, recorded by `admitd record` and by mosquitto_sub, and then replayed."""

import itertools
import json
import os
import pty
import signal
import subprocess
import sys

import pytest

from tests.replay.driving import batch, line, messages
from tests.support.brokers import Mosquitto
from tests.support.commands import run
from tests.support.needs import program
from tests.support.probe import Probe
from tests.support.processes import admitd, environment
from tests.support.proxy import Proxy
from tests.support.waiting import PATIENCE, eventually, free_port

ADMITD = [sys.executable, "-m", "admitd"]


@pytest.fixture
def start(tmp_path, cleanup):
    """Start a program with its output in the files NAME and NAME.log."""

    def started(name, *command, env=None):
        with (tmp_path / name).open("wb") as output, (tmp_path / f"{name}.log").open("wb") as log:
            process = subprocess.Popen(
                list(map(str, command)), stdout=output, stderr=log, env=environment(env)
            )
        cleanup.callback(process.wait)
        cleanup.callback(process.kill)
        return process

    return started


def wait_for(path, text, times=1):
    eventually(lambda: path.read_bytes().count(text.encode()) >= times, f"{text!r} in {path.name}")


def send_a_mixture(bus, clock):
    """Nothing waits for an answer, so requests run far ahead of their answers."""
    for number in range(120):
        resource = ("R", "rig")[number % 2]
        at = {"at": number / 500} if clock == "logical" and number % 3 else {}
        jobs = [
            {"id": f"{number}-{n}", "duration": n / 200, "due_in": 0.05 * n, "data": {"n": 1.0}}
            for n in (1, 2, 3)
        ]
        request = json.dumps(
            {"id": number, "jobs": jobs, "dry_run": number % 11 == 0, **at}, indent=number % 3
        )
        for _ in range(1 + (number % 7 == 0)):
            bus.send(resource, "submit", request.encode())
        if number % 10 == 9:
            bus.send("R", "query", {"id": "q"})
            bus.send("R", "cancel", {"id": f"c{number}", "jobs": [f"{number - 1}-3"]})
            bus.send("rig", "report", {"id": f"w{number}", "next": True})
    for bad in (b"not json", b"", b'{"id":"\xe9"}', b'{"id":1,"jobs":[]}'):
        bus.send("R", "submit", bad)
    bus.send("R", "submit", {"id": "small", "jobs": [{"id": "small", "duration": 1, "deadline": 5}]})


@pytest.mark.parametrize("clock", ["wall", "logical"])
def test_every_recorder_gives_a_recording_that_replays_exactly(tmp_path, mosquitto, bus, serve, start, clock):
    (tmp_path / "admitd.toml").write_text('[resource.rig]\nexecution = "reported"\non_overrun = "shed"')
    daemon = serve("--clock", clock, "--config", "admitd.toml")
    subscribe = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", mosquitto.port, "-q", 1, "-t", "admitd/#"]
    recorders = {
        "ours": start("ours", *ADMITD, "record", "--broker", mosquitto.url),
        "strings": start("strings", *subscribe, "-F", "%j", env={"TZ": "IST-5:30"}),
        "objects": start("objects", *subscribe, "-F", "%J"),
    }
    for name in recorders:
        wait_for(tmp_path / name, "online")
    send_a_mixture(bus, clock)
    if clock == "wall":
        bus.wait_for("R", "event", lambda message: "request" not in message)
    bus.submit("R", "before the restart")
    daemon.stop()
    daemon = serve("--clock", clock, "--config", "admitd.toml", "--policy", "reserve", "--overhead", "1ms")
    bus.submit("R", "after the restart", ("z", 1, 100))
    daemon.stop()

    live = {payload for topic, payload, _ in bus.heard if topic.endswith(("/decision", "/reply"))}
    for name, process in recorders.items():
        wait_for(tmp_path / name, "stopped", times=2)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 0
        verdict = run("replay", tmp_path / name, "--check").stdout
        assert int(verdict.split()[0].replace(",", "")) > 2 * len(live)
        output = run("replay", tmp_path / name).stdout_bytes
        assert run("replay", "-", stdin=output).stdout_bytes == output
        refused = [error["id"] for error in messages(output.decode(), "error")]
        assert ("small" in refused) == (clock == "wall")
        if name != "objects":  # %J spells numbers its own way, and drops what is not JSON.
            assert verdict.endswith(" reproduced byte for byte\n")
            assert all(payload in output for payload in live)
    assert "byte for byte" in run("replay", daemon.state, "--check").stdout


def test_record_begins_from_the_state_of_a_busy_daemon_and_again_after_a_gap(
    tmp_path, mosquitto, serve, start
):
    def keep_busy(bus, states):
        while path.read_bytes().count(b'"last":true') < states:
            number = next(numbers)
            bus.submit("R", number, (f"job{number}", 1, 5000), (f"long{number}", 9000, 5000))
        bus.submit("R", f"after{states}", ("z", 9000, 5000))

    path, numbers = tmp_path / "bus.jsonl", itertools.count()
    path.touch()
    serve("--lanes", "2")
    with Probe(mosquitto.port) as bus, Proxy(mosquitto.port) as proxy:
        bus.submit("R", "backlog", *((f"old{number}", 0.05, 5000) for number in range(2500)))
        recorder = start(
            "record", *ADMITD, "record", "--broker", f"mqtt://127.0.0.1:{proxy.port}", "-o", path
        )
        keep_busy(bus, 1)
        wait_for(path, '"id":"after1","seq"', times=3)
        recorder.send_signal(signal.SIGSTOP)
        proxy.reset()
        bus.submit("R", "missed", ("missed", 1, 5000))
        recorder.send_signal(signal.SIGCONT)
        keep_busy(bus, 2)
        wait_for(path, '"id":"after2","seq"', times=3)
        recorder.terminate()
        assert recorder.wait(PATIENCE) == 0

    lines = list(map(json.loads, path.read_text().splitlines()))
    assert sum(second["n"] != first["n"] + 1 for first, second in itertools.pairwise(lines)) == 1
    assert max(line["payload"]["state"]["page"] for line in lines if '"page"' in json.dumps(line)) >= 2
    assert "byte for byte" in run("replay", path, "--check").stdout
    assert "decisions proved job by job" in run("verify", path).stdout
    last = next(line["payload"] for line in reversed(lines) if "rejected" in line["payload"])
    last["rejected"][0]["max_duration"] -= 1
    forged = "".join(json.dumps(line) + "\n" for line in lines)
    assert "max_duration is" in run("verify", "-", stdin=forged, status=1).stderr


def test_record_outlives_its_broker_and_appends_to_a_private_file(tmp_path, mosquitto, start):
    path, log = tmp_path / "bus.jsonl", tmp_path / "record.log"
    mosquitto.stop()
    for session in (1, 2):
        process = start("record", *ADMITD, "record", "--broker", mosquitto.url, "--prefix", "a/b", "-o", path)
        if session == 2:
            wait_for(log, "listening to a/b/#")
            mosquitto.stop()
        wait_for(log, "messages are missed")
        mosquitto.start()
        wait_for(log, "listening to a/b/#", times=session)
        with Probe(mosquitto.port, "a/b") as bus:
            bus.paho.publish("admitd/R/submit", "elsewhere", 1)
            bus.send("R", "submit", batch(f"job{session}"))
            wait_for(path, f"job{session}")
        process.terminate()
        assert process.wait(PATIENCE) == 0
    assert path.stat().st_mode & 0o077 == 0
    assert messages(path.read_text(), "submit") == [batch("job1"), batch("job2")]


def test_record_marks_what_was_retained_and_does_not_join_a_torn_line(tmp_path, mosquitto, bus, start):
    bus.send("R", "submit", batch("old"), retain=True).wait_for_publish()
    (path := tmp_path / "bus.jsonl").write_text('{"topic": "torn')
    start("record", *ADMITD, "record", "--broker", mosquitto.url, "-o", path)
    wait_for(path, "old")
    assert json.loads(path.read_text().splitlines()[1])["retain"] is True


def test_record_ends_with_the_cause_when_it_cannot_go_on(tmp_path, mosquitto, bus):
    with Mosquitto(anonymous=False) as closed:
        assert "refused the login" in admitd("record", "--broker", closed.url, status=1).stderr
    unused = f"mqtt://127.0.0.1:{free_port()}"
    assert (
        "cannot write" in run("record", "--broker", unused, "-o", tmp_path / "no" / "file", status=2).stderr
    )
    if sys.platform == "linux":
        bus.send("R", "schedule", {}, retain=True).wait_for_publish()
        assert "No space" in admitd("record", "--broker", mosquitto.url, "-o", "/dev/full", status=1).stderr


def test_progress_shows_on_a_terminal_only(tmp_path):
    (path := tmp_path / "bus.jsonl").write_text(line("submit", batch("a")))
    at_once = "from admitd.cli import main, progress; progress._FIRST_DELAY_S = 0; main()"
    command = [sys.executable, "-c", at_once, "replay", path]
    assert subprocess.run(command, capture_output=True, env=environment(), check=True).stderr == b""
    screen, terminal = pty.openpty()
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=terminal, env=environment(), check=True)
    assert os.read(screen, 100).startswith(b"\r1 replayed")
    os.close(screen)
    os.close(terminal)
