"""What a resource has learnt from its promises. Times are open time; a sample costs O(1).

- *Timing*: how long jobs take. Kinds share it, but for one that has taken many times what was expected.
- *Feedback*: how many spreads the margin must cover. Broken promises raise that, and kept ones lower it.
- *Idle lanes* take a job with no margin, unless too many such jobs have been late.
- *Lengths*: how much less than it declares a job may be planned at.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import TypeVar

from msgspec import Struct

from admitd.core.learn.estimates import ONE, Estimate, Margin, usual_spreads
from admitd.core.learn.lengths import MAX_RECORDS, Record, is_overestimate, record_name
from admitd.core.learn.timing import ABSENCE_JOBS, MANY_TIMES, Bias, Overall, Timing
from admitd.core.settings import CERTAIN

MAX_KINDS = 256

_ROUNDING_US = 2  # A start, a finish, a duration and the overhead are each rounded on the way in.
_SHARE_JOBS = 1024
_SLOW_KINDS = 32  # Once so many in a row have had to be set apart, the resource itself is slow.

_RISE = ONE // 16  # In spreads, for each broken promise.
_AIM_PERCENT = 70  # The feedback rests at this part of the share that may break.
_LEAST_SPREADS = ONE // 16
_MOST_CORRECTION = 3 * ONE
_BURST = 8 * ONE  # One outage breaks a whole queue, but counts for no more promises than this.
_BURST_JOBS = 64

_LATE_WITHOUT_MARGIN = 3 * ONE  # With more than these, an idle lane wants a margin too,
_IDLE_REFUSALS = 16  # until it has refused so many batches in a row.

_CREDIT = 32 * ONE  # Promises that may break beyond the share, at first. Kept ones can double it.
_LEAST_STAKE = 16  # With less credit than this, plans go back toward what is declared.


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
    delays_other_kind: bool = False  # A job of another kind waited behind it.
    duration: int = 0  # As declared. It is given only where lengths are learnt.
    saving: int = 0  # How much less than `work` it was planned at.


class IdleRefusal(Struct, gc=False):
    """A batch was too risky for a resource with nothing to do, and so nothing to learn from."""


class Apart(Struct, frozen=True, array_like=True, gc=False):
    """The timing of a kind that says nothing of the others."""

    overall: Overall
    last_job: int  # How many promises the resource had ended, at its last run.


class Learned(Struct, frozen=True, array_like=True):
    """The part of a `DurationModel` that a step changed, or all of it. Stored by position."""

    overall: Overall
    kinds: dict[str, Bias] = {}
    forgotten: list[str] = []
    # In these, a forgotten entry is None. Jobs of no kind have the kind "".
    apart: dict[str, Apart | None] | None = None
    records: dict[str, Record | None] | None = None


_Entry = TypeVar("_Entry", Bias, Apart, Record)


class DurationModel:
    def __init__(self) -> None:
        self._overall = Overall()
        self._kinds: dict[str, Bias] = {}
        self._apart: dict[str, Apart] = {}
        self._records: dict[str, Record] = {}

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
        """The time that a job of no kind takes, however short, beyond the overhead."""
        return self._timing(None).handover

    def estimate(self, kind: str | None) -> Estimate:
        return self._timing(kind).estimate(kind)

    def margin(self, confidence: int, kind: str | None = None) -> Margin:
        spreads = max(_LEAST_SPREADS, usual_spreads(confidence) + self._overall.correction)
        return self._timing(kind).margin(spreads, allows_for_no_length=bool(self._apart))

    def length(self, kind: str | None, duration: int, queue: int) -> int:
        """What to plan for a job that declares this duration, when each lane has a `queue` of waiting jobs.

        If jobs stop ending early, the whole queue is overbooked. So a queue that is longer than the credit
        of promises that may be broken gets only that part of the saving.
        """
        record = self._records.get(record_name(kind, duration))
        if record is None:
            return duration
        credit, stake = _CREDIT - self._overall.distrust, max(queue, _LEAST_STAKE) * ONE
        return duration - duration * (ONE - record.ratio) * min(credit, stake) // (stake * ONE)

    def after(
        self, samples: Sequence[Sample | IdleRefusal], confidence: int, contains_freaks: bool = False
    ) -> "DurationModel":
        """A model that has learnt these too. This one stays as it is, so that a step can be undone."""
        model = DurationModel()
        model._overall, model._kinds = copy(self._overall), dict(self._kinds)
        model._apart, model._records = dict(self._apart), dict(self._records)
        for sample in samples:
            model._learn(sample, confidence, contains_freaks)
        _keep_latest(model._kinds, MAX_KINDS)
        _keep_latest(model._apart, MAX_KINDS)
        _keep_latest(model._records, MAX_RECORDS)
        return model

    def since(self, earlier: "DurationModel") -> Learned:
        """What `apply` needs to turn an earlier model into this one."""
        changed = {kind: bias for kind, bias in self._kinds.items() if earlier._kinds.get(kind) is not bias}
        forgotten = sorted(earlier._kinds.keys() - self._kinds.keys())
        others = _changes(self._apart, earlier._apart), _changes(self._records, earlier._records)
        return Learned(self._overall, changed, forgotten, *others)

    def apply(self, learned: Learned) -> None:
        self._overall = learned.overall
        _apply(self._kinds, learned.kinds | dict.fromkeys(learned.forgotten))
        _apply(self._apart, learned.apart or {})
        _apply(self._records, learned.records or {})

    def whole(self) -> Learned:
        return self.since(DurationModel())

    @property
    def promises_kept(self) -> int:
        return self._overall.kept

    @property
    def promises_broken(self) -> int:
        return self._overall.broken

    @property
    def kept(self) -> float | None:
        """The share kept of about the last thousand promises. Like the biases below, it is only for show."""
        return 1 - self._overall.broken_share / ONE**2 if self._promises else None

    @property
    def overestimates(self) -> bool:
        """Whether jobs have lately taken far less than they declared."""
        timing = self._timing(None)
        return timing.overall.timed >= MANY_TIMES and is_overestimate(ONE, timing.ratio(None))

    def bias(self, kind: str | None) -> float:
        """Real time over declared time, the hand-over apart."""
        return self.estimate(kind).ratio / ONE

    def biases(self) -> dict[str, float]:
        return {kind: self.bias(kind) for kind in (*self._kinds, *self._apart) if kind}

    @property
    def _promises(self) -> int:
        return self._overall.kept + self._overall.broken

    def _own_timing(self, kind: str | None) -> Overall | None:
        apart = self._apart.get(kind or "")
        return apart.overall if apart and self._promises - apart.last_job <= ABSENCE_JOBS else None

    def _timing(self, kind: str | None) -> Timing:
        own = self._own_timing(kind)
        return Timing(self._overall, self._kinds) if own is None else Timing(own, {})

    def _learn(self, sample: Sample | IdleRefusal, confidence: int, contains_freaks: bool) -> None:
        if isinstance(sample, IdleRefusal):
            self._overall.refusals_left = max(0, self._overall.refusals_left - 1)
            return
        if sample.ran is not None:
            self._overall.cautious |= sample.ran > sample.work - sample.saving + _ROUNDING_US
            self._time(sample, sample.waited + sample.ran, contains_freaks)
        if sample.duration:
            self._learn_length(sample, confidence)
        if sample.tests_margin:
            self._correct(sample.broken, confidence)
        self._weigh_unmargined(sample, confidence)
        self._count(sample.broken)

    def _time(self, sample: Sample, taken: int, contains_freaks: bool) -> None:
        overall, shared = self._overall, Timing(self._overall, self._kinds)
        run = sample.work, sample.expected, taken, contains_freaks
        own = copy(self._own_timing(sample.kind))
        if own is None:
            is_freak = taken > MANY_TIMES * max(sample.work, sample.expected) + _ROUNDING_US
            if not is_freak:
                overall.newly_apart = 0
            if not (contains_freaks and is_freak and overall.newly_apart < _SLOW_KINDS):
                shared.time(sample.kind, *run)
                self._apart.pop(sample.kind or "", None)
                return
            own = shared.split_off(sample.kind)
            overall.newly_apart += 1
        Timing(own, {}).time(None, *run)
        self._apart[sample.kind or ""] = Apart(own, self._promises)
        if sample.delays_other_kind:  # Then the others do need a margin for it.
            shared.widen(None, *run)

    def _learn_length(self, sample: Sample, confidence: int) -> None:
        overall, name = self._overall, record_name(sample.kind, sample.duration)
        if sample.ran is not None:
            record = self._records.get(name, Record())
            self._records[name] = record.after(sample.work, sample.ran, self._promises)
        change = ONE if sample.broken else -(ONE * (CERTAIN - confidence) * _AIM_PERCENT // (100 * CERTAIN))
        overall.distrust = max(-_CREDIT, min(overall.distrust + change, _CREDIT))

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


def _keep_latest(entries: dict[str, _Entry], most: int) -> None:
    while len(entries) > most:
        del entries[min(entries, key=lambda name: entries[name].last_job)]


def _changes(entries: dict[str, _Entry], earlier: dict[str, _Entry]) -> dict[str, _Entry | None] | None:
    changed = {name: entry for name, entry in entries.items() if earlier.get(name) is not entry}
    return changed | dict.fromkeys(sorted(earlier.keys() - entries.keys())) or None


def _apply(entries: dict[str, _Entry], changes: Mapping[str, _Entry | None]) -> None:
    for name, entry in changes.items():
        if entry is None:
            entries.pop(name, None)
        else:
            entries[name] = entry
