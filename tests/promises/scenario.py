"""What a seed stands for: a resource's settings, and what its producers, workers and operator will do.

No action depends on an answer, so any of them can be left out. Times are microseconds.
"""

import random
from dataclasses import dataclass, field
from operator import itemgetter

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
SHIFTS = ((0, 3), (4, 9), (10, 12), (13, 17), (18, 23))  # The open hours of every day, in UTC.
MACHINES = (
    {"name": "big", "count": 1, "speed": 2, "has": ["80gb"]},
    {"name": "small", "count": 2, "speed": 1, "has": []},
    {"name": "old", "count": 1, "speed": 0.5, "has": ["80gb"]},
)
FEATURES = (
    "retries",
    "results",
    "releases",
    "links",
    "machines",
    "controls",
    "by_hand",
    "value",
    "shares",
    "learned",
)


@dataclass
class Action:
    """A request, something that befalls the worker in a seat, a `snapshot` or a `restart`."""

    at: int
    kind: str
    fields: dict = field(default_factory=dict)


@dataclass
class Scenario:
    seed: int
    settings: dict  # The arguments of `Shop`.
    start: int
    seats: list  # For each worker that there may be, its machine or None.
    unnamed: bool = False  # Whether the first worker of the first seat has no name.
    features: set = field(default_factory=set)
    actions: list = field(default_factory=list)
    lengths: dict = field(default_factory=dict)  # By job: its real length over its declared one.
    failures: dict = field(default_factory=dict)  # By job: how many of its runs fail.


def draw(seed, rules=2, batches=40, features=FEATURES):
    return _Author(seed, rules, features if rules > 1 else ()).write(batches)


