"""`maximize = "value"`: the orders in which to scan a batch, and a bound on what any order could gain.

The scan still decides what fits, so an order can only be better or worse, and never wrong.
"""

from collections.abc import Callable, Generator, Iterator
from heapq import nlargest
from math import floor, gcd, inf
from operator import attrgetter
from sys import float_info

from admitd.core.admit.knapsack import Item, best_set, divisible_optimum, total
from admitd.core.admit.orders import earliest_first
from admitd.core.admit.packing import pack
from admitd.core.admit.rules import pause_for
from admitd.core.job import Offer
from admitd.core.plan.fit import Fit, Opening

# Takes back the scan before, and scans in this order with these preferred lanes.
Rescan = Callable[[list[Offer], dict[str, Opening]], Iterator[None]]
_Trial = tuple[list[Offer], dict[str, Opening]]

_SMALL_JOBS = 512  # In a larger batch, densest first comes close to the bound.
_STATES = 1 << 25  # Over the square of the jobs: how many sets the exact method may keep.
_ROOM_QUERIES = 1 << 17  # Beyond these, neighbouring deadlines share the room of the last.
_QUERIES_PER_SLICE = 8192
_NEAR = 0.995  # Of the bound. A large batch that gets this far tries no other order.
_ROUNDING = 1 + 2**-40  # More than the floating point of a bound can have lost.

_BY_VALUE, _BY_PRIORITY, _BY_DURATION = map(attrgetter, ("value", "priority", "duration"))


class Valuation:
    """For one batch, of which some jobs were rejected."""

    def __init__(
        self,
        offers: list[Offer],
        jobs: list[Offer],
        declared: Fit,
        strictest: Fit,
        most: int,
        is_papers: bool,
    ) -> None:
        """`offers` has each group as one, and `jobs` has its stages."""
        self._jobs, self._is_papers = jobs, is_papers
        self._offers, self._declared, self._strictest, self._most = offers, declared, strictest, most
        self._has_priorities = len(set(map(_BY_PRIORITY, jobs))) > 1
        self._chosen: list[Offer] | None = None
        self.bound = 0.0

    def measure(self, divisible: bool) -> Iterator[None]:
        """Find the bound, and the best set of a small batch. None of the offers may be on a lane."""
        yield from pause_for(self._jobs)
        offers, items = yield from _items(self._declared, self._jobs, divisible)
        values, is_small = list(map(_BY_VALUE, offers)), len(offers) <= _SMALL_JOBS and not divisible
        yield from pause_for(offers)
        relaxed = min((yield from divisible_optimum(items, values)) * _ROUNDING, float_info.max)
        if not divisible and all(float(value).is_integer() for value in values):
            relaxed = floor(relaxed)
        self.bound = min(relaxed, total(nlargest(self._most, values) if self._most < len(values) else values))
        if not is_small:
            return
        self._chosen, is_exact = yield from self._best_of(offers, items, by_priority=False)
        if is_exact:
            self.bound = total(list(map(_BY_VALUE, self._chosen)))
        if self._has_priorities or self._strictest is not self._declared:
            offers, items = yield from _items(self._strictest, self._jobs, False)
            offers, items = offers[:_SMALL_JOBS], items[:_SMALL_JOBS]
            self._chosen, _ = yield from self._best_of(offers, items, by_priority=True)

    def search(self, rescan: Rescan, counted: _Trial, its_accepted: list[Offer]) -> Iterator[None]:
        """Leave the best scan in place. It is never worse than the one that `counted` jobs."""
        best, best_worth, latest = counted, _rank(its_accepted), None
        pause = pause_for(self._jobs)
        yield from pause
        enough = self.bound * (_NEAR if self._chosen is None else 1)
        for latest in (yield from self._trials()):
            yield from pause
            yield from rescan(*latest)
            yield from pause
            accepted = [job for job in self._jobs if job.reason is None]
            if (gained := _rank(accepted)) >= best_worth:
                best, best_worth = latest, gained
            if not self._has_priorities and worth(accepted) >= enough:
                break
        if best is not latest:
            yield from rescan(*best)

    def _trials(self) -> Generator[None, None, Iterator[_Trial]]:
        densest, openings = self._densest_first(), self._declared.openings
        packed = {}
        if self._chosen and self._is_papers and len(openings) > 1:
            packed = yield from pack(openings, self._chosen)
        return self._orders(densest, packed)

    def _orders(self, densest: list[Offer], packed: dict[str, Opening]) -> Iterator[_Trial]:
        if self._chosen is not None:
            jobs = set(self._chosen)
            chosen = [offer for offer in densest if jobs.issuperset(offer.stages or (offer,))]
            rest = [offer for offer in densest if not jobs.issuperset(offer.stages or (offer,))]
            yield self._by_priority(chosen + rest), packed
            if (
                packed or not self._is_papers
            ):  # The set fits the lanes' room together, which is not yet a plan.
                yield self._by_priority(sorted(chosen, key=_BY_DURATION, reverse=True) + rest), {}
                yield self._by_priority(earliest_first(chosen) + rest), {}
        yield self._by_priority(densest), {}
        if (
            max(map(_BY_VALUE, densest)) > (1 - _NEAR) * self.bound
        ):  # Small jobs may have shut out a large one.
            yield self._by_priority(sorted(densest, key=_BY_VALUE, reverse=True)), {}

    def _densest_first(self) -> list[Offer]:
        work, opening = self._strictest.work, self._declared.openings[0]
        times = [work(opening, offer) for offer in self._offers]
        keys = [
            -offer.value / time if time else -inf for offer, time in zip(self._offers, times, strict=True)
        ]
        return [self._offers[place] for place in sorted(range(len(keys)), key=keys.__getitem__)]

    def _by_priority(self, offers: list[Offer]) -> list[Offer]:
        return sorted(offers, key=_BY_PRIORITY, reverse=True) if self._has_priorities else offers

    def _best_of(
        self, offers: list[Offer], items: list[Item], by_priority: bool
    ) -> Generator[None, None, tuple[list[Offer], bool]]:
        states = _STATES // max(1, len(offers)) ** 2
        places, is_exact = yield from best_set(items, _weights(offers, by_priority), self._most, states)
        return [offers[place] for place in places], is_exact


