"""The engine with no broker or store, driven in seconds and dictionaries."""

import itertools
import json

from admitd.core.settings import LATEST_RULES, Settings
from admitd.engine.control import without_configuration
from admitd.engine.engine import Engine
from admitd.protocol.requests import Limits


def job(name, duration, deadline, **fields):
    return {"id": name, "duration": duration, "deadline": deadline, **fields}


FIGURE_1 = [job("alpha", 4, 3), job("beta", 1, 5), job("gamma", 1, 7)]


def happened(answers):
    return [(event["type"], event["job"]) for event in answers.get("events", [])]


class Desk:
    """One resource, R. Each request returns its messages by kind; `recording` keeps them all."""

    def __init__(
        self, clock="logical", overhead=0, limits=None, step_limit=None, rules=LATEST_RULES, **settings
    ):
        self.settings = Settings(clock, overhead=round(overhead * 1e6), rules=rules, **settings)
        self.engine = Engine(
            lambda _: self.settings if self._listed else None,
            limits or Limits(),
            self._recall,
            ending_of=lambda _, name: self._endings.get(name),
            step_limit=step_limit,
            revise=self._revise,
        )
        self.deferrals = 0
        self.steps = []
        self.recording = []
        self.now = 0  # What a wall clock reads, in seconds.
        self._by_id = {}
        self._endings = {}
        self._listed = True
        self._ids = itertools.count(1)

    @property
    def resource(self):
        return self.engine.resources["R"]

    def submit(self, jobs, **fields):
        return self.request("submit", jobs=jobs, **fields)

    def report(self, worker, **fields):
        return self.request("report", **fields, **{"worker": worker} if worker is not None else {})

    def unlist(self):
        self._listed = False

    def request(self, kind, **fields):
        return self.send(kind, json.dumps({"id": f"r{next(self._ids)}", **fields}).encode())

    def send(self, kind, payload):
        self._record(kind, payload)
        return self._take(lambda: self.engine.handle("R", kind, payload, round(self.now * 1e6)))

    def tick(self, now):
        self.now = now
        return self._take(lambda: self.engine.tick("R", round(now * 1e6)))

    def configure(self, settings):
        self.settings = settings
        return self._take(lambda: self.engine.configure("R", settings, round(self.now * 1e6)))

    def save(self, path):
        path.write_text("".join(json.dumps(line) + "\n" for line in self.recording))
        return path

    def _take(self, call):
        by_kind = {}
        while self._note(call(), by_kind).deferred:
            self.deferrals += 1
        return by_kind

    def _note(self, effect, by_kind):
        self._endings.update((ending.job, ending) for ending in effect.endings)
        self.steps += effect.steps
        self._by_id.update((step.request_id, step) for step in effect.steps)
        for kind, payload in effect.messages:
            self._record(kind, payload)
            message = json.loads(payload)
            if kind == "event":
                by_kind.setdefault("events", []).extend(message["events"])
            else:
                by_kind[kind] = message
        return effect

    def _record(self, kind, payload):
        try:
            content = json.loads(payload)
        except (ValueError, RecursionError):
            content = payload.decode(errors="replace")
        stamp = {"at": self.now} if self.settings.clock == "wall" else {}
        self.recording.append({"topic": f"admitd/R/{kind}", **stamp, "payload": content})

    def _revise(self, *control):
        return without_configuration(*control)

    def _recall(self, _resource, request_id):
        return self._by_id.get(request_id)


def at_work(*jobs, **settings):
    """The worker w has taken its first job at time 0."""
    desk = Desk(execution="reported", **settings)
    desk.submit(list(jobs))
    desk.report("w", next=True)
    return desk
