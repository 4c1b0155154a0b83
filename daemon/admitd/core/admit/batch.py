"""Deciding one batch, in any mode. O(b lanes log(n + b)) for b offers and n waiting jobs."""

from collections.abc import Generator, Iterator, Sequence

from msgspec import Struct

from admitd.core.admit.margin import MarginFit
from admitd.core.admit.orders import densest_first, shortest_first
from admitd.core.admit.packing import pack
from admitd.core.admit.ranks import Cut, Ranks, cut_of, ranks_of
from admitd.core.admit.rules import Overdue, Quota, Reserve, Rule
from admitd.core.admit.scan import Scan, make_counter_offers
from admitd.core.job import Job, Offer
from admitd.core.learn.durations import IdleRefusal
from admitd.core.learn.forecast import Pressure
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan.fit import Fit, Opening, open_to_jobs
from admitd.core.resource import Resource
from admitd.core.settings import Mode

Slices = Generator[None, None, None]

_SAMPLE_LANES = 16
_RETRY_US = 500_000  # A retry takes a moment, in which an outage grows.


class Batch(Struct):
    offers: list[Offer]
    mode: Mode = "whole"
    max_accept: int | None = None
    replacing: bool = False


class Outcome(Struct):
    origins: dict[int, int]  # Of the lanes that took part.
    accepted: list[Offer]  # In EDF order.
    rejected: list[Offer]  # In the batch's order.
    scanned: list[Offer]
    ranks: Ranks
    cut: Cut | None  # Why an all-or-none batch does not fit.
    cautious: bool
    sampled: bool  # Jobs were tried on samples of the lanes.


def admit(resource: Resource, batch: Batch) -> Generator[None, None, Outcome]:
    """It yields between slices of a long batch. The resource is half changed until it returns."""
    return _Admission(resource, batch).decide()


