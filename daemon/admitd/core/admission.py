"""Deciding one batch against a resource, in any mode. O(b log(n + b)) for b offers and n waiting jobs."""

from msgspec import Struct

from admitd.core.forecast import Reserve
from admitd.core.job import Offer
from admitd.core.orders import densest_first, shortest_first
from admitd.core.ranks import Tier, offered_work, tiers_of, tightest_gap
from admitd.core.resource import Resource
from admitd.core.scan import Scan
from admitd.core.settings import Mode


class Cut(Struct):
    """A time by which `demand` is due, which is more than there is time for."""

    threshold: int
    demand: int


class Outcome(Struct):
    origin: int
    accepted: list[Offer]  # in EDF order
    rejected: list[Offer]  # in batch order
    scanned: list[Offer]
    offered: int
    flow_rank: int
    threshold: int
    tiers: list[Tier]
    cut: Cut | None  # why an all-or-none batch does not fit


def admit(resource: Resource, offers: list[Offer], mode: Mode, max_accept: int | None) -> Outcome:
    waiting, origin = resource.waiting, resource.origin
    tree, overhead = waiting.tree, waiting.overhead
    scan = Scan(waiting, origin, resource.next_ticket)
    candidates = scan.screen(offers, resource.now, resource.running.job.id if resource.running else None)
    reserve = None
    if resource.settings.policy == "reserve":
        if resource.running or waiting:
            reserve = Reserve(resource.forecast, resource.now)
        resource.forecast = resource.forecast.after(candidates, resource.now, overhead)
    quota, over_quota = resource.settings.max_waiting - len(waiting), "full"
    if max_accept is not None and max_accept <= quota:
        quota, over_quota = max_accept, "limit"

    # The ranks describe the batch whatever its mode, so the plain scan always runs.
    scanned = shortest_first(candidates)
    gap_before = tree.room(origin)
    scan.take_whole(scanned, len(scanned), over_quota, None)
    tiers = tiers_of(scanned)
    offered = offered_work(scanned, overhead)
    gap, threshold = tightest_gap(tree, scanned, overhead, origin)
    cut = _cut(resource, scanned) if mode == "all_or_none" else None

    if mode == "partial":
        scan.retract()
        scanned = densest_first(candidates)
        scan.take_parts(scanned, quota, over_quota)
    elif reserve or len(scan.accepted) >= quota:
        scan.retract()
        scan.take_whole(scanned, quota, over_quota, reserve)
    if mode == "all_or_none" and len(scan.accepted) < len(offers):
        scan.refuse(scanned, "all_or_none" if cut or len(offers) <= quota else over_quota)

    accepted = scan.promise()
    resource.next_ticket += len(accepted)
    rejected = scan.counter_offer(offers)
    return Outcome(
        origin, accepted, rejected, scanned, offered, offered + gap - gap_before, threshold, tiers, cut
    )


def _cut(resource: Resource, scanned: list[Offer]) -> Cut | None:
    # Starting at a rejected deadline keeps out promises that were already late before it.
    since = min((offer.deadline for offer in scanned if offer.reason), default=None)
    if since is None:
        return None
    gap, threshold = tightest_gap(
        resource.waiting.tree, scanned, resource.waiting.overhead, max(since, resource.origin)
    )
    if gap >= resource.origin:  # Only a job of no length, due before the resource is free, was lost.
        gap, threshold = tightest_gap(resource.waiting.tree, scanned, resource.waiting.overhead, since)
    return Cut(threshold, threshold - gap)
