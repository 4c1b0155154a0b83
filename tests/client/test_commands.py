"""`admitd work`, `cancel`, `schedule` and `watch`."""

import json
import signal
import subprocess
import sys

import pytest

from tests.support.processes import admitd, environment
from tests.support.waiting import eventually

HOSTILE = "$(touch pwned); \x1b[2J[bold]"


@pytest.fixture
def background(mosquitto, tmp_path, cleanup):
    def start(command, *arguments, **options):
        line = [sys.executable, "-m", "admitd", command, "--broker", mosquitto.url, *arguments]
        process = cleanup.enter_context(
            subprocess.Popen(line, cwd=tmp_path, env=environment(), text=True, **options)
        )
        cleanup.callback(process.kill)
        return process

    return start


def endings(bus):
    return {event["job"]: event["type"] for event in bus.events("R")}


def test_work_passes_each_job_on_standard_input_and_reports_the_exit(serve, bus, mosquitto, tmp_path):
    serve("--execution", "reported", "--clock", "logical")
    jobs = [
        {"id": name, "duration": 1, "deadline": 9, "data": {"exit": code}}
        for name, code in [(HOSTILE, 0), ("b", 3)]
    ]
    bus.request("R", "submit", {"id": "b1", "jobs": jobs})
    script = (
        "import json, sys; job = json.load(sys.stdin); print(json.dumps(job)); sys.exit(job['data']['exit'])"
    )
    done = admitd(
        "work",
        "R",
        "--broker",
        mosquitto.url,
        "--until-idle",
        "--",
        sys.executable,
        "-c",
        script,
        cwd=tmp_path,
    )
    assert list(map(json.loads, done.stdout.splitlines())) == [job | {"attempt": 1} for job in jobs]
    eventually(lambda: endings(bus) == {HOSTILE: "finished", "b": "failed"})
    assert not (tmp_path / "pwned").exists()


def test_work_refuses_a_missing_program_before_it_takes_a_job(mosquitto):
    assert (
        "no-such-program"
        in admitd("work", "R", "--broker", mosquitto.url, "--", "no-such-program", status=2).stderr
    )


def test_schedule_and_cancel(serve, bus, mosquitto):
    serve("--clock", "logical")
    bus.submit("R", "b1", (HOSTILE, 1, 5), ("b", 2, 9))
    broker = ("--broker", mosquitto.url)
    shown = admitd("schedule", "R", *broker).stdout
    assert "2 jobs waiting" in shown
    assert "\\x1b[2J[bold]" in shown
    assert "from 1 s to 3 s" in admitd("schedule", "R", "--job", "b", *broker).stdout
    assert admitd("cancel", "R", "b", "c", *broker).stdout.startswith("b: cancelled\nc: not waiting")
    assert json.loads(admitd("schedule", "R", "--json", *broker).stdout)["count"] == 1


def test_no_answer_exits_1(mosquitto):
    assert (
        "no answer" in admitd("schedule", "R", "--broker", mosquitto.url, "--timeout", "0.2", status=1).stderr
    )


def test_watch_follows_decisions_and_events(serve, bus, background):
    serve("--clock", "logical")
    bus.submit("R", "b1", ("a", 1, 5))
    watcher = background("watch", stdout=subprocess.PIPE)
    assert any("1 job waiting" in line for line in watcher.stdout)
    bus.submit("R", "b2", (HOSTILE, 9, 1), at=2)
    lines = iter(watcher.stdout)
    assert any("finished a" in line for line in lines)
    assert next(lines).endswith("rejected $(touch pwned); \\x1b[2J[bold]\n")
    watcher.send_signal(signal.SIGINT)
    assert watcher.wait() == 0
