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
from admitd.core.admit.value import Valuation, worth
from admitd.core.admit.verdicts import Explainer, timed
from admitd.core.errors import InputError
from admitd.core.job import PLAIN, Job, Offer
from admitd.core.learn.durations import IdleRefusal
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan.fit import Fit, Opening, count_in_open_time, open_to_jobs
from admitd.core.resource import Resource
from admitd.core.settings import Mode

Slices = Generator[None, None, None]

_SAMPLE_LANES = 16
_OVERDUE_JOBS = 32  # Looked at on an ordered lane, whose overdue jobs need not be its first.
_RETRY_US = 500_000  # A retry takes a moment, in which an outage grows.


class Batch(Struct):
    offers: list[Offer]
    mode: Mode = "whole"
    max_accept: int | None = None
    replacing: bool = False
    has_finished: Callable[[str], bool] = lambda _job: False  # Of one that no longer waits or runs.


class Outcome(Struct):
    origins: dict[int, int]  # Of the lanes that took part.
    accepted: list[Offer]  # In EDF order.
    rejected: list[Offer]  # In the batch's order.
    scanned: list[Offer]
    offered: int
    ranks: Ranks | None  # None where they have no meaning.
    cut: Cut | None  # Why an all-or-none batch does not fit.
    cautious: bool
    sampled: bool  # Jobs were tried on samples of the lanes.
    finished: list[str]  # Jobs named in `after` that had finished already.
    moved: list[str]  # Promises that were placed anew, behind a job that was replaced.
    value: float | None  # Of the accepted, where value is maximized,
    value_bound: float | None  # and the most that any choice could have had.


def admit(resource: Resource, batch: Batch) -> Generator[None, None, Outcome]:
    """It yields between slices of a long batch. The resource is half changed until it returns.

    Raises InputError for links that no plan could honour.
    """
    return _Admission(resource, batch).decide()


