"""One pass of a batch over the tree, on top of earlier promises. Each job costs O(log n)."""

from admitd.core.forecast import Reserve
from admitd.core.job import Job, Offer
from admitd.core.orders import earliest_first
from admitd.core.waiting import Waiting


class Scan:
    """Writes accepted offers to the tree as it goes. `promise` makes them jobs; `retract` takes them out."""

    def __init__(self, waiting: Waiting, origin: int, first_ticket: int) -> None:
        self._waiting = waiting
        self._tree = waiting.tree
        self._overhead = waiting.overhead
        self._origin = origin
        self._first_ticket = first_ticket
        self.accepted: list[Offer] = []

    def screen(self, offers: list[Offer], now: int, running_id: str | None) -> list[Offer]:
        """Reject the expired and the duplicate, and return the rest."""
        candidates = []
        for offer in offers:
            if offer.deadline < now:
                offer.reason = "expired"
            elif offer.id in self._waiting.by_id or offer.id == running_id:
                offer.reason = "duplicate"
            else:
                candidates.append(offer)
        return candidates

    def take_whole(self, offers: list[Offer], quota: int, over_quota: str, reserve: Reserve | None) -> None:
        """Moore's rule: accept each offer that still fits. A rejection only reads the tree."""
        for offer in offers:
            work = offer.duration + self._overhead
            if len(self.accepted) >= quota:
                offer.reason = over_quota
            elif not self._tree.admits(offer.deadline, self._origin + work):
                self._certify(offer)
            elif reserve is not None and not self._tree.admits(
                offer.deadline, self._origin + work + reserve.held_back(work, offer.deadline)
            ):
                offer.reason = "reserved"
            else:
                self._accept(offer, offer.duration)

    def take_parts(self, offers: list[Offer], quota: int, over_quota: str) -> None:
        """Edmonds' rule: grant each offer as much as still fits."""
        for offer in offers:
            longest = self._tree.room(offer.deadline) - self._origin - self._overhead
            if len(self.accepted) >= quota:
                offer.reason = over_quota
            elif longest < min(offer.duration, 1):
                self._certify(offer)
            else:
                self._accept(offer, min(offer.duration, longest))

    def retract(self) -> None:
        for offer in self.accepted:
            self._tree.drop(offer.deadline, offer.ticket)
        self.accepted = []

    def refuse(self, offers: list[Offer], reason: str) -> None:
        self.retract()
        for offer in offers:
            if offer.reason != "reserved":
                offer.reason = reason

    def promise(self) -> list[Offer]:
        """Make the accepted offers waiting jobs, and return them in EDF order with their finish times."""
        in_order = earliest_first(self.accepted)
        jobs = []
        for offer in in_order:
            offer.finish = self._origin + self._tree.work_through(offer.deadline, offer.ticket)
            jobs.append(Job(offer.id, offer.granted, offer.deadline, offer.ticket, offer.data))
        self._waiting.enlist(jobs)
        return in_order

    def counter_offer(self, offers: list[Offer]) -> list[Offer]:
        """Return the rejected offers, with what would fit wherever a retry can use that."""
        rejected = []
        for offer in offers:
            if offer.reason is None:
                continue
            rejected.append(offer)
            if offer.reason not in ("duplicate", "reserved", "full"):
                first_free = self._origin + self._overhead
                offer.max_duration = max(0, self._tree.room(offer.deadline) - first_free)
                offer.earliest_deadline = self._tree.earliest_deadline(first_free + offer.duration)
        return rejected

    def _accept(self, offer: Offer, granted: int) -> None:
        offer.reason = None
        offer.granted = granted
        offer.ticket = self._first_ticket + len(self.accepted)
        self._tree.put(offer.deadline, offer.ticket, granted + self._overhead)
        self.accepted.append(offer)

    def _certify(self, offer: Offer) -> None:
        room = self._tree.room(offer.deadline)
        offer.reason = "no_room"
        offer.threshold = self._tree.bottleneck(offer.deadline, room)
        offer.demand = offer.duration + self._overhead + offer.threshold - room