def worth(accepted: list[Offer]) -> float:
    """A part of a job is worth that part of its value."""
    return total(
        [
            offer.value if offer.granted == offer.duration else offer.value * (offer.granted / offer.duration)
            for offer in accepted
        ]
    )


def _rank(accepted: list[Offer]) -> list[tuple[int, float, int]]:
    """Orders outcomes: by each priority in turn, its value and then its jobs."""
    values: dict[int, list[float]] = {}
    for offer in accepted:
        values.setdefault(offer.priority, []).append(offer.value)
    return sorted(((priority, total(own), len(own)) for priority, own in values.items()), reverse=True)


def _weights(offers: list[Offer], by_priority: bool) -> list[int]:
    """Whole numbers whose sums order sets as `_rank` does."""
    ratios = [offer.value.as_integer_ratio() for offer in offers]
    unit = max((denominator for _, denominator in ratios), default=1)  # They are powers of two.
    weights = [numerator * unit // denominator * (len(offers) + 1) + 1 for numerator, denominator in ratios]
    if by_priority:
        lower = 0
        for priority in sorted(set(map(_BY_PRIORITY, offers))):
            places = [place for place, offer in enumerate(offers) if offer.priority == priority]
            for place in places:
                weights[place] *= lower + 1
            lower += sum(weights[place] for place in places)
    return weights


def _items(
    fit: Fit, offers: list[Offer], divisible: bool
) -> Generator[None, None, tuple[list[Offer], list[Item]]]:
    """By deadline, the offers that could fit alone, each with its least work and all the lanes' room.

    Release times, links and needs are left out, which can only let more fit. Work and room are weighted by
    speed.
    """
    openings, in_order = fit.openings, earliest_first(offers)
    by_speed = {opening.lane.measure.speed: opening for opening in openings}
    unit = gcd(*by_speed)
    alike = [(opening, speed // unit) for speed, opening in by_speed.items()]
    replaced = [offer.replaces.length() for offer in offers if offer.replaces]
    freed = sum([max([each.lane.cost(length) * speed for each, speed in alike]) for length in replaced])
    stride = len(offers) * len(openings) // _ROOM_QUERIES + 1
    fitting, items, queries = [], [], 0
    for first in range(0, len(in_order), stride):
        group = in_order[first : first + stride]
        rooms = [_room(fit, each, group[-1]) * (each.lane.measure.speed // unit) for each in openings]
        widest, room = max(rooms) + freed, sum([each for each in rooms if each > 0]) + freed
        for offer in group:
            work = min([fit.work(opening, offer) * speed for opening, speed in alike])
            if work <= widest or divisible:
                fitting.append(offer)
                items.append((work, room))
        queries += len(openings) + 4 * stride
        if queries > _QUERIES_PER_SLICE:
            queries = 0
            yield
    return fitting, items


def _room(fit: Fit, opening: Opening, offer: Offer) -> int:
    """No new jobs that are due by the offer's deadline can have more work on this lane."""
    if opening.is_edf_for(offer):
        return fit.room(opening, offer)
    if opening.lane.is_ordered():
        return offer.due - opening.start
    return opening.lane.tree.room(offer.deadline, offer.due) - opening.start
