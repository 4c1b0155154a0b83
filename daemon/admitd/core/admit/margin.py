"""`confidence`: an offer must also fit by expected times, with a margin before its deadline."""

from msgspec.structs import replace

from admitd.core.job import Offer, Terms
from admitd.core.learn.estimates import Estimate, Margin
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
        self.as_expected = True
        self._model = resource.durations
        self._confidence = resource.settings.confidence
        self._skips_margin_when_idle = resource.durations.skips_margin_when_idle
        self._by_kind: dict[str | None, tuple[Estimate, Margin]] = {}
        self._studied: Offer | None = None  # Every lane asks the same about one offer in turn.
        self._accepted_at = resource.now if resource.version.bounds_yielding else 0
        self._calendar = resource.calendar
        self._now = resource.calendar.open_time(resource.now)

    def holds(self, opening: Opening, offer: Offer, length: int) -> bool:
        work = opening.lane.cost(length)
        if opening.room(offer) < work:
            return False
        return self.takes_any(opening) or self.room(opening, offer) >= self._estimate.expected(work)

    def most_work(self, opening: Opening, offer: Offer, to_beat: int) -> int:
        declared = opening.room(offer)
        if declared < to_beat or self.takes_any(opening):
            return declared
        room = self.room(opening, offer)
        return room if room < to_beat else min(declared, self._estimate.longest(room))

    def work(self, opening: Opening, offer: Offer) -> int:
        self._study(offer)
        return self._estimate.expected(opening.lane.cost(offer.length))

    def room(self, opening: Opening, offer: Offer) -> int:
        work = 0 if opening.is_edf_for(offer) else self.work(opening, offer)
        return opening.expected_room(offer, self.due(offer), work)

    def due(self, offer: Offer) -> int:
        self._study(offer)
        return self._due

    def terms(self, opening: Opening, offer: Offer) -> Terms:
        work = opening.lane.cost(min(offer.granted, offer.length))
        due, expected = self.due(offer), self._estimate.expected(work)
        if max(opening.start, offer.release) + expected > due:  # It got in only because the lane is idle.
            due = offer.due
        return replace(
            offer.terms, padding=expected - work, margin=offer.due - due, accepted_at=self._accepted_at
        )

    def earliest_deadline(self, offer: Offer) -> int:
        earliest = too_late = INFINITY
        for opening in self.compared(offer):
            deadline = opening.earliest_deadline(offer)
            if deadline < earliest and not self.takes_any(opening):
                work = self.work(opening, offer)
                if not opening.is_edf_for(offer):
                    finish = opening.gaps(True, offer.release, None).first(work).start + work
                    earliest = min(earliest, max(deadline, self.deadline_for(offer, finish)))
                    continue
                tree, need = opening.lane.expected, opening.expected_start() + work
                need += self._slip(offer, need)
                deadline = max(deadline, tree.last_tight(need))
                finish = need + tree.work_through(deadline, INFINITY)
                if finish >= too_late:
                    continue
                if self._with_margin(offer, finish) >= earliest:
                    too_late = finish
                    continue
                deadline = self._first_with_margin(offer, tree, need, deadline)
            earliest = min(earliest, deadline)
        return earliest

    def deadline_for(self, offer: Offer, finish: int) -> int:
        return max(offer.not_before, self._with_margin(offer, finish + self._slip(offer, finish)))

    def takes_any(self, opening: Opening) -> bool:
        return self._skips_margin_when_idle and opening.lane.is_idle()

    def _slip(self, offer: Offer, finish: int) -> int:
        """A retry takes a moment, in which a job may overrun, or end and widen the margin."""
        if offer.reason in ("limit", "all_or_none"):  # Its own deadline may do, and must not look too early.
            return 0
        return _RETRY_US + (finish - self._start_of_lead(offer)) // _RETRY_PARTS

    def _first_with_margin(self, offer: Offer, tree: WorkTree, need: int, deadline: int) -> int:
        """Search on from a deadline. Each later one has more work before it."""
        for _ in range(_SEARCH_ROUNDS):
            enough = self._with_margin(offer, need + tree.work_through(deadline, INFINITY))
            if enough <= deadline:
                return deadline
            deadline = enough
        return max(deadline, self._with_margin(offer, need + tree.total_work()))

    def _with_margin(self, offer: Offer, finish: int) -> int:
        self._study(offer)
        start = self._start_of_lead(offer)
        return self._calendar.reaches(start + self._margin.lead_for(finish - start))

    def _start_of_lead(self, offer: Offer) -> int:
        """A job that may not start for a week does not need a week's margin."""
        return max(self._now, offer.release)

    def _study(self, offer: Offer) -> None:
        if offer is self._studied:
            return
        kind = offer.terms.kind
        if kind not in self._by_kind:
            self._by_kind[kind] = self._model.estimate(kind), self._model.margin(self._confidence, kind)
        self._studied = offer
        self._due: int = offer.due
        self._estimate: Estimate = self._by_kind[kind][0]
        self._margin: Margin = self._by_kind[kind][1]
        if not offer.terms.inherits_deadline:  # Otherwise it leaves the margin to its successors.
            self._due -= self._margin.within(offer.due - self._start_of_lead(offer))
