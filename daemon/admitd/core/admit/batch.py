"""Deciding one batch, in any mode. O(b lanes log(n + b)) for b offers and n waiting jobs."""

from collections.abc import Callable, Generator, Iterator, Sequence

from msgspec import Struct

from admitd.core.admit.groups import form_groups
from admitd.core.admit.margin import MarginFit
from admitd.core.admit.orders import densest_first, most_urgent_first, shortest_first
from admitd.core.admit.packing import pack
from admitd.core.admit.policy import Policy, shorten
from admitd.core.admit.ranks import Cut, Ranks, cut_of, ranks_of
from admitd.core.admit.rules import Overdue, Rule
from admitd.core.admit.scan import Quota, Scan
from admitd.core.admit.screening import are_alike_and_in_edf_order, last_resorts, screen
from admitd.core.admit.value import Valuation, worth
from admitd.core.admit.verdicts import Explainer, timed
from admitd.core.errors import InputError
from admitd.core.job import Job, Offer
from admitd.core.learn.durations import IdleRefusal
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan.fit import Fit, Opening, open_to_jobs
from admitd.core.resource import Resource
from admitd.core.settings import Mode

Slices = Generator[None, None, None]

_SAMPLE_LANES = 4
_SAMPLE_ORDERED_LANES = 16  # Gaps differ more from lane to lane than room does.
_LEAST_SAMPLED_LANES = 32
_OVERDUE_JOBS = 32  # Looked at on a vacant lane, where its tree cannot tell which jobs count.
_RETRY_US = 500_000  # A retry takes a moment, in which an outage grows.


class Batch(Struct):
    offers: list[Offer]
    mode: Mode = "whole"
    max_accept: int | None = None
    replacing: bool = False
    has_finished: Callable[[str], bool] = lambda _job: False  # Of one that no longer waits or runs.


class Outcome(Struct, kw_only=True):
    origins: dict[int, int]  # Of the lanes that took part.
    origin: int  # The earliest.
    finished: list[str]  # Jobs named in `after` that had finished already.
    cautious: bool
    sampled: bool  # Jobs were tried on samples of the lanes.
    accepted: list[Offer] = []  # In EDF order.
    rejected: list[Offer] = []  # In the batch's order.
    scanned: list[Offer] = []
    moved: list[str] = []  # Promises that were placed anew, behind a job that was replaced.
    offered: int = 0
    ranks: Ranks | None = None  # None where they have no meaning.
    cut: Cut | None = None  # Why an all-or-none batch does not fit.
    value: float | None = None  # Of the accepted, where value is maximized,
    value_bound: float | None = None  # and the most that any choice could have had.


def admit(resource: Resource, batch: Batch) -> Generator[None, None, Outcome]:
    """It yields between slices of a long batch. The resource is half changed until it returns.

    Raises InputError for links that no plan could honour.
    """
    return _Admission(resource, batch).decide()


