"""The room that a batch finds on the lanes that take new jobs."""

from collections.abc import Iterator
from contextlib import contextmanager

from admitd.audit.verify.batch import Offer
from admitd.audit.verify.model import Model


class Rooms:
    """With the promises unknown, every lane is taken to be free from `origin`, which overstates its room."""

    def __init__(self, model: Model, lanes: list[int], origin: int, replacing: bool) -> None:
        self.model = model
        self.plan = model.plan
        self.replacing = replacing
        self.origins = {lane: model.origin(lane) if model.known else origin for lane in lanes}
        self.starts = {lane: model.plan.hours.before(origin) for lane, origin in self.origins.items()}

    def longest_on(self, lane: int, deadline: int) -> int:
        """Negative if not even a job of no length fits."""
        longest = self.plan.room(lane, deadline) - self.starts[lane] - self.plan.overhead
        return longest if deadline >= self.origins[lane] else min(longest, -1)

    def longest(self, deadline: int) -> int:
        return max([self.longest_on(lane, deadline) for lane in self.origins])

    def replaces(self, offer: Offer) -> bool:
        return self.replacing and offer.id in self.plan.by_id

    def book(self, offer: Offer, granted: int, lane: int) -> None:
        self.plan.add(self.model.promise(offer.id, granted, offer.deadline, lane, offer.terms))

    def lift(self, offer: Offer) -> None:
        if self.replaces(offer):
            self.plan.remove(self.plan.by_id[offer.id])

    @contextmanager
    def supposing(self) -> Iterator[None]:
        mark = self.plan.mark()
        try:
            yield
        finally:
            self.plan.undo(mark)

    def take_if_it_fits(self, offer: Offer, lane: int) -> bool:
        mark = self.plan.mark()
        self.lift(offer)
        if self.longest_on(lane, offer.deadline) < offer.duration:
            self.plan.undo(mark)
            return False
        self.book(offer, offer.duration, lane)
        return True
