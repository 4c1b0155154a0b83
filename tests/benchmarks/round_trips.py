"""Request to decision through Mosquitto: the daemon with its defaults, beside the plain service."""

import json
import random
import statistics
import time
from contextlib import contextmanager

from tests.benchmarks.inputs import SHAPES, batch
from tests.benchmarks.report import heading, ratio, row, span, spread, verdict
from tests.benchmarks.rig import Rig, processor_seconds, request

_IN_FLIGHT = 256
_draw = random.Random(1)


@contextmanager
def _beside(*rivals):
    """Yields the senders and the processes, admitd's first."""
    with Rig() as rig:
        processes = [rig.daemon().process, *map(rig.plain_service, rivals)]
        yield [rig.sender(prefix) for prefix in ("admitd", *rivals)], processes


def _one_job():
    return request([_draw.randint(1, 100)], [_draw.randint(10**6, 10**7)])


def one_job():
    heading("One job, back to back: ratio of medians; median / p99 / worst of admitd and the plain service")
    ours, theirs = [], []
    with _beside("plain") as (senders, _):
        for _ in range(20):
            for sender, times in zip(senders, (ours, theirs), strict=True):
                times += [sender.round_trip("R", _one_job()) for _ in range(200)]
    row("one job", verdict(ratio(ours, theirs), 1.4), spread(ours), spread(theirs))


def large_batch():
    heading(
        "1,000 jobs on an idle resource: beside the service that gives a plan, and the one that gives ids"
    )
    with _beside("planner", "plain") as (senders, _):
        for number, shape in enumerate(SHAPES):
            ours, planner, plain = [], [], []
            for repeat in range(100):
                payload = request(*batch(shape, 1000, repeat))
                for sender, times in zip(senders, (ours, planner, plain), strict=True):
                    time.sleep(0.01)
                    times.append(sender.round_trip(f"R{number}-{repeat}", payload))
                assert len({len(json.loads(sender.last_decision)["accepted"]) for sender in senders}) == 1
            row(shape, verdict(ratio(ours, planner), 0.85), f"{ratio(ours, plain):.2f}", spread(ours))


def throughput():
    heading(f"One-job requests, {_IN_FLIGHT} in flight: processor time for each, and requests a second")
    _costs("one resource", ["R"], 0.4)


def many_resources():
    heading("The same over 1,000 resources at once")
    _costs("1,000 resources", [f"R{number}" for number in range(1000)], 0.55)


def _costs(label, resources, goal):
    costs, rates = ([], []), ([], [])
    with _beside("plain") as (senders, processes):
        for _ in range(5):
            requests = [(resources[number % len(resources)], _one_job()) for number in range(5000)]
            for sender, process, own_costs, own_rates in zip(senders, processes, costs, rates, strict=True):
                before = processor_seconds(process)
                own_rates.append(sender.rate(requests, _IN_FLIGHT))
                time.sleep(0.3)  # For the acknowledgements and the schedules.
                own_costs.append((processor_seconds(process) - before) / len(requests))
    figures = (
        f"{span(statistics.median(cost))}, {statistics.median(rate):,.0f}/s"
        for cost, rate in zip(costs, rates, strict=True)
    )
    row(label, verdict(ratio(*costs), goal), *figures)