class _Admission:
    def __init__(self, resource: Resource, batch: Batch) -> None:
        self._resource, self._batch = resource, batch
        self._openings = open_to_jobs(resource)
        self._candidates = _screened(resource, batch)
        self._most = INFINITY if batch.max_accept is None else batch.max_accept
        self._places = resource.settings.max_waiting - len(resource.waiting)
        lanes = len(self._openings)
        self._sampled = (
            lanes >= 2 * _SAMPLE_LANES and lanes * len(batch.offers) > resource.version.most_trials
        )
        self._fits = [self._fit(Fit(self._openings, "no_room"))]
        if resource.is_cautious:
            self._fits.append(self._fit(MarginFit(resource, self._openings, "risky")))
        if resource.deserted_at:
            self._fits.append(self._outage_fit(0))
        self._order = shortest_first(self._candidates)
        self._scan = Scan(resource, self._fits[:1], [], False)

    def decide(self) -> Generator[None, None, Outcome]:
        resource, batch, openings, order = self._resource, self._batch, self._openings, self._order
        # The ranks describe the batch whatever its mode and the settings, so the paper's scan always runs.
        yield from self._scan.run(order)
        if len(openings) > 1 and 1 < len(self._scan.accepted) < len(order) and not self._sampled:
            yield from self._repack()
        ranks, all_fit, cut = ranks_of(openings, order), len(self._scan.accepted) == len(order), None
        if batch.mode == "all_or_none" and not all_fit:
            cut = cut_of(resource, openings, order)

        closed = self._why_closed()
        if closed:
            self._refuse_all(closed)
        else:
            yield from self._apply_settings(all_fit)
        self._note_offered()

        accepted, rejected = self._scan.plan(), [offer for offer in batch.offers if offer.reason is not None]
        if rejected:
            fit = self._outage_fit(_RETRY_US) if resource.deserted_at else self._fits[-1]
            open_to_retry = [offer for offer in rejected if offer.reason != closed] if closed else rejected
            yield from make_counter_offers(resource, fit, open_to_retry)
            if not accepted and _refused_while_idle(openings, rejected):
                resource.samples.append(IdleRefusal())
        origins = {opening.lane.index: opening.origin for opening in openings}
        return Outcome(
            origins, accepted, rejected, self._order, ranks, cut, resource.is_cautious, self._sampled
        )

    def _repack(self) -> Slices:
        """Spreading jobs out is best for later batches, so pack only where that gains jobs of this one."""
        scan, order = self._scan, self._order
        if order[0].priority != order[-1].priority:
            return  # Packing counts jobs, and might trade a high one for two low ones.
        spread = len(scan.accepted)
        scan.retract()
        packed = yield from pack(self._openings, order)
        if len(packed) > spread:
            scan.preferred = packed
        yield from scan.run(order)

    def _why_closed(self) -> str | None:
        if self._resource.paused_indefinitely:
            return "paused"
        return (
            "no_worker" if self._resource.settings.require_worker and self._resource.is_unattended else None
        )

    def _apply_settings(self, all_fit: bool) -> Slices:
        """Scan again wherever the mode or the settings could make the answer differ from the paper's."""
        batch, quota = self._batch, min(self._most, self._places)
        if batch.mode == "partial":
            yield from self._rescan(densest_first(self._candidates))
        elif len(self._fits) > 1 or len(self._scan.accepted) >= quota or self._rules():
            yield from self._rescan(self._order)
        if batch.mode != "all_or_none" or len(self._scan.accepted) == len(batch.offers):
            return
        if self._replaces_together():
            yield from self._rescan(self._order, [offer.replaces for offer in self._order if offer.replaces])
        if len(self._scan.accepted) < len(batch.offers):
            over_quota = all_fit and len(batch.offers) > quota
            self._refuse_all(("limit" if self._most == quota else "full") if over_quota else "all_or_none")

    def _rescan(self, order: list[Offer], lifted: Sequence[Job] = ()) -> Iterator[None]:
        earlier, divisible = self._scan, self._batch.mode == "partial"
        earlier.retract()
        rules = [Quota(self._most, self._places), *self._rules()]
        self._order, self._scan = order, Scan(self._resource, self._fits, rules, divisible)
        if not divisible:
            self._scan.preferred = earlier.preferred
        for job in lifted:
            self._resource.waiting.remove(job)
        return self._scan.run(order)

    def _rules(self) -> list[Rule]:
        """Those that the resource's settings and state call for, fresh for one scan."""
        resource, settings, fit, rules = self._resource, self._resource.settings, self._fits[-1], list[Rule]()
        if len(self._openings) < settings.lanes and (overdue := _overdue_work(resource)):
            rules.append(Overdue(fit, overdue))
        if settings.policy == "reserve" and self._batch.mode != "partial":
            now = resource.calendar.open_time(resource.now)
            rules.append(Reserve(fit, Pressure(resource.forecast, now, settings.lanes)))
        return rules

    def _note_offered(self) -> None:
        resource, fit = self._resource, self._fits[-1]
        if resource.settings.policy == "reserve":
            offered = [(fit.work(fit.openings[0], offer), offer.due) for offer in self._candidates]
            now = resource.calendar.open_time(resource.now)
            resource.forecast = resource.forecast.after(offered, now, resource.settings.lanes)

    def _outage_fit(self, slip: int) -> Fit:
        """The last worker was lost, so a job must be on time even if none comes for as long again."""
        resource = self._resource
        back = (
            resource.now + max(resource.now - resource.deserted_at, resource.settings.worker_timeout) + slip
        )
        later = [Opening(resource, opening.lane, max(opening.origin, back)) for opening in self._openings]
        return self._fit(
            MarginFit(resource, later, "no_worker") if resource.is_cautious else Fit(later, "no_worker")
        )

    def _fit(self, fit: Fit) -> Fit:
        if self._sampled:
            fit.sample(_SAMPLE_LANES)
        return fit

    def _replaces_together(self) -> bool:
        return self._resource.version.replaces_together and any(offer.replaces for offer in self._candidates)

    def _refuse_all(self, reason: str) -> None:
        """A job that a margin or a policy refused keeps that reason, which the sender could not work out."""
        self._scan.retract()
        for offer in self._order:
            if offer.reason in (None, "no_room", "limit", "full"):
                offer.reason = reason


def _screened(resource: Resource, batch: Batch) -> list[Offer]:
    """Reject the expired and the duplicate, and return the rest."""
    running = {lane.state.run.id for lane in resource.lanes if lane.state.run}
    candidates, replacing = [], batch.replacing
    for offer in batch.offers:
        offer.due = resource.calendar.open_time(offer.deadline)
        waiting = resource.waiting.by_id.get(offer.id)
        offer.replaces = waiting if replacing else None
        if offer.deadline < resource.now:
            offer.reason = "expired"
        elif offer.id in running or waiting is not offer.replaces:
            offer.reason = "duplicate"
        else:
            candidates.append(offer)
    return candidates


def _overdue_work(resource: Resource) -> int:
    vacant = [lane for lane in resource.lanes if lane.state.vacant]
    return sum([lane.expected.work_through(resource.now - 1, INFINITY) for lane in vacant])


def _refused_while_idle(openings: list[Opening], rejected: list[Offer]) -> bool:
    return all(opening.idle for opening in openings) and any(offer.reason == "risky" for offer in rejected)
