"""Checks the rank message and the cut of an all-or-none batch. Both rest on the threshold-cut formula."""

from collections import Counter
from operator import attrgetter

from admitd.audit.messages import Said
from admitd.audit.verify.batch import Offer
from admitd.audit.verify.claims import (
    expect,
    expect_time,
    false,
)
from admitd.audit.verify.model import Model
from admitd.audit.verify.optimum import most_on_time
from admitd.protocol.answers import (
    Binding,
    Cut,
    Decision,
    Rank,
    Tier,
)
from admitd.protocol.times import from_seconds, seconds


class Ranks:
    """The truth about a batch's live jobs. The plan must be as it was before the batch."""

    def __init__(self, model: Model, origin: int, offers: list[Offer]) -> None:
        self._model = model
        self._plan = model.plan
        self._origin = origin
        self._offers = sorted(offers, key=attrgetter("deadline"))

    def check(self, rank: Said[Rank]) -> None:
        plan, origin = self._plan, self._origin
        offered = sum(offer.duration + plan.overhead for offer in self._offers)
        expect_time(rank, "offered", rank.body.offered, offered)
        least = self._least_gap(origin)
        flow = offered + least - plan.room(origin)
        if self._model.known:
            expect_time(rank, "rank", rank.body.rank, flow)
            threshold = from_seconds(rank.body.threshold)
            if max(threshold, origin) - self._demand(threshold) != least:
                raise false(rank, f"threshold {seconds(threshold)} is not a minimising cut")
        elif not 0 <= rank.body.rank <= seconds(flow):
            raise false(rank, f"rank is not between 0 and {seconds(flow)}, which is all that could be done")
        self._check_tiers(rank)

    def all_fit(self) -> bool:
        return not self._offers or self._least_gap(self._offers[0].deadline) >= self._origin

    def check_cut(self, decision: Said[Decision], cut: Cut) -> None:
        threshold, origin = from_seconds(cut.threshold), self._origin
        demand = self._demand(threshold)
        if self._model.known or cut.demand < seconds(demand):
            expect_time(decision, "the cut's demand", cut.demand, demand)
        else:
            demand = from_seconds(cut.demand)
        expect_time(decision, "the cut's excess", cut.excess, origin + demand - threshold)
        if origin + demand <= threshold or not self._offers or threshold < self._offers[0].deadline:
            raise false(decision, "the cut does not show that the batch is too much")
        # A promise that was late already may make an earlier cut smaller, but says nothing of this batch.
        since = origin if self._plan.room(origin) >= origin else max(origin, threshold)
        if self._model.known and threshold - demand > self._least_gap(since):
            raise false(decision, f"the cut at {seconds(threshold)} is not a minimising cut")

    def _demand(self, time: int) -> int:
        overhead = self._plan.overhead
        offered = sum(offer.duration + overhead for offer in self._offers if offer.deadline <= time)
        return self._plan.due_by(time) + offered

    def _least_gap(self, since: int) -> int:
        """From `since` on, were every offer promised as well."""
        least, offered = self._plan.room(since), 0
        for offer in self._offers:
            offered += offer.duration + self._plan.overhead
            least = min(least, self._plan.room(max(offer.deadline, since)) - offered)
        return least

    def _check_tiers(self, rank: Said[Rank]) -> None:
        plan = self._plan
        members: dict[int, list[Offer]] = {}
        for offer in self._offers:
            members.setdefault(offer.duration, []).append(offer)
        tiers = {from_seconds(tier.duration): tier for tier in rank.body.tiers}
        if tiers.keys() != members.keys() or len(tiers) < len(rank.body.tiers):
            raise false(rank, "tiers should hold each duration of the batch once")
        allowed = [
            (plan.room(job.deadline) - self._origin, job.duration + plan.overhead) for job in self._offers
        ]
        ranks = Counter(most_on_time(allowed))
        for duration, tier in tiers.items():
            name, actual = f"tier {seconds(duration)}", ranks[duration + plan.overhead]
            expect(rank, f"offered in {name}", tier.offered, len(members[duration]))
            if self._model.known:
                expect(rank, f"the rank of {name}", tier.rank, actual)
            elif not 0 <= tier.rank <= tier.offered:
                raise false(rank, f"the rank of {name} is not between 0 and its number of jobs")

        # A tier's constraint holds on top of any base of the shorter tiers, such as their latest deadlines.
        mark = plan.mark()
        last_bound = max((duration for duration, tier in tiers.items() if tier.binding), default=-1)
        for duration, tier in sorted(tiers.items()):
            if tier.binding:
                self._check_binding(rank, tier, tier.binding, members[duration])
            if duration < last_bound and self._model.known:
                for offer in members[duration][tier.offered - tier.rank :]:
                    plan.add(self._model.promise(offer.id, duration, offer.deadline))
        plan.undo(mark)

    def _check_binding(self, rank: Said[Rank], tier: Tier, binding: Binding, members: list[Offer]) -> None:
        threshold, work = from_seconds(binding.threshold), members[0].duration + self._plan.overhead
        name = f"the binding of tier {seconds(members[0].duration)}"
        later = sum(offer.deadline > threshold for offer in members)
        if binding.capacity < 0 or tier.rank != binding.capacity + later or tier.rank == tier.offered:
            raise false(rank, f"{name} does not account for the jobs that the tier lost")
        if self._model.known and self._plan.room(threshold) - self._origin >= (binding.capacity + 1) * work:
            raise false(rank, f"{name} is false: more than {binding.capacity} fit by {seconds(threshold)}")
