"""Release times, predecessors and machines: how many jobs are accepted, and what a decision costs."""

import json
import os
import random
import time
import tracemalloc

import msgspec

from admitd.config.resources import resolve
from admitd.core.job import JobColumns, from_columns, to_columns
from admitd.core.resource import Resource
from tests.benchmarks.batches import engine_with, submit
from tests.benchmarks.report import heading, row, span, verdict

SIZES = (20, 50, 200)
SEEDS = range(int(os.environ.get("SEEDS", 2)))
SOLVER_SECONDS = float(os.environ.get("SOLVER_SECONDS", 2))
WINDOWS = ("tight", "loose", "mixed")
# Durations are multiples of this, so that each is whole at every speed.
UNLIKE, UNIT = "fast,speed=2,has=big;usual,has=big;plain;slow,speed=0.5", 2


def batch(draw, count, capacity, windows, unit=1):
    """One and a half times the work that there is time for."""
    durations = [draw.randint(1, 100) * unit for _ in range(count)]
    horizon, jobs = round(sum(durations) / (1.5 * capacity)), []
    for number, duration in enumerate(durations):
        if windows == "tight" or (windows == "mixed" and draw.random() < 0.3):
            release, spare = draw.randint(0, horizon), draw.randint(0, 100 * unit)
        elif windows == "loose":
            release, spare = (draw.randint(0, horizon * 6 // 10) for _ in range(2))
        else:
            release, spare = 0, draw.randint(0, horizon)
        jobs.append(
            {
                "id": str(number),
                "duration": duration,
                "not_before": release,
                "deadline": release + duration + spare,
            }
        )
    return jobs


def in_three_stages(draw, count, lanes, windows):
    """Each of a third as many jobs is cut into a chain, whose first stage has the release."""
    jobs = []
    for whole in batch(draw, count // 3, lanes, windows, unit=3):
        cuts = [0, *sorted(draw.sample(range(1, whole["duration"]), 2)), whole["duration"]]
        first, second, third = (
            {"id": f"{whole['id']}.{n}", "duration": cuts[n + 1] - cuts[n]} for n in range(3)
        )
        jobs += [
            first | {"not_before": whole["not_before"]},
            second | {"after": [first["id"]]},
            third | {"after": [second["id"]], "deadline": whole["deadline"]},
        ]
    return jobs


def with_needs(draw, count, windows):
    return [
        job | ({"needs": ["big"]} if draw.random() < 0.3 else {})
        for job in batch(draw, count, 4.5, windows, UNIT)
    ]


def beside_cp_sat():
    heading(
        f"Jobs accepted, of the best known. CP-SAT has {SOLVER_SECONDS:g} s, and starts from admitd's plan"
    )
    _compare("release times, one lane", 0.96, {}, lambda draw, n, windows: batch(draw, n, 1, windows))
    _compare(
        "release times, four lanes", 0.94, {"lanes": 4}, lambda draw, n, windows: batch(draw, n, 4, windows)
    )
    for lanes in (1, 4):
        _compare(
            f"three stages, {lanes} lanes",
            0.95,
            {"lanes": lanes},
            lambda draw, n, windows, lanes=lanes: in_three_stages(draw, n, lanes, windows),
        )
    _compare("unlike machines", 0.9, {"machines": UNLIKE}, with_needs)


def _compare(label, goal, given, make):
    from tests.rivals.cp_sat_windows import most_on_time

    settings = resolve(given, "logical")
    machines = [(kind.speed / 1e6, set(kind.has)) for kind in settings.machines] or [
        (1, set())
    ] * settings.lanes
    ours, best, proved = dict.fromkeys(WINDOWS, 0), dict.fromkeys(WINDOWS, 0), []
    for windows, count, seed in ((each, n, seed) for each in WINDOWS for n in SIZES for seed in SEEDS):
        jobs = make(random.Random(f"{windows}{count}{seed}"), count, windows)
        plan = json.loads(submit(engine_with(settings), "batch", jobs))["accepted"]
        found, is_best = most_on_time(jobs, machines, SOLVER_SECONDS, plan)
        ours[windows] += len(plan)
        best[windows] += max(found, len(plan))
        proved.append(is_best)
    shares = (f"{windows} {ours[windows] / best[windows]:.1%}" for windows in WINDOWS)
    share = sum(ours.values()) / sum(best.values())
    row(
        label,
        verdict(share, at_least=goal, show="{:.1%}".format),
        *shares,
        f"{sum(proved)} of {len(proved)} proved",
    )


def with_many_waiting():
    heading("One job's decision in the engine with 100,000 waiting, with release times beside none")
    for windows in ("tight", "loose"):
        (plain, plain_bytes), (timed, timed_bytes) = (_decisions(windows, each) for each in (False, True))
        row(f"{windows}: p99", verdict(timed / plain, 25), span(timed), span(plain))
        row(
            f"{windows}: memory for each job",
            verdict(timed_bytes / plain_bytes, 1.25),
            f"{timed_bytes:.0f} and {plain_bytes:.0f} bytes",
        )


def _decisions(windows, with_releases):
    draw, engine = random.Random(1), engine_with(resolve({"execution": "reported"}, "logical"))
    jobs = batch(draw, 200_000, 1, windows)
    for job in () if with_releases else jobs:
        del job["not_before"]
    waiting = 0
    while waiting < 100_000:
        waiting += len(json.loads(submit(engine, len(jobs), jobs[-100:]))["accepted"])
        del jobs[-100:]
        assert len(jobs) > 3000
    times = []
    for job in jobs[:3000]:
        started = time.thread_time()
        submit(engine, f"one {job['id']}", [job])
        times.append(time.thread_time() - started)
    return sorted(times)[len(times) * 99 // 100], _bytes_for_each(engine.resources["R"])


def _bytes_for_each(resource):
    """Of a copy that is loaded as from a snapshot."""
    stored = msgspec.msgpack.encode(to_columns(list(resource.lanes[0].in_order)))
    tracemalloc.start()
    copy = Resource(resource.whole(), from_columns(msgspec.msgpack.decode(stored, type=JobColumns)), [])
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return size / len(copy.waiting)
