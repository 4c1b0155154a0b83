"""`admitd serve` from the outside."""

import json
import os
import pty
import signal
import subprocess
import sys
import time

import pytest

from tests.support import trace
from tests.support.desk import FIGURE_1, Desk, job
from tests.support.load import FAR
from tests.support.needs import program, public_data
from tests.support.probe import Probe
from tests.support.processes import admitd, environment
from tests.support.waiting import eventually, free_port

LOGICAL = ("--clock", "logical")


def test_figure_1_through_mosquitto_pub_and_sub(serve, mosquitto):
    serve(*LOGICAL)
    address = ["-p", str(mosquitto.port), "-q", "1"]
    subscribe = [program("mosquitto_sub"), *address, "-t", "admitd/#", "-F", "%t %p", "-C", "6", "-W", "30"]
    with subprocess.Popen(subscribe, stdout=subprocess.PIPE, text=True) as subscriber:
        assert subscriber.stdout.readline().startswith('admitd/_daemon/default {"state":"online"')
        request = json.dumps({"id": "b1", "jobs": FIGURE_1})
        subprocess.run(
            [program("mosquitto_pub"), *address, "-t", "admitd/R/submit", "-m", request], check=True
        )
        lines = [line.split(" ", 1) for line in subscriber.stdout][1:]
    plan = [job("beta", 1, 5, start=0, finish=1), job("gamma", 1, 7, start=1, finish=2)]
    schedule = {"v": 1, "resource": "R", "seq": 1, "at": 0, "origin": 0, "running": None}
    schedule |= {"count": 2, "work": 2, "slack": 4, "jobs": plan}
    heard = {topic.removeprefix("admitd/R/"): json.loads(payload) for topic, payload in lines}
    assert heard == Desk().submit(FIGURE_1, id="b1") | {"schedule": schedule}


def test_with_no_broker_named_it_starts_its_own(launch):
    port = free_port()
    daemon = launch("--listen", f"127.0.0.1:{port}", *LOGICAL)
    assert daemon.logged("for one host")
    with Probe(port) as bus:
        decision = bus.request("R", "submit", {"id": "b1", "jobs": FIGURE_1})
    assert decision == Desk().submit(FIGURE_1, id="b1")["decision"]


def test_a_taken_port_is_explained(mosquitto, tmp_path):
    done = admitd("serve", "--listen", f"127.0.0.1:{mosquitto.port}", "--http", "off", cwd=tmp_path, status=2)
    assert f"--broker {mosquitto.url}" in done.stderr


@pytest.mark.parametrize(
    ("how", "state"), [(signal.SIGTERM, "stopped"), (signal.SIGINT, "stopped"), (signal.SIGKILL, "offline")]
)
def test_promises_and_answers_outlive_the_process(serve, bus, how, state):
    daemon = serve(*LOGICAL)
    bus.request("R", "submit", {"id": "b1", "jobs": FIGURE_1})
    daemon.process.send_signal(how)
    assert daemon.wait() == (0 if state == "stopped" else -how)
    bus.wait_for("_daemon", "default", lambda status: status == {"state": state})
    serve(*LOGICAL)
    assert bus.submit("R", "b2", ("delta", 6, 7))["rejected"][0]["max_duration"] == 5
    bus.request("R", "submit", {"id": "b1", "jobs": FIGURE_1})
    assert len(set(bus.answers("R", "b1"))) == 1


def test_bad_requests_are_acknowledged_and_stop_nothing(serve, bus):
    serve()
    for number in range(50):  # More than Mosquitto's window of unacknowledged messages.
        bus.send("R" if number % 2 else "not a name", "submit", b"{" * number)
    assert bus.submit("R", "b1", ("a", 1, FAR))["seq"] == 1
    assert {error["code"] for error in bus.messages("R", "error")} == {"bad_json"}
    assert [error["code"] for error in bus.messages("not a name", "error")] == ["bad_resource"] * 25


