"""What a resource has learnt of how long jobs really take. Times are open time; a sample costs O(1).

- *Bias*: a job is expected to take its declared time, times its kind's ratio, plus a fixed hand-over.
- *Spread*: how far jobs have run beyond what was expected of them.
- *Feedback*: how many spreads the margin must cover. Broken promises raise that, and kept ones lower it.
- *Idle lanes* take a job with no margin, unless too many such jobs have been late.

Memories are counted in jobs, so that they suit milliseconds and hours alike.
"""

from collections.abc import Sequence
from copy import copy
from math import isqrt

from msgspec import Struct

from admitd.core.learn.estimates import LONGEST_US, ONE, Estimate, Margin, usual_spreads
from admitd.core.settings import CERTAIN

MAX_KINDS = 256

_FINE = 256  # Means are kept in 1/256 microsecond, so that rounding does not wear them down.
_MAX_RATIO = 1024 * ONE
_ROUNDING_US = 2  # A start, a finish, a duration and the overhead are each rounded on the way in.

_BIAS_JOBS = 32
_HANDOVER_JOBS = 256
_SPREAD_JOBS = 128
_CALM_JOBS = 128  # After so many with hardly an overrun, the spread is out of date,
_CALM_SPREAD_JOBS = 16  # and is forgotten this fast.
_KIND_ABSENCE_JOBS = 1024  # A kind that is always refused must get another chance. So after this long,
_KIND_HALF_LIFE_JOBS = 128  # what is known of it fades.
_SHARE_JOBS = 1024

_USUAL_OVERRUN_SPREADS = 4
_OUTLIER_JOBS = 256  # An outlier this soon after another
_REPEATED_OVERRUN_JOBS = 8  # counts for up to so many jobs' time.
_LEAST_OUTLIER_US = 2000  # Lets jobs that declare no time at all teach their hand-over.

_RISE = ONE // 16  # In spreads, for each broken promise.
_AIM_PERCENT = 70  # The feedback rests at this part of the share that may break.
_LEAST_SPREADS = ONE // 16
_MOST_CORRECTION = 3 * ONE
_BURST = 8 * ONE  # One outage breaks a whole queue, but counts for no more promises than this.
_BURST_JOBS = 64

_LATE_WITHOUT_MARGIN = 3 * ONE  # With more than these, an idle lane wants a margin too,
_IDLE_REFUSALS = 16  # until it has refused so many batches in a row.


class Sample(Struct, gc=False):
    """A promise that was kept or broken."""

    kind: str | None
    work: int  # As declared, with the overhead.
    expected: int  # When it was accepted.
    broken: bool
    tests_margin: bool  # It was made with a margin, and a wider one might have kept it.
    ran: int | None = None  # None if its end says nothing of how long it needed.
    waited: int = 0  # For its worker to ask, once the job before it had ended.
    late_without_margin: bool = False  # It had no margin, and only its own overrun made it late.


class IdleRefusal(Struct, gc=False):
    """A batch was too risky for a resource with nothing to do, and so nothing to learn from."""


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
        return self.weight >> max(0, job - self.last_job - _KIND_ABSENCE_JOBS) // _KIND_HALF_LIFE_JOBS

    def after(self, declared: int, actual: int, job: int) -> "Bias":
        weight = min(self.weight_at(job - 1) + ONE, _BIAS_JOBS * ONE)
        return Bias(
            self.declared + (declared * _FINE - self.declared) * ONE // weight,
            self.actual + (actual * _FINE - self.actual) * ONE // weight,
            weight,
            job,
        )


class Overall(Struct, array_like=True, gc=False):
    """What holds for jobs of every kind."""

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


class Learned(Struct, frozen=True, array_like=True):
    """The part of a `DurationModel` that a step changed, or all of it. Stored by position."""

    overall: Overall
    kinds: dict[str, Bias] = {}
    forgotten: list[str] = []


