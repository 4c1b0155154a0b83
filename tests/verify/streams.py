"""Seeded recordings from the real engine, and ways to hand them to the verifier."""

import json
import random

import pytest
from msgspec.json import encode
from msgspec.structs import replace

from admitd.audit.recording import Line
from admitd.audit.verify import verify
from admitd.audit.verify.claims import FalseClaimError
from admitd.config.hours import parse_hours
from admitd.core.calendar import Hours
from admitd.core.settings import Machine
from admitd.engine import views
from tests.support.desk import Desk

REQUESTS = ("submit", "cancel", "report", "query", "control")


def kind_of(line):
    return line["topic"].rpartition("/")[2]


def as_lines(recording):
    lines = []
    for number, line in enumerate(recording, 1):
        base, kind = line["topic"].rsplit("/", 1)
        resource = base.rpartition("/")[2]
        payload, at = line["payload"], round(line["at"] * 1e6) if "at" in line else None
        text = payload if isinstance(payload, str) else json.dumps(payload)
        lines.append(
            Line(
                number,
                base,
                resource,
                kind,
                at,
                text.encode(),
                line.get("retain", False),
                line.get("segment"),
            )
        )
    return lines


def verified(recording, **options):
    return verify(as_lines(recording), **options)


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

    UNITS = (1, 1, 0.1, 1e-6, 60)

    def __init__(self, seed, **settings):
        self.random = random.Random(seed)
        self.unit = self.random.choice(self.UNITS)
        self.wall = settings.setdefault("clock", self.random.choice(["logical", "wall"])) == "wall"
        self.epoch = 1_806_000_000 if self.wall else 0  # Three days before Europe's clocks go forward.
        drawn = self._settings() | settings
        self.desk = Desk(**drawn | {"overhead": drawn["overhead"] * self.unit})
        self.actions = [self.submit] * 9 + [self.report] * 4 + [self.cancel, self.query, self.wait] * 2
        self.actions += [self.repeat, self.blunder, self.configure, self.schedule, self.schedule]
        self.desk.now = self.epoch
        self.ticks = 0
        self.sent = []

    def run(self, length):
        for _ in range(length):
            self.ticks += self.random.choice([0, 0, 0, 1, 1, 2, 3, 9])
            if self.wall:
                self.desk.now = self._time(self.ticks - self.random.choice([0] * 20 + [5]))
            self.random.choice(self.actions)()
        return self.desk.recording

    def without(self, *names):
        self.actions = [action for action in self.actions if action.__name__ not in names]
        return self

    def submit(self, **fields):
        pick = self.random
        jobs = [self._job(name) for name in pick.sample(range(60), pick.choice([0, 1, 1, 2, 3, 5, 8, 14]))]
        fields["mode"] = pick.choice(["whole", "whole", "all_or_none", "partial"])
        if pick.random() < 0.2:
            fields["max_accept"] = pick.randrange(5)
        if pick.random() < 0.15:
            fields["dry_run"] = True
        self._send("submit", jobs=jobs, **fields, **self._at())

    def report(self):
        fields = {"next": self.random.random() < 0.8}
        if self.desk.settings.execution == "planned" and self.random.random() < 0.9:
            return
        if (runs := self._runs()) and self.random.random() < 0.7:
            fields[self.random.choice(["finished", "finished", "failed"])] = runs[0].run.id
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
            settings = replace(self.desk.settings, **{name: value})
            if name in ("lanes", "machines"):
                settings = replace(settings, **{"lanes": 3} if name == "machines" else {"machines": ()})
            self.desk.configure(settings if settings.learns else replace(settings, confidence=0))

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
        held = [*resource.waiting.by_id, *(state.run.id for state in self._runs())] if resource else []
        return self.random.choice([*held, "nobody"])

    def _runs(self):
        resource = self.desk.engine.resources.get("R")
        return [lane.state for lane in resource.lanes if lane.state.run] if resource else []

    def _time(self, ticks):
        return round(self.epoch + max(0, ticks) * self.unit, 6)

    def _at(self):
        if self.wall or self.random.random() < 0.2:
            return {}
        return {"at": self._time(self.ticks - self.random.choice([0] * 9 + [4]))}

    def _send(self, kind, **fields):
        self.sent.append((kind, json.dumps({"id": f"r{len(self.sent)}", **fields}).encode()))
        return self.desk.send(*self.sent[-1])


