"""One pass of a batch over the lanes, on top of earlier promises. Each job costs O(lanes log n)."""

from collections.abc import Callable, Iterator
from functools import partial

from msgspec.structs import replace

from admitd.core.admit.groups import LinkedSets, reject_group
from admitd.core.admit.proofs import certify
from admitd.core.admit.rules import Rule
from admitd.core.job import PLAIN, Offer
from admitd.core.plan.chains import Chain, links_in
from admitd.core.plan.fit import Fit, Opening
from admitd.core.resource import Resource

TRIALS_PER_SLICE = 32_768  # Of one offer on one lane. A few milliseconds, so that other resources go on.
_TRIALS_PER_OFFER = 8  # What the rest of its turn costs, for each fit and rule.
_COST_WHEN_ORDERED = 32  # What one costs on an ordered lane.


class Scan:
    """Moore's rule: take the offers in turn, and accept each that still fits.

    With one fit and no rules it is the paper's scan. Each further fit is stricter than the one before, and
    chooses the lane anew. `divisible` offers get as much as fits, which is Edmonds' rule.
    """

    def __init__(self, resource: Resource, fits: list[Fit], rules: list[Rule], divisible: bool) -> None:
        self._resource, self._waiting = resource, resource.waiting
        self._keeps_worth = resource.version.keeps_worth
        self._declared, self._stricter, self._strictest = fits[0], fits[1:], fits[-1]
        self._rules = rules
        self._linked: LinkedSets | None = None  # Made for the first group.
        self._divisible = divisible
        self._divides_among_machines = divisible and bool(resource.settings.machines)
        self._before = resource.waiting.savepoint()
        self._full_by, self._most_room = -1, 0  # No lane has more room than this, by this deadline.
        self.accepted: list[Offer] = []
        self.followers: list[Offer] = []  # Promises that were placed anew, behind a job that was replaced.
        self.preferred: dict[str, Opening] = {}  # By id. Any other offer goes to the lane with most room.

    def run(self, offers: list[Offer]) -> Iterator[None]:
        """Accepted offers become waiting jobs at once. It yields between slices."""
        return in_slices(self._take, offers)

    def retract(self) -> None:
        self._waiting.roll_back(self._before)
        self.accepted, self.followers, self._full_by = [], [], -1
        self._linked = None

    def _take(self, offers: list[Offer], place: int) -> int:
        """Take a slice of the offers from this place on, and return the place of the next."""
        spent = 0
        while place < len(offers) and spent < TRIALS_PER_SLICE:
            offer, self._declared.trials = offers[place], 0
            if offer.stages is not None:
                self._try_group(offer)
            elif offer.replaces is None or offer.id not in self._waiting.by_id:
                offer.reason = self._try(offer)
            else:
                self._try_replacement(offer)
            place += 1
            spent += cost_of(self._declared, offer, 1 + len(self._stricter) + len(self._rules))
        return place

    def _try(self, offer: Offer) -> str | None:
        """Accept the offer, or say why not. A rejection only reads the trees."""
        for rule in self._rules:
            if reason := rule.screen(offer):
                return reason
        least = min(offer.length, 1) if self._divisible else offer.length
        opening = self._lane_with_room(offer, least)
        if not self._declared.holds(opening, offer, least):
            if opening.is_edf_for(offer):
                certify(opening, offer)
            return self._declared.reason
        for fit in self._stricter:
            opening = fit.choose(offer, opening)
            if not fit.holds(opening, offer, least):
                return fit.reason
        reason = self._refusal(offer, opening)
        if reason is None:
            self._book(offer, opening)
            self._accept(offer, opening)
        return reason

    def _try_replacement(self, offer: Offer) -> None:
        if offer.id in self._waiting.successors:  # A group earlier in this scan now follows it.
            self._try_stages(offer, [offer])
            return
        old, self._full_by = self._waiting.by_id[offer.id], -1
        self._waiting.remove(old)
        offer.reason = self._try(offer)
        if offer.reason is not None:
            self._waiting.add(old)

    def _try_group(self, group: Offer) -> None:
        assert group.stages is not None
        self._try_stages(group, group.stages)

    def _try_stages(self, group: Offer, stages: list[Offer]) -> None:
        before, chain = self._waiting.savepoint(), Chain(self._resource, stages)
        group.reason, self._full_by = None, -1
        for stage in stages:
            stage.reason, stage.because, stage.granted = None, None, stage.duration
        linked = self._linked = self._linked or LinkedSets(self._waiting)
        blamed = self._screen_group(group, stages, chain, linked)
        if not blamed:
            refusals = {
                stage.id: self._refusal(stage, self._strictest.choose(stage, None)) for stage in stages
            }
            blamed = self._place(stages, chain) or {
                name: reason for name, reason in refusals.items() if reason
            }
        if blamed:
            self._waiting.roll_back(before)
            group.reason = "dependency"
            reject_group(stages, blamed)
            return
        openings = {opening.lane.index: opening for opening in self._strictest.openings}
        self.followers += chain.followers
        linked.note_accepted(stages)
        for stage in stages:
            self._accept(stage, openings[stage.lane])

    def _screen_group(
        self, group: Offer, stages: list[Offer], chain: Chain, linked: LinkedSets
    ) -> dict[str, str]:
        """Whatever rejects it before any lane is tried."""
        running = {lane.state.run.id for lane in self._resource.lanes if lane.state.run}
        own = {stage.id for stage in stages}
        for stage in stages:
            for name in stage.terms.blocked_by:
                if chain.is_cyclic or not (name in own or name in running or name in self._waiting.by_id):
                    stage.because = name
                    return {stage.id: "dependency"}
        reasons = (rule.screen(group) for rule in self._rules)
        reason = next(filter(None, reasons), None) if linked.have_room_for(stages) else "full"
        if reason is None and not chain.can_run(self._declared):
            reason = "no_worker"
        return dict.fromkeys([stage.id for stage in stages], reason) if reason else {}

    def _place(self, stages: list[Offer], chain: Chain) -> dict[str, str]:
        """Book a group by the strictest fit. If that fails, the loosest that does gives the reason."""
        was_idle = all(self._strictest.takes_any(opening) for opening in self._strictest.openings)
        if chain.place(self._strictest):
            return {}
        fits, failed = [self._declared, *self._stricter], self._strictest
        late = chain.late_stages(failed)
        for fit in reversed(fits[:-1]):
            if chain.place(fit):
                if was_idle and failed.reason == "risky" and failed is self._strictest:
                    return {}
                break
            failed, late = fit, chain.late_stages(fit)
        at_fault = [stage for stage in late if stage in stages and not stage.terms.inherits_deadline]
        return dict.fromkeys([stage.id for stage in at_fault or stages[-1:]], failed.reason)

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
        opening = fit.choose(offer, None)
        if self._divides_among_machines and not fit.holds(opening, offer, offer.length):
            # A faster lane may come nearer to holding it all, and yet have no room for a part.
            opening = max(fit.able(offer), key=partial(_grant, fit, offer))
        if fit.compared(offer) is fit.able(offer) or fit.holds(opening, offer, least):
            return opening
        # No one search would answer for others, and `no_place` claims nothing.
        if not opening.is_edf_for(offer):
            return opening
        # The sample has no room. Room only shrinks in a scan, so one search of all lanes answers for many.
        if offer.deadline > self._full_by or opening.lane.cost(least) <= self._most_room:
            opening = fit.roomiest(fit.usual, offer)
            if not fit.holds(opening, offer, least) and opening.is_edf_for(offer):
                self._full_by, self._most_room = offer.deadline, opening.room(offer)
        return opening

    def _book(self, offer: Offer, opening: Opening) -> None:
        fit = self._strictest
        offer.granted, offer.lane = offer.duration, opening.lane.index
        if self._divisible:
            offer.granted = min(offer.duration, fit.longest(opening, offer))
        terms, between = fit.terms(opening, offer), None
        if not self._keeps_worth and (offer.value != 1 or offer.priority):
            terms = replace(terms, value=PLAIN.value, priority=0)
        if not opening.is_edf_for(offer):
            work = opening.expected_work(min(offer.granted, offer.length), terms)
            between = opening.place_for(offer, fit.as_expected, fit.due(offer), work)
        self._waiting.book(offer, opening.lane, terms, offer.not_before, between)

    def _accept(self, offer: Offer, opening: Opening) -> None:
        self.accepted.append(offer)
        for rule in self._rules:
            rule.note_accepted(offer, opening)


