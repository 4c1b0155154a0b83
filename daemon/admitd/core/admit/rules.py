"""What may refuse a job that fits. Each rule is made for one scan of one batch."""

from collections.abc import Generator, Iterator

from admitd.core.job import Offer
from admitd.core.learn.forecast import Demand, Forecast, Pressure
from admitd.core.paper.bounds import MAGNITUDE_LIMIT
from admitd.core.plan.fit import Fit, Opening
from admitd.core.resource import Resource

_LACK = frozenset(
    ("no_room", "no_place", "risky", "over_share", "all_or_none")
)  # Reasons that show a shortage.
_SIZE_PARTS = 1 << 16  # So that a short job of great value still has a size.
_OFFERS_PER_SLICE = 2048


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


class Overdue(Rule):
    """Leave room for the work that is past its deadline on vacant lanes.

    It starts only where it harms no promise, so lanes that were kept full would never run it.
    """

    def __init__(self, fit: Fit, work: int) -> None:
        self._fit, self._work = fit, work

    def refusal(self, offer: Offer, opening: Opening) -> str | None:
        spare = self._fit.room(opening, offer) - self._fit.work(opening, offer)
        return "reserved" if spare < self._work and asks_for_more(offer) else None


class Traffic:
    """A batch's offers as a forecast sees them."""

    def __init__(self, resource: Resource, fit: Fit) -> None:
        self._fit = fit
        self._now, self._lanes = resource.calendar.open_time(resource.now), resource.settings.lanes
        self._by_value = resource.settings.maximize == "value"
        self._follows_shortage = resource.version.reserves_in_shortage

    def work(self, offer: Offer) -> int:
        return self._fit.work(self._fit.openings[0], offer)

    def size(self, offer: Offer) -> int:
        return self._size(offer, self.work(offer))

    def pressure(self, forecast: Forecast, share: tuple[int, int] = (1, 1)) -> Pressure:
        return Pressure(forecast, self._now, self._lanes, self._follows_shortage, share)

    def after(self, forecast: Forecast, offers: list[Offer]) -> Generator[None, None, Forecast]:
        """The forecast, once it has seen these offers and their verdicts."""
        if not self._follows_shortage:
            return forecast.after([self._demand(offer) for offer in offers], self._now, self._lanes)
        for part in in_slices(offers):
            forecast = forecast.after_verdicts(
                [self._demand(offer) for offer in part], self._now, self._lanes
            )
            yield from pause_for(offers)
        return forecast

    def _demand(self, offer: Offer) -> Demand:
        work, held_back = self.work(offer), offer.reason == "reserved"
        due = offer.due - max(0, offer.release - self._now)  # Its lead begins at its release.
        return Demand(self._size(offer, work), work, due, held_back or offer.reason in _LACK, held_back)

    def _size(self, offer: Offer, work: int) -> int:
        if not self._by_value:
            return work
        worth, unit = offer.value.as_integer_ratio()
        return max(1, min(work * unit * _SIZE_PARTS // worth, MAGNITUDE_LIMIT)) if worth else MAGNITUDE_LIMIT


class Reserve(Rule):
    """Leave room for the shorter jobs that are likely to come."""

    def __init__(self, fit: Fit, traffic: Traffic, pressure: Pressure) -> None:
        self._fit, self._traffic, self._pressure = fit, traffic, pressure

    def refusal(self, offer: Offer, opening: Opening) -> str | None:
        if opening.idle or offer.priority > 0 or not asks_for_more(offer):
            return None
        held = self._pressure.held_back(self._traffic.size(offer), offer.release, offer.due)
        return "reserved" if self._fit.room(opening, offer) < self._fit.work(opening, offer) + held else None


def asks_for_more(offer: Offer) -> bool:
    return offer.replaces is None or offer.duration > offer.replaces.duration


def in_slices(offers: list[Offer]) -> Iterator[list[Offer]]:
    for first in range(0, len(offers), _OFFERS_PER_SLICE):
        yield offers[first : first + _OFFERS_PER_SLICE]


def pause_for(offers: list[Offer]) -> tuple[None, ...]:
    """To yield from between passes over these offers. A short batch is decided in one go."""
    return (None,) if len(offers) > _OFFERS_PER_SLICE else ()
