"""Who gets the room: what `estimates`, `policy` and `shares` do to a batch, and remember of it."""

from collections.abc import Iterator

from msgspec.structs import replace

from admitd.core.admit.rules import Reserve, Rule, Traffic
from admitd.core.admit.shares import Shares, Tenants
from admitd.core.job import Offer
from admitd.core.plan.fit import Fit
from admitd.core.resource import Resource


def shorten(resource: Resource, offers: list[Offer]) -> None:
    """Plan each offer at what such jobs have lately needed."""
    queue = len(resource.waiting) // resource.settings.lanes
    for offer in offers:
        offer.length = resource.durations.length(offer.terms.kind, offer.duration, queue)
        if offer.length < offer.duration:
            offer.terms = replace(offer.terms, saving=offer.duration - offer.length)


class Policy:
    """For one batch. Where tenants have shares, each has a reserve of its own, within its share."""

    def __init__(self, resource: Resource, fit: Fit, offers: list[Offer], divisible: bool) -> None:
        """Made before any of the offers is accepted. `fit` is the strictest."""
        self._resource, self._fit, self._offers = resource, fit, offers
        self._reserves = resource.settings.policy == "reserve" and not divisible
        self._traffic = Traffic(resource, fit)
        self._tenants = Tenants(resource, fit, self._traffic) if resource.settings.shares else None

    def prepare(self) -> Iterator[None]:
        if self._tenants:
            yield from self._tenants.read(self._offers)

    def rules(self) -> list[Rule]:
        """Fresh for one scan."""
        if self._tenants:
            return [Shares(self._tenants, self._fit, self._traffic, self._reserves)]
        if self._reserves and (pressure := self._traffic.pressure(self._resource.forecast)).reach:
            return [Reserve(self._fit, self._traffic, pressure)]
        return []

    def conclude(self) -> Iterator[None]:
        """Once every offer has its verdict and its counter-offers."""
        if self._tenants:
            yield from self._tenants.record()
        else:
            self._resource.forecast = yield from self._traffic.after(self._resource.forecast, self._offers)
