"""`confidence`: an offer must also fit by expected times, with a margin before its deadline."""

from msgspec.structs import replace

from admitd.core.job import Offer, Terms
from admitd.core.learn.estimates import Estimate
from admitd.core.paper.bounds import INFINITY
from admitd.core.paper.tree import WorkTree
from admitd.core.plan.fit import Fit, Opening
from admitd.core.resource import Resource

_SEARCH_ROUNDS = 8
_RETRY_US = 250_000
_RETRY_PARTS = 8


class MarginFit(Fit):
    """For one batch. An idle lane mostly asks for no margin, so that the resource never stops learning."""

    def __init__(self, resource: Resource, openings: list[Opening], reason: str) -> None:
        Fit.__init__(self, openings, reason)
        self._model = resource.durations
        self._margin = resource.durations.margin(resource.settings.confidence)
        self._skips_margin_when_idle = resource.durations.skips_margin_when_idle
        self._estimates: dict[str | None, Estimate] = {}
        self._margins: dict[int, int] = {}  # By due time: every lane asks for the same one.
        self._accepted_at = resource.now if resource.version.bounds_yielding else 0
        self._calendar = resource.calendar
        self._now = resource.calendar.open_time(resource.now)

    def holds(self, opening: Opening, offer: Offer, duration: int) -> bool:
        work = opening.lane.cost(duration)
        return self.most_work(opening, offer, work) >= work

    def most_work(self, opening: Opening, offer: Offer, to_beat: int) -> int:
        declared = opening.room(offer)
        if declared < to_beat or self._takes_any(opening):
            return declared
        room = self.room(opening, offer)
        return room if room < to_beat else min(declared, self._estimate(offer).longest(room))

    def work(self, opening: Opening, offer: Offer) -> int:
        return self._estimate(offer).expected(opening.lane.cost(offer.duration))

    def room(self, opening: Opening, offer: Offer) -> int:
        return opening.expected_room(offer, self._margin_of(offer))

    def terms(self, opening: Opening, offer: Offer) -> Terms:
        work = opening.lane.cost(offer.granted)
        expected, margin = self._estimate(offer).expected(work), self._margin_of(offer)
        if opening.start + expected > offer.due - margin:  # It got in only because the lane is idle.
            margin = 0
        return replace(offer.terms, padding=expected - work, margin=margin, accepted_at=self._accepted_at)

    def earliest_deadline(self, offer: Offer) -> int:
        earliest = too_late = INFINITY
        for opening in self._samples[self._turn]:
            deadline = opening.earliest_deadline(opening.lane.cost(offer.duration))
            if deadline < earliest and not self._takes_any(opening):
                tree, need = opening.lane.expected, opening.expected_start() + self.work(opening, offer)
                need += self._slip(offer, need)
                deadline = max(deadline, tree.last_tight(need))
                finish = need + tree.work_through(deadline, INFINITY)
                if finish >= too_late:
                    continue
                if self._deadline_for(finish) >= earliest:
                    too_late = finish
                    continue
                deadline = self._first_with_margin(tree, need, deadline)
            earliest = min(earliest, deadline)
        return earliest

    def _slip(self, offer: Offer, need: int) -> int:
        """A retry takes a moment, in which a job may overrun, or end and widen the margin."""
        if offer.reason in ("limit", "all_or_none"):  # Its own deadline may do, and must not look too early.
            return 0
        return _RETRY_US + (need - self._now) // _RETRY_PARTS

    def _first_with_margin(self, tree: WorkTree, need: int, deadline: int) -> int:
        """Search on from a deadline. Each later one has more work before it."""
        for _ in range(_SEARCH_ROUNDS):
            enough = self._deadline_for(need + tree.work_through(deadline, INFINITY))
            if enough <= deadline:
                return deadline
            deadline = enough
        return max(deadline, self._deadline_for(need + tree.total_work()))

    def _takes_any(self, opening: Opening) -> bool:
        return self._skips_margin_when_idle and opening.lane.is_idle()

    def _estimate(self, offer: Offer) -> Estimate:
        kind = offer.terms.kind
        if kind not in self._estimates:
            self._estimates[kind] = self._model.estimate(kind)
        return self._estimates[kind]

    def _margin_of(self, offer: Offer) -> int:
        if offer.due not in self._margins:
            self._margins[offer.due] = self._margin.within(offer.due - self._now)
        return self._margins[offer.due]

    def _deadline_for(self, finish: int) -> int:
        return self._calendar.reaches(self._now + self._margin.lead_for(finish - self._now))