class Quota(Rule):
    """Accept at `most` so many offers, and make at most `places` more jobs wait."""

    def __init__(self, most: int, places: int) -> None:
        self._most, self._places = most, places
        self._accepted = self._newcomers = 0

    def screen(self, offer: Offer) -> str | None:
        jobs, newcomers = 1, int(offer.replaces is None)
        if offer.stages is not None:
            jobs, newcomers = len(offer.stages), [stage.replaces for stage in offer.stages].count(None)
        if newcomers and self._newcomers + newcomers > self._places and self._places < self._most:
            return "full"
        return "limit" if self._accepted + jobs > self._most else None

    def note_accepted(self, offer: Offer, opening: Opening) -> None:
        self._accepted += 1
        self._newcomers += offer.replaces is None


def _grant(fit: Fit, offer: Offer, opening: Opening) -> int:
    return fit.longest(opening, offer)


def cost_of(fit: Fit, offer: Offer, passes: int) -> int:
    """Roughly, in trials, of an offer's turn. `fit.trials` has counted those of its first pass."""
    if offer.stages is not None:
        trials = len(offer.stages) * (len(fit.openings) + _TRIALS_PER_OFFER) + links_in(offer.stages)
        return _COST_WHEN_ORDERED * trials
    first = fit.openings[0]
    is_slow = not first.is_edf_for(offer)
    return (fit.trials * (_COST_WHEN_ORDERED if is_slow else 1) + _TRIALS_PER_OFFER) * passes


def in_slices(work: Callable[[list[Offer], int], int], offers: list[Offer]) -> Iterator[None]:
    place = work(offers, 0)
    while place < len(offers):
        yield
        place = work(offers, place)
