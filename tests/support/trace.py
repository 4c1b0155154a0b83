"""Readers for the two public data sets."""

import csv
import random
from datetime import datetime
from functools import cache
from pathlib import Path

AZURE = "AzureLLMInferenceTrace_code.csv"


@cache
def requests(path):
    """(arrival in seconds, tokens of context, tokens generated) for each row of the Azure trace."""
    with Path(path).open(newline="") as file:
        rows = list(csv.DictReader(file))
    stamps = [datetime.fromisoformat(row["TIMESTAMP"]) for row in rows]
    return [
        ((stamp - stamps[0]).total_seconds(), int(row["ContextTokens"]), int(row["GeneratedTokens"]))
        for stamp, row in zip(stamps, rows, strict=True)
    ]


def cost(context, generated):
    return 0.0002 * context + 0.02 * generated


def jobs(path, load):
    """(arrival, duration, deadline) in seconds for each request of an Azure LLM inference trace.

    The trace has only arrivals and token counts. Durations follow the tokens, scaled so that the work is
    `load` times the length of the trace; each deadline is a seeded 10 to 60 seconds after its arrival.
    """
    rows = requests(path)
    arrivals = [at for at, _, _ in rows]
    costs = [cost(context, generated) for _, context, generated in rows]
    scale = load * arrivals[-1] / sum(costs)
    rng = random.Random(1)
    return [(at, work * scale, at + rng.uniform(10, 60)) for at, work in zip(arrivals, costs, strict=True)]


def wt40(path):
    """(durations, weights, deadlines) for each of OR-Library's 125 instances of 40 jobs."""
    numbers = [int(word) for word in Path(path).read_text().split()]
    columns = [numbers[first : first + 40] for first in range(0, len(numbers), 40)]
    return list(zip(columns[0::3], columns[1::3], columns[2::3], strict=True))
