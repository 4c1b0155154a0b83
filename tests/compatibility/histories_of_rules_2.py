"""The traffic behind tests/formats/3-long. In each scene some constant that only rules 2 use matters.

`python -m tests.compatibility.histories_of_rules_2 FOLDER` writes the recordings.
"""

import sys

from admitd.core.settings import Machine
from tests.compatibility.histories import Scene, find_longest_taken, recorded, write
from tests.promises.scenario import draw
from tests.promises.world import World

FOR_EVER = 10**12  # As a worker timeout.
TWO_MACHINES = (Machine("a"), Machine("b"))


class Stage(Scene):
    def __init__(self, name, **settings):
        if "machines" in settings:
            settings["lanes"] = len(settings["machines"])
        super().__init__(name, **{"rules": 2, "execution": "reported", "worker_timeout": FOR_EVER} | settings)

    def accept(self, *jobs, **fields):
        decision = self.submit(*jobs, **fields)
        assert not decision["rejected"], decision["rejected"][0]
        return decision["accepted"]

    def take(self, worker, **fields):
        return self.send("report", worker=worker, next=True, **fields)["reply"]["job"]

    def step(self, seconds=0):
        self.now += seconds
        self.send("cancel", jobs=[])

    def look(self):
        self.send("query", limit=3)

    def read_state(self):
        page, number = self.send("query", state=0)["reply"], 0
        while not page["state"].get("last"):
            number += 1
            page = self.send("query", state=number, seq=page["seq"])["reply"]

    def cancel(self, jobs):
        self.send("cancel", jobs=[job["id"] for job in jobs], running=True)

    def run_one(self, takes, duration=1, **fields):
        self.submit(self.job(duration, 100_000, **fields))
        self.work(lambda _: takes)

    def show_margin(self, *kinds):
        self.accept(waiting := self.job(1, 100_000))
        self.probe(*kinds)
        self.cancel([waiting])


# Learning.


def a_resource_that_turns_slow():
    scene = Stage("slow", confidence=990_000)
    for number in range(44):
        scene.run_one(1.1 if number < 6 else 20, kind=number)
        scene.show_margin("new")
    yield scene


def kinds_that_err_more_and_less_wildly():
    scene = Stage("freaks", confidence=990_000)
    for kind, takes in [*[("usual", 1.1)] * 8, ("slow", 6), ("wild", 12)]:
        scene.run_one(takes, kind=kind)
        scene.show_margin("usual")
    yield scene


def lone_stall(noise, stall, error):
    """It comes after runs with some noise, and the next run errs a little."""
    scene = Stage(f"stall-{noise}-{stall}-{error}".replace(".", "_"), confidence=990_000)
    for run in range(12):
        scene.run_one(1 + noise * (run % 2))
    for takes in (1 + stall, 1 + error, *[1] * 9):
        scene.run_one(takes)
        scene.show_margin()
    return scene


def lone_stalls():
    for case in (
        (0.001, 0.04, 0),
        (0.001, 0.09, 0),
        (0.001, 3, 0.13),
        (0.001, 3, 0.3),
        (0.05, 0.12, 0),
        (0.05, 0.25, 0),
    ):
        yield lone_stall(*case)


def learned_lengths():
    """Jobs take ever less of what they declare. Then broken promises use up the credit."""
    scene = Stage("lengths", confidence=900_000, estimates="learned")
    for number in range(72):
        scene.run_one(5 - number / 20, 10)
        scene.submit(scene.job(10, 1000), dry_run=True)
    for _ in range(30):
        scene.submit(scene.job(10, 100))
        scene.now += 200
        scene.work(lambda _: 1)
        scene.submit(scene.job(10, 1000), dry_run=True)
    yield scene


def more_lengths_than_are_kept():
    scene = Stage("records", confidence=900_000, estimates="learned")
    scene.run([scene.job(10, 10_000, kind="first") for _ in range(9)], lambda _: 1)
    for kinds in range(70), range(70, 130):
        jobs = [scene.job(2**octave / 1000, 10_000, kind=kind) for kind in kinds for octave in range(8)]
        scene.run(jobs, lambda job: job["duration"])
        scene.submit(scene.job(10, 1000, kind="first"), dry_run=True)
    yield scene


