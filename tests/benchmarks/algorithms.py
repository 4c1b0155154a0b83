"""The algorithm alone, beside its rivals."""

import gc
import math
import statistics
import tracemalloc

import pytest

import admitd
from tests.benchmarks.inputs import SHAPES, batch
from tests.benchmarks.report import heading, ratio, row, span, spread, timed, verdict
from tests.rivals import dd_intervals, moore_hodgson
from tests.support import trace
from tests.support.needs import public_data

REPEATS = {1000: 200, 100_000: 7, 1_000_000: 3}


def select():
    heading("admitd.select beside heapq Moore-Hodgson: ratio of medians; median / p99 / worst of each")
    for shape in SHAPES:
        medians = {}
        for count, repeats in REPEATS.items():
            ours, theirs = [], []
            for repeat in range(repeats):
                if count == 1000 or repeat == 0:  # Small inputs change, or the branch predictor learns them.
                    jobs = batch(shape, count, repeat)
                took, accepted = timed(admitd.select, *jobs)
                took_them, accepted_by_them = timed(moore_hodgson.select, *jobs)
                assert len(accepted) == len(accepted_by_them)
                ours.append(took)
                theirs.append(took_them)
            medians[count] = statistics.median(ours), statistics.median(theirs)
            row(f"{shape}, {count:,}", verdict(ratio(ours, theirs), 0.8), spread(ours), spread(theirs))
        allowed = 10 * math.log(1_000_000) / math.log(100_000)
        growth, their_growth = (
            large / small for large, small in zip(medians[10**6], medians[10**5], strict=True)
        )
        row("  time at ten times the size", verdict(growth, allowed), f"Moore-Hodgson {their_growth:.2f}")
    peaks = [_peak_memory(*batch("mixed", count)) for count in (100_000, 1_000_000)]
    row("memory at ten times the size", verdict(peaks[1] / peaks[0], allowed))


def slowest_query():
    heading("The slowest single query, on input that is bad for DD-intervals")
    for count in (10_000, 100_000):
        jobs = list(zip(*dd_intervals.worst_case(count), strict=True))
        trees = [_query_times(jobs, tree := admitd.AdmitsTree(), tree.add) for _ in range(3)]
        rivals = [_query_times(jobs, rival := dd_intervals.DDIntervals(), rival.offer) for _ in range(3)]
        # Each query's best of three runs, so that the worst is the structure's and not the machine's.
        ours, theirs = (list(map(min, *runs)) for runs in (trees, rivals))
        row(f"{count:,} jobs", f"{max(ours) / max(theirs):.5f}", spread(ours), spread(theirs))


def wt40():
    heading("All 125 instances of wt40, beside CP-SAT")
    try:
        instances = [
            (durations, deadlines) for durations, _, deadlines in trace.wt40(public_data("wt40.txt"))
        ]
        cp_sat = pytest.importorskip("tests.rivals.cp_sat")
    except pytest.skip.Exception as reason:
        row("not run", str(reason))
        return
    ours, theirs = ([timed(solve, *jobs) for jobs in instances] for solve in (admitd.select, cp_sat.select))
    counts = [sum(len(accepted) for _, accepted in runs) for runs in (ours, theirs)]
    times = [[took for took, _ in runs] for runs in (ours, theirs)]
    row(f"{counts[0]:,} and {counts[1]:,} jobs", f"{ratio(*times):.5f}", *map(spread, times))
    row("in all", *(span(sum(each)) for each in times))


def _query_times(jobs, structure, add):
    times = []
    gc.disable()
    for duration, deadline in jobs:
        took, fits = timed(structure.admits, deadline, duration)
        times.append(took)
        if fits:
            add(deadline, duration)
    gc.enable()
    return times


def _peak_memory(durations, deadlines):
    tracemalloc.start()
    admitd.select(durations, deadlines)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
