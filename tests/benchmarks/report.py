"""Timing and printing."""

import statistics
import time


def timed(function, *arguments):
    started = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - started, result


def heading(text):
    print(f"\n{text}", flush=True)


def row(label, *cells):
    print(f"  {label:<34}" + "   ".join(cells), flush=True)


def span(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("us", 1e-6)):
        if seconds >= size or unit == "us":
            return f"{seconds / size:.3g} {unit}" if seconds / size < 999 else f"{seconds / size:.0f} {unit}"
    raise AssertionError("unreachable")


def spread(times):
    """Median / p99 / worst."""
    ordered = sorted(times)
    return " / ".join(map(span, (statistics.median(ordered), ordered[len(ordered) * 99 // 100], ordered[-1])))


def ratio(ours, theirs):
    return statistics.median(ours) / statistics.median(theirs)


def verdict(value, at_most=None, at_least=None, show="{:.2f}".format):
    met = value <= at_most if at_least is None else value >= at_least
    return f"{show(value)} ({'meets' if met else 'MISSES'} {show(at_most or at_least)})"
