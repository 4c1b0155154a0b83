"""The reserve policy: how much room to hold back for shorter jobs that are likely to come.

A shorter job that takes this job's place gains the fraction `1 - shorter / longer` of its time. So
the *pressure* on a job is the recent rate of shorter work, weighted by that fraction. A job is taken
only if it leaves the share `3 * pressure**2` of its lead time free: next to nothing under light
load, and all of it once the pressure reaches 0.58.

"Recent" is a multiple of the mean lead time of the jobs themselves, so no constant here is a length of
time. There are two size classes to an octave, which bounds the state and the cost of a batch.
Times are open time, a rate is that on each lane, and durations are as expected once a resource is cautious.
"""

from bisect import bisect_left
from itertools import accumulate

from msgspec import Struct

_FINE = 1024  # Sums are kept in 1/1024 microsecond, so that rounding does not wear them down.
_CEILING = 1 << 62
_HOLD_FACTOR = 3  # More gains little in overload, and loses jobs at half load.
_LEAD_JOBS = 16  # The mean lead time follows about this many jobs.
_MEMORY_LEADS = 8  # Offered work fades over this many mean lead times.
_REACH_LEADS = 64  # No room is held further ahead, so today's rush does not refuse next week's job.
_MAX_RATE = 4  # A class counts for at most this load, so that a flood is soon forgotten.


class Forecast(Struct, frozen=True, array_like=True):
    """Recently offered work by size class. Stored by position."""

    at: int = 0
    mean_lead: int = 0
    classes: list[tuple[int, int]] = []  # (mean duration, faded work), by rising duration
    watched: int = 0  # The time over which that work came, faded likewise.

    def after(self, offered: list[tuple[int, int]], now: int, lanes: int) -> "Forecast":
        """This forecast, once jobs with these durations and due times have been offered."""
        faded = self.faded(now)
        mean_lead = self.mean_lead
        classes = {_size_class(mean): (mean, work) for mean, work in faded.classes}
        for duration, due in offered:
            lead = due - now
            if not 0 < duration <= lead:
                continue
            if mean_lead < _LEAD_JOBS:
                mean_lead += lead
            else:  # The cap keeps one far-off deadline from stretching the mean.
                mean_lead += (min(lead, 4 * mean_lead) - mean_lead) // _LEAD_JOBS
            size_class = _size_class(duration)
            mean, work = classes.get(size_class, (0, 0))
            total = work + duration * _FINE
            classes[size_class] = (mean * work + duration * duration * _FINE) // total, total
        most = min(lanes * _MAX_RATE * _MEMORY_LEADS * mean_lead * _FINE, _CEILING)
        capped = sorted((mean, min(work, most)) for mean, work in classes.values())
        return Forecast(now, mean_lead, capped, faded.watched)

    def faded(self, now: int) -> "Forecast":
        """This forecast at `now`: the past weighs less by a ratio close to exp(-elapsed / memory)."""
        memory = _MEMORY_LEADS * self.mean_lead
        if memory == 0:
            return self
        kept, whole = (4 * memory) ** 4, (4 * memory + now - self.at) ** 4
        classes = [(mean, left) for mean, work in self.classes if (left := work * kept // whole) >= _FINE]
        return Forecast(now, self.mean_lead, classes, memory - (memory - self.watched) * kept // whole)


class Pressure:
    """A forecast read at one moment."""

    def __init__(self, forecast: Forecast, now: int, lanes: int) -> None:
        faded = forecast.faded(now)
        self._now = now
        self._reach = _REACH_LEADS * faded.mean_lead
        self._span = lanes * max(faded.watched, faded.mean_lead) * _FINE  # A few jobs are not yet a rate.
        self._means = [mean for mean, _ in faded.classes]
        self._work = list(accumulate((work for _, work in faded.classes), initial=0))
        self._moment = list(accumulate((mean * work for mean, work in faded.classes), initial=0))

    def held_back(self, duration: int, due: int) -> int:
        """The room that must stay free beside this job."""
        shorter = bisect_left(self._means, duration)
        if shorter == 0:
            return 0
        gainful_work = self._work[shorter] - self._moment[shorter] // duration
        lead = min(due - self._now, self._reach)
        return min(lead, lead * _HOLD_FACTOR * gainful_work**2 // self._span**2)


def _size_class(duration: int) -> int:
    return (duration * duration).bit_length()