def a_shortage_and_its_end():
    scene = Stage("shortage", execution="planned", policy="reserve")
    for flood in (30, 300):
        scene.submit(*(scene.job(0.5, 5) for _ in range(flood)))
        for _ in range(9):
            scene.now += 12
            scene.submit(*(scene.job(0.5, 5) for _ in range(6)))
            find_longest_taken(scene, 3000, rounds=12)
    yield scene


def a_slight_shortage():
    scene = Stage("slight", execution="planned", policy="reserve")
    for number in range(40):
        scene.now += 5
        scene.submit(*(scene.job(0.5, 5) for _ in range(13 if number % 4 == 0 else 9)))
        if number % 3 == 0:
            find_longest_taken(scene, 300, rounds=14)
    yield scene


# Value and shares.


def batch_of_value(number, lanes, size, reach, most=None):
    """Value goes roughly with length, which makes the choice hard."""
    scene = Stage(f"value-{number}", execution="planned", maximize="value", lanes=lanes)
    pick = scene.random
    lengths = [pick.randint(1, 20) for _ in range(size)]
    jobs = [scene.job(each, pick.randint(1, reach), value=each + pick.randrange(8) / 2) for each in lengths]
    scene.submit(*jobs, max_accept=most)
    return scene


def batches_of_value():
    yield batch_of_value(1, 1, 300, 200)
    yield batch_of_value(2, 1, 300, 400)
    yield batch_of_value(3, 1, 600, 80)
    yield batch_of_value(4, 1, 400, 200)
    yield batch_of_value(7, 1, 500, 400, most=150)
    yield batch_of_value(9, 1, 500, 1000, most=70)
    yield batch_of_value(15, 256, 600, 20)


def small_jobs_that_shut_out_a_large_one():
    for small, large in (520, 600), (998, 3):
        scene = Stage(f"value-{small}-small", execution="planned", maximize="value")
        scene.submit(
            *(scene.job(1, 1000, value=1.001) for _ in range(small)), scene.job(large, 1000, value=large)
        )
        yield scene


def value_under_a_reserve():
    scene = Stage("dear", execution="planned", maximize="value", policy="reserve")
    for _ in range(30):
        values = [scene.random.choice([1, 3, 10**9, 10**10, 10**11]) for _ in range(8)]
        scene.submit(*(scene.job(scene.random.uniform(0.2, 2), 6, value=value) for value in values))
        scene.now += 2
    scene.read_state()
    yield scene


def impatient_tenants():
    scene = Stage("tenants", execution="planned", shares=(("x", 3_000_000), ("y", 1_000_000)))
    for _ in range(90):
        tenant = scene.random.choice("xyy")
        due_in = scene.random.uniform(5, 20 if tenant == "x" else 80)
        scene.submit(*(scene.job(2, due_in, tenant=tenant) for _ in range(3)))
        scene.now += scene.random.uniform(0, 5)
    yield scene


# Pools.


