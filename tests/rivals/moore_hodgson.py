"""Moore and Hodgson: take jobs by deadline, and on each overflow drop the longest so far. O(n log n)."""

from heapq import heappush, heappushpop


def select(durations, deadlines):
    """The indexes of a largest feasible set, in no particular order."""
    # One integer holds both duration and index: the heap compares those much faster than tuples.
    shift = len(durations).bit_length()
    longest_first = []
    finish = 0
    for job in sorted(range(len(deadlines)), key=deadlines.__getitem__):
        duration = durations[job]
        finish += duration
        if finish <= deadlines[job]:
            heappush(longest_first, -duration << shift | job)
        else:
            finish += heappushpop(longest_first, -duration << shift | job) >> shift
    mask = (1 << shift) - 1
    return [entry & mask for entry in longest_first]
