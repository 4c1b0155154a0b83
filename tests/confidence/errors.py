"""Seeded traffic whose estimates are wrong in different ways. `progress` runs from 0 to 1."""

import math
import random

from tests.policy.streams import STREAMS
from tests.support.workloads import arrival


def _noisy(rng, progress, declared):
    return declared * rng.lognormvariate(0, 0.3), None


def _threefold(rng, progress, declared):
    return declared * 3 * rng.lognormvariate(0, 0.2), None


def _drifting(rng, progress, declared):
    return declared * (1.5 + 0.7 * math.sin(25 * progress)) * rng.uniform(0.85, 1.15), None


def _jumping(rng, progress, declared):
    return declared * (1, 1.8)[int(8 * progress) % 2] * rng.uniform(0.85, 1.15), None


def _mixed_kinds(rng, progress, declared):
    bias, spread = rng.choice([(0.5, 0.1), (1, 0.1), (1.3, 0.2), (3, 0.2), (1, 0.6)])
    return declared * bias * rng.lognormvariate(0, spread), f"{bias} {spread}"


def _heavy_tailed(rng, progress, declared):
    return declared * 0.6 * rng.paretovariate(2), None


ERRORS = {
    "noisy": _noisy,
    "three times too low": _threefold,
    "drifting": _drifting,
    "jumping by 80%": _jumping,
    "five kinds": _mixed_kinds,
    "heavy-tailed": _heavy_tailed,
}


def traffic(stream, error, count=4000, lanes=1, unit=1, load=2):
    """Every time is multiplied by `unit`, in seconds."""
    rng, jobs = random.Random(2), STREAMS[stream](load, count=count)
    real = [ERRORS[error](rng, number / count, declared) for number, (_, declared, _) in enumerate(jobs)]
    shrink = sum(declared for _, declared, _ in jobs) / sum(actual for actual, _ in real)
    return [
        arrival(
            unit * at / lanes,
            unit * declared * shrink,
            unit * actual * shrink,
            unit * (at / lanes + due - at),
            kind,
        )
        for (at, declared, due), (actual, kind) in zip(jobs, real, strict=True)
    ]


def overestimated(stream, factor, until=1, then="declare less"):
    """Jobs declare `factor` times their length. After the part `until` of them they are exact."""
    jobs = []
    for number, (at, real, due) in enumerate(stream):
        if number < until * len(stream):
            jobs.append(arrival(at, factor * real, real, due))
        else:
            length = real if then == "declare less" else factor * real
            jobs.append(arrival(at, length, length, due))
    return jobs