def overruns_beside_lanes_with_room():
    for lanes, each in (2, 90), (24, 40):
        scene = Stage(f"rescue-{lanes}", lanes=lanes, step_limit=1000)
        jobs = scene.accept(*(scene.job(1, 500) for _ in range(lanes * each)))
        held = [scene.take(worker) for worker in range(lanes)]
        scene.cancel(job for job in jobs if job["lane"] >= lanes // 2 and job["start"])
        for worker in range(lanes // 2, lanes):
            scene.send("report", worker=worker, finished=held[worker]["id"])
        scene.step(300)
        scene.step()
        yield scene


def a_vacant_lane_whose_jobs_mostly_stay():
    scene = Stage("vacant", machines=TWO_MACHINES, step_limit=4)
    scene.take("a", machine="a")
    scene.take("b", machine="b")
    scene.accept(filler := scene.job(1000, 1000, needs=["b"]))
    scene.accept(*(scene.job(1, 300 + place, needs=["a"] * (place % 100 < 99)) for place in range(400)))
    scene.cancel([filler])
    scene.send("report", worker="a", leave=True)
    for _ in range(4):
        scene.step()
    yield scene


def overdue_jobs_on_a_vacant_lane():
    scene = Stage("overdue", machines=TWO_MACHINES)
    scene.take("a", machine="a")
    scene.take("b", machine="b")
    scene.accept(scene.job(1000, 1000, needs=["b"]))
    scene.accept(*(scene.job(1, 100) for _ in range(80)))
    scene.send("report", worker="a", leave=True)
    scene.step(200)
    find_longest_taken(scene, 2000, rounds=12)
    yield scene


def a_job_to_steal_behind_others():
    for ahead in 7, 8:
        scene = Stage(f"steal-{ahead}", machines=TWO_MACHINES)
        scene.accept(filler := scene.job(1000, 1000, needs=["b"]))
        scene.accept(*(scene.job(1, 50, needs=["a"]) for _ in range(ahead)), scene.job(1, 60))
        scene.cancel([filler])
        scene.take("b", machine="b")
        yield scene


def a_blocked_lane_beside_vacant_ones(vacant):
    """Its first job is late already. Of the vacant lanes' jobs, only the last can go first with no harm."""
    tools = tuple(f"tool{lane}" for lane in range(vacant))
    machines = Machine("a", has=tools), Machine("b"), *(Machine(f"has-{tool}", has=(tool,)) for tool in tools)
    scene = Stage(f"passing-{vacant}", machines=machines)
    for machine in machines:
        scene.take(machine.name, machine=machine.name)
    scene.accept(first := scene.job(1, 10, needs=["b"]))
    scene.take("b", machine="b")
    for duration, due_in in (1, 10), (100, 125):
        scene.accept(scene.job(duration, due_in, needs=["a"], after=[first["id"]]))
    scene.accept(
        *(scene.job(30, 55, needs=[tool]) for tool in tools[:-1]), scene.job(1, 21.5, needs=tools[-1:])
    )
    scene.step(20)
    for machine in machines[2:]:
        scene.send("report", worker=machine.name, leave=True)
    scene.take("a", machine="a")
    return scene


def blocked_lanes():
    yield a_blocked_lane_beside_vacant_ones(12)
    yield a_blocked_lane_beside_vacant_ones(20)


def an_outage():
    scene = Stage("outage", worker_timeout=10_000_000)
    scene.take("w")
    scene.step(30)
    scene.now += 30
    scene.submit(scene.job(1, 5))
    yield scene


def batches_that_are_sampled():
    for name, fields in ("sampled", {}), ("sampled-gaps", {"start_in": 1}):
        scene = Stage(name, execution="planned", lanes=256)
        scene.submit(*(scene.job(1, 100, **fields) for _ in range(4097)))
        yield scene


# Shedding.


def shedding_on_an_ordered_lane():
    scene = Stage("busy", on_overrun="shed")
    jobs = [scene.job(3 - place / 100, 1000 + place, start_in=1) for place in range(150)]
    scene.accept(*jobs)
    scene.step(1149 - sum(job["duration"] for job in jobs) + 0.5)
    yield scene


def shedding_the_cheapest():
    scene = Stage("cheapest", on_overrun="shed", maximize="value", step_limit=40)
    scene.accept(scene.job(1.5, 1000, value=1000))
    scene.accept(*(scene.job(1, 1000 + place / 1000, value=1 + abs(place - 200)) for place in range(400)))
    scene.step(620)
    yield scene


# Release times and predecessors.


def proofs_among_many_neighbours():
    cases = [(6, 0.001, 0.5), (12, 0.001, 0.5), (40, 0, 39), (100, 0, 99), (120, 0, 0), (300, 0, 0)]
    for number, (size, stagger, release) in enumerate(cases):
        scene = Stage(f"proof-{number}", execution="planned")
        scene.accept(*(scene.job(1, 1000 + size, start_in=1000 + place * stagger) for place in range(size)))
        scene.submit(scene.job(0.5, 1000 + size, start_in=1000 + release))
        yield scene


def a_predecessor_that_slips():
    scene = Stage("slip", machines=TWO_MACHINES)
    first = scene.job(1, 100, needs=["a"])
    scene.accept(first, scene.job(1, 100, needs=["b"], after=[first["id"]]))
    scene.take("a", machine="a")
    for seconds in 1.2, 0.1:
        scene.step(seconds)
        scene.look()
    yield scene


def a_slip_behind_many_late_jobs():
    for late in 200, 300:
        scene = Stage(f"slip-behind-{late}", machines=TWO_MACHINES, step_limit=1000)
        scene.accept(*(scene.job(1, 400, needs=["a"]) for _ in range(late)))
        first = scene.job(1, 5000, needs=["a"], start_in=400)
        scene.accept(first, second := scene.job(1, 5000, needs=["b"], after=[first["id"]]))
        scene.step(500)
        scene.send("query", job=second["id"])
        yield scene


def many_late_jobs_on_an_ordered_lane():
    scene = Stage("late")
    scene.accept(*(scene.job(1, 100 + place / 10, start_in=1) for place in range(80)))
    scene.step(200)
    scene.look()
    yield scene


def groups_among_gaps():
    scene = Stage("groups", execution="planned", lanes=12)
    pick = scene.random
    starts = [pick.randrange(100) for _ in range(70)]
    scene.submit(*(scene.job(8, start + 9, start_in=start) for start in starts))
    for _ in range(40):
        start = pick.randrange(60)
        first = scene.job(pick.randint(1, 9), start + 40, start_in=start)
        second = scene.job(pick.randint(1, 9), start + 40, after=[first["id"]])
        scene.submit(
            first, second, scene.job(pick.randint(1, 9), start + 40, after=[second["id"], first["id"]])
        )
    scene.read_state()
    yield scene


def one_wide_gap_among_narrow_ones():
    for size in 800, 1600:
        scene = Stage(f"gaps-{size}", execution="planned")
        scene.accept(
            *(scene.job(1, 2 * place + 1, start_in=2 * place) for place in range(size) if place != size - 50)
        )
        scene.submit(scene.job(2, 3))
        yield scene


def scenes(*plays):
    return [line for play in plays for scene in play() for line in recorded(scene.conversation)]


def mixed_traffic(seeds):
    """The simulation's one resource gets a name for each seed."""
    for seed in seeds:
        world = World(draw(seed))
        assert not world.play(), seed
        for line in world.daemon.transcript:
            yield line.replace("admitd/R/", f"admitd/mixed-{seed}/").replace(
                '"resource":"R"', f'"resource":"mixed-{seed}"'
            )


def busiest_seeds(count):
    return sorted(range(200), key=lambda seed: -len(draw(seed, batches=0).features))[:count]


HISTORIES = {
    "learning": lambda: scenes(
        a_resource_that_turns_slow,
        kinds_that_err_more_and_less_wildly,
        lone_stalls,
        learned_lengths,
        more_lengths_than_are_kept,
    ),
    "policies": lambda: scenes(
        a_shortage_and_its_end,
        a_slight_shortage,
        batches_of_value,
        small_jobs_that_shut_out_a_large_one,
        value_under_a_reserve,
        impatient_tenants,
        shedding_on_an_ordered_lane,
        shedding_the_cheapest,
    ),
    "pools": lambda: scenes(
        overruns_beside_lanes_with_room,
        a_vacant_lane_whose_jobs_mostly_stay,
        overdue_jobs_on_a_vacant_lane,
        a_job_to_steal_behind_others,
        blocked_lanes,
        an_outage,
        batches_that_are_sampled,
    ),
    "stages": lambda: scenes(
        proofs_among_many_neighbours,
        a_predecessor_that_slips,
        a_slip_behind_many_late_jobs,
        many_late_jobs_on_an_ordered_lane,
        groups_among_gaps,
        one_wide_gap_among_narrow_ones,
    ),
    "mixed": lambda: mixed_traffic(busiest_seeds(6)),
}


if __name__ == "__main__":
    for name, play in HISTORIES.items():
        write(sys.argv[1], name, play())
