"""Seeded values for batches and streams, and oracles for them that share no code with admitd."""

import heapq
import math
import random
from itertools import combinations

from tests.support.workloads import arrival

MODELS = {
    "lognormal": lambda rng, duration: rng.lognormvariate(0, 1),
    "duration times 1, 3 or 10": lambda rng, duration: duration * rng.choice([1, 3, 10]),
    "one in twenty is worth 100": lambda rng, duration: 100 if rng.random() < 0.05 else 1,
}


def priced(stream, model):
    rng = random.Random(3)
    return [arrival(at, took, took, due, value=MODELS[model](rng, took)) for at, took, due in stream]


def offline_bound(traffic):
    """What one lane could earn with foresight, were jobs free to be split, to pause, and to pay in part.

    At best, the work that pays at least any given rate is the most of it that can be done. So the bound is
    the sum of that work over all rates, here rounded up to steps of 2%.
    """
    rates = [job.job.value / job.actual for job in traffic]
    bound, below, rate = 0, 0, min(rates)
    while paying := [job for job, own in zip(traffic, rates, strict=True) if own > below]:
        bound += (rate - below) * _most_work(paying)
        below, rate = rate, 1.02 * rate
    return bound


def _most_work(traffic):
    """Earliest deadline first, interrupting freely."""
    waiting, now, done = [], 0, 0
    for job in [*traffic, None]:
        until = job.at if job else math.inf
        while waiting and now < until:
            deadline, left = heapq.heappop(waiting)
            spent = max(0, min(left, deadline - now, until - now))
            now, done = now + spent, done + spent
            if spent < left and now < deadline:
                heapq.heappush(waiting, (deadline, left - spent))
        if job:
            now = job.at
            heapq.heappush(waiting, (job.deadline, job.actual))
    return done


def fits(jobs, origin=0):
    """(duration, deadline, ...) on one lane."""
    for duration, deadline, *_ in sorted(jobs, key=lambda job: job[1]):
        origin += duration
        if origin > deadline:
            return False
    return True


def subsets(jobs, most=None):
    for count in range(min(len(jobs), len(jobs) if most is None else most) + 1):
        yield from combinations(jobs, count)
