"""Public traces as traffic whose declared durations are wrong."""

import gzip
import random

from admitd.simulation import Arrival
from tests.support import trace

KTH = "KTH-SP2.swf.gz"
_DECLARED_OVER_REAL = {"exact": (1, 1), "within 10%": (0.9, 1.1), "low": (0.6, 1), "high": (1, 3)}


def arrival(at, duration, actual, deadline, kind=None, **fields):
    """From seconds."""
    return Arrival.of(*(round(time * 1e6) for time in (at, duration, actual, deadline)), kind=kind, **fields)


def azure(path, estimates, load=2, lanes=1):
    """`from the prompt` declares what a job would take if it generated the trace's mean number of tokens."""
    jobs = trace.jobs(path, load * lanes)
    if estimates == "from the prompt":
        tokens = [(context, generated) for _, context, generated in trace.requests(path)]
        mean = sum(generated for _, generated in tokens) / len(tokens)
        factors = [
            trace.cost(context, mean) / trace.cost(context, generated) for context, generated in tokens
        ]
    else:
        rng = random.Random(2)
        factors = [rng.uniform(*_DECLARED_OVER_REAL[estimates]) for _ in jobs]
    return [
        arrival(at, real * factor, real, due) for (at, real, due), factor in zip(jobs, factors, strict=True)
    ]


def kth(path, load=2):
    """Users' requested times beside real run times. A user is a kind; leads leave 2 to 24 hours spare."""
    with gzip.open(path, "rt") as file:
        rows = [line.split() for line in file if line.strip() and not line.startswith(";")]
    jobs = [
        (int(row[1]), int(row[8]), int(row[3]), row[11]) for row in rows if min(int(row[8]), int(row[3])) > 0
    ]
    first, rng = jobs[0][0], random.Random(1)
    scale = sum(real for _, _, real, _ in jobs) / load / (jobs[-1][0] - first)
    return [
        arrival(at := (sent - first) * scale, asked, real, at + asked + 3600 * rng.uniform(2, 24), user)
        for sent, asked, real, user in jobs
    ]
