"""`admitd work`: its signals, and the processes that it starts."""

import fcntl
import json
import os
import signal
import termios

import pytest

from tests.support.load import FAR
from tests.support.processes import admitd
from tests.support.proxy import Proxy
from tests.support.waiting import eventually
from tests.support.workers import WorkerProcess, is_alive, story

# Each writes the ids of its guard, itself and its offspring to `pids` once it is under way.
OBEDIENT = "echo $PPID $$ > new; mv new pids; until [ -e go ]; do sleep 0.05; done"
STUBBORN = """
trap '' TERM; sleep 600 & child=$!; setsid sleep 600 & stray=$!; trap - TERM
echo $PPID $$ $child $stray > new; mv new pids; wait
"""


@pytest.fixture
def work(shared, tmp_path, cleanup):
    def start(resource, script, *flags, **popen):
        line = ["-m", "admitd", "work", resource, "--broker", shared.url, *flags, "--", "sh", "-c", script]
        return cleanup.enter_context(WorkerProcess(tmp_path, *line, **popen))

    return start


@pytest.fixture
def pids(tmp_path):
    def read():
        eventually((tmp_path / "pids").exists)
        found = list(map(int, (tmp_path / "pids").read_text().split()))
        (tmp_path / "pids").unlink()
        return found

    return read


def hears(shared, resource, *expected):
    eventually(lambda: story(shared.bus, resource) == list(expected), lambda: story(shared.bus, resource))


def test_a_rolling_deploy_runs_each_job_once(shared, resource, work, pids, tmp_path):
    shared.bus.submit(resource, "b1", ("a", 1, FAR), ("b", 1, FAR))
    old = work(resource, OBEDIENT)
    pids()
    new = work(resource, "cat", "--until-idle")
    eventually(lambda: len({report["worker"] for report in shared.bus.messages(resource, "report")}) == 2)
    old.signal(signal.SIGTERM)
    old.wait_for_log("stopping after this job")
    (tmp_path / "go").touch()
    assert (old.wait(), new.wait()) == (0, 0)
    hears(shared, resource, ("started", "a"), ("finished", "a"), ("started", "b"), ("finished", "b"))
    assert '{"id":"b"' in new.log()
    assert '{"id":"a"' not in new.log()


def test_a_second_signal_gives_the_job_back(shared, resource, work, pids):
    shared.bus.submit(resource, "b1", ("a", 1, FAR))
    worker = work(resource, OBEDIENT)
    started = pids()
    worker.signal(signal.SIGINT)
    worker.wait_for_log("stopping after this job")
    worker.signal(signal.SIGINT)
    assert worker.wait() == 0
    assert not any(map(is_alive, started))
    hears(shared, resource, ("started", "a"), ("requeued", "a"))


@pytest.mark.parametrize(("how", "resource"), [(signal.SIGHUP, "stubborn"), (signal.SIGKILL, "killed")])
def test_no_descendant_outlives_the_worker(shared, resource, work, pids, how):
    shared.bus.submit(resource, "b1", ("a", 1, FAR))
    worker = work(resource, STUBBORN, process_group=0)
    started = pids()
    os.killpg(worker.process.pid, how)
    assert worker.wait() == (0 if how == signal.SIGHUP else -how)
    eventually(lambda: not any(map(is_alive, started)))


def test_a_worker_whose_guard_is_killed_ends_the_command_and_exits(shared, resource, work, pids):
    shared.bus.submit(resource, "b1", ("a", 1, FAR))
    worker = work(resource, "sleep 600 & echo $PPID $$ $! > new; mv new pids; wait")
    started = pids()
    os.kill(started[0], signal.SIGKILL)
    assert worker.wait() == 1
    eventually(lambda: not any(map(is_alive, started)))
    hears(shared, resource, ("started", "a"), ("requeued", "a"))


def test_what_a_successful_command_leaves_running_lives_as_long_as_the_worker(shared, resource, work, pids):
    shared.bus.submit(resource, "b1", ("a", 1, FAR))
    worker = work(resource, "sleep 600 & echo $! > new; mv new pids")
    [left] = pids()
    hears(shared, resource, ("started", "a"), ("finished", "a"))
    assert is_alive(left)
    worker.signal(signal.SIGTERM)
    assert worker.wait() == 0
    assert not is_alive(left)


