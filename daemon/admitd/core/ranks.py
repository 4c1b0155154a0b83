"""The flow rank and the tier ranks of a batch, read off the tree just after a plain greedy scan."""

from admitd.core.job import Offer
from admitd.core.orders import earliest_first
from admitd.core.tree import WorkTree


class Tier:
    """The offers of one duration. If some were lost, only `capacity` of those due by `threshold` fit."""

    def __init__(self, duration: int) -> None:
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
        tier = Tier(offer.duration)
        for position in range(first, len(scanned)):
            offer = scanned[position]
            if offer.duration != tier.duration:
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


def tightest_gap(tree: WorkTree, scanned: list[Offer], overhead: int, since: int) -> tuple[int, int]:
    """The least gap from `since` on, and its time, were the rejected offers in the tree as well.

    The flow rank of a set is its work plus this gap minus the origin. Rejected work only mounts with
    time, so each rejected deadline needs one `room` query and the tree is never written.
    """
    rejected = []
    for offer in scanned:
        if offer.reason is not None:
            rejected.append(offer)

    least = tree.room(since)
    tight_from = since
    rejected_work = 0
    for offer in earliest_first(rejected):
        rejected_work += offer.duration + overhead
        deadline = max(offer.deadline, since)
        gap = tree.room(deadline) - rejected_work
        if gap < least:
            least, tight_from = gap, deadline
    return least, tree.bottleneck(tight_from, tree.room(tight_from))
