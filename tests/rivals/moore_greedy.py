"""Moore's own greedy algorithm: shortest first, checking the EDF schedule anew each time. O(n^2)."""

from bisect import bisect_right
from itertools import accumulate
from operator import le


def select(durations, deadlines):
    """The indexes of the accepted jobs, in order of acceptance."""
    lengths, dues = [], []  # The schedule, in EDF order.
    work = 0
    accepted = []
    for job in sorted(range(len(durations)), key=durations.__getitem__):
        duration, deadline = durations[job], deadlines[job]
        position = bisect_right(dues, deadline)
        if work + duration > deadline:  # Otherwise it could even run last: Moore's constant-time test.
            delayed = lengths[position:]
            finishes = accumulate(delayed, initial=work - sum(delayed) + duration)
            if next(finishes) > deadline or not all(map(le, finishes, dues[position:])):
                continue
        lengths.insert(position, duration)
        dues.insert(position, deadline)
        work += duration
        accepted.append(job)
    return accepted
