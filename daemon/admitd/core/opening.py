"""A lane as a batch finds it."""

from admitd.core import tree
from admitd.core.calendar import Calendar
from admitd.core.job import Offer
from admitd.core.lane import Lane


class Opening:
    """The lane is free from `origin`, which is `start` in open time."""

    def __init__(self, lane: Lane, origin: int, calendar: Calendar) -> None:
        self.lane = lane
        self.tree = lane.tree
        self.origin = origin
        self._calendar = calendar
        self.start = calendar.open_time(origin)
        self.idle = lane.state.run is None and not lane.has_waiting()

    def fits(self, offer: Offer, work: int) -> bool:
        """A deadline before the origin has as much open time, if both lie in one closure."""
        return offer.deadline >= self.origin and self.tree.admits(
            offer.deadline, offer.due, self.start + work
        )

    def room(self, offer: Offer) -> int:
        """The most work that fits by the offer's deadline. Negative if that, or a later promise, is lost."""
        return self.tree.room(offer.deadline, offer.due) - self.start

    def earliest_deadline(self, work: int) -> int:
        """The first by which this much work fits."""
        need = self.start + work
        need += self.tree.work_through(self.tree.last_tight(need), tree.C_INFINITY)
        return max(self.origin, self._calendar.reaches(need))

    def is_freer_than(self, other: "Opening") -> bool:
        """Settles ties in room, which does not show an overrun, or work that is due much later."""
        if (self.lane.state.run is None) != (other.lane.state.run is None):
            return self.lane.state.run is None
        return self.tree.total_work() < other.tree.total_work()


def roomiest(openings: list[Opening], offer: Offer) -> Opening:
    best = openings[0]
    if len(openings) > 1:
        most = best.room(offer)
        for opening in openings:
            room = opening.room(offer)
            if room > most or (room == most and opening.is_freer_than(best)):
                best, most = opening, room
    return best