class DurationModel:
    def __init__(self) -> None:
        self._overall = Overall()
        self._kinds: dict[str, Bias] = {}

    @property
    def cautious(self) -> bool:
        """Whether any job has taken longer than planned."""
        return self._overall.cautious

    @property
    def skips_margin_when_idle(self) -> bool:
        """Whether an idle lane takes any job that fits as declared."""
        return not self._overall.refusals_left

    @property
    def handover(self) -> int:
        """The time that every job takes, however short, beyond the overhead."""
        return self._overall.handover // _FINE

    def estimate(self, kind: str | None) -> Estimate:
        return Estimate(self._ratio(kind), self.handover)

    def margin(self, confidence: int) -> Margin:
        overall = self._overall
        spreads = max(_LEAST_SPREADS, usual_spreads(confidence) + overall.correction)
        expected = max(overall.expected, _FINE)
        # Only overruns were counted, which is half of the variance.
        scale = 2 * (spreads * overall.overrun // ONE) ** 2 // (expected * _FINE)
        return Margin(scale, expected * max(1, min(overall.timed, _BIAS_JOBS)) // _FINE)

    def after(self, samples: Sequence[Sample | IdleRefusal], confidence: int) -> "DurationModel":
        """A model that has learnt these too. This one stays as it is, so that a step can be undone."""
        model = DurationModel()
        model._overall, model._kinds = copy(self._overall), dict(self._kinds)
        for sample in samples:
            model._learn(sample, confidence)
        while len(model._kinds) > MAX_KINDS:
            del model._kinds[min(model._kinds, key=lambda kind: model._kinds[kind].last_job)]
        return model

    def since(self, earlier: "DurationModel") -> Learned:
        """What `apply` needs to turn an earlier model into this one."""
        changed = {kind: bias for kind, bias in self._kinds.items() if earlier._kinds.get(kind) is not bias}
        return Learned(self._overall, changed, sorted(earlier._kinds.keys() - self._kinds.keys()))

    def apply(self, learned: Learned) -> None:
        self._overall = learned.overall
        self._kinds.update(learned.kinds)
        for kind in learned.forgotten:
            self._kinds.pop(kind, None)

    def whole(self) -> Learned:
        return Learned(self._overall, dict(self._kinds))

    @property
    def promises_kept(self) -> int:
        return self._overall.kept

    @property
    def promises_broken(self) -> int:
        return self._overall.broken

    @property
    def kept(self) -> float | None:
        """The share kept of about the last thousand promises. Like the biases below, it is only for show."""
        overall = self._overall
        return 1 - overall.broken_share / ONE**2 if overall.kept + overall.broken else None

    def bias(self, kind: str | None) -> float:
        """Real time over declared time, the hand-over apart."""
        return self._ratio(kind) / ONE

    def biases(self) -> dict[str, float]:
        return {kind: self.bias(kind) for kind in self._kinds}

    def _ratio(self, kind: str | None) -> int:
        """A kind's own ratio, drawn toward the resource's as if that were one more job of the kind."""
        overall, own = self._overall, self._kinds.get(kind) if kind else None
        if own is None:
            return overall.bias.ratio
        weight = own.weight_at(overall.timed)
        return (own.ratio * weight + overall.bias.ratio * ONE) // (weight + ONE)

    def _learn(self, sample: Sample | IdleRefusal, confidence: int) -> None:
        if isinstance(sample, IdleRefusal):
            self._overall.refusals_left = max(0, self._overall.refusals_left - 1)
            return
        if sample.ran is not None:
            self._time(sample, sample.ran)
        if sample.tests_margin:
            self._correct(sample.broken, confidence)
        self._weigh_unmargined(sample, confidence)
        self._count(sample.broken)

    def _time(self, sample: Sample, ran: int) -> None:
        overall, kind, work = self._overall, sample.kind, sample.work
        overall.cautious |= ran > work + _ROUNDING_US
        actual = self._clipped(sample, sample.waited + ran)
        overall.timed += 1

        self._fit_spread(sample, actual)
        self._fit_handover(sample, actual)
        times = min(work, LONGEST_US), max(0, actual - self.handover), overall.timed
        overall.bias = overall.bias.after(*times)
        if kind:
            self._kinds[kind] = self._kinds.get(kind, Bias()).after(*times)

    def _fit_spread(self, sample: Sample, actual: int) -> None:
        overall, overrun = self._overall, max(0, actual - sample.expected) * _FINE
        jobs = min(overall.timed, _SPREAD_JOBS)
        overall.expected += (min(sample.expected, LONGEST_US) * _FINE - overall.expected) // jobs
        overall.calm = 0 if 4 * overrun > overall.overrun else overall.calm + 1
        if overall.calm > _CALM_JOBS:
            jobs = _CALM_SPREAD_JOBS
        overall.overrun = isqrt((overall.overrun**2 * (jobs - 1) + overrun**2) // jobs)

    def _fit_handover(self, sample: Sample, actual: int) -> None:
        """Only a job under half the usual length tells it from a bias, or one that ends sooner than it."""
        overall, work = self._overall, sample.work
        weight = ONE
        if work and actual >= self.handover:
            weight = max(0, ONE - 2 * work * _FINE * ONE // max(1, overall.bias.declared))
        overall.handover_weight += weight - overall.handover_weight // _HANDOVER_JOBS
        unexplained = (actual - work * self._ratio(sample.kind) // ONE) * _FINE - overall.handover
        overall.handover = max(0, overall.handover + unexplained * weight // (overall.handover_weight + ONE))

    def _clipped(self, sample: Sample, actual: int) -> int:
        """Cut an outlier down. A lone one is a freak or an outage; another soon after may be the rule."""
        overall = self._overall
        expected = max(sample.expected, self.estimate(sample.kind).expected(sample.work))
        size = max(expected, overall.expected // _FINE, _LEAST_OUTLIER_US)
        usual = _USUAL_OVERRUN_SPREADS * overall.overrun // _FINE
        most = expected + max(usual, size // 4)
        if actual > most:
            if overall.timed - overall.last_outlier < _OUTLIER_JOBS:
                most = expected + max(usual, _REPEATED_OVERRUN_JOBS * size)
            overall.last_outlier = overall.timed
        return min(actual, most, LONGEST_US)

    def _correct(self, broken: bool, confidence: int) -> None:
        overall = self._overall
        change = -(_RISE * (CERTAIN - confidence) * _AIM_PERCENT // (100 * CERTAIN))
        if not broken:
            overall.burst -= overall.burst // _BURST_JOBS
        elif overall.burst < _BURST:
            overall.burst += ONE
            change += _RISE
        least = _LEAST_SPREADS - usual_spreads(confidence)
        overall.correction = max(least, min(overall.correction + change, _MOST_CORRECTION))

    def _weigh_unmargined(self, sample: Sample, confidence: int) -> None:
        """Jobs with no margin get the part of the share that the feedback leaves."""
        overall = self._overall
        if sample.late_without_margin:
            overall.late_without_margin = min(overall.late_without_margin, _LATE_WITHOUT_MARGIN) + ONE
        elif not sample.broken:
            earned = ONE * (CERTAIN - confidence) * (100 - _AIM_PERCENT) // (100 * CERTAIN)
            overall.late_without_margin = max(0, overall.late_without_margin - earned)
            if sample.tests_margin:
                overall.refusals_left = (
                    _IDLE_REFUSALS if overall.late_without_margin > _LATE_WITHOUT_MARGIN else 0
                )

    def _count(self, broken: bool) -> None:
        overall = self._overall
        overall.broken += broken
        overall.kept += not broken
        promises = min(overall.kept + overall.broken, _SHARE_JOBS)
        overall.broken_share += (broken * ONE**2 - overall.broken_share) // promises
