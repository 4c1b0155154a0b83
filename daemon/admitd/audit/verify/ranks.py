"""Checks the rank message and the cut of an all-or-none batch. Both describe a plain scan of the batch."""

from collections import Counter
from collections.abc import Callable
from itertools import groupby
from operator import attrgetter

from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify.batch import Offer
from admitd.audit.verify.claims import expect, expect_time, false
from admitd.audit.verify.optimum import most_on_time
from admitd.audit.verify.rooms import Rooms
from admitd.protocol.answers import Binding, Cut, Decision, Rank, Tier
from admitd.protocol.times import from_seconds, seconds

_TIER = attrgetter("priority", "duration")


class Ranks:
    """`offers` are the batch's live jobs in the order of a plain scan.

    Unless `exact`, the scan that is made here may not be the daemon's, and only gives bounds.
    """

    def __init__(
        self, rooms: Rooms, offers: list[Offer], rank: RecordedAnswer[Rank] | None, exact: bool
    ) -> None:
        self.rejected: list[Offer] = []
        self._rooms = rooms
        self._plan = rooms.plan
        self._offers = offers
        self._rank = rank
        self._exact = exact
        self._lane = next(iter(rooms.origins))
        self._alone = rooms.model.lanes == 1

    def scan(self, take: Callable[[Offer], bool]) -> None:
        """`take` books an offer and says so, or turns it down."""
        tiers = []
        optimum = self._optimum() if self._rank and self._exact else {}
        claimed = {(tier.priority, from_seconds(tier.duration)): tier for tier in self._claimed_tiers()}
        for key, group in groupby(self._offers, _TIER):
            members, tier, room = list(group), claimed.get(key), None
            if tier and tier.binding and self._exact and not any(map(self._rooms.replaces, members)):
                room = self._plan.room(self._lane, from_seconds(tier.binding.threshold))
            lost = [offer for offer in members if not take(offer)]
            tiers.append((tier, members, optimum.get(key, len(members) - len(lost)), room))
            self.rejected += lost
        self.rejected.sort(key=attrgetter("deadline"))
        if rank := self._rank:  # After the scan, since a fault in the decision is the one to name.
            self._check_flow(rank)
            for tier, members, taken, room in tiers:
                if tier is None or len(tiers) != len(rank.body.tiers):
                    raise false(rank, "tiers should hold each priority and duration of the batch once")
                self._check_tier(rank, tier, members, taken, room)
            expect(rank, "the number of tiers", len(rank.body.tiers), len(tiers))

    def check_cut(self, decision: RecordedAnswer[Decision], cut: Cut) -> None:
        threshold, origin = from_seconds(cut.threshold), self._rooms.origins[self._lane]
        start, demand = self._rooms.starts[self._lane], self._demand(threshold)
        if self._exact or cut.demand < seconds(demand):
            expect_time(decision, "the cut's demand", cut.demand, demand)
        else:
            demand = from_seconds(cut.demand)
        gap = self._plan.hours.before(threshold) - demand
        expect_time(decision, "the cut's excess", cut.excess, start - gap)
        if gap >= start or all(threshold < offer.deadline for offer in self._offers):
            raise false(decision, "the cut does not show that the batch is too much")
        # A promise that was late already may make an earlier cut smaller, but says nothing of this batch.
        since = origin if self._plan.room(self._lane, origin) >= start else max(origin, threshold)
        if self._exact and gap > self._least_gap(since):
            raise false(decision, f"the cut at {seconds(threshold)} is not a minimising cut")

    def _claimed_tiers(self) -> list[Tier]:
        return self._rank.body.tiers if self._rank else []

    def _optimum(self) -> dict[tuple[int, int], int]:
        """The ranks of the highest priority's tiers, found without a scan."""
        if len(self._offers) < 2 or not self._alone or self._rooms.replacing:
            return {}
        top, overhead = (
            [each for each in self._offers if each.priority == self._offers[0].priority],
            self._plan.overhead,
        )
        works = Counter(
            most_on_time(
                (self._rooms.longest(each.deadline) + overhead, each.duration + overhead) for each in top
            )
        )
        return {_TIER(each): works[each.duration + overhead] for each in top}

    def _check_flow(self, rank: RecordedAnswer[Rank]) -> None:
        offered = sum([offer.duration + self._plan.overhead for offer in self._offers])
        expect_time(rank, "offered", rank.body.offered, offered)
        flow = offered
        if self._alone or self._exact:
            least = self._least_gap(0)
            flow += least - self._gaps(0) if self.rejected else 0
        if not self._exact:
            if not 0 <= rank.body.rank <= seconds(flow):
                raise false(
                    rank, f"rank is not between 0 and {seconds(flow)}, which is all that could be done"
                )
            return
        expect_time(rank, "rank", rank.body.rank, flow)
        threshold = from_seconds(rank.body.threshold)
        open_time = max(self._plan.hours.before(threshold), self._rooms.starts[self._lane])
        if self._alone and open_time - self._demand(threshold) != least:
            raise false(rank, f"threshold {seconds(threshold)} is not a minimising cut")

    def _demand(self, time: int) -> int:
        lost = [offer.duration + self._plan.overhead for offer in self.rejected if offer.deadline <= time]
        return self._plan.due_by(self._lane, time) + sum(lost)

    def _gaps(self, since: int) -> int:
        return sum(
            [self._plan.room(lane, max(since, origin)) for lane, origin in self._rooms.origins.items()]
        )

    def _least_gap(self, since: int) -> int:
        """From `since` on, were the rejected offers promised as well, and split among the lanes at will."""
        least, lost = self._gaps(since), 0
        for offer in self.rejected:
            lost += offer.duration + self._plan.overhead
            least = min(least, self._gaps(max(offer.deadline, since)) - lost)
        return least

    def _check_tier(
        self, rank: RecordedAnswer[Rank], tier: Tier, members: list[Offer], taken: int, room: int | None
    ) -> None:
        name = f"tier {seconds(members[0].duration)}"
        expect(rank, f"offered in {name}", tier.offered, len(members))
        if self._exact:
            expect(rank, f"the rank of {name}", tier.rank, taken)
        elif not 0 <= tier.rank <= tier.offered:
            raise false(rank, f"the rank of {name} is not between 0 and its number of jobs")
        if tier.binding:
            self._check_binding(rank, tier, tier.binding, members, room)

    def _check_binding(
        self, rank: RecordedAnswer[Rank], tier: Tier, binding: Binding, members: list[Offer], room: int | None
    ) -> None:
        threshold, work = from_seconds(binding.threshold), members[0].duration + self._plan.overhead
        name = f"the binding of tier {seconds(members[0].duration)}"
        later = sum(offer.deadline > threshold for offer in members)
        if binding.capacity < 0 or tier.rank != binding.capacity + later or tier.rank == tier.offered:
            raise false(rank, f"{name} does not account for the jobs that the tier lost")
        if (
            room is not None
            and room - self._rooms.starts[self._lane] >= (binding.capacity + 1) * work
            and work
        ):
            raise false(rank, f"{name} is false: more than {binding.capacity} fit by {seconds(threshold)}")
