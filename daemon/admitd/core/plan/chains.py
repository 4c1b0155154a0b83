"""Placing jobs that wait for one another, all or none.

On one lane, the order itself keeps a stage behind its predecessors. Across lanes, a predecessor is *pinned*
to its planned finish, which is also its successor's release. Either way, each lane can be judged by itself.
"""

import heapq
from collections.abc import Iterable
from operator import attrgetter

from msgspec.structs import replace

from admitd.core.job import UNPINNED, Job, Offer
from admitd.core.plan.fit import Fit, Opening, offer_of, opening_of
from admitd.core.plan.gaps import Gap
from admitd.core.plan.lane_tree import Key
from admitd.core.resource import Resource

MAX_LINKED = 2000  # Waiting jobs that are linked to one another, and so also the depth of a chain.
MAX_LINKS = 20_000  # Among those jobs.
MAX_PREDECESSORS = 1000

_LANES_TRIED_ALONE = 4


def links_in(stages: list[Offer]) -> int:
    return sum(len(stage.terms.blocked_by) for stage in stages)


def in_stage_order(stages: list[Offer]) -> list[Offer]:
    """Each behind its predecessors, and otherwise as given. Those in or behind a cycle are left out."""
    places = {stage.id: place for place, stage in enumerate(stages)}
    unmet, successors = [0] * len(stages), [list[int]() for _ in stages]
    for place, stage in enumerate(stages):
        for predecessor in stage.terms.blocked_by:
            if predecessor in places:
                unmet[place] += 1
                successors[places[predecessor]].append(place)
    ready, in_order = [place for place, count in enumerate(unmet) if not count], []
    while ready:
        in_order.append(stages[place := heapq.heappop(ready)])
        for successor in successors[place]:
            unmet[successor] -= 1
            if not unmet[successor]:
                heapq.heappush(ready, successor)
    return in_order


class Chain:
    """Some jobs that need places, with the waiting jobs that follow them, which must then be placed anew."""

    def __init__(self, resource: Resource, leaders: list[Offer]) -> None:
        self._resource, self._waiting = resource, resource.waiting
        self._running = {lane.state.run.id: lane for lane in resource.lanes if lane.state.run}
        stages, seen = list(leaders), {stage.id for stage in leaders}
        for stage in stages:
            for job in self._waiting.successors_of(stage.id):
                if job.id not in seen:
                    seen.add(job.id)
                    stages.append(offer_of(resource, job))
        self.followers = stages[len(leaders) :]
        # In an order of their own, so that a counter-offer holds however the retry lists them.
        self.stages = in_stage_order(sorted(stages, key=attrgetter("release", "id")))
        self.is_cyclic = len(self.stages) < len(stages)
        self.finishes: dict[str, int] = {}  # In open time, as `place_earliest` last found them.

    def can_run(self, fit: Fit) -> bool:
        return all(fit.able(stage) for stage in self.stages)

    def place(self, fit: Fit, anyway: bool = False) -> bool:
        """Put every stage where it is on time, in place of any earlier version, or else change nothing.

        To place them `anyway` is to let them be late themselves. No other promise ever is.
        """
        before = self._waiting.savepoint()
        warned = self._lift()
        lifted, is_placed = self._waiting.savepoint(), False
        for opening, roomiest in ((lane, way) for way in (True, False) for lane in self._lanes_to_try(fit)):
            if is_placed := self._place_on(fit, opening, roomiest):
                break
            self._waiting.roll_back(lifted)
        if not is_placed:
            self._place_earliest(fit)
            is_placed = anyway or not self.late_stages(fit)
        if not is_placed:
            self._waiting.roll_back(before)
            return False
        for stage in self.stages:
            stage.lane = self._waiting.by_id[stage.id].lane
            if stage.id in warned:
                self._waiting.warn(self._waiting.by_id[stage.id])
        return True

    def try_earliest(self, fit: Fit) -> None:
        """Find `finishes`, and change nothing. They do not depend on the stages' deadlines."""
        before = self._waiting.savepoint()
        self._lift()
        self._place_earliest(fit)
        self._waiting.roll_back(before)

    def late_stages(self, fit: Fit) -> list[Offer]:
        now = self._resource.now
        return [each for each in self.stages if self.finishes[each.id] > fit.due(each) or each.deadline < now]

    def _lift(self) -> set[str]:
        """Returns the promises that had been warned of, and are not being replaced."""
        warned = set()
        for stage in self.stages:
            if job := self._waiting.by_id.get(stage.id):
                self._waiting.remove(job)
                if job.ticket in self._waiting.warned and stage.replaces is None:
                    warned.add(job.id)
        return warned

    def _lanes_to_try(self, fit: Fit) -> list[Opening]:
        """Those of its predecessors first, and then the roomiest."""
        needs, last = {need for stage in self.stages for need in stage.terms.needs}, self.stages[-1]
        named = (name for stage in self.stages for name in stage.terms.blocked_by)
        homes = {job.lane for name in named if (job := self._waiting.by_id.get(name))}
        able = [opening for opening in fit.usual if opening.lane.can_run(tuple(needs))]
        total = sum(stage.length for stage in self.stages)
        fit.trials += len(fit.openings)

        def worth(opening: Opening) -> tuple[bool, int, int]:
            lane = opening.lane
            return lane.index in homes, opening.room(last) - lane.cost(total), -lane.tree.total_work()

        return heapq.nlargest(_LANES_TRIED_ALONE, able, key=worth)

    def _place_on(self, fit: Fit, opening: Opening, roomiest: bool) -> bool:
        """A stage must end in time for its successors to follow it."""
        dues = {stage.id: fit.due(stage) for stage in self.stages}
        for stage in reversed(self.stages):
            latest_start = dues[stage.id] - fit.work(opening, stage)
            for predecessor in dues.keys() & stage.terms.blocked_by:
                dues[predecessor] = min(dues[predecessor], latest_start)
        fit.trials += len(self.stages)
        for stage in sorted(self.stages, key=lambda stage: dues[stage.id]):
            waits, work = _Waits(self, fit, stage), fit.work(opening, stage)
            gaps = waits.gaps_on(opening)
            gap = gaps.roomiest(stage.deadline, dues[stage.id], work) if roomiest else gaps.first(work)
            if gap.room < work or gap.start + work > dues[stage.id] or stage.deadline < opening.origin:
                return False
            waits.book(opening, gap, UNPINNED)
        return True

    def _place_earliest(self, fit: Fit) -> None:
        """Each stage where it ends soonest. It is pinned there, so that later stages cannot delay it."""
        calendar, by_id = self._resource.calendar, self._waiting.by_id
        for stage in self.stages:
            waits, best = _Waits(self, fit, stage), None
            for opening in fit.able(stage):
                gap = waits.gaps_on(opening).first(work := fit.work(opening, stage))
                worth = gap.start + work, opening.lane.tree.total_work()
                if best is None or worth < best[0]:
                    best = worth, opening, gap
            assert best is not None
            fit.trials += len(fit.able(stage))
            (self.finishes[stage.id], _), opening, gap = best
            waits.book(opening, gap, calendar.reaches(self.finishes[stage.id]))
        for stage in self.stages:
            job = by_id[stage.id]
            if all(successor.lane == job.lane for successor in self._waiting.successors_of(job.id)):
                self._waiting.revise(job, replace(job.terms, finish_by=UNPINNED), job.release)


