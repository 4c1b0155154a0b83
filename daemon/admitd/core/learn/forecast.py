"""The reserve policy: how much room to hold back for shorter jobs that are likely to come.

A shorter job that takes this job's place gains the fraction `1 - shorter / longer` of its time. So
the *pressure* on a job is the recent rate of shorter work, weighted by that fraction. A job is taken
only if it leaves the share `3 * pressure**2` of its lead time free: next to nothing under light
load, and all of it once the pressure reaches 0.58.

Nothing is held back until room has really run out, and then no further ahead than that has lasted.

"Recent" is a multiple of the mean lead time of the jobs themselves, so no constant here is a length of
time. There are two size classes to an octave, which bounds the state and the cost of a batch.
Times are open time, a rate is that on each lane, and durations are as expected once a resource is cautious.
Where value counts, a job's size is its time per unit of value, so "shorter" means "pays better".
"""

from bisect import bisect_left
from itertools import accumulate
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

_FINE = 1024  # Sums are kept in 1/1024 microsecond, so that rounding does not wear them down.
_CEILING = 1 << 62
_HOLD_FACTOR = 3  # More gains little in overload, and loses jobs at half load.
_LEAD_JOBS = 16  # The mean lead time follows about this many jobs.
_MEMORY_LEADS = 8  # Offered work fades over this many mean lead times.
_REACH_LEADS = 64  # How far ahead room is held where shortages are not followed.
_MAX_RATE = 4  # A class counts for at most this load, so that a flood is soon forgotten.

_CALM_LEADS = 16  # A shortage is over once nothing has been refused for so many mean lead times.
_STRAY_PARTS = 16  # Refusing less than this part of the capacity is bad luck, and no overload.
_REACH_FACTOR = 4  # The room held is at most so many times the work that was refused beyond that.


class Demand(NamedTuple):
    """A job that was offered."""

    size: int
    work: int
    due: int
    refused: bool = False
    held_back: bool = False  # It was refused though there was room.


class Shortage(Struct, frozen=True, array_like=True):
    """A time in which room has run out again and again."""

    since: int
    until: int
    refused: int  # Work on each lane.


class Forecast(Struct, frozen=True, array_like=True):
    """Recently offered work by size class. Stored by position."""

    at: int = 0
    mean_lead: int = 0
    classes: list[tuple[int, int]] = []  # (mean size, faded work), by rising size
    watched: int = 0  # The time over which that work came, faded likewise.
    shortage: Shortage | None = None
    # By octave of size: until when the resource would be busy, if it took nothing else.
    busy_until: list[tuple[int, int]] | None = None

    def after(self, offered: list[Demand], now: int, lanes: int) -> "Forecast":
        """This forecast, once these jobs have been offered."""
        faded = self.faded(now)
        mean_lead = self.mean_lead
        classes = {_size_class(mean): (mean, work) for mean, work in faded.classes}
        for size, duration, due, _, _ in offered:
            lead = due - now
            if not 0 < duration <= lead:
                continue
            if mean_lead < _LEAD_JOBS:
                mean_lead += lead
            else:  # The cap keeps one far-off deadline from stretching the mean.
                mean_lead += (min(lead, 4 * mean_lead) - mean_lead) // _LEAD_JOBS
            size_class = _size_class(size)
            mean, work = classes.get(size_class, (0, 0))
            total = work + duration * _FINE
            classes[size_class] = (mean * work + size * duration * _FINE) // total, total
        most = min(lanes * _MAX_RATE * _MEMORY_LEADS * mean_lead * _FINE, _CEILING)
        capped = sorted((mean, min(work, most)) for mean, work in classes.values())
        return Forecast(now, mean_lead, capped, faded.watched, faded.shortage, faded.busy_until)

    def after_verdicts(self, offered: list[Demand], now: int, lanes: int) -> "Forecast":
        """As `after`, and following the shortage.

        A refused job is left out if jobs of its own size would have filled its lead, since no room that is
        held back can help it.
        """
        busy_until = {octave: until for octave, until in self.busy_until or () if until > now}
        counted, refused, ran_out = [], 0, False
        for job in offered:
            if not 0 < job.work <= job.due - now:
                continue
            octave = job.size.bit_length()
            until = busy_until.get(octave, now) + job.work // lanes
            if job.refused:
                refused, ran_out = refused + job.work // lanes, ran_out or not job.held_back
            if until <= job.due or not job.refused:
                busy_until[octave] = min(until, _CEILING)
                counted.append(job)
        forecast = self.after(counted, now, lanes)
        shortage = forecast.shortage or (Shortage(now, now, 0) if ran_out else None)
        if shortage and refused:
            shortage = Shortage(shortage.since, now, min(shortage.refused + refused, _CEILING))
        return replace(forecast, shortage=shortage, busy_until=sorted(busy_until.items()))

    def faded(self, now: int) -> "Forecast":
        """This forecast at `now`: the past weighs less by a ratio close to exp(-elapsed / memory)."""
        memory = _MEMORY_LEADS * self.mean_lead
        if memory == 0:
            return self
        kept, whole = (4 * memory) ** 4, (4 * memory + now - self.at) ** 4
        classes = [(mean, left) for mean, work in self.classes if (left := work * kept // whole) >= _FINE]
        watched, shortage = memory - (memory - self.watched) * kept // whole, None
        if self.shortage and now - self.shortage.until <= _CALM_LEADS * self.mean_lead:
            refused = max(0, self.shortage.refused - (now - self.at) // _STRAY_PARTS)
            shortage = replace(self.shortage, refused=refused)
        return Forecast(now, self.mean_lead, classes, watched, shortage, self.busy_until)


class Pressure:
    """A forecast read at one moment, for the `share` (a part and a whole) of some lanes that serves it."""

    def __init__(
        self,
        forecast: Forecast,
        now: int,
        lanes: int,
        follows_shortage: bool,
        share: tuple[int, int] = (1, 1),
    ) -> None:
        faded, (part, whole) = forecast.faded(now), share
        self.reach = 0 if follows_shortage else _REACH_LEADS * faded.mean_lead
        if follows_shortage and (shortage := faded.shortage):
            lasted = faded.mean_lead + shortage.until - shortage.since
            self.reach = min(lasted, _REACH_FACTOR * shortage.refused * whole // part)
        self._now = now
        # A few jobs are not yet a rate.
        self._span = max(1, lanes * max(faded.watched, faded.mean_lead) * _FINE * part // whole)
        self._means = [mean for mean, _ in faded.classes]
        self._work = list(accumulate((work for _, work in faded.classes), initial=0))
        self._moment = list(accumulate((mean * work for mean, work in faded.classes), initial=0))

    def held_back(self, size: int, release: int, due: int) -> int:
        """The time that must stay free beside this job."""
        shorter = bisect_left(self._means, size)
        if shorter == 0:
            return 0
        gainful_work = self._work[shorter] - self._moment[shorter] // size
        lead = min(due - self._now, self.reach) - max(0, release - self._now)
        return max(0, min(lead, lead * _HOLD_FACTOR * gainful_work**2 // self._span**2))


def _size_class(size: int) -> int:
    return (size * size).bit_length()
