"""Promises kept when durations are wrong, as Markdown tables: python -m tests.benchmarks.confidence"""

import asyncio
import os
import random
import tempfile
import time
from pathlib import Path

import click

from admitd import Client
from admitd.core.settings import LATEST_RULES, Settings
from admitd.simulation import through_admitd, through_fifo
from tests.benchmarks.policies import print_row
from tests.confidence import errors
from tests.support import trace, workloads
from tests.support.brokers import Mosquitto
from tests.support.processes import Daemon


@click.group()
def main():
    """Each cell is jobs on time, then the share of promises that were broken."""


@main.command()
@click.argument("data", type=click.Path(True, file_okay=False, path_type=Path))
def traces(data):
    """The Azure trace and the KTH log, which are in the directory DATA."""
    print_header(
        "Workload", "Lanes", "FIFO", "`greedy`, off", "`greedy`, 0.99", "`reserve`, off", "`reserve`, 0.99"
    )
    cases = [(name, 1) for name in ("within 10%", "low", "high", "from the prompt")]
    for estimates, lanes in [*cases, ("low", 4)]:
        print_workload(
            f"Azure, {estimates}", workloads.azure(data / trace.AZURE, estimates, lanes=lanes), lanes
        )
    print_workload("KTH", workloads.kth(data / workloads.KTH), 1)


@main.command()
def synthetic():
    """Seeded streams of 10,000 jobs, at several confidences."""
    print_header("Stream", "Load", "Errors", "off", "0.9", "0.99", "0.999")
    for (stream, load), kinds in {
        ("Poisson, exponential, loose", 2): errors.ERRORS,
        ("bursty, heavy-tailed, mixed", 2): ["noisy", "five kinds", "heavy-tailed"],
        ("Poisson, uniform, tight", 2): ["noisy", "heavy-tailed"],
        ("Poisson, uniform, tight", 0.5): ["noisy", "five kinds"],
    }.items():
        for number, error in enumerate(kinds):
            traffic = errors.traffic(stream, error, count=10_000, load=load)
            tallies = (
                through_admitd(traffic, Settings(rules=LATEST_RULES, confidence=share))
                for share in (0, 900_000, 990_000, 999_000)
            )
            print_row(*(("", "") if number else (stream, load)), error, *map(cell, tallies))


@main.command()
@click.option("--seed", default=1)
def live(seed):
    """600 jobs of 20 to 180 ms, due in 0.5 to 2 s, at twice capacity: a real broker, daemon and worker."""
    print_header("Confidence", "Accepted", "On time", "Broken", "Load average")
    for confidence in ("off", "0.99"):
        with (
            tempfile.TemporaryDirectory() as directory,
            Mosquitto() as broker,
            Daemon(
                directory, "--broker", broker.url, "--execution", "reported", "--confidence", confidence
            ) as daemon,
        ):
            daemon.wait_for_log("online")
            endings = asyncio.run(overload(broker.url, random.Random(seed)))
        on_time = sum(ended.how == "finished" and not ended.late_by for ended in endings)
        print_row(
            confidence,
            len(endings),
            on_time,
            f"{1 - on_time / len(endings):.1%}",
            f"{os.getloadavg()[0]:.1f}",
        )


async def overload(broker, rng):
    async def run(job):
        await asyncio.sleep(job.duration)

    async with Client(broker) as client, Client(broker) as worker:
        working = asyncio.create_task(worker.work("gpu", run, stop=(done := asyncio.Event())))
        await client.query("gpu")
        accepted, due = [], time.monotonic()
        for number in range(600):
            due += rng.expovariate(20)
            await asyncio.sleep(due - time.monotonic())
            job = {"id": number, "duration": rng.uniform(0.02, 0.18), "due_in": rng.uniform(0.5, 2)}
            accepted += (await client.submit("gpu", [job])).accepted
        endings = [await client.wait("gpu", job.id, timeout=30) for job in accepted]
        done.set()
        await working
    return endings


def print_workload(name, traffic, lanes):
    tallies = (
        through_admitd(
            traffic, Settings(rules=LATEST_RULES, policy=policy, lanes=lanes, confidence=confidence)
        )
        for policy in ("greedy", "reserve")
        for confidence in (0, 990_000)
    )
    print_row(name, lanes, f"{through_fifo(traffic, Settings(lanes=lanes)).on_time:,}", *map(cell, tallies))


def print_header(*titles):
    print_row(*titles)
    print_row("---", *["---:"] * (len(titles) - 1))


def cell(tally):
    return f"{tally.on_time:,}; {tally.broken_share:.2%}"


if __name__ == "__main__":
    main()
