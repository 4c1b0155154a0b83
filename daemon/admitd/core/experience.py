"""What a resource has learnt of how long jobs really take. Times are open time; a lesson costs O(1).

- *Bias*: a job is expected to take its declared time, times its kind's ratio, plus a fixed hand-over.
- *Spread*: how far jobs have run beyond what was expected of them.
- *Feedback*: how many spreads the margin must cover. Broken promises raise that, and kept ones lower it.
- *Gambles*: an empty lane takes a job with no margin, unless too many such jobs have been late.

Memories are counted in jobs, so that they suit milliseconds and hours alike.
"""

from collections.abc import Sequence
from copy import copy
from math import isqrt

from msgspec import Struct

from admitd.core.margin import ONE, Margin, usual_spreads
from admitd.core.settings import CERTAIN

MAX_KINDS = 256

_FINE = 256  # Means are kept in 1/256 microsecond, so that rounding does not wear them down.
_LONGEST_US = 1 << 52  # Of any sample or padding, so that what is stored fits in 64 bits.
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
_REPEATED_OVERRUN_JOBS = 8  # is believed up to so many jobs' time.
_LEAST_OUTLIER_US = 2000  # Lets jobs that declare no time at all teach their hand-over.

_RISE = ONE // 16  # In spreads, for each broken promise.
_AIM_PERCENT = 70  # The feedback rests at this part of the share that may break.
_LEAST_SPREADS = ONE // 16
_MOST_CORRECTION = 3 * ONE
_CLUMP = 8 * ONE  # One outage breaks a whole queue, but counts for no more promises than this.
_CLUMP_JOBS = 64

_LOST_GAMBLES = 3 * ONE  # With more than these, an empty lane wants a margin too,
_EMPTY_REFUSALS = 16  # until it has refused so many batches in a row.


class Lesson(Struct, gc=False):
    """A promise that was kept or broken."""

    kind: str | None
    work: int  # As declared, with the overhead.
    expected: int  # When it was accepted.
    broken: bool
    tests_margin: bool  # It was made with a margin, and a wider one might have kept it.
    ran: int | None = None  # None if its end says nothing of how long it needed.
    waited: int = 0  # For its worker to ask, once the job before it had ended.
    lost_gamble: bool = False  # It had no margin, and only its own overrun made it late.


class EmptyRefusal(Struct, gc=False):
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
    clump: int = 0
    kept: int = 0
    broken: int = 0
    broken_share: int = 0
    calm: int = 0  # Jobs in a row that overran by much less than usual.
    lost_gambles: int = 0  # Times ONE. Kept promises wear them down.
    refusals_left: int = 0


class Learned(Struct, frozen=True, array_like=True, omit_defaults=True):
    """The part of an `Experience` that a step changed, or all of it. Stored by position, as are its parts."""

    overall: Overall
    kinds: dict[str, Bias] = {}
    forgotten: list[str] = []


