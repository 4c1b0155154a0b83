"""Messages that a real broker will not carry: too large, or forbidden."""

import json
import signal
import urllib.error
import urllib.request

import pytest

import admitd
from tests.support.brokers import Mosquitto
from tests.support.load import FAR
from tests.support.probe import Probe
from tests.support.waiting import eventually, free_port

LIMIT = 100_000
MQTT_5 = {"ADMITD_MQTT_VERSION": "5"}
BATCH = [(number, 1, FAR) for number in range(1500)]  # The request is under the limit, and its decision over.


@pytest.fixture
def mosquitto(request, cleanup):
    return cleanup.enter_context(Mosquitto(*getattr(request, "param", [f"max_packet_size {LIMIT}"])))


def with_broker(*settings):
    return pytest.mark.parametrize("mosquitto", [settings], indirect=True, ids=[" ".join(settings)])


@pytest.fixture
def serve(serve):
    return lambda **options: serve("--execution", "reported", **options)  # So that every job stays waiting.


def restart(mosquitto, *settings):
    mosquitto.stop()
    mosquitto.settings[1:] = settings
    mosquitto.start()


def waiting(bus, resource):
    return bus.request(resource, "query", {"id": "count", "limit": 0})["count"]


def assert_decision_stands(bus):
    error = bus.submit("R", "large", *BATCH)
    assert error["code"] == "answer_too_large"
    assert "step 1 stands" in error["message"]
    assert "admitd schedule R" in error["message"]
    assert bus.submit("other", "small", ("a", 1, FAR))["accepted"]
    assert waiting(bus, "R") == len(BATCH)


def test_an_answer_that_cuts_the_connection_is_set_aside_until_the_limit_is_raised(serve, bus, mosquitto):
    daemon = serve()
    assert_decision_stands(bus)
    assert daemon.logged("set aside")
    assert not daemon.logged("client id")

    restart(mosquitto)

    assert len(bus.submit("R", "large", *BATCH)["accepted"]) == len(BATCH)


@with_broker(f"message_size_limit {LIMIT}")
@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_an_answer_that_is_dropped_or_refused_is_set_aside(serve, bus, version):
    daemon = serve(env={"ADMITD_MQTT_VERSION": version})
    assert_decision_stands(bus)
    assert daemon.logged("set aside")


@pytest.mark.parametrize("env", [MQTT_5, {"ADMITD_MQTT_MAX_PACKET_BYTES": str(LIMIT)}], ids=["stated", "set"])
def test_with_a_known_limit_the_request_is_refused_and_events_are_paged(serve, bus, env):
    daemon = serve(env=env)
    assert bus.submit("R", "large", *BATCH)["code"] == "too_large"
    assert waiting(bus, "R") == 0

    names = [
        f"{number:0100}" for number in range(800)
    ]  # Their events pass the limit, and the reply does not.
    for half in (0, 1):
        assert bus.submit("R", half, *[(name, 1, FAR) for name in names[half::2]])["accepted"]
    assert bus.request("R", "cancel", {"id": "large", "jobs": names})["cancelled"] == names
    assert {event["job"] for event in bus.events("R")} == set(names)
    assert len(daemon.logged("online")) == 1
    assert not daemon.logged("set aside")


def test_a_repeat_is_not_refused_when_the_limit_has_fallen(serve, bus, mosquitto):
    restart(mosquitto)
    serve(env=MQTT_5)
    assert bus.submit("R", "large", *BATCH)["accepted"]
    restart(mosquitto, f"max_packet_size {LIMIT}")
    assert_decision_stands(bus)


@with_broker("max_inflight_messages 20")
def test_a_large_answer_that_is_carried_is_not_doubted(serve, bus):
    daemon = serve()
    for _ in range(3):
        assert len(bus.submit("R", "large", *BATCH)["accepted"]) == len(BATCH)
    bus.submit("R", "last")
    assert len(bus.submit("R", "large", *BATCH)["accepted"]) == len(BATCH)
    assert not daemon.logged("drops large")
    assert len(daemon.logged("online")) == 1


def test_a_dry_run_whose_answer_is_too_large_is_not_said_to_stand(serve, bus):
    serve()
    assert bus.submit("R", "dry", *BATCH, dry_run=True)["code"] == "too_large"


@with_broker("max_packet_size 5000")
def test_the_retained_schedule_shrinks_to_fit(serve, bus):
    serve(env=MQTT_5)
    for batch in range(10):
        bus.submit("R", batch, *[(f"{batch}.{number}", 1, FAR) for number in range(10)])
    assert 20 < len(bus.wait_for("R", "schedule", lambda schedule: schedule["count"] == 100)["jobs"]) < 100


async def test_the_client_names_the_cause(serve, mosquitto):
    serve()
    jobs = [admitd.Job(number, 1, due_in=FAR) for number in range(3 * len(BATCH))]
    async with admitd.Client(mosquitto.url) as client:
        with pytest.raises(admitd.RefusedError, match="more than the broker carries") as refusal:
            await client.submit("R", jobs)
        assert refusal.value.code == "too_large"
        with pytest.raises(admitd.NoAnswerError, match="step 1 stands"):
            await client.submit("R", jobs[: len(BATCH)])
        assert (await client.query("R", limit=1)).count == len(BATCH)


def readiness(port):
    try:
        return urllib.request.urlopen(f"http://127.0.0.1:{port}/readyz").read().decode()
    except urllib.error.HTTPError as error:
        return error.read().decode()


@pytest.mark.parametrize("restarted", [False, True])
def test_a_forbidden_answer_stays_owed_while_others_are_served(launch, tmp_path, cleanup, restarted):
    acl, port = tmp_path / "acl", free_port()
    acl.write_text("topic deny admitd/R/decision\ntopic readwrite #\n")
    broker = cleanup.enter_context(Mosquitto(f"acl_file {acl}"))
    bus = cleanup.enter_context(Probe(broker.port))
    flags = ("--broker", broker.url, "--http", f"127.0.0.1:{port}")
    daemon = launch(*flags, env=MQTT_5)

    bus.send("R", "submit", {"id": 1, "jobs": [{"id": "a", "duration": 1, "due_in": FAR}]})
    eventually(lambda: "admitd/R/decision (Not authorized)" in readiness(port), "a 503")
    for number in range(30):  # More than the broker's window.
        bus.send("R", "submit", {"id": f"more{number}", "jobs": []})
    assert bus.submit("other", 1, ("a", 1, FAR))["accepted"]
    if restarted:
        daemon.stop()
    acl.write_text("topic readwrite #\n")
    broker.process.send_signal(signal.SIGHUP)
    if restarted:
        launch(*flags, env=MQTT_5)

    eventually(lambda: bus.answers("R", 1) and bus.answers("R", "more29"), "the owed decisions")
    assert json.loads(bus.answers("R", 1)[0])["accepted"]
    eventually(lambda: "not ready" not in readiness(port), "a 200")
