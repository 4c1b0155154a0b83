"""Seeded traffic that mixes every feature of release 0.2.0. It learns of the resource only from its answers.

`python -m tests.compatibility.traffic FIRST LAST` writes the logs of those seeds, under either release.
"""

import json
import pickle
import random
import sys
from datetime import UTC, datetime

from admitd.config.hours import parse_hours
from tests.compatibility.conversation import SECOND, Conversation, micros

EPOCH = 1_806_000_000  # Three days before Europe's clocks go forward.
WORKERS = ("w1", "w2", "w3", "w4", "w5", "w6")
BAD_FIELDS = (
    {"duration": -1},
    {"duration": "soon"},
    {"duration": None},
    {"deadline": 5, "due_in": 5},
    {"deadline": "2027-03-25T10:00", "due_in": None},
    {"deadline": 5e9, "due_in": None},
    {"value": -1},
    {"priority": 0.5},
    {"time_limit": -1},
    {"kind": ""},
    {"id": "x" * 300},
    {"data": json.loads("[" * 40 + "]" * 40)},
)


class Traffic:
    """Times are small whole numbers of a unit, which makes ties and exact fits common."""

    def __init__(self, seed, name="R", **settings):
        self.random = pick = random.Random(seed)
        self.unit = pick.choice([1, 1, 0.1, 1e-3, 1e-6, 60, 3600])
        self.wall = settings.setdefault("clock", pick.choice(["logical", "wall"])) == "wall"
        self.epoch = EPOCH if self.wall or pick.random() < 0.3 else 0
        self.ticks = 0
        self.reach = pick.choice([15, 40, 40, 200])  # Of deadlines.
        self.pace = pick.choice([0.1, 0.3, 0.6])  # The chance that time passes between two requests.
        self.errors = {kind: pick.choice([0.5, 1, 1, 1.3, 2]) for kind in (None, "a", "b", "c")}
        self.workers = pick.choice([[None], WORKERS[:1], WORKERS[:3], WORKERS, [None, *WORKERS[:2]]])
        self.held = {}  # By worker: its job, and the tick at which that will end.
        self.dead_until = {}
        self.promised = ["nobody"]
        self.sent = []
        limits = pick.choice([None, None, None, {"batch_jobs": 13, "message_bytes": 1200, "data_bytes": 900}])
        step_limit = pick.choice([None, 100, 1, 3, 8])
        self.conversation = Conversation(name, self._settings() | settings, limits, step_limit)
        self.conversation.now = micros(self.epoch)

    def run(self, length):
        """Each stream leaves some disturbances out, so that others have time to build up."""
        pick = self.random
        usual = {self.submit: pick.choice([3, 10]), self.work: 20, self.query: 2, self.repeat: 1}
        rare = [self.cancel, self.control, self.configure, self.blunder, self.read_state, self.rewind]
        rare += [self.die, self.leave, self.meddle, self.idle, self.look_ahead]
        weights = usual | {action: pick.choice([0, 0.2, 1]) for action in rare}
        for action in pick.choices(list(weights), list(weights.values()), k=length):
            if pick.random() < self.pace:
                self._pass(pick.choice([1, 1, 1, 2, 3]))
            action()
        return self.conversation.log

    def submit(self, **fields):
        pick = self.random
        size = pick.choice([0, 1, 1, 1, 2, 2, 3, 5, 8, 14] if pick.random() < 0.98 else [60])
        jobs = [self._job(name) for name in pick.sample(range(200), size)]
        fields |= self._sometimes(0.3, mode=pick.choice(["whole", "all_or_none", "partial"]))
        fields |= self._sometimes(0.1, max_accept=pick.randrange(5))
        fields |= self._sometimes(0.1, dry_run=True) | self._sometimes(0.2, replace=True)
        decision = self._send("submit", jobs=jobs, **self._at() | fields).get("decision", {})
        self.promised = [*self.promised, *(job["id"] for job in decision.get("accepted", []))][-20:]

    def look_ahead(self):
        self.submit(dry_run=True, at=self._time(self.ticks + self.random.choice([5, 50, 5000])))

    def work(self):
        pick = self.random
        worker = pick.choice(self.workers)
        if self.conversation.settings["execution"] == "planned":
            if pick.random() < 0.02:
                self._report(worker, next=True)
        elif self.dead_until.get(worker, 0) > self.ticks:
            pass
        elif worker not in self.held:
            self._report(worker, next=True)
        elif self.held[worker][1] <= self.ticks:
            verdict = pick.choice(["finished"] * 12 + ["failed", "returned"])
            detail = self._sometimes(0.1, detail=pick.choice(["why", "é" * 600]))
            self._report(worker, **{verdict: self.held.pop(worker)[0]}, next=pick.random() < 0.85, **detail)
        elif worker:
            self._report(worker, alive=True)

    def die(self):
        worker = self.random.choice(self.workers)
        self.dead_until[worker] = self.ticks + self.random.choice([3, 15, 80])
        if self.random.random() < 0.7:  # Or it was only cut off, and comes back with its job.
            self.held.pop(worker, None)

    def leave(self):
        worker = self.random.choice(self.workers)
        self._report(worker, leave=True)
        self.held.pop(worker, None)
        self.dead_until[worker] = self.ticks + self.random.choice([0, 10, 40])

    def meddle(self):
        """A report that its sender has no grounds for."""
        pick = self.random
        claims = {"next": True, "alive": True, "leave": True}
        claims |= {verdict: self._promise() for verdict in ("finished", "failed", "returned")}
        self._report(
            pick.choice([None, *WORKERS]), **dict(pick.sample(list(claims.items()), pick.randrange(3)))
        )

    def idle(self):
        self._pass(self.random.choice([5, 10, 60]))

    def cancel(self):
        jobs = [self._promise() for _ in range(self.random.randrange(4))]
        self._send("cancel", jobs=jobs, running=self.random.random() < 0.5, **self._at())

    def control(self):
        until = {"pause": True, "until": self._time(self.ticks + self.random.randrange(-1, 12))}
        fields = self.random.choice([until, until, {"pause": True}, *[{"pause": False}] * 4])
        self._send("control", **fields, **self._at())

    def query(self):
        pick = self.random
        page = {"offset": pick.choice([0, 0, 1, 3, 50]), "limit": pick.choice([0, 2, 1000])}
        self._send("query", **pick.choice([page, {"job": self._promise()}, {"job": pick.randrange(200)}]))

    def read_state(self):
        """As a recorder does, with other traffic between the pages."""
        asked = {"state": 0}
        while (page := self._send("query", **asked).get("reply")) and not page["state"].get("last"):
            asked = {"state": asked["state"] + 1, "seq": page["seq"]}
            self.random.choice([self.submit, self.work, self.cancel])()

    def repeat(self):
        if self.sent:
            kind, request = self.random.choice(self.sent[-8:])
            self.conversation.send(kind, json.dumps(request, sort_keys=self.random.random() < 0.5).encode())

    def blunder(self):
        """Not with an unknown field: that refusal lists the known ones, which later releases add to."""
        pick, job = self.random, self._job("odd")
        requests = [
            {"id": "bad", "jobs": [job | pick.choice(BAD_FIELDS)]},
            {"id": "bad", "jobs": [job | pick.choice(BAD_FIELDS)]},
            {"id": "bad", "jobs": [job, job]},
            {"id": "bad", "jobs": [job], "at": pick.choice([-1, "noon"])},
            {"id": f"r{pick.randrange(len(self.sent) + 1)}", "jobs": [job]},
            {"jobs": []},
        ]
        payloads = [b"", b'{"id": "torn", "jobs": [', *(json.dumps(request).encode() for request in requests)]
        self.conversation.send("submit", pick.choice(payloads))

    def configure(self):
        if not self.wall:
            self.conversation.now = micros(self._time(self.ticks))
        changes = self.random.sample(list(self._settings().items()), self.random.choice([1, 1, 3]))
        self.conversation.configure(**dict(changes))

    def rewind(self):
        self.ticks = max(0, self.ticks - self.random.randrange(15))
        self.conversation.now = micros(self._time(self.ticks))
        self.conversation.configure(rewound=True)

    def _settings(self):
        pick = self.random.choice
        return {
            "execution": pick(["planned", "reported", "reported"]),
            "overhead": micros(pick([0, 0, 0, 1, 2]) * self.unit),
            "on_overrun": pick(["keep", "shed"]),
            "policy": pick(["greedy", "greedy", "reserve"]),
            "max_waiting": pick([2_000_000, 2_000_000, 2_000_000, 6]),
            "lanes": pick([1, 1, 1, 2, 3, 5, 9]),
            "worker_timeout": micros(pick([4, 12, 60]) * self.unit),
            "max_attempts": pick([1, 2, 3]),
            "confidence": pick([0, 0, 500_000, 900_000, 990_000]),
            "hours": pick([None, None, self._hours()]),
        }

    def _hours(self):
        if self.unit == 3600:
            week = "Mon-Fri 08:00-12:00,13:00-17:00; Sat 22:00-06:00"
            return parse_hours(week, "Europe/Berlin", ["2027-03-30"])
        if self.unit == 60:
            return parse_hours("Mon-Sun 00:30-03:00,03:20-06:00,06:45-09:00,09:10-23:00", "UTC", [])
        # The syntax has no closures as short as these.
        always = parse_hours("Mon-Sun 00:00-24:00", "UTC", ["2099-01-01"])
        instants = [micros(self._time(tick)) for tick in sorted(self.random.sample(range(600), 40))]
        closed = tuple(zip(instants[::2], instants[1::2], strict=True))
        return type(always)(always.text, always.zone, always.week, always.offsets, closed)

    def _job(self, name):
        pick = self.random
        job = {"id": name, "duration": self._length(pick.choice([0, 1, 1, 2, 2, 3, 5, 8, 20]))}
        lead = pick.randrange(-2, self.reach)
        if pick.random() < 0.5:
            job["due_in"] = self._length(lead)
        else:
            job["deadline"] = pick.choice([self._time, self._time, self._text])(self.ticks + lead)
        job |= self._sometimes(0.06, id=self._promise())
        job |= self._sometimes(0.4, value=pick.choice([0, 0.1, 0.3, 2, 6, None]))
        job |= self._sometimes(
            0.2, data=pick.choice([{"frame": 7}, [1.5, "é"], "x" * pick.choice([5, 1100])])
        )
        job |= self._sometimes(0.15, priority=pick.choice([-1, 1, 2]))
        job |= self._sometimes(0.5, kind=pick.choice("abc"))
        return job | self._sometimes(0.15, time_limit=self._length(pick.randrange(1, 9)))

    def _report(self, worker, **fields):
        reply = self._send("report", worker=worker, **fields, **self._at()).get("reply", {})
        if job := reply.get("job"):
            noise = self.random.choice([1] * 12 + [0, 0.5, 1.5, 2, 6])
            takes = job["duration"] / self.unit * self.errors[job.get("kind")] * noise
            self.held[worker] = job["id"], self.ticks + round(takes)
        elif reply.get("stop") and worker in self.held:
            self.held[worker] = self.held[worker][0], self.ticks + self.random.choice([0, 0, 2])

    def _send(self, kind, **fields):
        self.sent.append((kind, {"id": f"r{len(self.sent)}", **fields}))
        return self.conversation.send(kind, json.dumps(self.sent[-1][1]).encode())

    def _pass(self, ticks):
        self.ticks += ticks
        now = micros(self._time(self.ticks))
        if self.wall and self.random.random() < 0.7:
            self.conversation.wait_until(now)
        self.conversation.now = now
        if self.wall and self.random.random() < 0.2:  # A timer that is late, or has nothing to do.
            self.conversation.tick()

    def _at(self):
        if self.wall or self.random.random() < 0.1:
            return {}
        return {"at": self._time(self.ticks - self.random.choice([0] * 19 + [4]))}

    def _sometimes(self, chance, **fields):
        return fields if self.random.random() < chance else {}

    def _promise(self):
        return self.random.choice([*self.promised, *(job for job, _ in self.held.values())])

    def _length(self, ticks):
        seconds = round(ticks * self.unit, 6)
        return f"{micros(seconds)}us" if ticks >= 0 and self.random.random() < 0.1 else seconds

    def _time(self, ticks):
        return (self.epoch * SECOND + micros(max(0, ticks) * self.unit)) / SECOND

    def _text(self, ticks):
        return datetime.fromtimestamp(self._time(ticks), UTC).isoformat()


def log_of(seed):
    """One stream in eight is long enough for margins and forecasts to settle."""
    return Traffic(seed).run(4000 if seed % 8 == 7 else 600)


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        pickle.dump(log_of(seed), sys.stdout.buffer)
