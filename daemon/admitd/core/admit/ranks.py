"""The flow rank and the tier ranks of a batch, read off the trees just after the paper's scan."""

from msgspec import Struct

from admitd.core.admit.orders import earliest_first
from admitd.core.job import Offer
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan.fit import Opening
from admitd.core.resource import Resource


class Tier:
    """The offers of one priority and duration.

    If some were lost on a single lane, only `capacity` of those due by `threshold` fit.
    """

    def __init__(self, priority: int, duration: int) -> None:
        self.priority = priority
        self.duration = duration
        self.offered = 0
        self.rank = 0
        self.threshold = -1
        self.capacity = 0


class Ranks(Struct):
    offered: int
    flow_rank: int  # How much of the offered work would fit if jobs could be split.
    threshold: int  # The time that limits it.
    tiers: list[Tier]


class Cut(Struct):
    """A time by which `demand` is due, which is `excess` more than there is time for."""

    threshold: int
    demand: int
    excess: int


def ranks_of(openings: list[Opening], scanned: list[Offer]) -> Ranks:
    offered, lane = 0, openings[0].lane
    for offer in scanned:
        offered += lane.cost(offer.length)
    gap, threshold = _tightest_gap(openings, scanned)
    return Ranks(offered, offered + gap - _gaps_from(openings, -1, -1), threshold, _tiers_of(scanned))


def cut_of(resource: Resource, openings: list[Opening], scanned: list[Offer]) -> Cut | None:
    """None where no one time shows the lack, as on a pool, or where it would count two versions of a job."""
    if resource.settings.lanes > 1 or any(offer.reason and offer.replaces for offer in scanned):
        return None
    [opening] = openings
    # Starting at a rejected deadline keeps out promises that were already late before it.
    since = min(offer.deadline for offer in scanned if offer.reason)
    gap, threshold = _tightest_gap([Opening(resource, opening.lane, max(since, opening.origin))], scanned)
    if gap >= opening.start:  # Only a job of no length, due before the resource is free, was lost.
        gap, threshold = _tightest_gap([Opening(resource, opening.lane, since)], scanned)
    excess = opening.start - gap
    return Cut(threshold, resource.calendar.open_time(threshold) - gap, excess) if excess > 0 else None


def _tiers_of(scanned: list[Offer]) -> list[Tier]:
    tiers: list[Tier] = []
    first = 0
    while first < len(scanned):
        offer = scanned[first]
        tier = Tier(offer.priority, offer.length)
        for position in range(first, len(scanned)):
            offer = scanned[position]
            if offer.length != tier.duration or offer.priority != tier.priority:
                break
            tier.offered += 1
            if offer.reason is None:
                tier.rank += 1
            else:
                tier.threshold = max(tier.threshold, offer.threshold)
        # Nothing of this length fits by a threshold once it has rejected a job, so the latest one binds.
        for position in range(first, first + tier.offered):
            offer = scanned[position]
            if offer.reason is None and offer.deadline <= tier.threshold:
                tier.capacity += 1
        tiers.append(tier)
        first += tier.offered
    return tiers


def _tightest_gap(openings: list[Opening], scanned: list[Offer]) -> tuple[int, int]:
    """The least sum of the lanes' gaps, and its time, were the rejected offers spread over them as well.

    What this is short of the least sum without them is the work that could not be done even if jobs could be
    split. No tree is written.
    """
    rejected = []
    for offer in scanned:
        if offer.reason is not None:
            rejected.append(offer)
    least, tight_from = _gaps_from(openings, -1, -1), -1
    if rejected:
        rejected = earliest_first(rejected)
        lane, total, work_through = openings[0].lane, 0, []
        for offer in rejected:
            total += lane.cost(offer.length)
            work_through.append(total)
        least, place = _first_least(openings, rejected, work_through, least)
        tight_from = rejected[place].deadline if place >= 0 else -1

    threshold = INFINITY
    for opening in openings:
        tree, since = opening.lane.tree, max(tight_from, opening.origin)
        due = opening.lane.measure.calendar.open_time(since)
        threshold = min(threshold, tree.bottleneck(since, due, tree.room(since, due)))
    return least, threshold


def _first_least(
    openings: list[Opening], rejected: list[Offer], work_through: list[int], least: int
) -> tuple[int, int]:
    """The least gap at a rejected deadline and the first place with it, or `least` and -1 if none is less.

    The lanes' gaps and the rejected work both rise with the deadline, so a range's ends bound all within it.
    """
    place, ranges = -1, [(0, len(rejected) - 1)]
    while ranges:
        low, high = ranges.pop()
        offer = rejected[low]
        bound = _gaps_from(openings, offer.deadline, offer.due) - work_through[high]
        if bound > least or (bound == least and low > place):
            continue
        if low == high:
            least, place = bound, low
        else:
            middle = (low + high) // 2
            ranges += [(low, middle), (middle + 1, high)]
    return least, place


def _gaps_from(openings: list[Opening], deadline: int, due: int) -> int:
    total = 0
    for opening in openings:
        total += opening.lane.tree.room(max(deadline, opening.origin), max(due, opening.start))
    return total
