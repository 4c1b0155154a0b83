"""The orders in which offers are taken. Each is stable."""

from decimal import Decimal
from operator import attrgetter

from admitd.core.job import Offer
from admitd.core.paper.sorting import order_of, zeros

_BY_VALUE = attrgetter("value")
_BY_PRIORITY = attrgetter("priority")


def shortest_first(offers: list[Offer]) -> list[Offer]:
    """Higher priorities first. Within one, by duration, then higher value."""
    if len(offers) < 2:
        return offers
    first = offers[0]
    values_differ = priorities_differ = False
    for offer in offers:
        values_differ |= offer.value != first.value
        priorities_differ |= offer.priority != first.priority
    if values_differ:
        offers = sorted(offers, key=_BY_VALUE, reverse=True)
    offers = _sorted_by(offers, False)
    return sorted(offers, key=_BY_PRIORITY, reverse=True) if priorities_differ else offers


def earliest_first(offers: list[Offer]) -> list[Offer]:
    return offers if len(offers) < 2 else _sorted_by(offers, True)


def most_urgent_first(offers: list[Offer]) -> list[Offer]:
    """Higher priorities first. Within one, by deadline."""
    return sorted(earliest_first(offers), key=_BY_PRIORITY, reverse=True)


def densest_first(offers: list[Offer]) -> list[Offer]:
    """Higher priorities first. Within one, by falling value per unit of time, exactly as written."""
    decimals = {value: Decimal(repr(value)) for value in map(_BY_VALUE, offers)}
    ratios = {value: decimal.as_integer_ratio() for value, decimal in decimals.items()}
    # Two fractions with denominators up to D differ by at least 1 / D**2, so these keys keep their order.
    largest = max((ratios[offer.value][1] * offer.duration for offer in offers), default=0)

    def density(offer: Offer) -> tuple[int, bool, int]:
        if offer.duration == 0:
            return offer.priority, True, 0
        numerator, denominator = ratios[offer.value]
        return offer.priority, False, numerator * largest * largest // (denominator * offer.duration)

    return sorted(offers, key=density, reverse=True)


def _sorted_by(offers: list[Offer], by_deadline: bool) -> list[Offer]:
    keys = cells = zeros(len(offers))
    for position in range(len(offers)):
        offer = offers[position]
        cells[position] = offer.deadline if by_deadline else offer.length
    order = order_of(keys)
    return [offers[order[place]] for place in range(len(offers))]
