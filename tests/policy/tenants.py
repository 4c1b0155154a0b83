"""Seeded traffic from several tenants, and how fairly it was served."""

import random
from operator import attrgetter

from admitd.core.settings import UNIT_WEIGHT
from tests.support import trace
from tests.support.workloads import arrival

WEIGHTS = {"a": 5, "b": 3, "c": 2}


def _poisson(tenant, load, size, leads, span, start=0):
    rng, at, jobs = random.Random(tenant), start, []
    while (at := at + rng.expovariate(load / size)) < span:
        duration = size * rng.uniform(0.5, 1.5)
        jobs.append(arrival(at, duration, duration, at + rng.uniform(*leads), tenant=tenant))
    return jobs


def _merged(*streams):
    return sorted((job for stream in streams for job in stream), key=attrgetter("at"))


def steady(span, lanes=1):
    return _merged(
        *(_poisson(name, lanes, size, (30, 90), span) for name, size in zip("abc", (1, 2, 4), strict=True))
    )


def flood(span, lanes=1):
    """The least of the tenants sends three times the capacity, in short jobs."""
    return _merged(
        _poisson("a", 0.8 * lanes, 3, (30, 90), span),
        _poisson("b", 0.6 * lanes, 2, (30, 90), span),
        _poisson("c", 3 * lanes, 0.5, (30, 90), span),
    )


def modest(span, lanes=1):
    """Beside a flood, two tenants ask for less than their shares, and one of them seldom."""
    return _merged(
        _poisson("a", 0.2 * lanes, 2, (30, 90), span),
        _poisson("b", 0.02 * lanes, 3, (30, 90), span),
        _poisson("c", 2 * lanes, 0.5, (30, 90), span),
    )


def far_bookings(span, lanes=1):
    """One tenant asks for all the time there is, before the others come."""
    booked = [arrival(0, 2, 2, 2 + 2 * turn / lanes, tenant="c") for turn in range(span * lanes // 2)]
    others = (_poisson(name, lanes, 2, (30, 90), span, 1) for name in "ab")
    return _merged(booked, *others)


def azure(path, loads, lanes=1):
    """Copies of the trace, each begun a third further on."""
    streams = []
    for turn, (name, load) in enumerate(zip(WEIGHTS, loads, strict=True)):
        jobs = trace.jobs(path, load * lanes)
        span = jobs[-1][0]
        streams.append(
            [
                arrival(
                    sent := (at + turn * span / 3) % span, duration, duration, sent + due - at, tenant=name
                )
                for at, duration, due in jobs
            ]
        )
    return _merged(*streams)


def shares(weights):
    return tuple(sorted((name, UNIT_WEIGHT * own) for name, own in weights.items()))


def max_min(offered, capacity, weights):
    """Each tenant's weighted max-min share, by raising one level until the capacity is used."""
    low, high = 0, capacity
    for _ in range(64):
        level = (low + high) / 2
        due = {name: min(asked, level * weights[name]) for name, asked in offered.items()}
        low, high = (level, high) if sum(due.values()) < capacity else (low, level)
    return due


def fairness(score, greedy, weights=WEIGHTS):
    """The worst tenant's time over its share of what `greedy` accepted, and the part of that time lost."""
    capacity = sum(own.accepted for own in greedy.tenants.values())
    due = max_min({name: own.offered for name, own in score.tenants.items()}, capacity, weights)
    worst = min(own.accepted / due[name] for name, own in score.tenants.items())
    return worst, 1 - sum(own.accepted for own in score.tenants.values()) / capacity
