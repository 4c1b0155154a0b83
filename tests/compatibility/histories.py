"""The traffic behind tests/formats/2-long. In each scene some constant of the core decides an answer.

`python -m tests.compatibility.histories FOLDER`, under a release's Python, writes that release's recordings.
Counter-offers are exact to the microsecond, so a dry run of a job that cannot fit shows what has been learnt.
"""

import gzip
import json
import random
import sys
from itertools import count
from pathlib import Path

from admitd.config.hours import parse_hours
from tests.compatibility.conversation import SECOND, Conversation
from tests.compatibility.traffic import Traffic

YEAR = 365 * 86_400
NOT_MESSAGES = ("tick", "next_due", "settings")


class Scene:
    """One resource on a logical clock, counted in seconds."""

    def __init__(self, name, step_limit=None, **settings):
        self.conversation = Conversation(name, {"clock": "logical", **settings}, step_limit=step_limit)
        self.random = random.Random(name)
        self.now = 0
        self._ids = count(1)

    def send(self, kind, **fields):
        request = {"id": next(self._ids), **fields} | ({} if kind == "query" else {"at": round(self.now, 6)})
        return self.conversation.send(kind, json.dumps(request, separators=(",", ":")).encode())

    def job(self, duration, due_in, **fields):
        return {"id": next(self._ids), "duration": round(duration, 6), "due_in": round(due_in, 6), **fields}

    def submit(self, *jobs, **fields):
        return self.send("submit", jobs=jobs, **fields)["decision"]

    def probe(self, *kinds, duration=50):
        self.submit(*(self.job(duration, duration / 2, kind=kind) for kind in kinds or [None]), dry_run=True)

    def work(self, takes):
        """Run every waiting job. `takes` gives each one's real time."""
        job = self.send("report", next=True)["reply"]["job"]
        while job:
            self.now += takes(job)
            job = self.send("report", finished=job["id"], next=True)["reply"]["job"]

    def run(self, jobs, takes, *probed):
        """The probe comes while jobs wait, since an empty lane asks for no margin."""
        self.submit(*jobs)
        self.probe(*probed)
        self.work(takes)


def learner(name, confidence=990_000, **settings):
    return Scene(name, execution="reported", confidence=confidence, **settings)


def seasoned(name, **settings):
    """A resource that has seen some overruns."""
    scene = learner(name, **settings)
    scene.run([scene.job(1, 1000) for _ in range(12)], lambda _: scene.random.uniform(0.6, 1.6))
    return scene


def drifting_estimates():
    """Noise, outliers at widening gaps, a calm, and all the while a kind that stays away."""
    scene, done = learner("drift"), count()
    pick = scene.random

    def takes(job):
        number = next(done)
        usual = 0.02 + job["duration"] * {"slow": 1.8, "gone": 3}.get(job.get("kind"), 1.1)
        if number in (40, 140, 340, 740):
            return 200
        return usual * (0.8 if number > 800 else pick.uniform(0.6, 1.5))

    scene.run([scene.job(1, 5000, kind="gone") for _ in range(20)], takes)
    for _ in range(70):
        jobs = [
            scene.job(pick.choice([0.01, 1, 2]), 5000, kind=pick.choice([None, "slow"])) for _ in range(20)
        ]
        scene.run(jobs, takes, None, "slow", "gone")
    return scene


def more_kinds_than_are_kept():
    scene = learner("kinds")
    jobs = [scene.job(1, 5000, kind=kind) for kind in range(270)]
    scene.run(jobs, lambda _: scene.random.uniform(1, 2))
    scene.run([scene.job(1, 5000)], lambda _: 1, 0, 13, 14, 100, 269)
    return scene


def outages():
    """The worker is late for one long queue and many short ones, until the margin is at its widest."""
    scene = seasoned("outages")
    for late in [20, *[2] * 28]:
        scene.submit(*(scene.job(1, 200) for _ in range(late)))
        scene.now += 300
        scene.run([scene.job(1, 1000) for _ in range(14)], lambda _: scene.random.uniform(0.6, 1.6))
    return scene


def an_easy_target():
    scene = seasoned("easy", confidence=500_000)
    for _ in range(8):
        scene.run([scene.job(1, 1000) for _ in range(10)], lambda _: scene.random.uniform(0.6, 1.6))
    return scene


def lost_gambles():
    """Tight jobs on an empty lane are late, until it refuses them. Kept promises win them back."""
    scene = seasoned("gambles", confidence=900_000)
    for _ in range(7):
        scene.run([scene.job(1, 1.01)], lambda _: 1.3)
        scene.run([scene.job(1, 1000)], lambda _: 1)
        for _ in range(18):
            tight = scene.job(1, 1.01)
            if scene.submit(tight)["accepted"]:
                scene.send("cancel", jobs=[tight["id"]])
                break
    for _ in range(40):
        scene.run([scene.job(1, 1000)], lambda _: 1)
        scene.submit(scene.job(1, 1.01), dry_run=True)
    return scene


def overruns_of_microseconds():
    scene = learner("rounding")
    for overrun in range(6):
        scene.run([scene.job(1, 10)], lambda _, overrun=overrun: 1 + overrun / SECOND)
    return scene


def jobs_that_declare_next_to_nothing():
    scene = learner("tiny")
    for _ in range(8):
        scene.run([scene.job(1e-6, 1000)], lambda _: 0.05)
        scene.submit(scene.job(1e-6, 1000))
        scene.probe(duration=1)
        scene.probe(duration=50 * YEAR)
        scene.work(lambda _: 0.05)
    return scene


