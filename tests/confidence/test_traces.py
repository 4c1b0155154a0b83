"""Promises kept and jobs on time, through the engine, on whole traces at twice capacity."""

import os

import pytest

from admitd.core.settings import LATEST_RULES, Settings
from admitd.simulation import through_admitd
from tests.confidence import errors
from tests.support import needs, trace, workloads

LOOSE = "Poisson, exponential, loose"
slow = pytest.mark.skipif(not os.environ.get("FULL_TRACES"), reason="set FULL_TRACES=1")


def run(traffic, confidence=0.99, **settings):
    tally = through_admitd(
        traffic, Settings(rules=LATEST_RULES, confidence=round(confidence * 1e6), **settings)
    )
    assert tally.accepted + sum(tally.rejected.values()) == len(traffic)
    return tally


@pytest.mark.parametrize(
    ("estimates", "policy", "lanes", "most_broken", "least_on_time"),
    [
        ("within 10%", "greedy", 1, 0.015, 3400),
        ("within 10%", "reserve", 1, 0.015, 4700),
        ("low", "greedy", 1, 0.015, 3400),
        ("low", "reserve", 1, 0.015, 4700),
        ("high", "greedy", 1, 0.015, 3450),
        ("high", "reserve", 1, 0.015, 4300),
        ("from the prompt", "greedy", 1, 0.01, 2600),
        ("from the prompt", "reserve", 1, 0.01, 2800),
        ("exact", "greedy", 4, 0, 4000),
        ("exact", "greedy", 16, 0, 4480),
        ("exact", "reserve", 4, 0, 4850),
        ("low", "greedy", 4, 0.015, 3900),
    ],
)
def test_the_azure_trace(estimates, policy, lanes, most_broken, least_on_time):
    traffic = workloads.azure(needs.public_data(trace.AZURE), estimates, lanes=lanes)
    tally = run(traffic, policy=policy, lanes=lanes)
    assert tally.broken_share <= most_broken
    assert tally.on_time >= least_on_time


@pytest.mark.parametrize(
    ("policy", "least_on_time"), [("greedy", 15_500), pytest.param("reserve", 19_000, marks=slow)]
)
def test_the_kth_log(policy, least_on_time):
    tally = run(workloads.kth(needs.public_data(workloads.KTH)), policy=policy)
    assert tally.broken_share <= 0.015
    assert tally.on_time >= least_on_time


@pytest.mark.parametrize(
    ("error", "unit"), [("five kinds", 0.001), ("three times too low", 3600), ("heavy-tailed", 1)]
)
def test_milliseconds_and_hours(error, unit):
    traffic = errors.traffic(LOOSE, error, count=3000, unit=unit)
    tally, careless = run(traffic), run(traffic, confidence=0)
    assert tally.broken_share <= 0.015 < 0.3 < careless.broken_share
    assert tally.on_time > 0.9 * careless.accepted


def test_a_drift_is_followed():
    """Real times swing between 0.8 and 2.2 of the declared ones, four times over."""
    assert run(errors.traffic(LOOSE, "drifting", count=6000)).broken_share <= 0.015


def test_promises_are_kept_where_the_lane_is_mostly_empty():
    traffic = errors.traffic("Poisson, uniform, tight", "five kinds", count=2000, load=0.3)
    tally, careless = run(traffic), run(traffic, confidence=0)
    assert tally.broken_share <= 0.015 < 0.08 < careless.broken_share
    assert tally.on_time > 0.75 * careless.on_time


def test_more_confidence_breaks_less():
    traffic = errors.traffic("bursty, bimodal, loose", "noisy")
    loose, strict = run(traffic, 0.9), run(traffic, 0.999)
    assert strict.broken_share <= 0.001 < loose.broken_share <= 0.1
