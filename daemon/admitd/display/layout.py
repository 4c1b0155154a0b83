"""What the chart of a decision shows, in microseconds: a bar for each job, and work against time."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import accumulate
from operator import attrgetter
from typing import Literal, NamedTuple

from msgspec.structs import replace

from admitd.config.hours import parse_hours
from admitd.core.calendar import Hours, calendar_of
from admitd.core.errors import InputError
from admitd.display.sentences import AskedJob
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


class Point(NamedTuple):
    time: int
    work: int  # Due by then.


class ChartLayout:
    """`earlier` are the promises that were waiting before this batch, in EDF order."""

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
        self._overhead = from_seconds(rules.overhead)
        self._free_from = self._lane_origins([*earlier, *decision.accepted], decision.vacant)
        self.promised = self._promised(earlier, decision.accepted)
        self.rejected = sorted(
            (self._rejected(job.id, asked[job.id]) for job in decision.rejected), key=attrgetter("deadline")
        )
        screened = {job.id for job in decision.rejected if job.reason in ("expired", "duplicate")}
        contenders = {job.id: AskedJob(job.duration, job.deadline) for job in earlier}
        contenders |= {name: job for name, job in asked.items() if name not in screened}
        self.promised_work = self._due_by([*earlier, *decision.accepted])
        self.offered_work = self._due_by(contenders.values())  # Had each of them been taken whole.

    def available(self, time: int) -> int:
        """The open time of all lanes, from when each is free."""
        open_time = self.calendar.open_time(time)
        return sum(max(open_time - free, 0) for free in self._free_from.values())

    def cut(self) -> Point | None:
        """Where the offered work is furthest above the time available, or nearest below it.

        With several lanes such a sum proves nothing, since a job cannot be split among them.
        """
        if self.lanes > 1 or not self.knows_closures:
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
        for job in jobs if self.lanes > 1 else ():
            start = max(from_seconds(job.start), self.origin)
            starts[job.lane or 0] = min(starts.get(job.lane or 0, start), start)
        idle = {lane: self.origin for lane in range(self.lanes) if lane not in vacant}
        return {lane: self.calendar.open_time(start) for lane, start in (idle | starts).items()}

    def _promised(self, earlier: Sequence[PlannedJob], accepted: list[PlannedJob]) -> list[Bar]:
        """The batch's jobs are where the decision says. The earlier ones may have been moved back by them."""
        calendar, free_from, bars = self.calendar, dict(self._free_from), []
        new = {job.id for job in accepted}
        for job in sorted([*earlier, *accepted], key=attrgetter("deadline")):
            lane, work = job.lane or 0, from_seconds(job.duration) + self._overhead
            kind: BarKind = "accepted" if job.id in new else "earlier"
            if kind == "accepted":
                start, finish = from_seconds(job.start), from_seconds(job.finish)
            else:
                finish = max(calendar.reaches(free_from[lane] + work), self.origin)
                start = min(calendar.next_open(calendar.reaches(free_from[lane])), finish)
            free_from[lane] = calendar.open_time(finish)
            bars.append(Bar(job.id, kind, start, finish, from_seconds(job.deadline), work, lane))
        return bars

    def _rejected(self, name: str, asked: AskedJob) -> Bar:
        """As late as it could have run."""
        work, deadline = map(from_seconds, asked)
        start = self.calendar.next_open(self.calendar.reaches(self.calendar.open_time(deadline) - work))
        return Bar(name, "rejected", min(start, deadline), deadline, deadline, work)

    def _due_by(self, jobs: Iterable[PlannedJob | AskedJob]) -> list[Point]:
        work: Counter[int] = Counter()
        for job in jobs:
            work[max(self.origin, from_seconds(job.deadline))] += from_seconds(job.duration) + self._overhead
        times = sorted(work)
        return list(map(Point, times, accumulate(work[time] for time in times)))


def _hours(rules: Rules) -> Hours | None:
    """Under rules 1, only a resource's first messages have its calendar and closed dates."""
    if stated := hours_in(rules):
        return stated
    with suppress(InputError):  # This machine may not know the daemon's zone.
        return parse_hours(rules.hours or None, rules.zone, [])
    return None