def lost_jobs_ahead_of_one_in_danger():
    scene = seasoned("lost")
    for lost in (7, 15, 16, 31):
        jobs = [scene.job(10, 5000) for _ in range(lost)]
        scene.submit(*jobs, scene.job(1, 5001))
        scene.now += 4995
        scene.work(lambda _: 1)
    return scene


def a_staircase_of_deadlines():
    """A counter-offer that passes one step has more work before it, and so must pass the next."""
    scene = learner("stairs")
    scene.submit(*(scene.job(1, 20 + 1.2 * step) for step in range(300)), scene.job(100, 10_000))
    for _ in range(6):
        job = scene.send("report", next=True)["reply"]["job"]
        scene.now += scene.random.uniform(0.8, 1.4)
        scene.send("report", finished=job["id"])
        for duration in range(2, 40, 4):
            scene.probe(duration=duration)
    return scene


def a_small_overrun_in_a_calm():
    scene = seasoned("calm")
    for jobs, takes in (99, 0.5), (1, 1.03), (60, 0.5), (1, 0.5):
        scene.run([scene.job(1, 1000) for _ in range(jobs)], lambda _, takes=takes: takes)
    return scene


def a_flood_of_decades():
    scene = Scene("decades", policy="reserve")
    scene.submit(*(scene.job(10 * YEAR, 50 * YEAR) for _ in range(40)), max_accept=0)
    scene.submit(scene.job(1, 50 * YEAR))  # An idle lane holds nothing back.
    find_longest_taken(scene, 50 * YEAR)
    return scene


def a_start_from_a_state():
    """The recording lacks all that came before the state, so the units in which that is stored must stay."""
    scene = seasoned("resumed", policy="reserve")
    scene.submit(*(scene.job(0.5, 10) for _ in range(60)), max_accept=2)
    scene.send("control", pause=True)
    scene.conversation.log.clear()
    scene.conversation.send("query", b'{"id":"state","state":0}')
    scene.probe()
    scene.send("control", pause=False)
    find_longest_taken(scene, 1000)
    scene.run([scene.job(1, 1000)], lambda _: 1)
    return scene


def floods():
    """Of short jobs, under reserve. Long ones ask for room near and far, while each flood fades."""
    scene = Scene("floods", policy="reserve")
    pick = scene.random
    for flood in (0, 5, 20, 700):
        scene.submit(*(scene.job(pick.uniform(4.2, 5.6), 6) for _ in range(flood)), max_accept=0)
        for _ in range(40):
            scene.now += pick.uniform(0, 12)
            scene.submit(scene.job(pick.uniform(0.5, 4), pick.choice([5, 6, 7, 7, 7, 100])))
            if pick.random() < 0.2:
                find_longest_taken(scene, pick.choice([10, 100, 10_000]))
    return scene


def find_longest_taken(scene, due_in, rounds=24):
    """Dry runs close in on the longest job that the reserve allows."""
    taken, refused = 0, due_in
    for _ in range(rounds):
        middle = (taken + refused) / 2
        if scene.submit(scene.job(middle, due_in), dry_run=True)["accepted"]:
            taken = middle
        else:
            refused = middle


def moves_of_heavy_jobs():
    scene = Scene("moves", step_limit=20, lanes=24, execution="reported")
    scene.submit(*(scene.job(1, 100, data="x" * 700 * (size % 6)) for size in range(60)))
    scene.conversation.configure(lanes=17)
    scene.probe()
    scene.conversation.configure(lanes=2)
    scene.probe()
    return scene


def the_end_of_the_calendar():
    scene = Scene("horizon", lanes=256, hours=parse_hours("Mon-Fri 09:00-17:00", "UTC", []))
    for years in (1, 20, 40, 100):
        scene.probe(duration=years * YEAR)
    return scene


def scenes(*plays):
    return [play().conversation for play in plays]


def mixed_traffic(seeds):
    streams = [Traffic(seed, f"mixed-{seed}") for seed in seeds]
    for stream in streams:
        stream.run(500)
    return [stream.conversation for stream in streams]


HISTORIES = {
    "edges": lambda: scenes(
        overruns_of_microseconds,
        jobs_that_declare_next_to_nothing,
        an_easy_target,
        lost_gambles,
        lost_jobs_ahead_of_one_in_danger,
        a_staircase_of_deadlines,
        moves_of_heavy_jobs,
        the_end_of_the_calendar,
    ),
    "forecast": lambda: scenes(floods, a_flood_of_decades, a_start_from_a_state),
    "learning": lambda: scenes(
        drifting_estimates, more_kinds_than_are_kept, outages, a_small_overrun_in_a_calm
    ),
    "mixed": lambda: mixed_traffic(range(10)),
}


def recorded(conversation):
    """Payloads are kept as text, so that requests keep their spelling."""
    for kind, now, content in conversation.log:
        if kind not in NOT_MESSAGES:
            stamp = {"at": now / SECOND} if conversation.settings["clock"] == "wall" else {}
            line = {"topic": f"admitd/{conversation.name}/{kind}", **stamp, "payload": content.decode()}
            yield json.dumps(line, separators=(",", ":")) + "\n"


def write(folder, name, lines):
    packed = gzip.compress("".join(lines).encode(), mtime=0)
    with Path(folder, f"{name}.jsonl.gz").open("xb") as file:
        file.write(packed)


if __name__ == "__main__":
    for name, play in HISTORIES.items():
        write(sys.argv[1], name, (line for conversation in play() for line in recorded(conversation)))
