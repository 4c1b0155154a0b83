"""Making recordings, and replaying them."""

import json
import random

from admitd.core.settings import Settings
from tests.support.commands import run
from tests.support.desk import Desk

UNIX_TIME = 1_800_000_000


def replay(recording, *flags, **options):
    """`recording` is text, or a list of lines."""
    return run("replay", "-", *flags, stdin="".join(recording), **options)


def line(kind, payload, at=None, resource="R", **fields):
    stamp = {} if at is None else {"at": at}
    return json.dumps({"topic": f"admitd/{resource}/{kind}", **stamp, **fields, "payload": payload}) + "\n"


def batch(name, duration=1, due_in=10, **fields):
    return {"id": name, "jobs": [{"id": name, "duration": duration, "due_in": due_in}], **fields}


def messages(text, *kinds):
    lines = map(json.loads, text.splitlines())
    return [each["payload"] for each in lines if each["topic"].rpartition("/")[2] in kinds]


def accepted(text):
    return [job["id"] for decision in messages(text, "decision") for job in decision["accepted"]]


class Session(Desk):
    """A seeded stream of every kind of request, good and bad, with timers and changes of settings.

    `heard` has each message as (kind, bytes), in the order of an orderly bus.
    """

    def __init__(self, seed, clock):
        self.random, self.heard, self._sent = random.Random(seed), [], []
        super().__init__(clock, **self._some_settings())
        self.now = UNIX_TIME if clock == "wall" else 0
        for number in range(40):
            self.now += self.random.choice([0, 0.000001, 0.25, 1, 3])
            self._act(f"r{number}")

    def _some_settings(self):
        choose = self.random.choice
        return {
            "execution": choose(["planned", "reported"]),
            "policy": choose(["greedy", "reserve"]),
            "on_overrun": choose(["keep", "shed"]),
            "overhead": choose([0, 0, 1]),
        }

    def _act(self, name):
        rng, known = self.random, self.engine.resources.get("R")
        at = {"at": self.now} if rng.random() < (0.7 if self.settings.clock == "logical" else 0.1) else {}
        jobs = [
            {
                "id": rng.randrange(30),
                "duration": rng.randrange(4),
                "due_in": rng.randrange(12),
                "data": [n, 1.0],
            }
            for n in range(rng.randrange(4))
        ]
        running = known.lanes[0].state.run.id if known and known.lanes[0].state.run else "none"
        roll = rng.random()
        if known and roll < 0.05:
            chosen = self._some_settings()
            self.configure(
                Settings(
                    self.settings.clock,
                    rules=self.settings.rules,
                    **chosen | {"overhead": chosen["overhead"] * 10**6},
                )
            )
        elif known and roll < 0.2 and self.settings.clock == "wall":
            self.tick(self.now)
        elif self._sent and roll < 0.3:
            self.send(*rng.choice(self._sent))
        else:
            kind, fields = rng.choice(
                [
                    *[("submit", {"jobs": jobs, **at})] * 5,
                    ("submit", {"jobs": jobs, "mode": rng.choice(["partial", "all_or_none"]), **at}),
                    ("submit", {"jobs": jobs, "dry_run": True, **at}),
                    ("submit", {"jobs": [{"id": "small", "duration": 1, "deadline": 500}]}),
                    ("submit", {"jobs": jobs, "id": f"r{rng.randrange(40)}"}),
                    ("cancel", {"jobs": [rng.randrange(30)], **at}),
                    ("report", {"next": True, **at}),
                    ("report", {"finished": rng.choice([running, "other"]), "next": True, **at}),
                    ("query", {"id": "q"}),
                    ("query", {"id": "q", "job": rng.randrange(30)}),
                ]
            )
            self._sent.append(
                (kind, json.dumps({"id": name, **fields}, indent=rng.choice([None, 1])).encode())
            )
            self.send(*self._sent[-1])

    def _record(self, kind, payload):
        self.heard.append((kind, payload))
