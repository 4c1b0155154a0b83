"""Checks the rank message and the cut of an all-or-none batch. Both describe a plain scan of the batch."""

from collections import Counter
from collections.abc import Callable
from itertools import groupby

from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify.claims import FalseClaimError, Message, expect, expect_time
from admitd.audit.verify.jobs import Job
from admitd.audit.verify.plan import most_on_time
from admitd.audit.verify.room import Room
from admitd.protocol.answers import Cut, Rank, Tier
from admitd.protocol.times import from_seconds, seconds


class RankCheck:
    """Scans `jobs` with `take`, which books one or turns it down. Unless `exact`, that only gives bounds."""

    def __init__(
        self,
        room: Room,
        jobs: list[Job],
        rank: RecordedAnswer[Rank] | None,
        exact: bool,
        take: Callable[[Job], bool],
    ) -> None:
        self.rejected: list[Job] = []
        self._room, self._plan, self._jobs, self._rank, self._exact = room, room.plan, jobs, rank, exact
        self._lane, self._alone = next(iter(room.origins)), room.ledger.settings.lanes == 1
        self._tiers: list[tuple[Tier | None, list[Job], int, int | None]] = []
        optimum = (
            self._optimum() if rank and exact and self._alone and len(jobs) > 1 and not room.replacing else {}
        )
        claimed = {
            (tier.priority, from_seconds(tier.duration)): tier for tier in (rank and rank.body.tiers) or ()
        }
        for key, group in groupby(jobs, lambda job: (job.worth[0], job.duration)):
            members, tier, spare = list(group), claimed.get(key), None
            if tier and tier.binding and exact and not any(map(room.replaces, members)):
                spare = (
                    self._plan.room(self._lane, from_seconds(tier.binding.threshold))
                    - room.starts[self._lane]
                )
            lost = [job for job in members if not take(job)]
            self._tiers.append((tier, members, optimum.get(key, len(members) - len(lost)), spare))
            self.rejected += lost
        self.rejected.sort(key=lambda job: job.deadline)

    def check_rank(self) -> None:
        if rank := self._rank:
            self._check_flow(rank)
            expect(rank, "the number of tiers", len(rank.body.tiers or ()), len(self._tiers))
            for tier in self._tiers:
                self._check_tier(rank, *tier)

    def check_cut(self, decision: Message, cut: Cut) -> None:
        threshold, origin = from_seconds(cut.threshold), self._room.origins[self._lane]
        start, demand = self._room.starts[self._lane], self._demand(threshold)
        if self._exact or cut.demand < seconds(demand):
            expect_time(decision, "the cut's demand", cut.demand, demand)
        else:
            demand = from_seconds(cut.demand)
        gap = self._plan.hours.before(threshold) - demand
        expect_time(decision, "the cut's excess", cut.excess, start - gap)
        if gap >= start or all(threshold < job.deadline for job in self._jobs):
            raise FalseClaimError(decision, "the cut does not show that the batch is too much")
        # A promise that was late already may make an earlier cut smaller, but says nothing of this batch.
        since = origin if self._plan.room(self._lane, origin) >= start else max(origin, threshold)
        if self._exact and gap > self._least_gap(since):
            raise FalseClaimError(decision, f"the cut at {seconds(threshold)} is not a minimising cut")

    def _optimum(self) -> dict[tuple[int, int], int]:
        """The ranks of the highest priority's tiers, found without a scan."""
        top = [job for job in self._jobs if job.worth[0] == self._jobs[0].worth[0]]
        works = Counter(
            most_on_time((self._room.spare(self._lane, job.deadline), self._cost(job)) for job in top)
        )
        return {(job.worth[0], job.duration): works[self._cost(job)] for job in top}

    def _check_flow(self, rank: RecordedAnswer[Rank]) -> None:
        flow, threshold = sum(map(self._cost, self._jobs)), from_seconds(rank.body.threshold or 0)
        expect_time(rank, "offered", rank.body.offered, flow)
        least = self._least_gap(0)
        if self.rejected and (self._alone or self._exact):
            flow += least - self._gaps(0)
        if self._exact or not 0 <= (rank.body.rank or 0) <= seconds(flow):
            expect_time(rank, "rank", rank.body.rank, flow)
        open_time = max(self._plan.hours.before(threshold), self._room.starts[self._lane])
        if self._exact and self._alone and open_time - self._demand(threshold) != least:
            raise FalseClaimError(rank, f"threshold {seconds(threshold)} is not a minimising cut")

    def _check_tier(
        self, rank: Message, tier: Tier | None, members: list[Job], taken: int, spare: int | None
    ) -> None:
        name, work = f"tier {seconds(members[0].duration)}", self._cost(members[0])
        if tier is None:
            raise FalseClaimError(rank, f"{name} is missing")
        expect(rank, f"offered in {name}", tier.offered, len(members))
        if self._exact or not 0 <= tier.rank <= tier.offered:
            expect(rank, f"the rank of {name}", tier.rank, taken)
        if binding := tier.binding:
            later = sum(job.deadline > from_seconds(binding.threshold) for job in members)
            if binding.capacity < 0 or tier.rank != binding.capacity + later or tier.rank == tier.offered:
                raise FalseClaimError(
                    rank, f"the binding of {name} does not account for the jobs that it lost"
                )
            if spare is not None and work and spare >= (binding.capacity + 1) * work:
                raise FalseClaimError(
                    rank, f"the binding of {name} is false: more than {binding.capacity} fit"
                )

    def _cost(self, job: Job) -> int:
        return self._plan.cost(job, self._lane)

    def _demand(self, time: int) -> int:
        return self._plan.due_by(self._lane, time) + sum(
            self._cost(job) for job in self.rejected if job.deadline <= time
        )

    def _gaps(self, since: int) -> int:
        return sum([self._plan.room(lane, max(since, origin)) for lane, origin in self._room.origins.items()])

    def _least_gap(self, since: int) -> int:
        """From `since` on, were the rejected jobs promised as well, and split among the lanes at will."""
        least, lost = self._gaps(since), 0
        for job in self.rejected:
            lost += self._cost(job)
            least = min(least, self._gaps(max(job.deadline, since)) - lost)
        return least
