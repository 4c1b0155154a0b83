"""Zhao and Yuan's backward algorithm. O(n log n).

Time runs from the last deadline down to 0, so a deadline releases its job. The job with the least work
left always runs, and those that are complete by time 0 are the answer.
"""

from heapq import heappop, heappush


def select(durations, deadlines):
    """The indexes of a largest feasible set, in no particular order."""
    shift = len(durations).bit_length()  # A heap entry is the work left, then the index, in one integer.
    mask = (1 << shift) - 1
    latest_first = sorted(range(len(deadlines)), key=deadlines.__getitem__, reverse=True)
    releases = [deadlines[job] for job in latest_first]
    released, complete = [], []
    for job, now, until in zip(latest_first, releases, [*releases[1:], 0], strict=False):
        heappush(released, durations[job] << shift | job)
        time = now - until
        while released and released[0] >> shift <= time:
            entry = heappop(released)
            time -= entry >> shift
            complete.append(entry & mask)
        if released:
            released[0] -= time << shift  # The least entry only shrinks, so the heap stays in order.
    return complete