class _Waits:
    """What one stage waits for, as the plan stands."""

    def __init__(self, chain: Chain, fit: Fit, stage: Offer) -> None:
        self._resource, self._fit, self._stage = chain._resource, fit, stage
        by_id = self._resource.waiting.by_id
        self._waiting = [by_id[name] for name in stage.terms.blocked_by if name in by_id]
        self._last: dict[int, Job] = {job.lane: job for job in sorted(self._waiting)}
        self._finishes = {
            lane: self._opening(lane).finish_of(job, fit.as_expected) for lane, job in self._last.items()
        }
        self._latest = heapq.nlargest(2, self._finishes, key=self._finishes.__getitem__)
        running = [
            self._opening(chain._running[name].index) for name in stage.terms.blocked_by if name not in by_id
        ]
        ends = (opening.expected_start() if fit.as_expected else opening.start for opening in running)
        self._least_release = max([stage.release, *ends])

    def gaps_on(self, opening: Opening) -> Gap:
        last = self._last.get(opening.lane.index)
        floor: Key | None = None if last is None else (last.order, last.tie)
        return opening.gaps(self._fit.as_expected, self._release_on(opening), floor)

    def book(self, opening: Opening, gap: Gap, finish_by: int) -> None:
        resource, stage, release = self._resource, self._stage, self._release_on(opening)
        terms = replace(self._fit.terms(opening, stage), finish_by=finish_by)
        instant = max(stage.not_before, resource.calendar.reaches(release)) if release else stage.not_before
        resource.waiting.book(stage, opening.lane, terms, instant, gap.neighbours())
        pin(
            resource,
            [(job.id, self._finishes[job.lane]) for job in self._waiting if job.lane != opening.lane.index],
        )

    def _release_on(self, opening: Opening) -> int:
        others = (self._finishes[lane] for lane in self._latest if lane != opening.lane.index)
        return max(self._least_release, next(others, 0))

    def _opening(self, lane: int) -> Opening:
        own = (opening for opening in self._fit.openings if opening.lane.index == lane)
        return next(own, None) or opening_of(self._resource, self._resource.lanes[lane])


def pin(resource: Resource, finishes: Iterable[tuple[str, int]]) -> None:
    """Let nothing delay each job beyond an open time. A pin or a deadline that is earlier stands."""
    calendar = resource.calendar
    for job_id, finish in finishes:
        job = resource.waiting.by_id[job_id]
        terms = job.terms
        if terms.finish_by == UNPINNED:
            finish = min(finish, calendar.open_time(job.deadline) - terms.margin)
        if terms.finish_by == UNPINNED or calendar.reaches(finish) < terms.finish_by:
            resource.waiting.revise(
                job, replace(terms, finish_by=max(0, calendar.reaches(finish))), job.release
            )
