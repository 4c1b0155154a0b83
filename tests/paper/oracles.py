"""Slow answers, straight from the definitions. Nothing here imports admitd, or relies on EDF order.

A job is anything hashable with an `id`, a `duration`, a `deadline` and a `value`.
"""

from functools import lru_cache
from itertools import chain, combinations, pairwise, permutations, product

import networkx
from scipy.optimize import linprog


def subsets(jobs):
    return [frozenset(some) for size in range(len(jobs) + 1) for some in combinations(jobs, size)]


def work(jobs):
    return sum(job.duration for job in jobs)


def value(jobs):
    return sum(job.value for job in jobs)


def due_by(jobs, time):
    return frozenset(job for job in jobs if job.deadline <= time)


def tier(jobs, duration):
    return frozenset(job for job in jobs if job.duration == duration)


def shorter(jobs, duration):
    return frozenset(job for job in jobs if job.duration < duration)


def feasible(jobs, origin=0):
    """Whether any order is on time."""
    return _feasible(frozenset(jobs), origin)


@lru_cache(maxsize=2**17)
def _feasible(jobs, origin):
    finish = origin + work(jobs)
    return not jobs or any(finish <= last.deadline and _feasible(jobs - {last}, origin) for last in jobs)


def feasible_subsets(jobs, promised=frozenset(), origin=0):
    return [some for some in subsets(jobs) if feasible(some | promised, origin)]


def lightest(family, size=None):
    """The sets of this size, by default the largest, that have the least work."""
    size = max(map(len, family)) if size is None else size
    least = min(work(some) for some in family if len(some) == size)
    return {some for some in family if len(some) == size and work(some) == least}


def optimal(jobs, promised=frozenset(), origin=0):
    """Every answer with the most jobs, then the least work."""
    return lightest(feasible_subsets(jobs, promised, origin))


def tie_orders(jobs):
    """Every shortest-first order."""
    tiers = (tier(jobs, duration) for duration in sorted({job.duration for job in jobs}))
    return [list(chain(*orders)) for orders in product(*map(permutations, tiers))]


def scan(order):
    """The jobs that the insertion rule accepts, in order."""
    accepted = []
    for job in order:
        if feasible([*accepted, job]):
            accepted.append(job)
    return accepted


def greedy_outputs(jobs):
    return {frozenset(scan(order)) for order in tie_orders(jobs)}


def tier_bases(jobs, duration):
    return {tier(output, duration) for output in greedy_outputs(jobs)}


def below(bases):
    """All subsets of these sets."""
    return {some for base in bases for some in subsets(base)}


def is_matroid(family):
    hereditary = all(some - {job} in family for some in family for job in some)
    exchange = all(
        any(small | {job} in family for job in large - small)
        for small, large in product(family, repeat=2)
        if len(small) < len(large)
    )
    return bool(family) and hereditary and exchange


def rank_in(family, jobs):
    return max(len(some & jobs) for some in family)


def max_flow(arcs):
    graph = networkx.DiGraph()
    graph.add_nodes_from(["source", "sink"])
    graph.add_weighted_edges_from(arcs, weight="capacity")
    return networkx.maximum_flow_value(graph, "source", "sink")


def _stretches(jobs, origin):
    return list(pairwise(sorted({origin, *(job.deadline for job in jobs if job.deadline > origin)})))


def flow_rank(jobs, origin=0):
    """Maximum flow where each job has an arc to every stretch of time before its deadline."""
    stretches = _stretches(jobs, origin)
    arcs = [("source", job, job.duration) for job in jobs]
    arcs += [(job, end, job.duration) for job in jobs for _, end in stretches if end <= job.deadline]
    return max_flow(arcs + [(end, "sink", end - start) for start, end in stretches])


def most_divisible_value(jobs, promised=frozenset(), origin=0):
    """The optimum of the linear program in which a part of a job earns that part of its value."""
    if not jobs:
        return 0
    times = sorted({max(job.deadline, origin) for job in [*jobs, *promised]})
    result = linprog(
        [-job.value / job.duration for job in jobs],
        A_ub=[[job.deadline <= time for job in jobs] for time in times],
        b_ub=[time - origin - work(due_by(promised, time)) for time in times],
        bounds=[(0, job.duration) for job in jobs],
    )
    assert result.success, result.message
    return -result.fun
