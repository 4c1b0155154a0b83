"""MQTT 5 response topics: honoured under `mqtt.response_prefix`, and nowhere else."""

import json

import paho.mqtt.client as mqtt
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.support.waiting import eventually

MQTT_5 = {"ADMITD_MQTT_VERSION": "5"}
RESPONDING = MQTT_5 | {"ADMITD_MQTT_RESPONSE_PREFIX": "site/replies"}
BATCH = {"jobs": [{"id": "a", "duration": 60, "due_in": 600}, {"id": "b", "duration": 9, "due_in": 1}]}


class Caller:
    """A paho client that speaks MQTT 5 and hears every topic."""

    def __init__(self, port):
        self.heard, subscribed = [], []
        self.paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
        self.paho.on_message = lambda _paho, _userdata, message: self.heard.append(message)
        self.paho.on_subscribe = lambda *_: subscribed.append(True)
        self.paho.connect("127.0.0.1", port)
        self.paho.subscribe([("#", 1), ("$elsewhere/#", 1)])
        self.paho.loop_start()
        eventually(lambda: subscribed, "the subscription")

    def send(self, kind, request, response_topic=None, correlation=None):
        properties = Properties(PacketTypes.PUBLISH)
        if response_topic is not None:
            properties.ResponseTopic = response_topic
        if correlation is not None:
            properties.CorrelationData = correlation
        payload = request if isinstance(request, bytes) else json.dumps(request)
        self.paho.publish(f"admitd/R/{kind}", payload, 1, properties=properties)

    def payloads(self, kind):
        return [message.payload for message in self.heard[:] if message.topic == f"admitd/R/{kind}"]

    def responses(self):
        """All that was published off the daemon's own topics, once it has answered everything sent so far."""
        self.send("query", {"id": "last"})
        eventually(lambda: any(b'"last"' in reply for reply in self.payloads("reply")), "the last reply", 20)
        return [
            (message.topic, getattr(message.properties, "CorrelationData", None), message.payload)
            for message in self.heard[:]
            if not message.topic.startswith("admitd/")
        ]

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()


@pytest.fixture
def caller(mosquitto, cleanup):
    caller = Caller(mosquitto.port)
    cleanup.callback(caller.close)
    return caller


def test_each_answer_also_goes_to_its_response_topic(serve, caller):
    serve("--execution", "reported", env=RESPONDING)
    caller.send("submit", {"id": 1, **BATCH}, "site/replies/one", b"\x00\xff")
    caller.send("submit", {"id": 1, **BATCH}, "site/replies/again", b"repeat")
    caller.send("submit", {"id": 1, **BATCH}, correlation=b"no topic")
    caller.send("submit", {"id": 2, **BATCH, "dry_run": True}, "site/replies/a/b/\N{SNOWMAN}")
    caller.send("report", {"id": 3, "next": True}, "site/replies/one", b"report")
    caller.send("cancel", {"id": 4, "jobs": ["a"]}, "site/replies/one", b"")
    caller.send("query", {"id": 5}, "site/replies/one", b"query")
    caller.send("submit", {"id": 1, "jobs": []}, "site/replies/one", b"reused")
    caller.send("submit", b"not json", "site/replies/one", b"garbled")

    responses = caller.responses()
    decisions, replies, errors = map(caller.payloads, ("decision", "reply", "error"))
    assert [json.loads(error)["code"] for error in errors] == ["id_reused", "bad_json"]
    assert [(topic, correlation or None, payload) for topic, correlation, payload in responses] == [
        ("site/replies/one", b"\x00\xff", decisions[0]),
        ("site/replies/again", b"repeat", decisions[0]),
        ("site/replies/a/b/\N{SNOWMAN}", None, decisions[3]),
        ("site/replies/one", b"report", replies[0]),
        ("site/replies/one", None, replies[1]),
        ("site/replies/one", b"query", replies[2]),
        ("site/replies/one", b"reused", errors[0]),
        ("site/replies/one", b"garbled", errors[1]),
    ]
    own = [message for message in caller.heard if message.topic.endswith(("decision", "reply", "error"))]
    assert not any(hasattr(message.properties, "CorrelationData") for message in own)


def test_a_response_topic_outside_the_prefix_is_ignored(serve, caller):
    daemon = serve(env=RESPONDING)
    outside = [
        "elsewhere",
        "site",
        "site/replies",
        "site/replies2/x",
        "Site/replies/x",
        "/site/replies/x",
        "x/site/replies/x",
        "$elsewhere/site/replies/x",
        "admitd/other/submit",
    ]
    for number, topic in enumerate(outside):
        caller.send("submit", {"id": number, **BATCH}, topic, b"new")
        caller.send("submit", {"id": number, **BATCH}, topic, b"repeat")
        caller.send("submit", b"not json", topic, b"error")
    assert caller.responses() == []
    assert not any(message.topic.startswith("admitd/other/") for message in caller.heard)
    assert len(caller.payloads("decision")) == 2 * len(outside)
    assert len(caller.payloads("error")) == len(outside)
    assert len(daemon.logged("online")) == 1


def test_a_response_topic_that_the_broker_would_refuse_does_not_cost_the_connection(serve, caller):
    daemon = serve(env=RESPONDING)
    caller.send("submit", {"id": 1, **BATCH}, "site/replies" + "/x" * 300)  # Mosquitto allows 200 levels.
    assert caller.responses() == []
    caller.send("query", {"id": 2})
    eventually(lambda: len(caller.payloads("reply")) >= 2 or daemon.logged("no connection"), "the next reply")
    assert not daemon.logged("no connection")
    assert len(caller.payloads("decision")) == 1


def test_with_no_prefix_configured_no_response_topic_is_honoured(serve, caller):
    serve(env=MQTT_5)
    caller.send("submit", {"id": 1, **BATCH}, "site/replies/one", b"x")
    assert caller.responses() == []
    assert len(caller.payloads("decision")) == 1


def test_properties_that_paho_cannot_read_do_not_cost_the_connection(serve, caller):
    daemon = serve(env=RESPONDING)
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = [("\ufeffkey", "\ufeffvalue"), ("long", "x" * 200)]
    properties.ContentType = "\ufeffjson"
    properties.PayloadFormatIndicator, properties.MessageExpiryInterval = 1, 600
    properties.ResponseTopic, properties.CorrelationData = "site/replies/one", b"\x26\x08"
    caller.paho.unsubscribe("#")  # The caller is paho too.
    caller.paho.subscribe([("site/#", 1), ("admitd/R/reply", 1)])
    caller.paho.publish("admitd/R/submit", json.dumps({"id": 1, **BATCH}), 1, properties=properties)

    [(topic, correlation, decision)] = caller.responses()
    assert (topic, correlation, json.loads(decision)["seq"]) == ("site/replies/one", b"\x26\x08", 1)
    assert len(daemon.logged("online")) == 1