@pytest.mark.parametrize(("status", "guard_too"), [(143, False), (1, True)])
def test_a_job_stopped_with_its_whole_service_is_returned(shared, resource, work, pids, status, guard_too):
    shared.bus.submit(resource, "b1", ("a", 1, FAR))
    worker = work(resource, f"trap 'exit {status}' TERM; {OBEDIENT}")
    guard, command = pids()
    for pid in [worker.process.pid, *[guard] * guard_too, command]:
        os.kill(pid, signal.SIGTERM)
    assert worker.wait() == 0
    hears(shared, resource, ("started", "a"), ("requeued", "a"))


def test_a_prompt_on_the_terminal_fails_the_job(shared, resource, work, cleanup):
    terminal, device = os.openpty()
    cleanup.callback(os.close, terminal)
    cleanup.callback(os.close, device)
    shared.bus.submit(resource, "b1", ("a", 1, FAR))
    on_it = {
        "stdin": device,
        "start_new_session": True,
        "preexec_fn": lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
    }
    assert work(resource, "read answer < /dev/tty", "--until-idle", **on_it).wait() == 0
    hears(shared, resource, ("started", "a"), ("failed", "a"))


def test_a_job_that_kills_its_worker_fails_after_its_attempts(shared, work):
    shared.bus.submit("poisoned", "b1", ("poison", 1, FAR), ("b", 1, 2 * FAR))
    script = "grep poison || exit 0; kill -9 $(cut -d' ' -f4 /proc/$PPID/stat); sleep 600"
    workers = [work("poisoned", script, "--until-idle") for _ in range(3)]
    assert sorted(worker.wait() for worker in workers) == [-9, -9, 0]
    twice = [("started", "poison"), ("requeued", "poison"), ("started", "poison"), ("failed", "poison")]
    hears(shared, "poisoned", *twice, ("started", "b"), ("finished", "b"))
    assert sum('"attempt":2' in worker.log() for worker in workers) == 1


def test_a_thawed_worker_stops_the_job_that_it_has_lost(shared, work, pids):
    shared.bus.submit("frozen", "b1", ("a", 1, FAR))
    stale = work("frozen", OBEDIENT)
    _, command = pids()
    stale.signal(signal.SIGSTOP)
    work("frozen", OBEDIENT)
    _, successor = pids()
    stale.signal(signal.SIGCONT)
    eventually(lambda: not is_alive(command))
    assert is_alive(successor)
    hears(shared, "frozen", ("started", "a"), ("requeued", "a"), ("started", "a"))


def test_a_broken_command_backs_off_and_exits_1(shared, resource, work):
    shared.bus.submit(resource, "b1", *((number, 1, FAR) for number in range(5)))
    worker = work(resource, "exit 127", "--until-idle")
    assert worker.wait() == 1
    assert "failed in a row, the last with 'exit status 127'; backing off" in worker.log()
    assert "exit status 127" in admitd("schedule", resource, "--job", 0, "--broker", shared.url).stdout


def test_concurrency_runs_a_command_on_each_lane(shared, work):
    data = "x" * 65_000  # With the job's other fields, more than a pipe holds.
    jobs = [
        {"id": name * 256, "duration": 1, "due_in": FAR, "kind": name * 256, "data": data} for name in "ab"
    ]
    shared.bus.request("pair", "submit", {"id": "b1", "jobs": jobs})
    meet = 'touch $$.here; until [ "$(ls *.here | wc -l)" = 2 ]; do sleep 0.05; done; grep -o \'"lane":.\''
    worker = work("pair", meet, "--concurrency", 2, "--until-idle")
    assert worker.wait() == 0
    assert {'"lane":0', '"lane":1'} <= set(worker.log().split())


def test_an_operator_frees_pauses_and_resumes_a_resource(shared, work, pids):
    resource = "hung"

    def operator(command, *arguments):
        return admitd(command, resource, *arguments, "--broker", shared.url, env={"TZ": "Etc/GMT-2"}).stdout

    shared.bus.submit(resource, "b1", ("hung", 1, FAR), ("b", 1, FAR))
    work(resource, f"grep hung || exit 0; {STUBBORN}")
    started = pids()
    paused = json.loads(operator("pause", "--until", "2090-01-01 02:00", "--json"))
    assert paused["until"] == 3_786_912_000
    assert operator("cancel", "hung", "--running") == "hung: cancelled\n"
    eventually(lambda: not any(map(is_alive, started[1:])))
    hears(shared, resource, ("started", "hung"), ("cancelled", "hung"))
    assert operator("resume") == f"{resource}: not paused\n"
    eventually(lambda: story(shared.bus, resource)[2:] == [("started", "b"), ("finished", "b")])


