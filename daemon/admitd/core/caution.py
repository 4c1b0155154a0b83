"""The margin that experience calls for, applied to one batch. It asks each lane's cautious tree."""

from msgspec.structs import replace

from admitd.core.job import Offer, Terms
from admitd.core.opening import Opening
from admitd.core.resource import Resource
from admitd.core.tree import INFINITY, WorkTree

_SEARCH_ROUNDS = 8


class Caution:
    """A lane with nothing on it takes any job that fits, so experience can never refuse everything."""

    def __init__(self, resource: Resource) -> None:
        self._experience = resource.experience
        self._confidence = resource.settings.confidence
        self._overhead = resource.settings.overhead
        self._calendar = resource.calendar
        self._now = resource.calendar.open_time(resource.now)

    def terms(self, offer: Offer, granted: int) -> Terms:
        work = granted + self._overhead
        padding = self._experience.expected(offer.terms.kind, work) - work
        return replace(offer.terms, padding=padding, margin=self._margin(offer))

    def safest(self, openings: list[Opening], offer: Offer) -> Opening:
        """The lane that could take the longest job by this deadline."""
        return max(openings, key=lambda opening: self.longest(opening, offer))

    def longest(self, opening: Opening, offer: Offer) -> int:
        """The most work of this kind that fits by the offer's deadline, both as declared and as expected."""
        if _is_empty(opening):
            return opening.room(offer)
        room = _cautious(opening).room(offer.deadline, offer.due - self._margin(offer)) - self._start(opening)
        return min(opening.room(offer), self._experience.longest(offer.terms.kind, room))

    def earliest_deadline(self, opening: Opening, offer: Offer, as_declared: int) -> int:
        """A deadline by which the offer would be taken. Each later one has more work before it."""
        if _is_empty(opening):
            return as_declared
        tree = _cautious(opening)
        need = self._start(opening) + self._experience.expected(
            offer.terms.kind, offer.duration + self._overhead
        )
        deadline = max(as_declared, tree.last_tight(need))
        for _ in range(_SEARCH_ROUNDS):
            enough = self._deadline_for(need + tree.work_through(deadline, INFINITY))
            if enough <= deadline:
                return deadline
            deadline = enough
        return max(deadline, self._deadline_for(need + tree.total_work()))

    def _margin(self, offer: Offer) -> int:
        return self._experience.margin(max(0, offer.due - self._now), self._confidence)

    def _deadline_for(self, finish: int) -> int:
        return self._calendar.reaches(
            self._now + self._experience.lead_for(finish - self._now, self._confidence)
        )

    def _start(self, opening: Opening) -> int:
        run = opening.lane.state.run
        return max(opening.start, self._calendar.open_time(run.finish) + run.terms.padding if run else 0)


def _is_empty(opening: Opening) -> bool:
    return opening.lane.state.run is None and not opening.lane.has_waiting()


def _cautious(opening: Opening) -> WorkTree:
    assert opening.lane.cautious is not None
    return opening.lane.cautious
