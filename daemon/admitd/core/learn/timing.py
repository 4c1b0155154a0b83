"""How long jobs really take. Times are open time; a run costs O(1).

- *Bias*: a job is expected to take its declared time, times its kind's ratio, plus a fixed hand-over.
- *Spread*: how far jobs have run beyond what was expected of them.

Memories are counted in jobs, so that they suit milliseconds and hours alike.
"""

from copy import copy
from math import isqrt

from msgspec import Struct
from msgspec.structs import replace

from admitd.core.learn.estimates import LONGEST_US, ONE, Estimate, Margin

MANY_TIMES = 8
ABSENCE_JOBS = 1024  # A kind that is always refused must get another chance. So after this long,
_KIND_HALF_LIFE_JOBS = 128  # what is known of it fades.

_FINE = 256  # Means are kept in 1/256 microsecond, so that rounding does not wear them down.
_MAX_RATIO = 1024 * ONE

_BIAS_JOBS = 32
_HANDOVER_JOBS = 256
_SPREAD_JOBS = 128
_CALM_JOBS = 128  # After so many with hardly an overrun, the spread is out of date,
_CALM_SPREAD_JOBS = 16  # and is forgotten this fast.

_USUAL_OVERRUN_SPREADS = 4
_OUTLIER_JOBS = 256  # An outlier this soon after another
_REPEATED_OVERRUN_JOBS = 8  # counts for up to so many jobs' time.
_LEAST_OUTLIER_US = 2000  # Lets jobs that declare no time at all teach their hand-over.

_STALL_PARTS = 16  # A stall is at least this part of a job, and an exact run errs by less of the stall.
_STALL_JOBS = 8  # So many exact runs undo it.


