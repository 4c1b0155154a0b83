"""The host misbehaves: its disk, its clock, its other processes, or admitd's own code."""

import json
import re
import resource
import stat
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support.load import FAR
from tests.support.needs import program
from tests.support.processes import admitd
from tests.support.waiting import eventually

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it needs prlimit and /proc")
SABOTEUR = "tests.faults.saboteur"


def limit_files(daemon, size):
    """Writes past `size` fail in the kernel, as they do on a full disk. The short log is not hit."""
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def batch(request_id):
    return {"id": request_id, "jobs": [{"id": request_id, "duration": 600, "due_in": FAR}]}


@linux_only
@pytest.mark.parametrize("ending", ["space returns", "killed", "stopped"])
def test_a_full_disk_holds_back_answer_and_ack(serve, bus, ending):
    daemon = serve("--clock", "logical")
    bus.request("R", "submit", batch("before"))
    bus.wait_for("R", "schedule")
    limit_files(daemon, 8000)
    bus.send("R", "submit", batch("during"))
    daemon.wait_for_log("cannot commit")
    time.sleep(0.5)
    assert bus.answers("R", "during") == []
    assert max(schedule["count"] for schedule in bus.messages("R", "schedule")) == 1

    if ending == "space returns":
        limit_files(daemon, resource.RLIM_INFINITY)
    else:
        daemon.kill() if ending == "killed" else daemon.stop()
        serve("--clock", "logical")  # It was sent once, so only an unacknowledged request comes again.
    decision = json.loads(eventually(lambda: bus.answers("R", "during"))[0])
    assert (decision["seq"], decision["rejected"]) == (2, [])
    assert bus.request("R", "query", {"id": "q"})["count"] == 2


def set_offset(path, seconds):
    path.with_suffix(".new").write_text(str(seconds))
    path.with_suffix(".new").replace(path)


def test_the_clock_steps_back_an_hour(serve, bus, tmp_path):
    set_offset(tmp_path / "offset", 0)
    options = {"env": {"CLOCK_OFFSET": str(tmp_path / "offset")}, "module": SABOTEUR}
    daemon = serve(**options)
    before = bus.request("R", "submit", batch("before"))
    set_offset(tmp_path / "offset", -3600)
    after = bus.request("R", "submit", batch("after"))
    assert daemon.wait_for_log("clock jumped")["seconds"] == -3600
    daemon.stop()
    assert serve(**options).logged("clock is behind")
    restarted = bus.request("R", "submit", batch("restarted"))
    assert before["at"] <= after["at"] <= restarted["at"]
    assert restarted["accepted"][0]["finish"] == pytest.approx(before["at"] + 1800, abs=1e-5)
    admitd("verify", bus.save(tmp_path / "bus.jsonl"))


def test_the_clock_steps_forward_a_year(serve, bus, tmp_path):
    set_offset(tmp_path / "offset", 0)
    serve(env={"CLOCK_OFFSET": str(tmp_path / "offset")}, module=SABOTEUR)
    before = bus.request("R", "submit", batch("before"))
    set_offset(tmp_path / "offset", 365 * 86_400)
    bus.wait_for("R", "event", lambda message: message["events"][-1]["type"] == "finished")
    assert bus.request("R", "submit", batch("before")) == before
    assert bus.request("R", "submit", batch("after"))["at"] > before["at"] + 365 * 86_400
    admitd("verify", bus.save(tmp_path / "bus.jsonl"))


def test_a_second_daemon_on_the_same_state_refuses_to_start(serve, bus):
    first = serve()
    second = serve("--name", "other", wait=False)
    assert second.wait() == 2
    assert "another admitd is using the state" in second.log()
    assert bus.request("R", "submit", batch("b1"))["accepted"]
    assert not first.logged("no connection")


def test_state_files_are_private(serve, bus):
    daemon = serve(umask=0)
    bus.request("R", "submit", batch("b1"))
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in [daemon.state, *daemon.state.iterdir()]}
    assert modes.pop("admitd-state") == 0o700
    assert set(modes.values()) == {0o600}


def test_a_bug_in_the_engine_costs_one_request(serve, bus):
    daemon = serve("--clock", "logical", env={"POISON": "toxic"}, module=SABOTEUR)
    for request_id in ("first", "toxic", "last"):
        bus.send("R", "submit", batch(request_id))
    assert [job["id"] for job in bus.request("R", "query", {"id": "q"})["jobs"]] == ["first", "last"]
    assert bus.wait_for("R", "error")["code"] == "internal"
    assert "ZeroDivisionError" in daemon.wait_for_log("broke the engine")["exception"]


def peak_memory(daemon):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{daemon.process.pid}/status").read_text())[1]) * 1024


@linux_only
def test_a_flood_waits_in_the_broker_and_not_in_memory(serve, mosquitto):
    """Mosquitto 2.0.11 widens its window with each ack, so this also fills the inbox."""
    daemon = serve("--clock", "logical")
    flood = json.dumps({"id": "x", "dry_run": True, "jobs": []}).ljust(100_000)
    address = ["-p", str(mosquitto.port), "-q", "1"]
    before = peak_memory(daemon)
    publish = [program("mosquitto_pub"), *address, "-t", "admitd/R/submit"]
    subprocess.run([*publish, "-m", flood, "--repeat", "3000"], check=True)
    subprocess.run([*publish, "-m", json.dumps(batch("last"))], check=True)
    subscribe = [program("mosquitto_sub"), *address, "-t", "admitd/R/schedule", "-C", "1"]
    assert json.loads(subprocess.run(subscribe, check=True, capture_output=True).stdout)["count"] == 1
    assert peak_memory(daemon) - before < 3000 * len(flood) / 3
    assert not daemon.logged("no connection")
