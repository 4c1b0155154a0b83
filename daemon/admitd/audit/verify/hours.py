"""Open time, found by walking the calendar shift by shift. It is walked only as far as it is asked about."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from functools import lru_cache
from heapq import merge

from admitd.protocol.answers import Calendar
from admitd.protocol.times import END_OF_TIME_US, SECOND, from_seconds

_Pairs = tuple[tuple[int, int], ...]

_WEEK_US = 7 * 86_400 * SECOND
_A_MONDAY_US = 4 * 86_400 * SECOND


class OpenHours:
    """Round the clock."""

    def before(self, instant: int) -> int:
        """The open time up to an instant."""
        return instant

    def reach(self, open_time: int) -> int:
        """The first instant with this much open time before it."""
        return open_time

    def next_open(self, instant: int) -> int:
        return self.reach(self.before(instant) + 1) - 1

    def after(self, start: int, work: int) -> int:
        """When work that may begin at `start` is done."""
        return max(start, self.reach(self.before(start) + work))

    def span(self, origin: int, ahead: int, work: int) -> tuple[int, int]:
        """The start and finish of work that waits behind `ahead` more."""
        finish = self.after(origin, ahead + work)
        return self.next_open(self.after(origin, ahead)) if work else finish, finish


class _Walked(OpenHours):
    def __init__(self, shifts: Iterable[tuple[int, int]]) -> None:
        self._shifts = iter(shifts)
        self._starts, self._ends, self._totals = [0], [0], [0]  # Each total counts up to its shift's end.

    def before(self, instant: int) -> int:
        while self._ends[-1] < instant:
            self._walk()
        shift = max(0, bisect_right(self._starts, instant) - 1)
        return self._totals[shift] - max(0, self._ends[shift] - instant)

    def reach(self, open_time: int) -> int:
        while self._totals[-1] < open_time:
            self._walk()
        shift = bisect_left(self._totals, open_time)
        return self._ends[shift] - (self._totals[shift] - open_time)

    def _walk(self) -> None:
        for_ever = max(self._ends[-1], END_OF_TIME_US)
        start, end = next(self._shifts, (for_ever, 2 * for_ever))
        self._starts.append(start)
        self._ends.append(end)
        self._totals.append(self._totals[-1] + end - start)


ALWAYS = OpenHours()


def hours_of(calendar: Calendar) -> OpenHours:
    parts = calendar.week, calendar.offsets, calendar.closed, calendar.open
    return _walked(*(tuple((from_seconds(a), from_seconds(b)) for a, b in part) for part in parts))


@lru_cache(maxsize=16)
def _walked(week: _Pairs, offsets: _Pairs, closed: _Pairs, extra: _Pairs) -> OpenHours:
    return _Walked(merge(_without(_shifts(week, offsets), closed + extra), extra))


def _shifts(week: _Pairs, offsets: _Pairs) -> Iterator[tuple[int, int]]:
    changes = [since for since, _ in offsets[1:]]
    for (since, offset), until in zip(offsets, [*changes, END_OF_TIME_US], strict=True):
        for monday in range(since - (since + offset - _A_MONDAY_US) % _WEEK_US, until, _WEEK_US):
            for opens, closes in week:
                if max(monday + opens, since) < min(monday + closes, until):
                    yield max(monday + opens, since), min(monday + closes, until)


def _without(shifts: Iterator[tuple[int, int]], closed: _Pairs) -> Iterator[tuple[int, int]]:
    ahead = sorted(closed, reverse=True)
    for start, end in shifts:
        while ahead and ahead[-1][0] < end and start < end:
            closes, reopens = ahead[-1]
            if start < closes:
                yield start, closes
            start = max(start, reopens)
            if reopens <= end:
                ahead.pop()
        if start < end:
            yield start, end
