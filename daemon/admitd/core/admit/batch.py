"""Deciding one batch, in any mode. O(b lanes log(n + b)) for b offers and n waiting jobs."""

from collections.abc import Generator

from msgspec import Struct

from admitd.core.admit.margin import MarginFit
from admitd.core.admit.orders import densest_first, shortest_first
from admitd.core.admit.packing import pack
from admitd.core.admit.ranks import Cut, Ranks, cut_of, ranks_of
from admitd.core.admit.rules import Overdue, Quota, Reserve, Rule
from admitd.core.admit.scan import Scan
from admitd.core.job import Offer
from admitd.core.learn.durations import IdleRefusal
from admitd.core.learn.forecast import Pressure
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan.fit import Fit, Opening, open_to_jobs
from admitd.core.resource import Resource
from admitd.core.settings import Mode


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


def admit(resource: Resource, batch: Batch) -> Generator[None, None, Outcome]:
    """It yields between slices of a long batch. The resource is half changed until it returns."""
    openings, candidates = open_to_jobs(resource), _screened(resource, batch)
    fits = [Fit(openings, "no_room")]
    most = INFINITY if batch.max_accept is None else batch.max_accept
    places = resource.settings.max_waiting - len(resource.waiting)

    # The ranks describe the batch whatever its mode and the settings, so the paper's scan always runs.
    order = shortest_first(candidates)
    scan = Scan(resource, fits, [], False)
    yield from scan.run(order)
    if len(openings) > 1 and 1 < len(scan.accepted) < len(order):
        yield from _repack(scan, openings, order)
    ranks, all_fit = ranks_of(openings, order), len(scan.accepted) == len(order)
    cut = cut_of(resource, openings, order) if batch.mode == "all_or_none" and not all_fit else None

    if resource.is_cautious:
        fits = [*fits, MarginFit(resource, openings, "risky")]
    rules, divisible = _rules(resource, batch, fits[-1], candidates), batch.mode == "partial"
    if resource.paused_indefinitely:
        scan.retract()
        scan = Scan(resource, fits, [], False)
        _refuse(order, "paused")
    elif divisible or rules or len(fits) > 1 or len(scan.accepted) >= min(most, places):
        scan.retract()
        preferred, scan = scan.preferred, Scan(resource, fits, [Quota(most, places), *rules], divisible)
        order, scan.preferred = (densest_first(candidates), {}) if divisible else (order, preferred)
        yield from scan.run(order)
    if (
        batch.mode == "all_or_none"
        and len(scan.accepted) < len(batch.offers)
        and not resource.paused_indefinitely
    ):
        scan.retract()
        over_quota = all_fit and len(batch.offers) > min(most, places)
        _refuse(order, ("limit" if most <= places else "full") if over_quota else "all_or_none")

    accepted, rejected = scan.plan(), [offer for offer in batch.offers if offer.reason is not None]
    if rejected:
        yield from scan.make_counter_offers(rejected)
        if not accepted and _refused_while_idle(openings, rejected):
            resource.samples.append(IdleRefusal())
    origins = {opening.lane.index: opening.origin for opening in openings}
    return Outcome(origins, accepted, rejected, order, ranks, cut, resource.is_cautious)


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


def _rules(resource: Resource, batch: Batch, fit: Fit, candidates: list[Offer]) -> list[Rule]:
    """Those that the resource's settings and state call for."""
    settings, rules = resource.settings, list[Rule]()
    if len(fit.openings) < settings.lanes and (overdue := _overdue_work(resource)):
        rules.append(Overdue(fit, overdue))
    if settings.policy == "reserve":
        now = resource.calendar.open_time(resource.now)
        if batch.mode != "partial":
            rules.append(Reserve(fit, Pressure(resource.forecast, now, settings.lanes)))
        offered = [(fit.work(fit.openings[0], offer), offer.due) for offer in candidates]
        resource.forecast = resource.forecast.after(offered, now, settings.lanes)
    return rules


def _overdue_work(resource: Resource) -> int:
    vacant = [lane for lane in resource.lanes if lane.state.vacant]
    return sum([lane.expected.work_through(resource.now - 1, INFINITY) for lane in vacant])


def _repack(scan: Scan, openings: list[Opening], order: list[Offer]) -> Generator[None, None, None]:
    """Spreading jobs out is best for later batches, so pack them only where that gains some of this one."""
    if order[0].priority != order[-1].priority:
        return  # Packing counts jobs, and might trade a high one for two low ones.
    spread = len(scan.accepted)
    scan.retract()
    packed = yield from pack(openings, order)
    if len(packed) > spread:
        scan.preferred = packed
    yield from scan.run(order)


def _refuse(offers: list[Offer], reason: str) -> None:
    """A job that a margin or a policy refused keeps that reason, which the sender could not work out."""
    for offer in offers:
        if offer.reason != "reserved" and offer.reason != "risky":
            offer.reason = reason


def _refused_while_idle(openings: list[Opening], rejected: list[Offer]) -> bool:
    return all(opening.idle for opening in openings) and any(offer.reason == "risky" for offer in rejected)
