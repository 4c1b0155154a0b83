"""One pass of a batch over the lanes' trees, on top of earlier promises. Each job costs O(lanes log n)."""

from admitd.core import tree
from admitd.core.caution import Caution
from admitd.core.forecast import Reserve
from admitd.core.job import Job, Offer
from admitd.core.opening import Opening, roomiest
from admitd.core.orders import earliest_first
from admitd.core.resource import Resource

_WITH_COUNTER_OFFER = frozenset(("no_room", "expired", "limit", "all_or_none", "risky"))


class Scan:
    """Books accepted offers as it goes. `promise` makes them waiting jobs; `retract` takes them out.

    It begins as the paper's plain scan. `restrain` adds what else may refuse a job that fits.
    """

    def __init__(self, resource: Resource, openings: list[Opening]) -> None:
        self._waiting = resource.waiting
        self._openings = openings
        self._calendar = resource.calendar
        self._overhead = resource.settings.overhead
        self._first_ticket = resource.next_ticket
        self._booked: list[Job] = []
        self._newcomers = 0  # Accepted offers that replace no job.
        self.accepted: list[Offer] = []
        self.preferred: dict[str, Opening] = {}  # By id. Any other offer goes to the lane with most room.
        self.restrain(tree.C_INFINITY, tree.C_INFINITY, 0, None, None)

    def restrain(
        self, most: int, places: int, owed: int, reserve: Reserve | None, caution: Caution | None
    ) -> None:
        """Accept at `most` so many offers, make at most `places` more jobs wait, and leave `owed` free."""
        self._most, self._places, self._owed = most, places, owed
        self._reserve, self._caution = reserve, caution

    def screen(self, offers: list[Offer], now: int, replacing: bool) -> list[Offer]:
        """Reject the expired and the duplicate, and return the rest."""
        running = {lane.state.run.id for lane in self._waiting.lanes if lane.state.run}
        candidates = []
        for offer in offers:
            offer.due = self._calendar.open_time(offer.deadline)
            namesake = self._waiting.by_id.get(offer.id)
            offer.replaces = namesake if replacing else None
            if offer.deadline < now:
                offer.reason = "expired"
            elif offer.id in running or namesake is not offer.replaces:
                offer.reason = "duplicate"
            else:
                candidates.append(offer)
        return candidates

    def take(self, offers: list[Offer], whole: bool) -> None:
        for offer in offers:
            offer.reason = self._over_quota(offer)
            if offer.reason is None:
                self._lift_old(offer)
                if whole:
                    self._try_whole(offer)
                else:
                    self._try_part(offer)
                if offer.reason is not None:
                    self._restore_old(offer)

    def _try_whole(self, offer: Offer) -> None:
        """Moore's rule: accept an offer if it still fits. A rejection only reads the trees."""
        work = offer.duration + self._overhead
        opening = self.preferred.get(offer.id) if self.preferred else None
        if opening is None or not opening.fits(offer, work) or self._is_held_back(offer, opening):
            opening = roomiest(self._openings, offer)
        if not opening.fits(offer, work):
            self._certify(offer, opening)
            return
        longest = work
        if self._caution is not None:
            opening, longest = self._caution.safest(self._openings, offer)
        if longest < work:
            offer.reason = "risky"
        elif self._is_held_back(offer, opening):
            offer.reason = "reserved"
        else:
            self._accept(offer, opening, offer.duration)

    def _try_part(self, offer: Offer) -> None:
        """Edmonds' rule: grant an offer as much as still fits."""
        least, opening = min(offer.duration, 1), roomiest(self._openings, offer)
        longest = opening.room(offer) - self._overhead
        if longest < least or offer.deadline < opening.origin:
            self._certify(offer, opening)
            return
        if self._caution is not None:
            opening, longest = self._caution.safest(self._openings, offer)
            longest -= self._overhead
        if longest < least:
            offer.reason = "risky"
        elif self._is_held_back(offer, opening):
            offer.reason = "reserved"
        else:
            self._accept(offer, opening, min(offer.duration, longest))

    def retract(self) -> None:
        for job in self._booked:
            lane = self._waiting.lanes[job.lane]
            lane.unbook(job)
        for offer in self.accepted:
            self._restore_old(offer)
        self.accepted, self._booked, self._newcomers = [], [], 0

    def refuse(self, offers: list[Offer], reason: str) -> None:
        self.retract()
        for offer in offers:
            if offer.reason != "reserved" and offer.reason != "risky":
                offer.reason = reason

    def promise(self) -> list[Offer]:
        """Make the accepted offers waiting jobs, and return them in EDF order with their times."""
        in_order, jobs = earliest_first(self.accepted), []
        by_lane = {opening.lane.index: opening for opening in self._openings}
        for offer in in_order:
            if offer.replaces is not None:
                self._waiting.remove(offer.replaces)
            opening = by_lane[offer.lane]
            finish = opening.start + opening.tree.work_through(offer.deadline, offer.ticket)
            offer.start, offer.finish = self._calendar.span(
                opening.origin, finish, offer.granted + self._overhead
            )
            jobs.append(self._booked[offer.ticket - self._first_ticket])
        self._waiting.enlist(jobs)
        return in_order

    def counter_offer(self, offers: list[Offer]) -> list[Offer]:
        """Return the rejected offers, with what would fit wherever a retry can use that."""
        rejected = []
        for offer in offers:
            if offer.reason is None:
                continue
            rejected.append(offer)
            if offer.reason in _WITH_COUNTER_OFFER:
                self._lift_old(offer)
                self._make_counter_offer(offer)
                self._restore_old(offer)
        return rejected

    def _make_counter_offer(self, offer: Offer) -> None:
        if self._caution is None:
            longest, earliest = roomiest(self._openings, offer).room(offer), tree.C_INFINITY
            for opening in self._openings:
                earliest = min(earliest, opening.earliest_deadline(offer.duration + self._overhead))
        else:
            _, longest = self._caution.safest(self._openings, offer)
            earliest = self._caution.earliest_deadline(self._openings, offer)
        offer.max_duration, offer.earliest_deadline = max(0, longest - self._overhead), earliest

    def _over_quota(self, offer: Offer) -> str | None:
        if offer.replaces is None and self._newcomers >= self._places and self._places < self._most:
            return "full"
        return "limit" if len(self.accepted) >= self._most else None

    def _is_held_back(self, offer: Offer, opening: Opening) -> bool:
        """Whether it needs room that is kept for an overdue promise, or for shorter jobs to come."""
        reserve = None if opening.idle or offer.priority > 0 else self._reserve
        if reserve is None and not self._owed:
            return False
        if offer.replaces is not None and offer.duration <= offer.replaces.duration:
            return False
        if self._caution is None:
            work, room = offer.duration + self._overhead, opening.room(offer)
        else:
            work, room = self._caution.expected(offer), self._caution.room(opening, offer)
        return room < work + max(self._owed, 0 if reserve is None else reserve.held_back(work, offer.due))

    def _accept(self, offer: Offer, opening: Opening, granted: int) -> None:
        offer.granted, offer.lane = granted, opening.lane.index
        offer.ticket = self._first_ticket + len(self.accepted)
        terms = offer.terms if self._caution is None else self._caution.terms(opening, offer, granted)
        job = Job(offer.id, granted, offer.deadline, offer.ticket, offer.data, offer.lane, terms)
        opening.lane.book(job)
        self._booked.append(job)
        self.accepted.append(offer)
        self._newcomers += offer.replaces is None

    def _certify(self, offer: Offer, opening: Opening) -> None:
        gap = opening.tree.room(offer.deadline, offer.due)
        offer.reason, offer.lane = "no_room", opening.lane.index
        offer.threshold = opening.tree.bottleneck(offer.deadline, offer.due, gap)
        offer.excess = opening.start + offer.duration + self._overhead - gap
        offer.demand = self._calendar.open_time(offer.threshold) - opening.start + offer.excess

    def _lift_old(self, offer: Offer) -> None:
        if offer.replaces is not None:
            self._waiting.lanes[offer.replaces.lane].unbook(offer.replaces)

    def _restore_old(self, offer: Offer) -> None:
        if offer.replaces is not None:
            self._waiting.lanes[offer.replaces.lane].book(offer.replaces)
