"""One pass of a batch over the lanes, on top of earlier promises. Each job costs O(lanes log n)."""

from collections.abc import Callable, Iterator
from functools import partial

from msgspec.structs import replace

from admitd.core.admit.orders import earliest_first
from admitd.core.admit.rules import Rule
from admitd.core.job import PLAIN, Job, Offer
from admitd.core.plan.backlog import Backlog
from admitd.core.plan.fit import Fit, Opening
from admitd.core.resource import Resource

_WITH_COUNTER_OFFER = frozenset(("no_room", "expired", "limit", "all_or_none", "risky", "no_worker"))
_TRIALS_PER_SLICE = 32_768  # Of one offer on one lane. A few milliseconds, so that other resources go on.
_TRIALS_PER_OFFER = 8  # What the rest of its turn costs, for each fit and rule.


class Scan:
    """Moore's rule: take the offers in turn, and accept each that still fits.

    With one fit and no rules it is the paper's scan. Each further fit is stricter than the one before, and
    chooses the lane anew. `divisible` offers get as much as fits, which is Edmonds' rule.
    """

    def __init__(self, resource: Resource, fits: list[Fit], rules: list[Rule], divisible: bool) -> None:
        self._waiting = resource.waiting
        self._keeps_worth = resource.version.keeps_worth
        self._declared, self._stricter, self._strictest = fits[0], fits[1:], fits[-1]
        self._rules = rules
        self._divisible = divisible
        self._before = resource.waiting.savepoint()
        self._full_by, self._most_room = -1, 0  # No lane has more room than this, by this deadline.
        self.accepted: list[Offer] = []
        self.preferred: dict[str, Opening] = {}  # By id. Any other offer goes to the lane with most room.

    def run(self, offers: list[Offer]) -> Iterator[None]:
        """Accepted offers become waiting jobs at once. It yields between slices."""
        return _in_slices(self._take, offers)

    def retract(self) -> None:
        self._waiting.roll_back(self._before)
        self.accepted, self._full_by = [], -1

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

    def _take(self, offers: list[Offer], place: int) -> int:
        """Take a slice of the offers from this place on, and return the place of the next."""
        fits, self._declared.trials = 1 + len(self._stricter), 0
        while place < len(offers) and self._declared.trials * fits < _TRIALS_PER_SLICE:
            offer = offers[place]
            if offer.replaces is None or offer.id not in self._waiting.by_id:
                offer.reason = self._try(offer)
            else:
                self._waiting.remove(offer.replaces)
                self._full_by = -1
                offer.reason = self._try(offer)
                if offer.reason is not None:
                    self._waiting.add(offer.replaces)
            place += 1
            self._declared.trials += _TRIALS_PER_OFFER * (1 + len(self._rules))
        return place

    def _try(self, offer: Offer) -> str | None:
        """Accept the offer, or say why not. A rejection only reads the trees."""
        for rule in self._rules:
            if reason := rule.screen(offer):
                return reason
        least = min(offer.duration, 1) if self._divisible else offer.duration
        opening = self._lane_with_room(offer, least)
        if not self._declared.holds(opening, offer, least):
            opening.certify(offer)
            return self._declared.reason
        for fit in self._stricter:
            opening = fit.choose(offer, opening)
            if not fit.holds(opening, offer, least):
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

    def _lane_with_room(self, offer: Offer, least: int) -> Opening:
        """If any lane has room as declared, this one has."""
        fit = self._declared
        opening = self.preferred.get(offer.id) if self.preferred else None
        if opening is not None and fit.holds(opening, offer, least) and not self._refusal(offer, opening):
            return opening
        trials = fit.trials
        opening = fit.choose(offer, None)
        if fit.trials - trials == len(fit.openings) or fit.holds(opening, offer, least):
            return opening
        # The sample has no room. Room only shrinks in a scan, so one search of all lanes answers for many.
        if offer.deadline > self._full_by or opening.lane.cost(least) <= self._most_room:
            opening = fit.roomiest(fit.openings, offer)
            if not fit.holds(opening, offer, least):
                self._full_by, self._most_room = offer.deadline, opening.room(offer)
        return opening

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


def make_counter_offers(resource: Resource, fit: Fit, rejected: list[Offer]) -> Iterator[None]:
    """Say what would fit, wherever a retry can use that."""
    return _in_slices(partial(_counter, resource.waiting, fit), rejected)


def _counter(waiting: Backlog, fit: Fit, offers: list[Offer], place: int) -> int:
    fit.trials = 0
    while place < len(offers) and 4 * fit.trials < _TRIALS_PER_SLICE:
        offer = offers[place]
        place += 1
        if offer.reason not in _WITH_COUNTER_OFFER:
            continue
        if offer.replaces is not None:
            waiting.remove(offer.replaces)
        offer.max_duration = fit.longest(fit.choose(offer, None), offer)
        offer.earliest_deadline = fit.earliest_deadline(offer)
        if offer.replaces is not None:
            waiting.add(offer.replaces)
        fit.trials += 1
    return place


def _in_slices(work: Callable[[list[Offer], int], int], offers: list[Offer]) -> Iterator[None]:
    place = work(offers, 0)
    while place < len(offers):
        yield
        place = work(offers, place)
