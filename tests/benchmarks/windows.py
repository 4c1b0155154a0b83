"""Release times, predecessors and machines: how many jobs are accepted, and what a decision costs."""

import json
import os
import random
import time
import tracemalloc

from admitd.config.resources import resolve
from admitd.engine.engine import Engine
from admitd.protocol.requests import Limits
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
        plan = json.loads(_submit(_engine(settings), "batch", jobs))["accepted"]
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
    draw, engine = random.Random(1), _engine(resolve({"execution": "reported"}, "logical"))
    jobs = batch(draw, 200_000, 1, windows)
    for job in () if with_releases else jobs:
        del job["not_before"]
    tracemalloc.start()
    while jobs[3000:] and (not engine.resources or len(engine.resources["R"].waiting) < 100_000):
        _submit(engine, len(jobs), jobs[-1000:])
        del jobs[-1000:]
    assert len(engine.resources["R"].waiting) >= 100_000
    size = tracemalloc.get_traced_memory()[0] / len(engine.resources["R"].waiting)
    tracemalloc.stop()
    times = []
    for job in jobs[:3000]:
        started = time.thread_time()
        _submit(engine, f"one {job['id']}", [job])
        times.append(time.thread_time() - started)
    return sorted(times)[len(times) * 99 // 100], size


def on_256_lanes():
    heading("Processor time in the engine for one batch on 256 lanes: 100,000 jobs beside 10,000")
    for policy in ("greedy", "reserve"):
        for cautious in (False, True):
            small, large = (
                min(_wide_batch(count, policy, cautious) for _ in range(2)) for count in (10_000, 100_000)
            )
            row(policy + ", cautious" * cautious, verdict(large / small, 14), span(large), span(small))


def _wide_batch(count, policy, cautious):
    given = {"lanes": 256, "policy": policy, "execution": "reported", "confidence": 0.99}
    draw, engine = random.Random(1), _engine(resolve(given, "logical"))
    _submit(
        engine,
        "first",
        [{"id": "first", "duration": 10, "deadline": 99}, {"id": "no", "duration": 9, "deadline": 1}],
    )
    for number, report in enumerate(
        [{"next": True}, {"finished": "first", "leave": True, "at": 10 + cautious}]
    ):
        engine.handle("R", "report", json.dumps({"id": number, "worker": "w", **report}).encode(), 0)
    assert engine.resources["R"].is_cautious == cautious
    horizon = count * 50 // (256 * 1.5)
    jobs = [
        {"id": n, "duration": draw.uniform(1, 100), "due_in": draw.uniform(1, horizon)} for n in range(count)
    ]
    payload = json.dumps({"id": "large", "jobs": jobs}).encode()
    started = time.process_time()
    engine.handle("R", "submit", payload, 0)
    return time.process_time() - started


def _engine(settings):
    return Engine(lambda _: settings, Limits(), lambda *_: None)


def _submit(engine, request_id, jobs):
    effect = engine.handle("R", "submit", json.dumps({"id": request_id, "jobs": jobs}).encode(), 0)
    return dict(effect.messages)["decision"]