class Experience:
    def __init__(self) -> None:
        self._overall = Overall()
        self._kinds: dict[str, Bias] = {}

    @property
    def cautious(self) -> bool:
        """Whether any job has taken longer than planned."""
        return self._overall.cautious

    @property
    def gambles(self) -> bool:
        """Whether an empty lane takes any job that fits as declared."""
        return not self._overall.refusals_left

    @property
    def handover(self) -> int:
        """The time that every job takes, however short, beyond the overhead."""
        return self._overall.handover // _FINE

    def expected(self, kind: str | None, work: int) -> int:
        """Never less than declared: jobs that end early leave room anyway, and counting on it loses jobs."""
        return max(work, min(work * self._ratio(kind) // ONE + self.handover, work + _LONGEST_US))

    def longest(self, kind: str | None, expected: int) -> int:
        """The most work that is expected to take no longer than this. Negative if there is none."""
        scaled = ((expected - self.handover + 1) * ONE - 1) // self._ratio(kind)
        return min(expected, max(scaled, expected - _LONGEST_US))

    def margin(self, confidence: int) -> Margin:
        overall = self._overall
        spreads = max(_LEAST_SPREADS, usual_spreads(confidence) + overall.correction)
        expected = max(overall.expected, _FINE)
        # Only overruns were counted, which is half of the variance.
        scale = 2 * (spreads * overall.overrun // ONE) ** 2 // (expected * _FINE)
        return Margin(scale, expected * max(1, min(overall.timed, _BIAS_JOBS)) // _FINE)

    def learn(self, lessons: Sequence[Lesson | EmptyRefusal], confidence: int) -> Learned:
        self._overall = copy(self._overall)  # Earlier steps' records hold the old one.
        timed = []
        for lesson in lessons:
            if isinstance(lesson, EmptyRefusal):
                self._overall.refusals_left = max(0, self._overall.refusals_left - 1)
                continue
            if lesson.ran is not None:
                self._time(lesson, lesson.ran)
                timed.append(lesson.kind)
            if lesson.tests_margin:
                self._correct(lesson.broken, confidence)
            self._weigh_gambles(lesson, confidence)
            self._count(lesson.broken)
        forgotten = []
        while len(self._kinds) > MAX_KINDS:
            forgotten.append(min(self._kinds, key=lambda kind: self._kinds[kind].last_job))
            del self._kinds[forgotten[-1]]
        return Learned(
            self._overall, {kind: self._kinds[kind] for kind in timed if kind in self._kinds}, forgotten
        )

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

    def _time(self, lesson: Lesson, ran: int) -> None:
        overall, kind, work = self._overall, lesson.kind, lesson.work
        overall.cautious |= ran > work + _ROUNDING_US
        actual = self._believed(lesson, lesson.waited + ran)
        overall.timed += 1

        self._fit_spread(lesson, actual)
        self._fit_handover(lesson, actual)
        sample = min(work, _LONGEST_US), max(0, actual - self.handover), overall.timed
        overall.bias = overall.bias.after(*sample)
        if kind:
            self._kinds[kind] = self._kinds.get(kind, Bias()).after(*sample)

    def _fit_spread(self, lesson: Lesson, actual: int) -> None:
        overall, overrun = self._overall, max(0, actual - lesson.expected) * _FINE
        jobs = min(overall.timed, _SPREAD_JOBS)
        overall.expected += (min(lesson.expected, _LONGEST_US) * _FINE - overall.expected) // jobs
        overall.calm = 0 if 4 * overrun > overall.overrun else overall.calm + 1
        if overall.calm > _CALM_JOBS:
            jobs = _CALM_SPREAD_JOBS
        overall.overrun = isqrt((overall.overrun**2 * (jobs - 1) + overrun**2) // jobs)

    def _fit_handover(self, lesson: Lesson, actual: int) -> None:
        """Only a job under half the usual length tells it from a bias, or one that ends sooner than it."""
        overall, work = self._overall, lesson.work
        weight = ONE
        if work and actual >= self.handover:
            weight = max(0, ONE - 2 * work * _FINE * ONE // max(1, overall.bias.declared))
        overall.handover_weight += weight - overall.handover_weight // _HANDOVER_JOBS
        unexplained = (actual - work * self._ratio(lesson.kind) // ONE) * _FINE - overall.handover
        overall.handover = max(0, overall.handover + unexplained * weight // (overall.handover_weight + ONE))

    def _believed(self, lesson: Lesson, actual: int) -> int:
        """Cut an outlier down. A lone one is a freak or an outage; another soon after may be the rule."""
        overall = self._overall
        expected = max(lesson.expected, self.expected(lesson.kind, lesson.work))
        size = max(expected, overall.expected // _FINE, _LEAST_OUTLIER_US)
        usual = _USUAL_OVERRUN_SPREADS * overall.overrun // _FINE
        most = expected + max(usual, size // 4)
        if actual > most:
            if overall.timed - overall.last_outlier < _OUTLIER_JOBS:
                most = expected + max(usual, _REPEATED_OVERRUN_JOBS * size)
            overall.last_outlier = overall.timed
        return min(actual, most, _LONGEST_US)

    def _correct(self, broken: bool, confidence: int) -> None:
        overall = self._overall
        change = -(_RISE * (CERTAIN - confidence) * _AIM_PERCENT // (100 * CERTAIN))
        if not broken:
            overall.clump -= overall.clump // _CLUMP_JOBS
        elif overall.clump < _CLUMP:
            overall.clump += ONE
            change += _RISE
        least = _LEAST_SPREADS - usual_spreads(confidence)
        overall.correction = max(least, min(overall.correction + change, _MOST_CORRECTION))

    def _weigh_gambles(self, lesson: Lesson, confidence: int) -> None:
        """They get the part of the share that the feedback leaves. Only a safer job is worth waiting for."""
        overall = self._overall
        if lesson.lost_gamble:
            overall.lost_gambles = min(overall.lost_gambles, _LOST_GAMBLES) + ONE
        elif not lesson.broken:
            earned = ONE * (CERTAIN - confidence) * (100 - _AIM_PERCENT) // (100 * CERTAIN)
            overall.lost_gambles = max(0, overall.lost_gambles - earned)
            if lesson.tests_margin:
                overall.refusals_left = _EMPTY_REFUSALS if overall.lost_gambles > _LOST_GAMBLES else 0

    def _count(self, broken: bool) -> None:
        overall = self._overall
        overall.broken += broken
        overall.kept += not broken
        promises = min(overall.kept + overall.broken, _SHARE_JOBS)
        overall.broken_share += (broken * ONE**2 - overall.broken_share) // promises
