"""Who gets the room, as Markdown tables: python -m tests.benchmarks.room SECTION DATA"""

import random
import time
from pathlib import Path

import click
from msgspec.json import decode, encode

from admitd.core.settings import LATEST_RULES, Settings
from admitd.engine.engine import Engine
from admitd.protocol.requests import WIDEST_LIMITS
from admitd.simulation import through_admitd
from tests.benchmarks import inputs
from tests.benchmarks.confidence import cell, print_header
from tests.benchmarks.policies import print_row
from tests.confidence import errors
from tests.policy import tenants, values
from tests.policy.streams import STREAMS, steady_mix
from tests.support import trace, workloads
from tests.support.desk import job

data_directory = click.argument("data", type=click.Path(True, file_okay=False, path_type=Path))


@click.group()
def main():
    """DATA is the directory of public data."""


@main.command("value")
@data_directory
def value_in_batches(data):
    """wt40, and large seeded batches beside the time that counting takes."""
    instances = [
        [
            job(name, took, due, value=value)
            for name, (took, value, due) in enumerate(zip(*columns, strict=True))
        ]
        for columns in trace.wt40(data / "wt40.txt")
    ]
    ranks = [decided(jobs, "value")[1] for jobs in instances]
    print(
        "wt40:", *(f"{field} {sum(rank[field] for rank in ranks):,.0f}" for field in ("value", "value_bound"))
    )
    print_header("Values", "Jobs", "Lanes", "Of the bound", "Time, over counting")
    for model, price in values.MODELS.items():
        for count, lanes in (1000, 1), (100_000, 1), (10_000, 16):
            rng, (durations, deadlines) = random.Random(3), inputs.batch("mixed", count)
            jobs = [
                job(name, took, due // lanes + 1, value=price(rng, took))
                for name, (took, due) in enumerate(zip(durations, deadlines, strict=True))
            ]
            runs = [[decided(jobs, goal, lanes) for _ in range(3)] for goal in ("value", "count")]
            (ours, rank), (counting, _) = (min(each, key=lambda run: run[0]) for each in runs)
            print_row(
                model,
                f"{count:,}",
                lanes,
                f"{rank['value'] / rank['value_bound']:.2%}",
                f"{ours / counting:.1f}",
            )


@main.command("stream")
@data_directory
def value_in_a_stream(data):
    """The Azure trace at twice capacity: value on time, as a share of an offline bound."""
    print_header("Values", "`greedy`", "`reserve`", "`reserve` by value")
    for model in values.MODELS:
        traffic = values.priced(trace.jobs(data / trace.AZURE, 2), model)
        bound, trials = values.offline_bound(traffic), ({}, {"policy": "reserve"})
        trials += ({"policy": "reserve", "maximize": "value"},)
        print_row(model, *(f"{run(traffic, **settings).value / bound:.1%}" for settings in trials))


@main.command()
@data_directory
def shares(data):
    """The worst tenant's time over its max-min share, then the time lost beside `greedy`."""
    print_header("Traffic", "Lanes", "No shares", "Shares", "Shares and `reserve`")
    path, unequal, equal = data / trace.AZURE, tenants.WEIGHTS, dict.fromkeys(tenants.WEIGHTS, 1)
    for name, traffic, lanes, weights in [
        ("Steady overload", tenants.steady(5000), 1, unequal),
        ("A flood of short jobs", tenants.flood(4000), 1, unequal),
        ("The same", tenants.flood(2500, 4), 4, unequal),
        ("Two modest tenants and a flood", tenants.modest(4000), 1, unequal),
        ("One books far ahead", tenants.far_bookings(4000), 1, unequal),
        ("Azure at 1, 1 and 4", tenants.azure(path, (1, 1, 4)), 1, equal),
        ("Azure at 0.5, 0.5 and 3", tenants.azure(path, (0.5, 0.5, 3)), 1, equal),
        ("Azure at 0.25 each", tenants.azure(path, (0.25, 0.25, 0.25)), 1, equal),
    ]:
        greedy = run(traffic, lanes=lanes)
        fair = [
            run(traffic, lanes=lanes, shares=tenants.shares(weights), policy=p) for p in ("greedy", "reserve")
        ]
        cells = (
            "{:.2f}; {:.1%}".format(*tenants.fairness(score, greedy, weights)) for score in (greedy, *fair)
        )
        print_row(name, lanes, *cells)


@main.command()
@data_directory
def learned(data):
    """Jobs on time and promises broken, when every job declares three times its length."""
    print_header("Stream", "Policy", "Honest", "Declared", "Learned", "Jobs declare less", "Jobs take longer")
    azure, learns = trace.jobs(data / trace.AZURE, 2), {"estimates": "learned"}
    for name, stream, policy in [
        ("Azure", azure, "greedy"),
        ("Azure", azure, "reserve"),
        *(
            (name, STREAMS[name](2), "greedy")
            for name in ("Poisson, uniform, tight", "batches, exponential, loose")
        ),
    ]:
        trials = [((1,), {}), ((3,), {}), ((3,), learns)]
        trials += [((3, 0.5, then), learns) for then in ("declare less", "take longer")]
        scores = (
            run(errors.overestimated(stream, *how), policy=policy, confidence=990_000, **settings)
            for how, settings in trials
        )
        print_row(name, f"`{policy}`", *map(cell, scores))
    kth = workloads.kth(data / workloads.KTH)
    scores = (run(kth, policy="reserve", confidence=990_000, **settings) for settings in ({}, learns))
    print_row("KTH", "`reserve`", "", *map(cell, scores), "", "")


@main.command()
@click.option("--streams", default=200)
def reserve(streams):
    """Jobs on time under `reserve` over those under `greedy`, on random steady streams."""
    ratios = []
    for seed in range(streams):
        traffic = [workloads.arrival(at, took, took, due) for at, took, due in steady_mix(seed)]
        ratios.append((run(traffic, policy="reserve").on_time / run(traffic).on_time, seed))
    print(f"mean {sum(ratio for ratio, _ in ratios) / streams:.2f}")
    print("worst", *(f"{ratio:.3f} (seed {seed})" for ratio, seed in sorted(ratios)[:5]))


def run(traffic, **settings):
    return through_admitd(traffic, Settings(rules=LATEST_RULES, **settings))


def decided(jobs, maximize, lanes=1):
    """The processor time from a request's bytes to its answers', and its rank."""
    settings = Settings("logical", rules=LATEST_RULES, maximize=maximize, lanes=lanes)
    engine, request = (
        Engine(lambda _: settings, WIDEST_LIMITS, lambda *_: None),
        encode({"id": 1, "jobs": jobs}),
    )
    started = time.process_time()
    effect = engine.handle("R", "submit", request, 0)
    return time.process_time() - started, decode(dict(effect.messages)["rank"])


if __name__ == "__main__":
    main()
