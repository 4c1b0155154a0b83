"""Jobs on time under each policy and dispatcher, as a Markdown table: python -m tests.benchmarks.policies"""

from functools import partial
from itertools import product
from pathlib import Path

import click

from admitd.core.settings import LATEST_RULES, Settings
from admitd.simulation import through_admitd
from tests.policy import dispatchers
from tests.policy.streams import STREAMS
from tests.support import trace, workloads

LOADS = (0.5, 1, 2)
COLUMNS = {
    "FIFO": dispatchers.fifo,
    "EDF, dropping": dispatchers.edf,
    "Shortest first, dropping": dispatchers.shortest_first,
    "`greedy`": dispatchers.greedy,
    "`reserve`": dispatchers.reserve,
}


@click.command()
@click.argument(
    "path", metavar="[TRACE]", required=False, type=click.Path(True, dir_okay=False, path_type=Path)
)
def main(path):
    """Count the jobs on time in seeded streams, and in TRACE, an Azure LLM inference trace."""
    streams = {"Azure trace": partial(trace.jobs, path), **STREAMS} if path else STREAMS
    print_row("Stream", "Load", *COLUMNS)
    print_row("---", *["---:"] * (len(COLUMNS) + 1))
    for name, make in streams.items():
        for load in LOADS:
            stream = make(load)
            counts = (f"{on_time(stream):,}" for on_time in COLUMNS.values())
            print_row(name if load == LOADS[0] else "", load, *counts)
    if path:
        print()
        print_pools(path)


def print_pools(path):
    print_row("Lanes", "Load", *list(COLUMNS)[1:])
    print_row(*["---:"] * (len(COLUMNS) + 1))
    for lanes, load in product((4, 16), (1, 2)):
        stream, traffic = trace.jobs(path, load * lanes), workloads.azure(path, "exact", load, lanes)
        counts = [dispatchers.edf(stream, lanes), dispatchers.shortest_first(stream, lanes)]
        counts += (
            through_admitd(traffic, Settings(rules=LATEST_RULES, policy=policy, lanes=lanes)).on_time
            for policy in ("greedy", "reserve")
        )
        print_row(lanes, load, *(f"{count:,}" for count in counts))


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