class _Admission:
    def __init__(self, resource: Resource, batch: Batch) -> None:
        self._resource, self._batch = resource, batch
        self._openings = open_to_jobs(resource)
        self._finished: list[str] = []
        if resource.settings.learns_lengths and batch.mode != "partial":
            shorten(resource, batch.offers)
        self._units, is_plain = batch.offers, _screen(resource, batch, self._openings)
        if not is_plain:
            self._units, self._finished = form_groups(resource, batch.offers, batch.has_finished)
        self._candidates = [unit for unit in self._units if unit.reason is None]
        if batch.mode == "partial" and (group := next((unit for unit in self._units if unit.stages), None)):
            raise InputError(f"mode: {group.id!r} is linked to other jobs, so it cannot be granted in part")
        self._is_papers = is_plain and _are_alike_and_in_edf_order(self._openings)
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
        self._policy = None
        if resource.settings.policy == "reserve" or resource.settings.shares:
            self._policy = Policy(
                resource, self._fits[-1], _jobs_of(self._candidates), batch.mode == "partial"
            )
        self._order = shortest_first(self._candidates)
        self._scan = Scan(resource, self._fits[:1], [], False)

    def decide(self) -> Generator[None, None, Outcome]:
        resource, batch, openings, order = self._resource, self._batch, self._openings, self._order
        ranks = cut = None
        # The ranks describe the batch whatever its mode and the settings, so the paper's scan always runs.
        yield from self._scan.run(order)
        if self._is_papers:
            if len(openings) > 1 and 1 < len(self._scan.accepted) < len(order) and not self._sampled:
                yield from self._repack()
            ranks = ranks_of(openings, order)
            if batch.mode == "all_or_none" and len(self._scan.accepted) < len(order):
                cut = cut_of(resource, openings, order)

        if self._policy:
            yield from self._policy.prepare()
        closed = self._why_closed()
        if closed:
            self._refuse_all(closed)
        else:
            yield from self._apply_settings()
        value = bound = None
        if resource.settings.maximize == "value":
            bound = 0.0 if closed else (yield from self._maximize_value())
            value = worth(self._scan.accepted)
            bound = max(bound, value)
        resource.waiting.restore_edf()

        origins = {opening.lane.index: opening.origin for opening in openings}
        accepted = timed(resource, self._scan.accepted, origins)
        rejected = [offer for offer in batch.offers if offer.reason is not None]
        if rejected:
            yield from self._explain(closed)
            if not accepted and _refused_while_idle(openings, rejected):
                resource.samples.append(IdleRefusal())
        if self._policy:
            yield from self._policy.conclude()
        scanned = self._order if self._is_papers else _jobs_of(self._order)
        offered = (
            ranks.offered if ranks else sum(job.duration + resource.settings.overhead for job in scanned)
        )
        moved = [follower.id for follower in self._scan.followers]
        flags = resource.is_cautious, self._sampled
        return Outcome(
            origins,
            accepted,
            rejected,
            scanned,
            offered,
            ranks,
            cut,
            *flags,
            self._finished,
            moved,
            value,
            bound,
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

    def _apply_settings(self) -> Slices:
        """Scan again wherever the mode or the settings could make the answer differ from the paper's."""
        batch, quota = self._batch, min(self._most, self._places)
        all_fit = not self._rejects_any()
        if batch.mode == "partial":
            yield from self._rescan(densest_first(self._candidates))
        else:
            if len(self._fits) > 1 or len(self._scan.accepted) >= quota or self._rules():
                yield from self._rescan(self._order)
            for order in self._other_orders():
                yield from self._keep_the_better(order)
        if batch.mode != "all_or_none" or len(self._scan.accepted) == len(batch.offers):
            return
        if self._resource.version.replaces_together and (old := self._unlinked_old_versions()):
            yield from self._rescan(self._order, old)
        if len(self._scan.accepted) < len(batch.offers):
            over_quota = all_fit and len(batch.offers) > quota
            self._refuse_all(("limit" if self._most == quota else "full") if over_quota else "all_or_none")

    def _other_orders(self) -> list[list[Offer]]:
        """Where shortest first is not known to be best, those that may do better."""
        if self._is_papers or len(self._candidates) < 2 or not self._rejects_any():
            return []
        return [most_urgent_first(self._candidates)]

    def _keep_the_better(self, order: list[Offer]) -> Slices:
        earlier, merit = self._order, self._merit()
        yield from self._rescan(order)
        if self._merit() <= merit:
            yield from self._rescan(earlier)

    def _merit(self) -> list[float]:
        """The jobs accepted of each priority, from the highest down."""
        counts = dict.fromkeys(sorted({offer.priority for offer in self._batch.offers}, reverse=True), 0.0)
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
            self._order, _jobs_of(self._order), self._fits[0], self._fits[-1], most, self._is_papers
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
        strictest = self._outage_fit(_RETRY_US) if self._resource.deserted_at else self._fits[-1]
        rejected = [unit for unit in self._units if unit.reason is not None and unit.reason != closed]
        by_value = self._resource.settings.maximize == "value" and self._batch.mode == "whole"
        in_papers_order = self._is_papers and (self._sampled or not by_value)
        return Explainer(self._resource, strictest, None if in_papers_order else self._fits[0]).run(rejected)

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
        return rules + self._policy.rules() if self._policy else rules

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

    def _refuse_all(self, reason: str) -> None:
        """A job that a margin or a policy refused keeps that reason, which the sender could not work out."""
        self._scan.retract()
        for offer in self._order if self._is_papers else [*_jobs_of(self._order), *self._order]:
            if (
                offer.reason in (None, "no_room", "limit", "full")
                or offer.stages
                or reason == self._why_closed()
            ):
                offer.reason, offer.because = reason, None


def _screen(resource: Resource, batch: Batch, openings: list[Opening]) -> bool:
    """Reject what no scan could accept. Returns whether the jobs are all the paper's kind."""
    running = {lane.state.run.id for lane in resource.lanes if lane.state.run}
    is_plain, replacing, lacking = True, batch.replacing, {}
    for offer in batch.offers:
        count_in_open_time(resource, offer)
        waiting = resource.waiting.by_id.get(offer.id)
        offer.replaces = waiting if replacing else None
        if offer.deadline < resource.now:
            offer.reason = "expired"
        elif offer.id in running or waiting is not offer.replaces:
            offer.reason = "duplicate"
        elif offer.needs is not None:
            if offer.needs not in lacking:
                lacking[offer.needs] = _why_no_lane(resource, openings, offer.needs)
            offer.reason = lacking[offer.needs]
        if offer.not_before or offer.needs is not None or (offer.terms is not PLAIN and offer.terms.after):
            is_plain = False
        if offer.replaces is not None and offer.id in resource.waiting.successors:
            is_plain = False
    return is_plain


def _why_no_lane(resource: Resource, openings: list[Opening], needs: frozenset[str]) -> str | None:
    if any(opening.lane.can_run(needs) for opening in openings):
        return None
    lanes = resource.lanes[: resource.settings.lanes]
    return "no_worker" if any(lane.can_run(needs) for lane in lanes) else "no_machine"


def _are_alike_and_in_edf_order(openings: list[Opening]) -> bool:
    first = openings[0]
    for opening in openings:
        if opening.lane.is_ordered() or opening.lane.measure.speed != first.lane.measure.speed:
            return False
    return True


def _jobs_of(units: list[Offer]) -> list[Offer]:
    return [job for unit in units for job in unit.stages or (unit,)]


def _overdue_work(resource: Resource) -> int:
    work = 0
    for lane in resource.lanes:
        if lane.state.vacant and lane.is_ordered():
            firsts = [job for job in lane.in_order.islice(0, _OVERDUE_JOBS) if job.deadline < resource.now]
            work += sum([lane.cost(job.length()) + job.terms.padding for job in firsts])
        elif lane.state.vacant:
            work += lane.expected.work_through(resource.now - 1, INFINITY)
    return work


def _refused_while_idle(openings: list[Opening], rejected: list[Offer]) -> bool:
    return all(opening.idle for opening in openings) and any(offer.reason == "risky" for offer in rejected)
