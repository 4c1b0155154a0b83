"""Working hours as a change of clock: from real instants to the open time before them, and back.

A job may pause over a closure, so a plan that is made in open time is as exact as one made round the clock.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate
from operator import itemgetter

from msgspec import Struct

Span = tuple[int, int]  # From its start, up to but not including its end.

DAY_US = 86_400_000_000
WEEK_US = 7 * DAY_US
HORIZON_US = 47_482 * DAY_US  # The year 2100. From here on it is always open, so all work has an end.
_MONDAY_US = -3 * DAY_US  # Time 0 was a Thursday.


class Hours(Struct, frozen=True, array_like=True, cache_hash=True):
    """When a resource works. The zone's rules are copied in, so a newer database cannot change a replay."""

    text: str
    zone: str
    week: tuple[Span, ...]  # Open, counted from Monday 00:00 on the local clock. Sorted and merged.
    offsets: tuple[tuple[int, int], ...]  # From this instant, this offset from UTC. The first is at 0.
    closed: tuple[Span, ...]  # Instants. Sorted and merged.
    open: tuple[Span, ...] = ()  # Instants that are worked whatever the week says. None of them is closed.


def merged(spans: Iterable[Span]) -> tuple[Span, ...]:
    """In order, with those that touch joined, and the empty ones left out."""
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end)
        elif start < end:
            joined.append((start, end))
    return tuple(joined)


def without(spans: Sequence[Span], holes: Sequence[Span]) -> tuple[Span, ...]:
    """Both are sorted and merged, and so is the result."""
    left: list[Span] = []
    hole = 0
    for start, end in spans:
        while hole < len(holes) and holes[hole][0] < end:
            left.append((start, holes[hole][0]))
            start = max(start, holes[hole][1])
            if start > end:
                break
            hole += 1
        left.append((start, end))
    return tuple([span for span in left if span[0] < span[1]])


class Calendar:
    """Open round the clock."""

    def open_time(self, instant: int) -> int:
        """The open time from 0 up to an instant; negative before 0."""
        return instant

    def reaches(self, open_time: int) -> int:
        """The first instant with this much open time."""
        return open_time

    def next_open(self, instant: int) -> int:
        """The first instant, from this one, at which work goes on."""
        return self.reaches(self.open_time(instant) + 1) - 1

    def span(self, origin: int, open_finish: int, work: int) -> tuple[int, int]:
        """The start and finish of work that ends at an open time, on a lane that is free from `origin`."""
        finish = max(origin, self.reaches(open_finish))
        return (self.reaches(open_finish - work + 1) - 1 if work else finish), finish

    def closures(self, start: int, end: int, most: int) -> list[Span]:
        """The first `most` stretches of closed time between two instants, cut to fit between them."""
        found: list[Span] = []
        while len(found) < most and self._closed_time(start) < self._closed_time(end):
            closes = start + bisect_right(
                range(start + 1, end), self._closed_time(start), key=self._closed_time
            )
            start = min(self.next_open(closes), end)
            found.append((closes, start))
        return found

    def _closed_time(self, instant: int) -> int:
        return instant - self.open_time(instant)


class _Week:
    """The weekly pattern on a local clock that is never changed. Its count starts on some Monday."""

    def __init__(self, spans: Sequence[Span]) -> None:
        self._starts = [start for start, _ in spans]
        self._before = list(accumulate((end - start for start, end in spans), initial=0))

    def open_time(self, local: int) -> int:
        weeks, within = divmod(local - _MONDAY_US, WEEK_US)
        span = bisect_right(self._starts, within) - 1
        part = (
            min(self._before[span] + within - self._starts[span], self._before[span + 1]) if span >= 0 else 0
        )
        return weeks * self._before[-1] + part

    def reaches(self, open_time: int) -> int:
        weeks, part = divmod(open_time - 1, self._before[-1])
        span = bisect_right(self._before, part) - 1
        return _MONDAY_US + weeks * WEEK_US + self._starts[span] + part - self._before[span] + 1


class _Shifts(Calendar):
    """The weekly pattern in a zone. Each era, from one change of the clocks to the next, has one offset."""

    def __init__(self, hours: Hours) -> None:
        week = _Week(hours.week)
        eras = [(start, offset, week) for start, offset in hours.offsets]
        eras.append((HORIZON_US, 0, _Week([(0, WEEK_US)])))
        self._starts = [start for start, _, _ in eras]
        self._before: list[int] = []  # The open time at each era's start.
        self._eras: list[tuple[int, _Week, int]] = []  # Its offset, its week, and what to add to that count.
        for start, offset, pattern in eras:
            before = self._in_era(-1, start) if self._eras else 0
            self._before.append(before)
            self._eras.append((offset, pattern, before - pattern.open_time(start + offset)))

    def open_time(self, instant: int) -> int:
        return self._in_era(bisect_right(self._starts, instant, 1) - 1, instant)

    def reaches(self, open_time: int) -> int:
        offset, week, carried = self._eras[bisect_left(self._before, open_time, 1) - 1]
        return week.reaches(open_time - carried) - offset

    def _in_era(self, era: int, instant: int) -> int:
        offset, week, carried = self._eras[era]
        return carried + week.open_time(instant + offset)


class _Closed(Calendar):
    def open_time(self, instant: int) -> int:
        return 0


_ALWAYS_OPEN = Calendar()
_NEVER_OPEN: Calendar = _Closed()


class _WithExceptions(Calendar):
    """Another calendar, but for some stretches of time from 0 on that are wholly closed or wholly open."""

    def __init__(self, usual: Calendar, hours: Hours) -> None:
        exceptions = [(span, _NEVER_OPEN) for span in hours.closed]
        exceptions += [(span, _ALWAYS_OPEN) for span in hours.open]
        self._starts: list[int] = []  # Of each era but the first.
        self._before: list[int] = []  # The open time at each of those starts.
        self._eras = [(usual, 0)]  # Its calendar, and what to add to that count.
        for (start, end), exception in sorted(exceptions, key=itemgetter(0)):
            for since, calendar in ((start, exception), (end, usual)):
                before = self.open_time(since)
                self._starts.append(since)
                self._before.append(before)
                self._eras.append((calendar, before - calendar.open_time(since)))

    def open_time(self, instant: int) -> int:
        calendar, carried = self._eras[bisect_right(self._starts, instant)]
        return carried + calendar.open_time(instant)

    def reaches(self, open_time: int) -> int:
        calendar, carried = self._eras[bisect_left(self._before, open_time)]  # Never a closed one.
        return calendar.reaches(open_time - carried)


@lru_cache(maxsize=256)
def calendar_of(hours: Hours | None) -> Calendar:
    if hours is None:
        return _ALWAYS_OPEN
    shifts = _Shifts(hours)
    return _WithExceptions(shifts, hours) if hours.closed or hours.open else shifts
