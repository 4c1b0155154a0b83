"""The structure behind admitd's answers, for one set of jobs that starts at time 0.

It follows "Moore's Greedy Algorithm for Minimizing the Number of Late Jobs: Structure and
Implementation" by Menezes and Plaxton. A job set is any iterable of `Job` with distinct ids.

>>> jobs = [Job("alpha", 4, 3), Job("beta", 1, 5), Job("gamma", 1, 7)]
>>> [job.id for job in greedy(jobs)], flow_rank(jobs)
(['beta', 'gamma'], 5)
"""

from admitd.theory._flow import Cut, flow_rank, fractional, marginals, min_cut
from admitd.theory._jobs import Job, Slot, gap, greedy, is_feasible, least_work, schedule, slack
from admitd.theory._matroids import Constraint, GreedyMatroid, TierMatroid
from admitd.theory._network import Arc, network, to_dot

__all__ = [
    "Arc",
    "Constraint",
    "Cut",
    "GreedyMatroid",
    "Job",
    "Slot",
    "TierMatroid",
    "flow_rank",
    "fractional",
    "gap",
    "greedy",
    "is_feasible",
    "least_work",
    "marginals",
    "min_cut",
    "network",
    "schedule",
    "slack",
    "to_dot",
]
