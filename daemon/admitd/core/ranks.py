"""The flow rank and the tier ranks of a batch, read off the trees just after a plain greedy scan."""

from admitd.core import tree
from admitd.core.calendar import Calendar
from admitd.core.job import Offer
from admitd.core.opening import Opening
from admitd.core.orders import earliest_first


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


def tiers_of(scanned: list[Offer]) -> list[Tier]:
    tiers: list[Tier] = []
    first = 0
    while first < len(scanned):
        offer = scanned[first]
        tier = Tier(offer.priority, offer.duration)
        for position in range(first, len(scanned)):
            offer = scanned[position]
            if offer.duration != tier.duration or offer.priority != tier.priority:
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


def offered_work(offers: list[Offer], overhead: int) -> int:
    work = 0
    for offer in offers:
        work += offer.duration + overhead
    return work


def least_gap(openings: list[Opening]) -> int:
    """Each lane's least gap from its origin on, summed."""
    return _gaps_from(openings, -1, -1)


def tightest_gap(
    openings: list[Opening], scanned: list[Offer], overhead: int, calendar: Calendar
) -> tuple[int, int]:
    """The least sum of the lanes' gaps, and its time, were the rejected offers spread over them as well.

    What this is short of `least_gap` is the work that could not be done even if jobs could be split. Rejected
    work only mounts with time, so each rejected deadline needs one query a lane and no tree is written.
    """
    rejected = []
    for offer in scanned:
        if offer.reason is not None:
            rejected.append(offer)

    least = least_gap(openings)
    tight_from = -1
    rejected_work = 0
    for offer in earliest_first(rejected):
        rejected_work += offer.duration + overhead
        gap = _gaps_from(openings, offer.deadline, offer.due) - rejected_work
        if gap < least:
            least, tight_from = gap, offer.deadline

    threshold = tree.C_INFINITY
    for opening in openings:
        since = max(tight_from, opening.origin)
        due = calendar.open_time(since)
        threshold = min(threshold, opening.tree.bottleneck(since, due, opening.tree.room(since, due)))
    return least, threshold


def _gaps_from(openings: list[Opening], deadline: int, due: int) -> int:
    total = 0
    for opening in openings:
        total += opening.tree.room(max(deadline, opening.origin), max(due, opening.start))
    return total
