"""Working hours as a change of clock: from real instants to the open time before them, and back.

A job may pause over a closure, so a plan that is made in open time is as exact as one made round the clock.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate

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


class _WithClosures(Calendar):
    """Another calendar, less some stretches of time from 0 on."""

    def __init__(self, usual: Calendar, closed: Sequence[Span]) -> None:
        self._usual = usual
        spans = [(usual.open_time(start), usual.open_time(end)) for start, end in closed]
        self._starts = [start for start, _ in spans]  # In the usual calendar's open time.
        self._lost = list(accumulate((end - start for start, end in spans), initial=0))
        self._before = [start - lost for start, lost in zip(self._starts, self._lost, strict=False)]

    def open_time(self, instant: int) -> int:
        usual = self._usual.open_time(instant)
        begun = bisect_right(self._starts, usual)
        return max(usual - self._lost[begun], self._before[begun - 1]) if begun else usual

    def reaches(self, open_time: int) -> int:
        return self._usual.reaches(open_time + self._lost[bisect_left(self._before, open_time)])


_ALWAYS_OPEN = Calendar()


@lru_cache(maxsize=256)
def calendar_of(hours: Hours | None) -> Calendar:
    if hours is None:
        return _ALWAYS_OPEN
    shifts = _Shifts(hours)
    return _WithClosures(shifts, hours.closed) if hours.closed else shifts
