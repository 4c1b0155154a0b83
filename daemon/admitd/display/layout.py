"""What the chart of a decision shows, in microseconds: a bar for each job, and work against time."""

from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from heapq import merge
from itertools import accumulate, chain
from operator import attrgetter
from typing import Literal, NamedTuple

from msgspec.structs import replace

from admitd.config.hours import parse_hours
from admitd.core.calendar import Hours, calendar_of
from admitd.core.errors import InputError
from admitd.display.sentences import AskedJob, lane_names
from admitd.protocol.answers import Calendar, Decision, PlannedJob, Rules
from admitd.protocol.settings import hours_in
from admitd.protocol.times import SECOND, from_seconds

_REACH = 8  # A deadline further off than this many times the work would shrink every bar to a hairline.

BarKind = Literal["earlier", "accepted", "rejected"]


class Bar(NamedTuple):
    name: str
    kind: BarKind
    start: int
    finish: int
    deadline: int
    work: int
    lane: int = 0
    jobs: int = 1  # A bar may stand for several neighbours.
    not_before: int = 0
    after: Sequence[str] = ()


class Point(NamedTuple):
    time: int
    work: int  # Due by then.


class ChartLayout:
    """`earlier` are the promises that were waiting before this batch, each lane's in its order."""

    def __init__(
        self,
        decision: Decision,
        asked: Mapping[str, AskedJob],
        earlier: Sequence[PlannedJob],
        calendar: Calendar | None = None,
    ) -> None:
        rules = decision.settings or Rules()
        rules = replace(rules, calendar=rules.calendar or calendar)
        self.lanes, self.origin = rules.lanes, from_seconds(decision.origin)
        self.calendar = calendar_of(_hours(rules))
        self.knows_closures = rules.zone is None or rules.calendar is not None
        self.lane_names = lane_names(rules)
        self._speeds = dict(
            enumerate(machine.speed for machine in rules.machines for _ in range(machine.count))
        )
        self._overhead = from_seconds(rules.overhead)
        self._free_from = self._lane_origins([*earlier, *decision.accepted], decision.vacant)
        self.promised = self._promised(earlier, decision.accepted)
        self.rejected = sorted(
            (self._rejected(job.id, asked[job.id]) for job in decision.rejected), key=attrgetter("deadline")
        )
        self._has_conditions = any(bar.not_before or bar.after for bar in self.promised + self.rejected)
        screened = {job.id for job in decision.rejected if job.reason in ("expired", "duplicate")}
        contenders = {job.id: AskedJob(job.duration, job.deadline) for job in earlier}
        contenders |= {name: job for name, job in asked.items() if name not in screened}
        stages = (job for job in decision.accepted if asked[job.id].inherits_deadline)
        contenders |= {job.id: AskedJob(job.duration, job.deadline) for job in stages}
        self.promised_work = self._due_by([*earlier, *decision.accepted])
        self.offered_work = self._due_by(contenders.values())  # Had each of them been taken whole.

    def available(self, time: int) -> int:
        """The open time of all lanes, from when each is free, as work at speed 1."""
        open_time = self.calendar.open_time(time)
        return sum(
            round(max(open_time - free, 0) * self._speeds.get(lane, 1))
            for lane, free in self._free_from.items()
        )

    def cut(self) -> Point | None:
        """Where the offered work is furthest above the time available, or nearest below it.

        With several lanes such a sum proves nothing, since a job cannot be split among them. Nor does it
        tell why a job was rejected where some must wait.
        """
        if self.lanes > 1 or self._has_conditions or not self.knows_closures:
            return None
        return max(self.offered_work, key=lambda point: point.work - self.available(point.time), default=None)

    def end(self) -> int:
        """Of the time axis: it holds the whole plan, and the deadlines that are near it."""
        leads = [lead for bar in self.promised + self.rejected if (lead := bar.deadline - self.origin) > 0]
        planned = max((bar.finish - self.origin for bar in self.promised), default=0)
        refused = min(
            (bar.deadline - self.origin for bar in self.rejected if bar.deadline > self.origin), default=0
        )
        reach = _REACH * (planned or refused or min(leads, default=0))
        span = max([planned, *(lead for lead in leads if lead <= reach)]) or SECOND
        return self.origin + span + span // 40

    def _lane_origins(self, jobs: list[PlannedJob], vacant: list[int]) -> dict[int, int]:
        """In open time. A decision states only the earliest, but each shows in its first job's start."""
        starts: dict[int, int] = {}
        for job in sorted(jobs, key=attrgetter("start")) if self.lanes > 1 else ():
            start = self.origin if job.not_before or job.after else max(from_seconds(job.start), self.origin)
            starts.setdefault(job.lane or 0, start)
        idle = {lane: self.origin for lane in range(self.lanes) if lane not in vacant}
        return {lane: self.calendar.open_time(start) for lane, start in (idle | starts).items()}

    def _promised(self, earlier: Sequence[PlannedJob], accepted: list[PlannedJob]) -> list[Bar]:
        """The batch's jobs are where the decision says. The earlier ones may have been moved back by them."""
        calendar, free_from, bars = self.calendar, dict(self._free_from), []
        new = {job.id for job in accepted}
        for job in _in_running_order(earlier, accepted):
            lane, work = job.lane or 0, from_seconds(job.duration) + self._overhead
            start, finish, deadline = map(from_seconds, (job.start, job.finish, job.deadline))
            kind: BarKind = "accepted" if job.id in new else "earlier"
            if kind == "earlier":
                ready = max(free_from[lane], calendar.open_time(start) if job.not_before or job.after else 0)
                length = calendar.open_time(finish) - calendar.open_time(start) if job.machine else work
                finish = max(calendar.reaches(ready + length), self.origin)
                start = min(calendar.next_open(calendar.reaches(ready)), finish)
            free_from[lane] = calendar.open_time(finish)
            release = from_seconds(job.not_before or 0)
            bars.append(Bar(job.id, kind, start, finish, deadline, work, lane, 1, release, job.after))
        return bars

    def _rejected(self, name: str, asked: AskedJob) -> Bar:
        """As late as it could have run."""
        work, deadline, release = map(from_seconds, asked[:3])
        start = self.calendar.next_open(self.calendar.reaches(self.calendar.open_time(deadline) - work))
        return Bar(
            name, "rejected", min(start, deadline), deadline, deadline, work, 0, 1, release, asked.after
        )

    def _due_by(self, jobs: Iterable[PlannedJob | AskedJob]) -> list[Point]:
        work: Counter[int] = Counter()
        for job in jobs:
            work[max(self.origin, from_seconds(job.deadline))] += from_seconds(job.duration) + self._overhead
        times = sorted(work)
        return list(map(Point, times, accumulate(work[time] for time in times)))


def _in_running_order(earlier: Sequence[PlannedJob], accepted: list[PlannedJob]) -> list[PlannedJob]:
    """EDF order, unless a job has a position. Then the lanes are merged by their jobs' starts."""
    if all(job.position is None for job in chain(earlier, accepted)):
        return sorted([*earlier, *accepted], key=attrgetter("deadline"))
    lanes: defaultdict[int | None, list[PlannedJob]] = defaultdict(list)
    for job in earlier:
        lanes[job.lane].append(job)
    for job in sorted(accepted, key=lambda job: job.position or 0):
        if job.position is None:
            insort(lanes[job.lane], job, key=attrgetter("deadline"))
        else:
            lanes[job.lane].insert(job.position, job)
    return list(merge(*lanes.values(), key=attrgetter("start")))


def _hours(rules: Rules) -> Hours | None:
    """Under rules 1, only a resource's first messages have its calendar and closed dates."""
    if stated := hours_in(rules):
        return stated
    with suppress(InputError):  # This machine may not know the daemon's zone.
        return parse_hours(rules.hours or None, rules.zone, [])
    return None