def test_a_time_limit_holds_while_the_broker_is_away(serve, mosquitto, bus, tmp_path, pids):
    serve("--execution", "reported")
    bus.request(
        "R", "submit", {"id": "b1", "jobs": [{"id": "a", "duration": 1, "due_in": FAR, "time_limit": 2}]}
    )
    with WorkerProcess(
        tmp_path, "-m", "admitd", "work", "R", "--broker", mosquitto.url, "--", "sh", "-c", OBEDIENT
    ):
        _, command = pids()
        mosquitto.stop()
        eventually(lambda: not is_alive(command))


def test_a_worker_leaves_a_broker_that_has_died_without_a_word(serve, mosquitto, bus, tmp_path, pids):
    serve("--execution", "reported", "--worker-timeout", "10m")
    bus.submit("R", "b1", ("a", 1, FAR))
    (tmp_path / "worker.toml").write_text("mqtt.keepalive = 600")
    with Proxy(mosquitto.port) as node:
        nodes = ["--broker", f"mqtt://127.0.0.1:{node.port}", "--broker", mosquitto.url]
        line = ["-m", "admitd", "work", "R", *nodes, "--config", "worker.toml", "--", "sh", "-c", OBEDIENT]
        with WorkerProcess(tmp_path, *line) as worker:
            pids()
            node.partition()
            (tmp_path / "go").touch()
            worker.wait_for_log("the broker has fallen silent")
            eventually(lambda: story(bus, "R") == [("started", "a"), ("finished", "a")])


def test_a_job_that_the_broker_cannot_carry_to_its_worker_fails(serve, mosquitto, bus):
    serve("--execution", "reported", "--lanes", "2", env={"ADMITD_MQTT_MAX_PACKET_BYTES": "5000"})
    large = {"id": "large", "duration": 1, "due_in": 900, "data": "x" * 4900}
    bus.request("R", "submit", {"id": "b1", "jobs": [large]})
    bus.submit("R", "b2", ("small", 1, FAR))
    admitd("work", "R", "--broker", mosquitto.url, "--until-idle", "--", "true")
    large, small = (bus.request("R", "query", {"id": job, "job": job})["job"] for job in ("large", "small"))
    assert (large["state"], small["state"]) == ("unknown", "unknown")
    assert (large["ended"]["how"], small["ended"]["how"]) == ("failed", "finished")
    assert "too large for the broker" in large["ended"]["detail"]


def test_a_command_that_exits_0_when_it_is_stopped_has_not_finished(shared, resource, work, pids):
    shared.bus.submit(resource, "b1", ("a", 1, FAR))
    worker = work(resource, f"trap 'exit 0' TERM; {OBEDIENT}")
    pids()
    worker.signal(signal.SIGHUP)
    assert worker.wait() == 0
    assert shared.bus.request(resource, "query", {"id": "q", "job": "a"})["job"]["state"] == "waiting"


@pytest.mark.parametrize("fault", ["Text file busy", "No such file", "Exec format error"])
def test_a_worker_outlasts_the_replacement_of_its_program(shared, resource, tmp_path, cleanup, fault):
    program, script = tmp_path / "job", "#!/bin/sh\ncat >> ran\n"
    program.write_text(script)
    program.chmod(0o755)
    line = ["-m", "admitd", "work", resource, "--broker", shared.url, "--", program]
    worker = cleanup.enter_context(WorkerProcess(tmp_path, *line))
    shared.bus.submit(resource, "b1", ("a", 1, FAR))
    hears(shared, resource, ("started", "a"), ("finished", "a"))

    with program.open("w") as half_written:
        if fault == "No such file":
            program.rename(tmp_path / "old")
        elif fault == "Exec format error":
            half_written.close()
        shared.bus.submit(resource, "b2", ("b", 1, FAR))
        worker.wait_for_log(fault)
    program.write_text(script)
    program.chmod(0o755)

    eventually(lambda: ("finished", "b") in story(shared.bus, resource), worker.log)
    assert ("requeued", "b") in story(shared.bus, resource)
    assert [json.loads(line)["id"] for line in (tmp_path / "ran").read_text().splitlines()] == ["a", "b"]


def test_a_file_that_never_was_a_program_is_bad_input(shared, resource, tmp_path):
    (tmp_path / "job").write_text("no first line names an interpreter")
    (tmp_path / "job").chmod(0o755)
    shared.bus.submit(resource, "b1", ("a", 1, FAR))
    done = admitd("work", resource, "--broker", shared.url, "--", tmp_path / "job", status=2)
    assert "Exec format error" in done.stderr