class _Author:
    def __init__(self, seed, rules, features):
        self.pick = pick = random.Random(seed)
        self.extra = random.Random(
            f"{seed} features"
        )  # So that a new feature leaves other histories as they are.
        density = self.extra.choice([0, 0.2, 0.4, 0.6])
        self.features = {name for name in features if self.extra.random() < density}
        self.errors = pick.choice(["exact", "exact", "shorter", "twice", "noisy", "freaks"])
        self.churn = pick.choice([0, 0, 0.1, 0.3])
        self.load = pick.choice([0.8, 1.2, 2, 3])
        self.names = []
        clock, execution = pick.choice(["wall", "logical"]), pick.choice(["planned", *["reported"] * 5])
        settings = {
            "clock": clock,
            "rules": rules,
            "execution": execution,
            "lanes": pick.choice([1, 2, 2, 3, 4]),
            "overhead": pick.choice([0, 0, 30]),
            "policy": pick.choice(["greedy", "greedy", "reserve"]),
            "on_overrun": pick.choice(["keep", "keep", "shed"]),
            "confidence": pick.choice(["off", 0.9, 0.99]),
            "worker_timeout": pick.choice([600, 1200]),
            "step_limit": pick.choice([100, 100, 3]),
        }
        if pick.random() < 0.35:
            settings["hours"] = ",".join(f"{opens:02}:00-{closes:02}:00" for opens, closes in SHIFTS)
        if execution == "planned":
            del settings["confidence"]
            self.features -= {"by_hand", "learned"}
        seats = [None] * settings["lanes"]
        if "machines" in self.features:
            settings["machines"] = self.extra.sample(MACHINES, self.extra.choice([2, 3]))
            seats = [machine["name"] for machine in settings["machines"] for _ in range(machine["count"])]
            del settings["lanes"]
        if "value" in self.features:
            settings["maximize"] = "value"
        if "shares" in self.features:
            settings["shares"] = {"x": 3, "y": 1}
        if "learned" in self.features and settings["confidence"] != "off":
            settings["estimates"] = "learned"
        start = 8 * HOUR if clock == "logical" else 1_800_000_000 * SECOND
        self.scenario = Scenario(seed, settings, start, seats, features=self.features)
        self.scenario.unnamed = pick.random() < 0.15

    def write(self, batches):
        pick, scenario = self.pick, self.scenario
        self.now, seats = scenario.start, range(len(scenario.seats))
        present = pick.choice([len(seats)] * 4 + [1])
        for seat in seats[:present]:
            self.act("join", seat=seat)
        for number in range(batches):
            self.is_early = number < batches * 3 // 4  # After that, no job has a release or a link.
            work = self.submit()
            pause = pick.expovariate(1) * work / self.load / len(seats)
            self.now += round(pause / 30) * 30 * SECOND
            if pick.random() < 0.1:
                self.act("cancel", jobs=[self.recent_name()], running=pick.random() < 0.6)
            if pick.random() < 0.1:
                self.act(pick.choice(["snapshot", "restart"]))
            if pick.random() < self.churn:
                self.mishap(pick.choice(seats))
            if self.uses("controls", 0.06):
                self.control()
            if self.uses("by_hand", 0.08):
                self.work_by_hand()
        scenario.actions.sort(key=lambda action: action.at)
        return scenario

    def act(self, kind, delay=0, **fields):
        self.scenario.actions.append(Action(self.now + delay, kind, fields))

    def mishap(self, seat):
        pick = self.pick
        kind = pick.choice(["leave", "leave", "die", "die", "stall", "cut", "join", "pause"])
        length = pick.choice([3, 15, 40, 120]) * MINUTE
        if kind == "pause":
            self.act("control", pause=True, until=(self.now + length) / SECOND)
        elif kind in ("stall", "cut"):
            self.act(kind, seat=seat, length=length)
        else:
            self.act(kind, seat=seat)
            if pick.random() < 0.6:
                self.act("join", length, seat=seat)

    def control(self):
        pick, settings = self.extra, self.scenario.settings
        changes = {"policy": pick.choice(["greedy", "reserve"]), "on_overrun": pick.choice(["keep", "shed"])}
        changes |= {"lanes": pick.randint(1, 4)} if "lanes" in settings else {}
        name = pick.choice([*changes, *changes.keys() & {"lanes"}, "close"])
        if name == "close":
            since = (self.now // MINUTE + pick.randint(1, 60)) * MINUTE
            self.act("close", since=since, until=since + pick.choice([10, 45]) * MINUTE)
        else:
            self.act("control", set={name: changes[name]}, dry_run=pick.random() < 0.2)

    def work_by_hand(self):
        pick = self.extra
        name, length = pick.choice(self.names[-8:]), pick.choice([0, 5, 20]) * MINUTE
        if length:
            self.act("record", started=name)
        if length and pick.random() < 0.4:
            self.act("record", length // 2, job=name, remaining=length // 2 // SECOND)
        self.act("record", length, started=name, **{pick.choice(["finished"] * 4 + ["failed"]): name})

    def link(self, jobs):
        """Most follow a job of their batch, and some an older one. A stage may have no deadline."""
        pick, lead = self.extra, 0
        for place, job in enumerate(jobs):
            older = pick.sample(self.names[-6:], min(len(self.names), pick.choice([0, 0, 0, 1, 2])))
            own = pick.sample(jobs[max(0, place - 2) : place], min(place, pick.choice([0, 1, 1, 1, 2])))
            if after := [
                *(each["id"] for each in own),
                *(name for name in older if name not in map(itemgetter("id"), jobs)),
            ]:
                job["after"] = after
            lead += job["duration"]
            job["due_in"] += lead
            for each in own:
                if pick.random() < 0.4:
                    each.pop("due_in", None)

    def submit(self):
        """Returns the seconds of work on offer."""
        pick = self.pick
        jobs = [self.job() for _ in range(pick.choice([1, 1, 1, 2, 3, 5, 8]))]
        fields = {"mode": pick.choice(["whole"] * 8 + ["all_or_none", "partial"])}
        if pick.random() < 0.15:
            fields = {"mode": pick.choice(["whole", "all_or_none"]), "replace": True}
            for job, name in zip(jobs, dict.fromkeys(self.recent_name() for _ in range(3)), strict=False):
                job["id"] = name
        elif pick.random() < 0.1:  # An id comes again, just after its cancel.
            jobs[0]["id"] = self.recent_name()
            self.act("cancel", jobs=[jobs[0]["id"]], running=True)
        if fields["mode"] != "partial" and self.uses("links", 0.4 * self.is_early):
            self.link(jobs)
        self.names += [job["id"] for job in jobs]
        self.act("submit", jobs=jobs, **fields)
        return sum(job["duration"] + 30 for job in jobs)

    def job(self):
        pick, name = self.pick, f"j{len(self.scenario.lengths)}"
        minutes = pick.choice([0, 1, 2, 2, 3, 5, 5, 8, 8, 13, 20, 30])
        lead = minutes + pick.choice([pick.randrange(15), pick.randrange(60), pick.randrange(240)])
        job = {"id": name, "duration": minutes * 60, "due_in": lead * 60}
        if pick.random() < 0.2:
            job["priority"] = pick.choice([-1, 1, 2])
        if pick.random() < 0.3:
            job["kind"] = pick.choice("ab")
        if pick.random() < 0.1:
            job["time_limit"] = minutes * 90 + 60
        self.scenario.lengths[name] = {
            "exact": 1,
            "shorter": pick.choice([0.25, 0.5, 1, 1]),
            "twice": 2,
            "noisy": pick.choice([0.5, 1, 1, 1.25, 1.5]),
            "freaks": pick.choice([1] * 12 + [3, 10]),
        }[self.errors]
        if self.uses("releases", 0.35 * self.is_early):
            wait = self.extra.choice([1, 10, 30, 90]) * 60
            job |= self.extra.choice([{"start_in": wait}, {"not_before": self.now // SECOND + wait}])
            job["due_in"] += wait
        if self.uses("machines", 0.3):
            job["needs"] = [self.extra.choice(["80gb", "80gb", "small", "big"])]
        if self.uses("value", 0.7):
            job["value"] = self.extra.choice([0, 2, 10, 100])
        if self.uses("shares", 0.9):
            job["tenant"] = self.extra.choice("xyyy")
        if self.uses("retries", 0.3):
            job["retries"], self.scenario.failures[name] = self.extra.randrange(3), self.extra.randrange(3)
        return job

    def uses(self, feature, chance):
        return feature in self.features and self.extra.random() < chance

    def recent_name(self):
        return self.pick.choice(self.names[-8:] or ["nobody"])