class _Admission:
    def __init__(self, resource: Resource, batch: Batch) -> None:
        self._resource, self._batch = resource, batch
        self._openings = open_to_jobs(resource)
        if resource.settings.machines and len(self._openings) < resource.settings.lanes:
            self._openings += last_resorts(resource, self._openings, batch.offers)
        self._finished: list[str] = []
        if resource.settings.learns_lengths and batch.mode != "partial":
            shorten(resource, batch.offers)
        self._units, is_plain = batch.offers, screen(resource, batch.offers, batch.replacing, self._openings)
        if not is_plain:
            self._units, self._finished = form_groups(resource, batch.offers, batch.has_finished)
        self._candidates = [unit for unit in self._units if unit.reason is None]
        if batch.mode == "partial" and (group := next((unit for unit in self._units if unit.stages), None)):
            raise InputError(f"mode: {group.id!r} is linked to other jobs, so it cannot be granted in part")
        self._is_plain_edf = is_plain and are_alike_and_in_edf_order(self._openings)
        self._most = INFINITY if batch.max_accept is None else batch.max_accept
        self._places = resource.settings.max_waiting - len(resource.waiting)
        lanes = len(self._openings)
        self._sampled = (
            lanes >= _LEAST_SAMPLED_LANES and lanes * len(batch.offers) > resource.version.most_trials
        )
        self._fits = [self._fit(Fit(self._openings, "no_room"))]
        if resource.is_cautious:
            self._fits.append(self._fit(MarginFit(resource, self._openings, "risky")))
        if resource.deserted_at or (resource.settings.machines and self._lost_machines()):
            self._fits.append(self._outage_fit(0))
        self._policy = None
        if resource.settings.policy == "reserve" or resource.settings.shares:
            self._policy = Policy(
                resource, self._fits[-1], _jobs_of(self._candidates), batch.mode == "partial"
            )
        self._order = shortest_first(self._candidates)
        self._scan = Scan(resource, self._fits[:1], [], False)

    def decide(self) -> Generator[None, None, Outcome]:
        resource, offers = self._resource, self._batch.offers
        outcome = Outcome(
            origins={opening.lane.index: opening.origin for opening in self._openings},
            origin=min([opening.origin for opening in self._fits[0].usual]),
            finished=self._finished,
            cautious=resource.is_cautious,
            sampled=self._sampled,
        )
        yield from self._scan_as_the_paper_does(outcome)

        if self._policy:
            yield from self._policy.prepare()
        if closed := self._why_closed():
            self._refuse_all(closed)
        elif self._may_differ_from_the_paper():
            yield from self._apply_settings()
        if resource.settings.maximize == "value":
            bound = 0.0 if closed else (yield from self._maximize_value())
            outcome.value = worth(self._scan.accepted)
            outcome.value_bound = max(bound, outcome.value)
        resource.waiting.restore_edf()

        outcome.accepted = timed(resource, self._scan.accepted, outcome.origins)
        outcome.scanned = self._order if self._is_plain_edf else _jobs_of(self._order)
        if self._scan.followers:
            outcome.moved = [follower.id for follower in self._scan.followers]
        if len(outcome.accepted) < len(offers):
            outcome.rejected = [offer for offer in offers if offer.reason is not None]
            yield from self._explain(closed)
            if not outcome.accepted and _refused_while_idle(self._openings, outcome.rejected):
                resource.samples.append(IdleRefusal())
        if self._policy:
            yield from self._policy.conclude()
        return outcome

    def _scan_as_the_paper_does(self, outcome: Outcome) -> Slices:
        """This always runs, since the ranks describe the batch whatever its mode and the settings."""
        scan, openings, order = self._scan, self._openings, self._order
        yield from scan.run(order)
        if not self._is_plain_edf:
            outcome.offered = sum(job.duration + self._resource.settings.overhead for job in _jobs_of(order))
            return
        if len(openings) > 1 and 1 < len(scan.accepted) < len(order) and not self._sampled:
            yield from self._repack()
        outcome.ranks = ranks_of(openings, order)
        outcome.offered = outcome.ranks.offered
        if self._batch.mode == "all_or_none" and len(scan.accepted) < len(order):
            outcome.cut = cut_of(self._resource, openings, order)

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

    def _may_differ_from_the_paper(self) -> bool:
        return self._batch.mode != "whole" or not self._is_plain_edf or self._is_restrained()

    def _is_restrained(self) -> bool:
        """Whether anything but room might refuse a job."""
        reaches_quota = len(self._scan.accepted) >= min(self._most, self._places)
        return len(self._fits) > 1 or reaches_quota or bool(self._rules())

    def _apply_settings(self) -> Slices:
        """Scan again, in the mode's order and under every fit and rule."""
        batch, quota = self._batch, min(self._most, self._places)
        all_fit = not self._rejects_any()
        if batch.mode == "partial":
            yield from self._rescan(densest_first(self._candidates))
        else:
            if self._is_restrained():
                yield from self._rescan(self._order)
            if (
                not (self._is_plain_edf or self._sampled)
                and len(self._candidates) > 1
                and self._rejects_any()
            ):
                yield from self._keep_the_better(most_urgent_first(self._candidates))
        if batch.mode != "all_or_none" or len(self._scan.accepted) == len(batch.offers):
            return
        if self._resource.version.replaces_together and (old := self._unlinked_old_versions()):
            yield from self._rescan(self._order, old)
        if len(self._scan.accepted) < len(batch.offers):
            over_quota = all_fit and len(batch.offers) > quota
            self._refuse_all(("limit" if self._most == quota else "full") if over_quota else "all_or_none")

    def _keep_the_better(self, order: list[Offer]) -> Slices:
        """Beyond the paper's problem, shortest first is not always best."""
        earlier, merit = self._order, self._merit()
        yield from self._rescan(order)
        if self._merit() <= merit:
            yield from self._rescan(earlier)

    def _merit(self) -> list[int]:
        """The jobs accepted of each priority, from the highest down."""
        counts = dict.fromkeys(sorted({offer.priority for offer in self._batch.offers}, reverse=True), 0)
        for offer in self._scan.accepted:
            counts[offer.priority] += 1
        return list(counts.values())

    def _maximize_value(self) -> Generator[None, None, float]:
        """Scan again for the most value, unless every job is in. Returns a bound on it."""
        scan, mode, accepted = self._scan, self._batch.mode, self._scan.accepted
        if not self._rejects_any() and all(offer.granted == offer.duration for offer in accepted):
            return 0
        most = self._most if self._batch.replacing else max(0, min(self._most, self._places))
        valuation = Valuation(
            self._order, _jobs_of(self._order), self._fits[0], self._fits[-1], most, self._is_plain_edf
        )
        scan.retract()
        yield from valuation.measure(mode == "partial")
        if mode == "partial":
            yield from self._rescan(self._order)
        elif mode == "whole" and len(self._order) > 1:
            yield from valuation.search(self._rescan_on, (self._order, scan.preferred), accepted)
        return valuation.bound

    def _rescan_on(self, order: list[Offer], preferred: dict[str, Opening]) -> Iterator[None]:
        self._scan.preferred = preferred
        return self._rescan(order)

    def _unlinked_old_versions(self) -> list[Job]:
        named = {name for offer in self._batch.offers for name in offer.terms.blocked_by}
        return [offer.replaces for offer in self._order if offer.replaces and offer.id not in named]

    def _rejects_any(self) -> bool:
        return any(unit.reason for unit in self._order)

    def _explain(self, closed: str | None) -> Iterator[None]:
        strictest = self._outage_fit(_RETRY_US) if self._fits[-1].reason == "no_worker" else self._fits[-1]
        rejected = [unit for unit in self._units if unit.reason is not None and unit.reason != closed]
        by_value = self._resource.settings.maximize == "value" and self._batch.mode == "whole"
        in_papers_order = self._is_plain_edf and (self._sampled or not by_value)
        for offer in _jobs_of(rejected) if self._sampled and not self._is_plain_edf else ():
            if offer.reason == "no_room":  # A proof would need every lane.
                offer.reason = "no_place"
        return Explainer(self._resource, strictest, None if in_papers_order else self._fits[0]).run(rejected)

    def _rescan(self, order: list[Offer], lifted: Sequence[Job] = ()) -> Iterator[None]:
        earlier, divisible = self._scan, self._batch.mode == "partial"
        earlier.retract()
        rules = self._rules()
        if len(self._batch.offers) > min(self._most, self._places):
            rules.insert(0, Quota(self._most, self._places))
        self._order, self._scan = order, Scan(self._resource, self._fits, rules, divisible)
        if not divisible:
            self._scan.preferred = earlier.preferred
        for job in lifted:
            self._resource.waiting.remove(job)
        return self._scan.run(order)

    def _rules(self) -> list[Rule]:
        """Those that the resource's settings and state call for, fresh for one scan."""
        resource, settings, fit = self._resource, self._resource.settings, self._fits[-1]
        rules: list[Rule] = []
        if len(fit.usual) < settings.lanes and (overdue := _overdue_work(resource, fit.usual)):
            rules.append(Overdue(fit, overdue))
        return rules + self._policy.rules() if self._policy else rules

    def _lost_machines(self) -> dict[str | None, int]:
        """When each lost its last worker, of those that this batch may have to use."""
        lanes = [opening.lane for opening in self._openings if opening.last_resort]
        return {lane.measure.machine: lane.state.lost_at for lane in lanes if lane.state.lost_at}

    def _outage_fit(self, slip: int) -> Fit:
        """The last worker was lost, so a job must be on time even if none comes for as long again."""
        resource, lost, later = self._resource, self._lost_machines(), []
        for opening in self._openings:
            since = resource.deserted_at or lost.get(opening.lane.measure.machine)
            back = (
                resource.now + max(resource.now - since, resource.settings.worker_timeout) + slip
                if since
                else 0
            )
            later.append(Opening(resource, opening.lane, max(opening.origin, back)))
            later[-1].last_resort = opening.last_resort
        fit = MarginFit(resource, later, "no_worker") if resource.is_cautious else Fit(later, "no_worker")
        return self._fit(fit)

    def _fit(self, fit: Fit) -> Fit:
        if self._sampled:
            fit.sample(
                _SAMPLE_LANES if self._is_plain_edf else _SAMPLE_ORDERED_LANES, len(self._batch.offers)
            )
        return fit

    def _refuse_all(self, reason: str) -> None:
        """A job that a margin or a policy refused keeps that reason, which the sender could not work out."""
        self._scan.retract()
        for offer in self._order if self._is_plain_edf else [*_jobs_of(self._order), *self._order]:
            if (
                offer.reason in (None, "no_room", "limit", "full")
                or offer.stages
                or reason == self._why_closed()
            ):
                offer.reason, offer.because = reason, None


def _jobs_of(units: list[Offer]) -> list[Offer]:
    return [job for unit in units for job in unit.stages or (unit,)]


def _overdue_work(resource: Resource, openings: list[Opening]) -> int:
    """On vacant lanes, of the jobs that a lane with a worker could start."""
    work = 0
    for lane in resource.lanes:
        if lane.state.vacant and (lane.is_ordered() or resource.settings.machines):
            for job in lane.in_order.islice(0, _OVERDUE_JOBS):
                can_start = not job.terms.blocked_by and any(
                    each.lane.can_run(job.terms.needs) for each in openings
                )
                if job.deadline < resource.now and can_start:
                    work += lane.cost(job.length()) + job.terms.padding
        elif lane.state.vacant:
            work += lane.expected.work_through(resource.now - 1, INFINITY)
    return work


def _refused_while_idle(openings: list[Opening], rejected: list[Offer]) -> bool:
    return all(opening.idle for opening in openings) and any(offer.reason == "risky" for offer in rejected)
