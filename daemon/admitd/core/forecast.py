"""The reserve policy: how much room to hold back for shorter jobs that are likely to come.

A shorter job that takes this job's place gains the fraction `1 - shorter / longer` of its time. So
the *pressure* on a job is the recent rate of shorter work, weighted by that fraction. A job is taken
only if it leaves that share of its own lead time free.

"Recent" is the mean lead time of the jobs themselves, so no constant here is a length of time.
"""

from bisect import bisect_left
from itertools import accumulate

from msgspec import Struct

from admitd.core.job import Offer

_FINE = 1024  # Sums are kept in 1/1024 microsecond, so that rounding does not wear them down.
_CEILING = 1 << 62
_HORIZON_JOBS = 16
_MAX_HELD_PERCENT = 90  # However great the pressure, an almost empty queue still takes work.


class Forecast(Struct, frozen=True, array_like=True):
    """Recently offered work by size class, fading over `horizon`. At most two classes to an octave."""

    at: int = 0
    horizon: int = 0
    classes: list[tuple[int, int]] = []  # (mean duration, faded work), by rising duration

    def after(self, offers: list[Offer], now: int, overhead: int) -> "Forecast":
        horizon = self.horizon
        classes = {_size_class(mean): (mean, work) for mean, work in self.faded(now)}
        for offer in offers:
            duration, lead = offer.duration + overhead, offer.deadline - now
            if not 0 < duration <= lead:
                continue
            # The cap keeps one far-off deadline from stretching the horizon.
            horizon += (
                (min(lead, 4 * horizon) - horizon) // _HORIZON_JOBS if horizon >= _HORIZON_JOBS else lead
            )
            size_class = _size_class(duration)
            mean, work = classes.get(size_class, (0, 0))
            total = work + duration * _FINE
            classes[size_class] = (mean * work + duration * duration * _FINE) // total, min(total, _CEILING)
        return Forecast(now, horizon, sorted(classes.values()))

    def faded(self, now: int) -> list[tuple[int, int]]:
        """The classes at `now`, scaled by a ratio of integers close to exp(-elapsed / horizon)."""
        if not self.classes:
            return []
        kept, whole = (4 * self.horizon) ** 4, (4 * self.horizon + now - self.at) ** 4
        return [(mean, left) for mean, work in self.classes if (left := work * kept // whole) >= _FINE]


class Reserve:
    """A forecast read at one moment."""

    def __init__(self, forecast: Forecast, now: int) -> None:
        classes = forecast.faded(now)
        self._now = now
        self._horizon = forecast.horizon
        self._means = [mean for mean, _ in classes]
        self._work = list(accumulate((work for _, work in classes), initial=0))
        self._moment = list(accumulate((mean * work for mean, work in classes), initial=0))

    def held_back(self, duration: int, deadline: int) -> int:
        """The room that must stay free beside this job."""
        shorter = bisect_left(self._means, duration)
        if shorter == 0:
            return 0
        lead = deadline - self._now - duration
        gainful_work = self._work[shorter] - self._moment[shorter] // duration
        return min(lead * gainful_work // (self._horizon * _FINE), lead * _MAX_HELD_PERCENT // 100)


def _size_class(duration: int) -> int:
    return (duration * duration).bit_length()