class Everything(Traffic):
    """With workers, lanes, hours, pauses, priorities, replacing, confidence and short steps as well."""

    UNITS = (1, 0.1, 1e-6, 3600)

    def __init__(self, seed, **settings):
        self.is_new = seed % 2 and settings.get("rules") != 1  # Whether it uses what rules 1 lack.
        super().__init__(seed, **settings)
        self.desk.engine._step_limit = self.random.choice([None, None, 1, 3])
        self._batch = []
        self.actions += [self.work_by_hand] * self.is_new
        self.actions += [self.report] * 8 + [self.control, self.rewind, self.outage, self.ask_for_the_state]

    def submit(self):
        self._batch = []
        super().submit(**{"replace": True} if self.random.random() < 0.25 else {})

    def report(self):
        pick = self.random
        if self.desk.settings.execution == "planned":
            return
        worker, fields = (
            pick.choice(["w1", "w1", "w2", "w2", "w3", "w4", None]),
            {"next": pick.random() < 0.8},
        )
        if (runs := self._runs()) and pick.random() < 0.6:
            state = pick.choice(runs)
            worker = worker if pick.random() < 0.1 else state.worker
            verdict = pick.choice(["finished"] * 5 + ["failed", "returned"])
            fields |= {verdict: state.run.id, "detail": pick.choice([None, "why"])}
            if verdict == "finished" and self._is_new(0.3):
                fields["result"] = pick.choice([0, {"pages": [1, 2.5]}, json.loads("[" * 99 + "]" * 99)])
        elif "R" in self.desk.engine.resources and pick.random() < 0.5:
            for state in (lane.state for lane in self.desk.resource.lanes if lane.state.stopping):
                worker, fields["failed"] = state.worker, state.stopping.job
        if machines := self.desk.settings.machines:
            fields["machine"] = machines[worker in ("w2", "w4")].name
        if worker and pick.random() < 0.25:
            fields = pick.choice([{"alive": True}] * 3 + [{"leave": True}])
        self._send("report", worker=worker, **fields, **self._at())

    def cancel(self):
        jobs = [self._name() for _ in range(self.random.randrange(4))]
        self._send("cancel", jobs=jobs, running=self.random.random() < 0.5, **self._at())

    def work_by_hand(self):
        name, pick = self._name(), self.random
        left = {"job": name, "remaining": round(pick.randrange(9) * self.unit, 6)}
        ending = {"started": name, pick.choice(["finished", "failed"]): name}
        fields = pick.choice([{"started": name}, ending, left]) | {"dry_run": pick.random() < 0.2}
        self._send("report", **fields, **self._at())

    def control(self):
        until = {"pause": True, "until": self._time(self.ticks + self.random.randrange(1, 12))}
        self._send(
            "control", **self.random.choice([until, {"pause": True}, *[{"pause": False}] * 2]), **self._at()
        )

    def query(self):
        if self.random.random() < 0.3:
            self._send("query", job=self.random.randrange(60))
        else:
            super().query()

    def ask_for_the_state(self):
        """As a recorder does, with other traffic between the pages."""
        asked = {"state": 0}
        while page := self._send("query", **asked).get("reply"):
            if page["state"].get("last"):
                break
            asked = {"state": asked["state"] + 1, "seq": page["seq"]}
            self.random.choice([self.submit, self.report, self.cancel])()

    def rewind(self):
        if self.desk.engine.resources and self.random.random() < 0.3:
            self.ticks = max(0, self.ticks - self.random.randrange(15))
            self.desk.now, engine = self._time(self.ticks), self.desk.engine
            self.desk._take(lambda: engine.rewind("R", self.desk.settings, round(self.desk.now * 1e6)))

    def outage(self):
        if self.wall:
            self.desk.engine.leases.extend_all(round(self.desk.now * 1e6))

    def _settings(self):
        pick = self.random.choice
        drawn = super()._settings() | {
            "execution": pick(["planned", "reported", "reported"]),
            "lanes": pick([1, 1, 2, 3, 5]),
            "worker_timeout": round(pick([4, 12, 60]) * self.unit * 1e6),
            "max_attempts": pick([1, 2, 3]),
            "confidence": pick([0, 900_000]),
            "hours": self._hours() if self.random.random() < 0.5 else None,
        }
        if self._is_new(0.4):
            drawn |= {
                "lanes": 3,
                "machines": (Machine("fast", 1, 2_500_000), Machine("slow", 2, has=("gpu",))),
            }
        return drawn | ({"maximize": "value"} if self._is_new(0.2) else {})

    def _is_new(self, chance):
        return self.is_new and self.random.random() < chance

    def _hours(self):
        if self.unit == 3600:
            return parse_hours(
                "Mon-Fri 08:00-12:00,13:00-17:00; Sat 22:00-06:00", "Europe/Berlin", ["2027-03-30"]
            )
        edges = [round(self._time(tick) * 1e6) for tick in sorted(self.random.sample(range(300), 60))]
        closed = tuple(zip(edges[::2], edges[1::2], strict=True))
        return Hours("", "UTC", ((0, 604_800 * 10**6),), ((0, 0),), closed)

    def _job(self, name):
        pick, job = self.random, super()._job(name)
        if pick.random() < 0.05:
            job["id"] = self._name()
        if pick.random() < 0.15:
            job["priority"] = pick.choice([-1, 1, 2])
        if pick.random() < 0.3:
            job["time_limit"] = round(pick.randrange(1, 9) * self.unit, 6)
        if pick.random() < 0.3:
            job["kind"] = pick.choice("ab")
        if self._is_new(0.4):
            job["retries"] = pick.choice([1, 2])
        if self._is_new(0.15) and "due_in" in job:
            job["start_in"] = round(pick.randint(0, round(job["due_in"] / self.unit)) * self.unit, 6)
        if self._is_new(0.15):
            job["after"] = [pick.choice([*self._batch, self._name()])]
        if self._is_new(0.1):
            job["needs"] = [pick.choice(["fast", "gpu"])]
        self._batch.append(job["id"])
        return job
