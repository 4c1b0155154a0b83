"""The shipped configuration and ACL, on a real Mosquitto. Only the port and the paths are changed."""

import getpass
import json
import subprocess
import sys

import pytest

from tests.deploy.files import copy
from tests.support.brokers import Broker
from tests.support.commands import run
from tests.support.desk import happened
from tests.support.needs import program
from tests.support.probe import Probe
from tests.support.processes import admitd
from tests.support.waiting import PATIENCE, eventually

ROLES = ("admitd", "producer", "worker", "operator", "observer")
REQUESTS = {"submit", "cancel", "report", "query", "control"}
ANSWERS = {"decision", "rank", "certificate", "schedule", "reply", "event", "error"}


class ShippedMosquitto(Broker):
    def __init__(self):
        self.program = program("mosquitto")
        hasher = program("mosquitto_passwd")
        super().__init__()
        copy("mosquitto.acl", self.directory).rename(self.directory / "admitd.acl")
        passwords = self.directory / "admitd.passwd"
        passwords.write_text("".join(f"{role}:{role}-secret\n" for role in ROLES))
        subprocess.run([hasher, "-U", passwords], check=True)

    def command(self):
        local = f"user {getpass.getuser()}\npersistence_location {self.directory}/\n"
        listener = ("listener 1883", f"{local}listener {self.port} 127.0.0.1")
        paths = ("/etc/mosquitto", str(self.directory))
        return [self.program, "-c", copy("mosquitto.conf", self.directory, listener, paths)]

    def url_of(self, role):
        return f"mqtt://{role}:{role}-secret@127.0.0.1:{self.port}"


@pytest.fixture
def mosquitto(cleanup):
    return cleanup.enter_context(ShippedMosquitto())


@pytest.fixture
def log_in(mosquitto, cleanup):
    def as_role(role, will=None):
        def prepare(paho):
            paho.username_pw_set(role, f"{role}-secret")
            if will:
                paho.will_set(will, '{"id": "forged"}', qos=1, retain=True)

        return cleanup.enter_context(Probe(mosquitto.port, prepare=prepare))

    return as_role


@pytest.mark.parametrize("login", [[], ["-u", "producer", "-P", "wrong"]], ids=["anonymous", "bad password"])
def test_a_client_without_a_login_is_refused(mosquitto, login):
    command = [program("mosquitto_pub"), "-L", f"{mosquitto.url}/admitd/gpu/submit", "-m", "{}", *login]
    assert "not authorised" in subprocess.run(command, capture_output=True, text=True).stderr


def test_each_role_can_do_its_job(mosquitto, log_in, launch):
    launch("--broker", mosquitto.url_of("admitd"), "--execution", "reported")
    observer = log_in("observer")
    producer = ("--broker", mosquitto.url_of("producer"), "--json")
    jobs = "id,duration,due_in\nrun,60,600\ndrop,60,900\nlong,900,600\n"

    decision = json.loads(admitd("submit", "gpu", "-", *producer, stdin=jobs).stdout)
    assert [job["id"] for job in decision["accepted"]] == ["run", "drop"]
    assert json.loads(admitd("cancel", "gpu", "drop", *producer).stdout)["cancelled"] == ["drop"]
    for command in ("pause", "resume"):
        admitd(command, "gpu", "--broker", mosquitto.url_of("operator"))
    operator = ("--broker", mosquitto.url_of("operator"))
    run("set", "gpu", "overhead=1s", *operator)
    run("submit", "gpu", "-", *producer, stdin="id,duration,due_in\nmanual,60,900\n")
    run("done", "gpu", "manual", *operator)
    assert json.loads(run("quote", "gpu", "60", *producer).stdout)["fits"]
    admitd("work", "gpu", "--until-idle", "--broker", mosquitto.url_of("worker"), "--", sys.executable, "-V")
    assert json.loads(admitd("schedule", "gpu", *producer).stdout)["count"] == 0
    assert log_in("producer").request("gpu", "submit", {"id": "bad"})["code"] == "bad_request"

    for kind in REQUESTS | ANSWERS:
        observer.wait_for("gpu", kind)
    observer.wait_for("gpu", "event", lambda message: ("finished", "run") in happened(message))
    assert observer.wait_for("_daemon", "default")["state"] == "online"


@pytest.mark.parametrize(
    ("role", "allowed"),
    [
        ("producer", {"submit", "cancel", "query"}),
        ("worker", {"report", "query"}),
        ("operator", {"control", "report", "cancel", "query"}),
        ("observer", {"query"}),
    ],
)
def test_a_client_cannot_forge_an_answer_a_status_or_another_roles_request(log_in, role, allowed):
    observer, daemon, forger = log_in("observer"), log_in("admitd"), log_in(role)

    for resource in ("gpu", "_daemon"):
        for kind in [*REQUESTS, *ANSWERS, "default"]:
            forger.send(resource, kind, {"id": "forged"}).wait_for_publish(PATIENCE)
    daemon.send("last", "decision", {"id": "true"})
    observer.wait_for("last", "decision")

    assert {topic for topic, _, _ in observer.heard[:-1]} == {f"admitd/gpu/{kind}" for kind in allowed}


def test_a_producer_cannot_forge_a_decision_with_its_will(mosquitto, log_in):
    observer = log_in("observer")

    for kind in ("decision", "query"):  # The second will is allowed, and shows that wills are sent.
        forger = log_in("producer", will=f"admitd/gpu/{kind}").paho
        forger.loop_stop()
        forger.socket().close()
    observer.wait_for("gpu", "query")

    assert not observer.messages("gpu", "decision")


def test_a_backlog_past_the_default_limit_outlives_a_restart_of_the_broker(mosquitto, log_in, launch):
    flags = ("--broker", mosquitto.url_of("admitd"), "--clock", "logical")
    launch(*flags).stop()
    producer = log_in("producer")
    batches = ({"id": n, "jobs": [{"id": n, "duration": 1, "deadline": 2000}]} for n in range(1500))
    for sent in [producer.send("gpu", "submit", batch) for batch in batches]:
        sent.wait_for_publish(PATIENCE)

    mosquitto.stop()
    mosquitto.start()
    observer = log_in("observer")
    launch(*flags)

    eventually(lambda: observer.answers("gpu", 1499), "the last decision")
    observer.wait_for("gpu", "schedule", lambda schedule: schedule["count"] == 1500)
