"""Zhao and Yuan's DD-intervals, after section 3.2 of Menezes and Plaxton.

Accepted work is placed as late as it can go, and only the maximal busy intervals are kept. A search
walks left from the deadline, adding up idle time, and whatever it crosses is then merged into one
interval. That makes an offer O(log n) amortised, though a single one may cross every interval.
"""

from sortedcontainers import SortedList


class DDIntervals:
    """The operations take (deadline, duration), as the tree's do. Offers must come shortest first."""

    def __init__(self):
        self._starts = SortedList([0])
        self._ends = {0: 0}  # By start. The first interval always starts at 0, and may be empty.

    def __len__(self):
        return len(self._ends)

    def admits(self, deadline, duration):
        """The search alone. Read-only, and linear in the intervals that it crosses."""
        return self._search(deadline, duration)[1] >= 0

    def offer(self, deadline, duration):
        """Search, take the job if it fits, and restore the form. Returns whether it was taken."""
        if duration == 0:
            return True
        crossed, start = self._search(deadline, duration)
        end = max(deadline, self._ends[crossed[0]]) if crossed else deadline
        fits = start >= 0
        if not fits:
            # No later offer fits in the idle time that was found, so pack the crossed work from time 0.
            start, end = 0, end - (start + duration)
        if crossed and crossed[-1] == start:
            crossed.pop()
        else:
            self._starts.add(start)
        for merged in crossed:
            self._starts.remove(merged)
            del self._ends[merged]
        self._ends[start] = end
        return fits

    def _search(self, deadline, duration):
        """The starts of the intervals that the job touches, and where the merged interval would start."""
        crossed = []
        edge, unplaced = deadline, duration
        for start in self._starts.irange(maximum=deadline, reverse=True):
            idle = edge - self._ends[start]
            if idle > unplaced:
                break
            crossed.append(start)
            edge = start
            if idle > 0:
                unplaced -= idle
        return crossed, edge - unplaced


def select(durations, deadlines):
    """The indexes of the accepted jobs, in order of acceptance."""
    offer = DDIntervals().offer
    shortest_first = sorted(range(len(durations)), key=durations.__getitem__)
    return [job for job in shortest_first if offer(deadlines[job], durations[job])]


def worst_case(count):
    """(durations, deadlines), shortest first, in which the last job's search crosses every interval.

    Unit jobs due at 2, 4, 6... leave unit gaps, and the last job needs all of them.
    """
    return [1] * (count - 1) + [count + 1], [*range(2, 2 * count + 1, 2)]
