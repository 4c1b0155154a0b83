"""Request to decision through Mosquitto: the daemon with its defaults, beside the plain service."""

import json
import random
import statistics
import time
from contextlib import contextmanager

from tests.benchmarks.inputs import SHAPES, batch
from tests.benchmarks.report import heading, ratio, row, spread, verdict
from tests.benchmarks.rig import Rig, request

_draw = random.Random(1)


@contextmanager
def _both():
    with Rig() as rig:
        rig.daemon()
        rig.plain_service()
        yield rig.sender(), rig.sender("plain")


def _one_job():
    return request([_draw.randint(1, 100)], [_draw.randint(10**6, 10**7)])


def one_job():
    heading("One job, back to back: ratio of medians; median / p99 / worst of admitd and the plain service")
    ours, theirs = [], []
    with _both() as senders:
        for _ in range(20):
            for sender, times in zip(senders, (ours, theirs), strict=True):
                times += [sender.round_trip("R", _one_job()) for _ in range(200)]
    row("one job", verdict(ratio(ours, theirs), 2.5), spread(ours), spread(theirs))


def large_batch():
    heading("A batch of 1,000 jobs on an idle resource, every 10 ms")
    with _both() as senders:
        for number, shape in enumerate(SHAPES):
            ours, theirs = [], []
            for repeat in range(100):
                payload = request(*batch(shape, 1000, repeat))
                for sender, times in zip(senders, (ours, theirs), strict=True):
                    time.sleep(0.01)
                    times.append(sender.round_trip(f"R{number}-{repeat}", payload))
                assert len({len(json.loads(sender.last_decision)["accepted"]) for sender in senders}) == 1
            row(shape, verdict(ratio(ours, theirs), 1.5), spread(ours), spread(theirs))


def throughput():
    heading("One-job requests a second, 64 in flight")
    _rates("one resource", ["R"])


def many_resources():
    heading("The same over 1,000 resources at once")
    _rates("1,000 resources", [f"R{number}" for number in range(1000)])


def _rates(label, resources):
    ours, theirs = [], []
    with _both() as senders:
        for _ in range(5):
            requests = [(resources[number % len(resources)], _one_job()) for number in range(5000)]
            for sender, rates in zip(senders, (ours, theirs), strict=True):
                rates.append(sender.rate(requests))
                time.sleep(0.3)
    rates = (f"{statistics.median(each):,.0f}/s (worst {min(each):,.0f})" for each in (ours, theirs))
    row(label, verdict(ratio(ours, theirs), at_least=0.5), *rates)
