"""One pass of a batch over the lanes, on top of earlier promises. Each job costs O(lanes log n)."""

from collections.abc import Callable, Iterator

from msgspec.structs import replace

from admitd.core.admit.orders import earliest_first
from admitd.core.admit.rules import Rule
from admitd.core.job import PLAIN, Job, Offer
from admitd.core.plan.fit import Fit, Opening
from admitd.core.resource import Resource

_WITH_COUNTER_OFFER = frozenset(("no_room", "expired", "limit", "all_or_none", "risky"))
_TRIALS_PER_SLICE = 8192  # Of one offer on one lane. A few milliseconds, so that other resources go on.


class Scan:
    """Moore's rule: take the offers in turn, and accept each that still fits.

    With one fit and no rules it is the paper's scan. Each further fit is stricter than the one before, and
    chooses the lane anew. `divisible` offers get as much as fits, which is Edmonds' rule.
    """

    def __init__(self, resource: Resource, fits: list[Fit], rules: list[Rule], divisible: bool) -> None:
        self._waiting = resource.waiting
        self._keeps_worth = resource.version.keeps_worth
        self._fits, self._strictest, self._rules = fits, fits[-1], rules
        self._declared = fits[0]
        self._divisible = divisible
        self._before = resource.waiting.savepoint()
        self.accepted: list[Offer] = []
        self.preferred: dict[str, Opening] = {}  # By id. Any other offer goes to the lane with most room.

    def run(self, offers: list[Offer]) -> Iterator[None]:
        """Accepted offers become waiting jobs at once. It yields between slices."""
        return self._in_slices(self._take, offers)

    def retract(self) -> None:
        self._waiting.roll_back(self._before)
        self.accepted = []

    def plan(self) -> list[Offer]:
        """The accepted offers in EDF order, with their times."""
        in_order = earliest_first(self.accepted)
        by_lane = {opening.lane.index: opening for opening in self._declared.openings}
        for offer in in_order:
            opening = by_lane[offer.lane]
            lane = opening.lane
            finish = opening.start + lane.tree.work_through(offer.deadline, offer.ticket)
            offer.start, offer.finish = lane.measure.calendar.span(
                opening.origin, finish, lane.cost(offer.granted)
            )
        return in_order

    def make_counter_offers(self, rejected: list[Offer]) -> Iterator[None]:
        """Say what would fit, wherever a retry can use that."""
        return self._in_slices(self._counter, rejected)

    def _take(self, offers: list[Offer]) -> None:
        for offer in offers:
            if offer.replaces is None:
                offer.reason = self._try(offer)
            else:
                self._waiting.remove(offer.replaces)
                offer.reason = self._try(offer)
                if offer.reason is not None:
                    self._waiting.add(offer.replaces)

    def _try(self, offer: Offer) -> str | None:
        """Accept the offer, or say why not. A rejection only reads the trees."""
        for rule in self._rules:
            if reason := rule.screen(offer):
                return reason
        least = min(offer.duration, 1) if self._divisible else offer.duration
        for fit in self._fits:
            preferred = self._preferred_lane(offer) if self.preferred and fit is self._declared else None
            opening = fit.choose(offer) if preferred is None else preferred
            if not fit.holds(opening, offer, least):
                if fit is self._declared:
                    opening.certify(offer)
                return fit.reason
        reason = self._refusal(offer, opening)
        if reason is None:
            self._accept(offer, opening)
        return reason

    def _refusal(self, offer: Offer, opening: Opening) -> str | None:
        for rule in self._rules:
            if reason := rule.refusal(offer, opening):
                return reason
        return None

    def _preferred_lane(self, offer: Offer) -> Opening | None:
        opening = self.preferred.get(offer.id)
        if opening is None or not self._declared.holds(opening, offer, offer.duration):
            return None
        return None if self._refusal(offer, opening) else opening

    def _accept(self, offer: Offer, opening: Opening) -> None:
        offer.granted, offer.lane = offer.duration, opening.lane.index
        if self._divisible:
            offer.granted = min(offer.duration, self._strictest.longest(opening, offer))
        offer.ticket, terms = self._waiting.take_ticket(), self._strictest.terms(opening, offer)
        if not self._keeps_worth and (offer.value != 1 or offer.priority):
            terms = replace(terms, value=PLAIN.value, priority=0)
        self._waiting.add(
            Job(offer.id, offer.granted, offer.deadline, offer.ticket, offer.data, offer.lane, terms)
        )
        self.accepted.append(offer)
        for rule in self._rules:
            rule.note_accepted(offer, opening)

    def _counter(self, offers: list[Offer]) -> None:
        fit = self._strictest
        for offer in offers:
            if offer.reason not in _WITH_COUNTER_OFFER:
                continue
            if offer.replaces is not None:
                self._waiting.remove(offer.replaces)
            offer.max_duration = fit.longest(fit.choose(offer), offer)
            offer.earliest_deadline = fit.earliest_deadline(offer)
            if offer.replaces is not None:
                self._waiting.add(offer.replaces)

    def _in_slices(self, work: Callable[[list[Offer]], None], offers: list[Offer]) -> Iterator[None]:
        size = _TRIALS_PER_SLICE // (len(self._declared.openings) * len(self._fits) + 4 * len(self._rules))
        for first in range(0, len(offers), size):
            if first:
                yield
            work(offers[first : first + size])
