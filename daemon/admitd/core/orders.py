"""The orders in which offers are taken. Each is stable."""

from decimal import Decimal
from operator import attrgetter

from admitd.core.job import Offer
from admitd.core.sorting import order_of, zeros

_BY_VALUE = attrgetter("value")


def shortest_first(offers: list[Offer]) -> list[Offer]:
    """By duration, then higher value."""
    if len(offers) < 2:
        return offers
    first = offers[0]
    for offer in offers:
        if offer.value != first.value:
            offers = sorted(offers, key=_BY_VALUE, reverse=True)
            break
    return _sorted_by(offers, False)


def earliest_first(offers: list[Offer]) -> list[Offer]:
    return offers if len(offers) < 2 else _sorted_by(offers, True)


def densest_first(offers: list[Offer]) -> list[Offer]:
    """By falling value per unit of time, compared exactly on the values as written."""
    decimals = {value: Decimal(repr(value)) for value in map(_BY_VALUE, offers)}
    ratios = {value: decimal.as_integer_ratio() for value, decimal in decimals.items()}
    # Two fractions with denominators up to D differ by at least 1 / D**2, so these keys keep their order.
    largest = max((ratios[offer.value][1] * offer.duration for offer in offers), default=0)

    def density(offer: Offer) -> tuple[bool, int]:
        if offer.duration == 0:
            return True, 0
        numerator, denominator = ratios[offer.value]
        return False, numerator * largest * largest // (denominator * offer.duration)

    return sorted(offers, key=density, reverse=True)


def _sorted_by(offers: list[Offer], by_deadline: bool) -> list[Offer]:
    keys = cells = zeros(len(offers))
    for position in range(len(offers)):
        offer = offers[position]
        cells[position] = offer.deadline if by_deadline else offer.duration
    order = order_of(keys)
    return [offers[order[place]] for place in range(len(offers))]
