"""A tighter way to spread an overfull batch over several lanes. Finding the best one is NP-hard."""

import heapq
from collections.abc import Generator

from admitd.core.job import Offer
from admitd.core.plan.fit import Opening

_TRIALS_PER_SLICE = 16_384


def pack(openings: list[Opening], offers: list[Offer]) -> Generator[None, None, dict[str, Opening]]:
    """Lanes for those offers that it finds room for, by id. It only reads the trees.

    This is Moore and Hodgson's rule for a pool. Take the offers by deadline, and put each on the lane that it
    fills best. One that fits nowhere takes the place of the longest so far, if that is longer.
    """
    loads = [0] * len(openings)
    longest_first: list[tuple[int, int, str]] = []
    for turn, offer in enumerate(sorted(offers, key=lambda offer: (offer.deadline, -offer.length)), 1):
        if turn % (_TRIALS_PER_SLICE // (len(openings) + 8)) == 0:
            yield
        work = openings[0].lane.cost(offer.length)
        free = [opening.room(offer) - load for opening, load in zip(openings, loads, strict=True)]
        if fitting := [room for room in free if room >= work]:
            place = free.index(min(fitting))
        elif longest_first and -longest_first[0][0] > work:
            negative_work, place, _ = heapq.heappop(longest_first)
            loads[place] += negative_work
        else:
            continue
        loads[place] += work
        heapq.heappush(longest_first, (-work, place, offer.id))
    return {job_id: openings[place] for _, place, job_id in longest_first}
