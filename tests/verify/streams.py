"""Seeded recordings from the real engine, and ways to hand them to the verifier."""

import json
import random

import pytest
from msgspec.json import encode
from msgspec.structs import replace

from admitd.audit.recording import Line
from admitd.audit.verify import verify
from admitd.audit.verify.claims import FalseClaimError
from admitd.engine import views
from tests.support.desk import Desk

REQUESTS = ("submit", "cancel", "report", "query")


def kind_of(line):
    return line["topic"].rpartition("/")[2]


def verified(recording, **options):
    lines = []
    for number, line in enumerate(recording, 1):
        base, kind = line["topic"].rsplit("/", 1)
        resource = base.rpartition("/")[2]
        payload, at = line["payload"], round(line["at"] * 1e6) if "at" in line else None
        text = payload if isinstance(payload, str) else json.dumps(payload)
        lines.append(
            Line(number, base, resource, kind, at, text.encode(), line.get("retain", False), line.get("stretch"))
        )
    return verify(lines, **options)


def refuted(recording, **options):
    with pytest.raises(FalseClaimError) as caught:
        verified(recording, **options)
    return caught.value


def unchecked(summary, words):
    return sum(count for what, (count, _) in summary.unchecked.items() if words in what)


def find(recording, kind, nth=-1):
    return [line for line in recording if kind_of(line) == kind][nth]


def publish_schedule(desk, limit=100):
    if "R" in desk.engine.resources:
        schedule = json.loads(encode(views.schedule("R", desk.resource, 0, limit)))
        desk.recording.append({"topic": "admitd/R/schedule", "payload": schedule})


class Traffic:
    """Small whole numbers make ties and exact fits common. `unit` scales them to seconds."""

    def __init__(self, seed, **settings):
        self.random = random.Random(seed)
        self.unit = self.random.choice([1, 1, 0.1, 1e-6, 60])
        drawn = self._settings() | {"clock": self.random.choice(["logical", "wall"])} | settings
        self.desk = Desk(**drawn | {"overhead": drawn["overhead"] * self.unit})
        self.wall = self.desk.settings.clock == "wall"
        self.epoch = 1_800_000_000 if self.wall else 0
        self.desk.now = self.epoch
        self.ticks = 0
        self.sent = []

    def run(self, length):
        actions = [self.submit] * 9 + [self.report] * 4 + [self.cancel, self.query, self.wait] * 2
        actions += [self.repeat, self.blunder, self.configure, self.schedule, self.schedule]
        for _ in range(length):
            self.ticks += self.random.choice([0, 0, 0, 1, 1, 2, 3, 9])
            if self.wall:
                self.desk.now = self._time(self.ticks - self.random.choice([0] * 20 + [5]))
            self.random.choice(actions)()
        return self.desk.recording

    def submit(self):
        pick = self.random
        jobs = [self._job(name) for name in pick.sample(range(60), pick.choice([0, 1, 1, 2, 3, 5, 8, 14]))]
        fields = {"mode": pick.choice(["whole", "whole", "all_or_none", "partial"])}
        if pick.random() < 0.2:
            fields["max_accept"] = pick.randrange(5)
        if pick.random() < 0.15:
            fields["dry_run"] = True
        self._send("submit", jobs=jobs, **fields, **self._at())

    def report(self):
        resource, fields = self.desk.engine.resources.get("R"), {"next": self.random.random() < 0.8}
        if self.desk.settings.execution == "planned" and self.random.random() < 0.9:
            return
        if resource and resource.running and self.random.random() < 0.7:
            fields[self.random.choice(["finished", "finished", "failed"])] = resource.running.job.id
        self._send("report", **fields, **self._at())

    def cancel(self):
        self._send("cancel", jobs=[self._name() for _ in range(self.random.randrange(4))], **self._at())

    def query(self):
        page = {"offset": self.random.choice([0, 0, 1, 3, 50]), "limit": self.random.choice([0, 2, 1000])}
        self._send("query", **self.random.choice([page, {"job": self._name()}]))

    def wait(self):
        if self.wall and self.desk.engine.resources:
            self.desk.tick(self.desk.now)

    def repeat(self):
        if self.sent:
            self.desk.send(*self.random.choice(self.sent[-5:]))

    def blunder(self):
        """A refusal whose id the next request takes, or an old id with other content."""
        if self.sent and self.random.random() < 0.5:
            old_id = json.loads(self.random.choice(self.sent)[1])["id"]
            request = {"id": old_id, "jobs": [self._job("other")], **self._at()}
        else:
            request = {"id": f"r{len(self.sent)}", "jobs": [self._job("twin"), self._job("twin")]}
        self.desk.send("submit", json.dumps(request).encode())

    def configure(self):
        if self.desk.engine.resources and self.random.random() < 0.5:
            name, value = self.random.choice(list(self._settings().items()))
            value = round(value * self.unit * 1e6) if name == "overhead" else value
            self.desk.configure(replace(self.desk.settings, **{name: value}))

    def schedule(self):
        publish_schedule(self.desk, self.random.choice([2, 100, 100]))

    def _settings(self):
        pick = self.random.choice
        return {
            "execution": pick(["planned", "reported"]),
            "overhead": pick([0, 0, 1, 2]),
            "on_overrun": pick(["keep", "shed"]),
            "policy": pick(["greedy", "greedy", "reserve"]),
            "max_waiting": pick([2_000_000, 2_000_000, 6]),
        }

    def _job(self, name):
        pick = self.random
        job = {"id": name, "duration": round(pick.choice([0, 1, 1, 2, 2, 3, 5, 8]) * self.unit, 6)}
        if pick.random() < 0.5:
            job["due_in"] = round(pick.randrange(30) * self.unit, 6)
        else:
            job["deadline"] = self._time(self.ticks + pick.randrange(-2, 40))
        if pick.random() < 0.5:
            job["value"] = pick.choice([0, 0.1, 0.3, 2, 6])
        if pick.random() < 0.3:
            job["data"] = {"frame": pick.randrange(9)}
        return job

    def _name(self):
        resource = self.desk.engine.resources.get("R")
        held = (
            [*resource.waiting.by_id, *([resource.running.job.id] if resource.running else [])]
            if resource
            else []
        )
        return self.random.choice([*held, "nobody"])

    def _time(self, ticks):
        return round(self.epoch + max(0, ticks) * self.unit, 6)

    def _at(self):
        if self.wall or self.random.random() < 0.2:
            return {}
        return {"at": self._time(self.ticks - self.random.choice([0] * 9 + [4]))}

    def _send(self, kind, **fields):
        self.sent.append((kind, json.dumps({"id": f"r{len(self.sent)}", **fields}).encode()))
        self.desk.send(*self.sent[-1])
