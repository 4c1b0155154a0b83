"""A producer and observer built on paho alone, so that it shares nothing with the product's client."""

import json
import socket
import threading
import time

import paho.mqtt.client as mqtt

from tests.support.waiting import PATIENCE, eventually


class Probe:
    """Hears everything under `prefix`. `prepare` may set a login or TLS on the paho client."""

    def __init__(self, port, prefix="admitd", prepare=None, client_id=""):
        self.prefix = prefix
        self.heard = []  # (topic, payload bytes, arrival time)
        self._answers = {}
        self._changed = threading.Condition()
        self._subscribed = threading.Event()
        self.paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id, clean_session=not client_id)
        self.paho.on_connect = self._on_connect
        self.paho.on_subscribe = lambda *_: self._subscribed.set()
        self.paho.on_message = self._on_message
        self.paho.reconnect_delay_set(0.05, 0.2)
        if prepare:
            prepare(self.paho)
        self.paho.connect("127.0.0.1", port)
        self.paho.loop_start()
        assert self._subscribed.wait(PATIENCE), "the probe could not subscribe"

    def send(self, resource, kind, request, retain=False):
        payload = request if isinstance(request, bytes) else json.dumps(request)
        return self.paho.publish(f"{self.prefix}/{resource}/{kind}", payload, 1, retain)

    def request(self, resource, kind, request, repeat_after=2.0):
        """Send, repeating as the contract says, and return the next decision, reply or error with its id."""
        key = (resource, str(request["id"]))
        known = len(self._answers.get(key, []))
        give_up = time.monotonic() + PATIENCE
        while time.monotonic() < give_up:
            self.send(resource, kind, request)
            with self._changed:
                if self._changed.wait_for(lambda: len(self._answers.get(key, [])) > known, repeat_after):
                    return json.loads(self._answers[key][known])
        raise AssertionError(f"no answer to {key}")

    def submit(self, resource, request_id, *jobs, **fields):
        """Each job is (id, duration, due_in)."""
        batch = [{"id": name, "duration": duration, "due_in": due_in} for name, duration, due_in in jobs]
        return self.request(resource, "submit", {"id": request_id, "jobs": batch, **fields})

    def answers(self, resource, request_id):
        """Every decision, reply and error heard for a request, as bytes."""
        return list(self._answers.get((resource, str(request_id)), []))

    def messages(self, resource, kind):
        wanted = f"{self.prefix}/{resource}/{kind}"
        return [json.loads(payload) for topic, payload, _ in self.heard[:] if topic == wanted and payload]

    def events(self, resource):
        return [event for message in self.messages(resource, "event") for event in message["events"]]

    def wait_for(self, resource, kind, matches=lambda message: True):
        return eventually(
            lambda: next(filter(matches, self.messages(resource, kind)), None), f"{resource}/{kind}"
        )

    def save(self, path):
        """Write what was heard as a recording."""
        with path.open("w", encoding="utf-8") as file:
            for topic, payload, at in self.heard[:]:
                line = {"topic": topic, "at": at, "payload": payload.decode(errors="replace")}
                file.write(json.dumps(line) + "\n")
        return path

    def _on_connect(self, paho, *_):
        paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        paho.subscribe(f"{self.prefix}/#", 1)

    def _on_message(self, _paho, _userdata, message):
        self.heard.append((message.topic, message.payload, time.time()))
        *_, resource, kind = message.topic.split("/")
        if kind in ("decision", "reply", "error"):
            with self._changed:
                key = (resource, json.loads(message.payload)["id"])
                self._answers.setdefault(key, []).append(message.payload)
                self._changed.notify_all()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.paho.disconnect()
        self.paho.loop_stop()