class Bias(Struct, frozen=True, array_like=True, gc=False):
    """Fading means of declared time, and of real time less the hand-over."""

    declared: int = 0
    actual: int = 0
    weight: int = 0  # The jobs behind the means, times ONE.
    last_job: int = 0  # How many jobs the resource had timed, at the last of these.

    @property
    def ratio(self) -> int:
        return max(1, min(self.actual * ONE // self.declared, _MAX_RATIO)) if self.declared else ONE

    def weight_at(self, job: int) -> int:
        return self.weight >> max(0, job - self.last_job - ABSENCE_JOBS) // _KIND_HALF_LIFE_JOBS

    def after(self, declared: int, actual: int, job: int) -> "Bias":
        weight = min(self.weight_at(job - 1) + ONE, _BIAS_JOBS * ONE)
        return Bias(
            self.declared + (declared * _FINE - self.declared) * ONE // weight,
            self.actual + (actual * _FINE - self.actual) * ONE // weight,
            weight,
            job,
        )


class Stall(Struct, frozen=True, array_like=True, gc=False):
    """A lone overrun that made most of the spread, with what would be known had it not happened."""

    kind: str | None
    excess: int
    own_bias: Bias | None
    bias: Bias
    handover: int
    overrun: int


class Overall(Struct, array_like=True, gc=False):
    """What holds for jobs of every kind. Stored by position."""

    cautious: bool = False
    timed: int = 0
    bias: Bias = Bias()
    handover: int = 0
    handover_weight: int = 0
    expected: int = 0  # The mean of what was expected,
    overrun: int = 0  # and the root mean square of the time taken beyond it.
    last_outlier: int = -_OUTLIER_JOBS
    correction: int = 0  # To the usual number of spreads.
    burst: int = 0
    kept: int = 0
    broken: int = 0
    broken_share: int = 0
    calm: int = 0  # Jobs in a row that overran by much less than usual.
    late_without_margin: int = 0  # Times ONE. Kept promises wear them down.
    refusals_left: int = 0
    last_stall: int = -_OUTLIER_JOBS
    stall: Stall | None = None  # While only exact runs have followed it.
    newly_apart: int = 0  # Kinds that were set apart since the last run of any other.
    distrust: int = 0  # Of planning jobs at less than they declare.


class Timing:
    """Reads and changes an `Overall`, and the biases of the kinds that share it."""

    def __init__(self, overall: Overall, kinds: dict[str, Bias]) -> None:
        self.overall, self.kinds = overall, kinds

    @property
    def handover(self) -> int:
        return self.overall.handover // _FINE

    def ratio(self, kind: str | None) -> int:
        """A kind's own ratio, drawn toward the resource's as if that were one more job of the kind."""
        overall, own = self.overall, self.kinds.get(kind) if kind else None
        if own is None:
            return overall.bias.ratio
        weight = own.weight_at(overall.timed)
        return (own.ratio * weight + overall.bias.ratio * ONE) // (weight + ONE)

    def estimate(self, kind: str | None) -> Estimate:
        return Estimate(self.ratio(kind), self.handover)

    def margin(self, spreads: int, allows_for_no_length: bool) -> Margin:
        overall = self.overall
        expected = max(overall.expected, _FINE)
        evidence = expected * max(1, min(overall.timed, _BIAS_JOBS)) // _FINE
        next_to_nothing = min(_LEAST_OUTLIER_US * _FINE, (overall.handover + overall.overrun) // MANY_TIMES)
        if allows_for_no_length and overall.bias.declared < next_to_nothing:
            # Such jobs err by a fixed time, which must not be read as a huge share of any other job's.
            expected, evidence = max(expected, overall.overrun), LONGEST_US
        # Only overruns were counted, which is half of the variance.
        return Margin(2 * (spreads * overall.overrun // ONE) ** 2 // (expected * _FINE), evidence)

    def split_off(self, kind: str | None) -> Overall:
        """A copy, for this kind alone to go on from."""
        overall = copy(self.overall)
        if kind:
            own = self.kinds.pop(kind, replace(overall.bias, weight=min(overall.bias.weight, ONE)))
            overall.bias = replace(own, weight=own.weight_at(overall.timed), last_job=overall.timed)
        return overall

    def time(self, kind: str | None, work: int, expected: int, taken: int, forgives: bool) -> None:
        """Learn from a job that declared `work`. It `forgives` a stall that only exact runs follow."""
        overall = self.overall
        actual = self.widen(kind, work, expected, taken, forgives)
        self._fit_handover(kind, work, actual)
        times = min(work, LONGEST_US), max(0, actual - self.handover), overall.timed
        overall.bias = overall.bias.after(*times)
        if kind:
            self.kinds[kind] = self.kinds.get(kind, Bias()).after(*times)

    def widen(self, kind: str | None, work: int, expected: int, taken: int, forgives: bool) -> int:
        """Learn only the spread from a job. Returns the time that it counts for."""
        overall = self.overall
        is_lone = overall.timed - max(overall.last_outlier, overall.last_stall) >= _OUTLIER_JOBS
        actual = self._clipped(kind, work, expected, taken)
        overall.timed += 1
        before, overrun = overall.overrun, max(0, actual - expected) * _FINE
        self._fit_spread(expected, overrun)
        if overall.stall:
            self._follow_stall(overall.stall, work, expected, actual)
        if forgives and overall.overrun > 2 * before and overrun * _STALL_PARTS > overall.expected:
            own = self.kinds.get(kind) if kind else None
            overall.stall = (
                Stall(kind, overrun, own, overall.bias, overall.handover, before) if is_lone else None
            )
            overall.last_stall = overall.timed
        return actual

    def _fit_spread(self, expected: int, overrun: int) -> None:
        overall = self.overall
        jobs = min(overall.timed, _SPREAD_JOBS)
        overall.expected += (min(expected, LONGEST_US) * _FINE - overall.expected) // jobs
        overall.calm = 0 if 4 * overrun > overall.overrun else overall.calm + 1
        if overall.calm > _CALM_JOBS:
            jobs = _CALM_SPREAD_JOBS
        overall.overrun = _root_mean_square(overall.overrun, overrun, jobs)

    def _follow_stall(self, stall: Stall, work: int, expected: int, actual: int) -> None:
        """The stall itself raised what is expected, so a run is judged by what was known before it."""
        overall = self.overall
        earlier = Estimate(stall.bias.ratio, stall.handover // _FINE).expected(work)
        overrun = max(0, actual - min(expected, earlier)) * _FINE
        spread = _root_mean_square(stall.overrun, overrun, min(overall.timed, _SPREAD_JOBS))
        overall.stall = None
        if overrun > max(_USUAL_OVERRUN_SPREADS * stall.overrun, stall.excess // _STALL_PARTS):
            return
        if overall.timed - overall.last_stall < _STALL_JOBS:
            overall.stall = replace(stall, overrun=spread)
            return
        overall.bias, overall.handover, overall.overrun = stall.bias, stall.handover, spread
        if stall.kind in self.kinds:
            self.kinds[stall.kind] = stall.own_bias or Bias(last_job=overall.timed)

    def _fit_handover(self, kind: str | None, work: int, actual: int) -> None:
        """Only a job under half the usual length tells it from a bias, or one that ends sooner than it."""
        overall = self.overall
        weight = ONE
        if work and actual >= self.handover:
            weight = max(0, ONE - 2 * work * _FINE * ONE // max(1, overall.bias.declared))
        overall.handover_weight += weight - overall.handover_weight // _HANDOVER_JOBS
        unexplained = (actual - work * self.ratio(kind) // ONE) * _FINE - overall.handover
        overall.handover = max(0, overall.handover + unexplained * weight // (overall.handover_weight + ONE))

    def _clipped(self, kind: str | None, work: int, expected: int, actual: int) -> int:
        """Cut an outlier down. A lone one is a freak or an outage; another soon after may be the rule."""
        overall = self.overall
        expected = max(expected, self.estimate(kind).expected(work))
        size = max(expected, overall.expected // _FINE, _LEAST_OUTLIER_US)
        usual = _USUAL_OVERRUN_SPREADS * overall.overrun // _FINE
        most = expected + max(usual, size // 4)
        if actual > most:
            if overall.timed - overall.last_outlier < _OUTLIER_JOBS:
                most = expected + max(usual, _REPEATED_OVERRUN_JOBS * size)
            overall.last_outlier = overall.timed
        return min(actual, most, LONGEST_US)


def _root_mean_square(earlier: int, latest: int, count: int) -> int:
    return isqrt((earlier**2 * (count - 1) + latest**2) // count)
