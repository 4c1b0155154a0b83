"""Jobs on time under each policy and dispatcher, as a Markdown table: python -m tests.benchmarks.policies"""

from functools import partial
from pathlib import Path

import click

from tests.policy import dispatchers
from tests.policy.streams import STREAMS
from tests.support import trace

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


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