def test_jobs_run_and_leave_with_no_further_message(serve, bus):
    serve()
    decision = bus.submit("R", "b1", ("a", 0.05, FAR), ("b", 0.1, FAR))
    bus.wait_for("R", "schedule", lambda schedule: not schedule["count"] and not schedule["running"])
    events = bus.events("R")
    first, second = decision["accepted"]
    assert [(event["type"], event["job"], event["at"]) for event in events] == [
        ("started", "a", first["start"]),
        ("finished", "a", first["finish"]),
        ("started", "b", second["start"]),
        ("finished", "b", second["finish"]),
    ]


def test_a_worker_that_does_not_pull_is_reported_with_no_further_message(serve, bus):
    serve("--execution", "reported")
    bus.submit("R", "b1", ("a", 60, 60.2))
    [event] = bus.wait_for("R", "event")["events"]
    assert (event["type"], event["job"]) == ("at_risk", "a")
    assert event["late_by"] > 0


def test_raising_the_overhead_at_a_restart_warns_of_what_it_endangers(serve, bus):
    daemon = serve(*LOGICAL)
    bus.submit("R", "b1", ("a", 1, 2), ("b", 2, 4))
    daemon.stop()
    serve(*LOGICAL, "--overhead", "1s")
    assert bus.wait_for("R", "event")["events"] == [{"type": "at_risk", "job": "b", "at": 0, "late_by": 1}]


def test_the_clock_cannot_change_under_promises(serve, bus):
    daemon = serve(*LOGICAL)
    bus.submit("R", "b1", ("a", 1, 2))
    daemon.stop()
    refused = serve(wait=False)
    assert refused.wait() == 2
    assert "--clock logical" in refused.log()


def test_schedules_are_coalesced_and_the_last_goes_out(serve, bus):
    serve(*LOGICAL)
    started = time.monotonic()
    for number in range(150):
        bus.submit("R", number, (number, 1, 1000))
    last = bus.wait_for("R", "schedule", lambda schedule: schedule["count"] == 150)
    assert len(last["jobs"]) == 100
    assert len(bus.messages("R", "schedule")) <= 1 + 10 * (time.monotonic() - started)


def test_a_configuration_file_sets_prefix_and_resources(serve, mosquitto, tmp_path):
    lines = ['prefix = "site/a"', "only_listed = true", "[resource.gpu]", 'overhead = "2s"', "[resource.cnc]"]
    (tmp_path / "admitd.toml").write_text("\n".join(lines))
    serve("--config", "admitd.toml", *LOGICAL)
    with Probe(mosquitto.port, "site/a") as bus:
        finishes = [bus.submit(name, 1, ("a", 1, 9))["accepted"][0]["finish"] for name in ("gpu", "cnc")]
        assert finishes == [3, 1]
        assert bus.submit("other", 1)["code"] == "unknown_resource"


def test_logs_are_readable_on_a_terminal(mosquitto, tmp_path, cleanup):
    screen, terminal = pty.openpty()
    cleanup.callback(os.close, screen)
    cleanup.callback(os.close, terminal)
    command = [sys.executable, "-m", "admitd", "serve", "--broker", mosquitto.url, "--http", "off"]
    with subprocess.Popen(command, stderr=terminal, cwd=tmp_path, env=environment()) as daemon:
        shown = b""
        while b"online" not in shown:
            shown += os.read(screen, 4096)
        daemon.terminate()
    assert b'"event"' not in shown


def test_wt40_admits_3592_jobs(serve, bus):
    instances = trace.wt40(public_data("wt40.txt"))
    serve(*LOGICAL)
    for number, (durations, weights, deadlines) in enumerate(instances):
        rows = enumerate(zip(durations, deadlines, weights, strict=True))
        jobs = [job(name, duration, deadline, value=weight) for name, (duration, deadline, weight) in rows]
        bus.send(f"wt{number}", "submit", {"id": "all", "jobs": jobs})
    answers = [eventually(lambda n=number: bus.answers(f"wt{n}", "all"))[0] for number in range(125)]
    assert sum(len(json.loads(answer)["accepted"]) for answer in answers) == 3592


def test_the_demo_beats_a_fifo_queue(tmp_path):
    shown = admitd("demo", cwd=tmp_path).stdout
    ours, fifo = (line.split() for line in shown.splitlines()[-2:])
    assert int(ours[2].strip("(")) >= int(ours[1]) > int(fifo[3])
    assert "it fits if due by" in shown
    assert list(tmp_path.iterdir()) == []
