"""Deciding one batch, in any mode. O(b lanes log(n + b)) for b offers and n waiting jobs."""

from msgspec import Struct

from admitd.core.caution import Caution
from admitd.core.experience import EmptyRefusal
from admitd.core.forecast import Reserve
from admitd.core.job import Offer
from admitd.core.moves import overdue_work
from admitd.core.opening import Opening
from admitd.core.orders import densest_first, shortest_first
from admitd.core.packing import pack
from admitd.core.ranks import Tier, least_gap, offered_work, tiers_of, tightest_gap
from admitd.core.resource import INDEFINITELY, Resource
from admitd.core.scan import Scan
from admitd.core.settings import Mode
from admitd.core.tree import INFINITY


class Cut(Struct):
    """A time by which `demand` is due, which is `excess` more than there is time for."""

    threshold: int
    demand: int
    excess: int


class Outcome(Struct):
    origins: dict[int, int]  # of the lanes that took part
    accepted: list[Offer]  # in EDF order
    rejected: list[Offer]  # in batch order
    scanned: list[Offer]
    offered: int
    flow_rank: int
    threshold: int
    tiers: list[Tier]
    cut: Cut | None  # why an all-or-none batch does not fit
    cautious: bool


def admit(
    resource: Resource, offers: list[Offer], mode: Mode, max_accept: int | None, replacing: bool
) -> Outcome:
    settings = resource.settings
    openings = [Opening(lane, resource.origin(lane), resource.calendar) for lane in resource.open_lanes()]
    scan = Scan(resource, openings)
    candidates = scan.screen(offers, resource.now, replacing)

    # The ranks describe the batch whatever its mode, so the plain scan always runs.
    scanned = shortest_first(candidates)
    scan.take(scanned, True)
    if len(openings) > 1 and 1 < len(scan.accepted) < len(scanned):
        _repack(scan, openings, scanned, settings.overhead)
    all_fit = len(scan.accepted) == len(scanned)
    tiers, offered = tiers_of(scanned), offered_work(scanned, settings.overhead)
    gap, threshold = tightest_gap(openings, scanned, settings.overhead, resource.calendar)
    flow_rank = offered + gap - least_gap(openings)
    cut = _cut(resource, openings, scanned) if mode == "all_or_none" and not all_fit else None

    caution = Caution(resource) if resource.is_cautious else None
    reserve = _reserve(resource, candidates, caution) if settings.policy == "reserve" else None
    most = INFINITY if max_accept is None else max_accept
    places = settings.max_waiting - len(resource.waiting)
    owed = overdue_work(resource) if len(openings) < settings.lanes else 0
    scan.restrain(most, places, owed, None if mode == "partial" else reserve, caution)
    if resource.paused_until == INDEFINITELY:
        scan.refuse(scanned, "paused")
    else:
        if mode == "partial" or owed or reserve or caution or len(scan.accepted) >= min(most, places):
            scan.retract()
            scanned = densest_first(candidates) if mode == "partial" else scanned
            scan.take(scanned, mode != "partial")
        if mode == "all_or_none" and len(scan.accepted) < len(offers):
            over_quota = all_fit and len(offers) > min(most, places)
            scan.refuse(scanned, ("limit" if most <= places else "full") if over_quota else "all_or_none")

    accepted = scan.promise()
    resource.next_ticket += len(accepted)
    rejected = scan.counter_offer(offers)
    if caution and not accepted and _refused_while_empty(openings, rejected):
        resource.lessons.append(EmptyRefusal())
    origins = {opening.lane.index: opening.origin for opening in openings}
    return Outcome(
        origins, accepted, rejected, scanned, offered, flow_rank, threshold, tiers, cut, caution is not None
    )


def _refused_while_empty(openings: list[Opening], rejected: list[Offer]) -> bool:
    return all(opening.idle for opening in openings) and any(offer.reason == "risky" for offer in rejected)


def _repack(scan: Scan, openings: list[Opening], scanned: list[Offer], overhead: int) -> None:
    """Spreading jobs out is best for later batches, so pack them only where that gains some of this one."""
    if scanned[0].priority != scanned[-1].priority:
        return  # Packing counts jobs, and might trade a high one for two low ones.
    spread = len(scan.accepted)
    scan.retract()
    packed = pack(openings, scanned, overhead)
    if len(packed) > spread:
        scan.preferred = packed
    scan.take(scanned, True)


def _reserve(resource: Resource, candidates: list[Offer], caution: Caution | None) -> Reserve:
    """What to hold back from this batch, which then joins the forecast."""
    now, settings = resource.calendar.open_time(resource.now), resource.settings
    reserve = Reserve(resource.forecast, now, settings.lanes)
    offered = [
        (caution.expected(offer) if caution else offer.duration + settings.overhead, offer.due)
        for offer in candidates
    ]
    resource.forecast = resource.forecast.after(offered, now, settings.lanes)
    return reserve


def _cut(resource: Resource, openings: list[Opening], scanned: list[Offer]) -> Cut | None:
    """None where no one time shows the lack, as on a pool, or where it would count two versions of a job."""
    if resource.settings.lanes > 1 or any(offer.reason and offer.replaces for offer in scanned):
        return None
    [opening], calendar = openings, resource.calendar

    def tightest_from(since: int) -> tuple[int, int]:
        later = [Opening(opening.lane, since, calendar)]
        return tightest_gap(later, scanned, resource.settings.overhead, calendar)

    # Starting at a rejected deadline keeps out promises that were already late before it.
    since = min(offer.deadline for offer in scanned if offer.reason)
    gap, threshold = tightest_from(max(since, opening.origin))
    if gap >= opening.start:  # Only a job of no length, due before the resource is free, was lost.
        gap, threshold = tightest_from(since)
    excess = opening.start - gap
    return Cut(threshold, calendar.open_time(threshold) - gap, excess) if excess > 0 else None
