"""What may refuse a job that fits. Each rule is made for one scan of one batch."""

from admitd.core.job import Offer
from admitd.core.learn.forecast import Pressure
from admitd.core.plan.fit import Fit, Opening


class Rule:
    """This one refuses nothing. A refusal is the offer's `reason`."""

    def screen(self, offer: Offer) -> str | None:
        """Asked before any lane is tried."""
        return None

    def refusal(self, offer: Offer, opening: Opening) -> str | None:
        """Asked of an offer that fits this lane."""
        return None

    def note_accepted(self, offer: Offer, opening: Opening) -> None:
        pass


class Quota(Rule):
    """Accept at `most` so many offers, and make at most `places` more jobs wait."""

    def __init__(self, most: int, places: int) -> None:
        self._most, self._places = most, places
        self._accepted = self._newcomers = 0

    def screen(self, offer: Offer) -> str | None:
        if offer.replaces is None and self._newcomers >= self._places and self._places < self._most:
            return "full"
        return "limit" if self._accepted >= self._most else None

    def note_accepted(self, offer: Offer, opening: Opening) -> None:
        self._accepted += 1
        self._newcomers += offer.replaces is None


class Overdue(Rule):
    """Leave room for the work that is past its deadline on vacant lanes.

    It starts only where it harms no promise, so lanes that were kept full would never run it.
    """

    def __init__(self, fit: Fit, work: int) -> None:
        self._fit, self._work = fit, work

    def refusal(self, offer: Offer, opening: Opening) -> str | None:
        spare = self._fit.room(opening, offer) - self._fit.work(opening, offer)
        return "reserved" if spare < self._work and _asks_for_more(offer) else None


class Reserve(Rule):
    """Leave room for the shorter jobs that are likely to come."""

    def __init__(self, fit: Fit, pressure: Pressure) -> None:
        self._fit, self._pressure = fit, pressure

    def refusal(self, offer: Offer, opening: Opening) -> str | None:
        if opening.idle or offer.priority > 0 or not _asks_for_more(offer):
            return None
        work = self._fit.work(opening, offer)
        needed = work + max(0, self._pressure.held_back(work, offer.due))
        return "reserved" if self._fit.room(opening, offer) < needed else None


def _asks_for_more(offer: Offer) -> bool:
    return offer.replaces is None or offer.duration > offer.replaces.duration
