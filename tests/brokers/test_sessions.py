"""What each broker must keep or announce while a daemon comes and goes."""

import json
import signal

import pytest
from paho.mqtt import subscribe

from tests.brokers.kinds import STANDALONE
from tests.support.waiting import PATIENCE, eventually


def retained(broker, topic):
    """What a newcomer hears first. It names the topic in full, as RabbitMQ 3 requires."""
    heard = []

    def hear(client, _userdata, message):
        if message.topic == topic:  # amqtt also sends others.
            heard.append(json.loads(message.payload))
            client.disconnect()

    subscribe.callback(hear, topic, hostname="127.0.0.1", port=broker.port)
    return heard[0]


def wait_for_retained_status(broker, bus, state):
    topic = f"{bus.prefix}/_daemon/default"
    eventually(lambda: retained(broker, topic)["state"] == state, f"a retained {state}")


def test_promises_and_answers_outlive_a_killed_daemon_whose_will_is_retained(broker, bus, serve):
    daemon = serve()
    first = bus.submit("rig", "b1", ("kept", 4, 5))
    bus.wait_for("rig", "schedule")
    wait_for_retained_status(broker, bus, "online")

    daemon.kill()
    bus.wait_for("_daemon", "default", lambda status: status["state"] == "offline")
    wait_for_retained_status(broker, bus, "offline")
    assert retained(broker, f"{bus.prefix}/rig/schedule")["jobs"] == first["accepted"]

    daemon = serve()
    wait_for_retained_status(broker, bus, "online")
    bus.submit("rig", "b1", ("kept", 4, 5))
    assert len(set(bus.answers("rig", "b1"))) == 1
    assert bus.submit("rig", "b2", ("late", 2, 5))["rejected"][0]["reason"] == "no_room"

    daemon.stop()
    wait_for_retained_status(broker, bus, "stopped")


@pytest.mark.parametrize("broker", STANDALONE, indirect=True)  # The embedded broker queues nothing.
def test_a_request_sent_once_while_the_daemon_is_away_is_answered(bus, serve):
    serve().stop()
    request = {"id": "b1", "jobs": [{"id": "a", "duration": 1, "deadline": 2}]}
    bus.send("rig", "submit", request).wait_for_publish(PATIENCE)

    serve()

    assert [job["id"] for job in bus.wait_for("rig", "decision")["accepted"]] == ["a"]


def test_a_retained_request_is_not_run(bus, serve):
    request = {"id": "b1", "jobs": [{"id": "a", "duration": 1, "deadline": 2}]}
    bus.send("rig", "submit", request, retain=True).wait_for_publish(PATIENCE)

    serve("--resources", "rig")

    assert bus.wait_for("rig", "error")["code"] == "retained"
    assert not bus.messages("rig", "decision")


def test_a_second_daemon_with_an_overlapping_claim_gives_way(bus, serve):
    serve("--resources", "gpu-*")

    second = serve("--name", "second", "--resources", "gpu-1", "--state", "second", wait=False)

    assert second.wait() == 2
    assert "already answers for 'gpu-*'" in second.log()
    assert bus.submit("gpu-1", "b1", ("a", 1, 2))["accepted"]


def test_the_daemon_outlives_a_killed_broker_and_retains_its_state_again(broker, bus, serve):
    daemon = serve()
    first = bus.submit("rig", "b1", ("kept", 4, 5))

    broker.stop(signal.SIGKILL)
    broker.start()

    daemon.wait_for_log("online", times=2)
    assert retained(broker, f"{bus.prefix}/rig/schedule")["jobs"] == first["accepted"]
    wait_for_retained_status(broker, bus, "online")
    assert bus.submit("rig", "b2", ("late", 2, 5))["rejected"][0]["reason"] == "no_room"
