"""Work against time: what the chart of a decision shows. Times are microseconds after the origin."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

from admitd.display.sentences import Asked
from admitd.protocol.answers import Decision, PlannedJob
from admitd.protocol.times import from_seconds


class Point(NamedTuple):
    time: int
    work: int  # Due by then.


class Curves(NamedTuple):
    promised: list[Point]
    offered: list[Point]  # Had every job that was in the running been taken whole.
    cut: Point | None  # Where `offered` is furthest above the time available, or nearest below it.


def curves(decision: Decision, asked: Mapping[str, Asked], earlier: Sequence[PlannedJob]) -> Curves:
    origin = from_seconds(decision.origin)
    overhead = from_seconds(decision.settings.overhead) if decision.settings else 0

    def due_by(jobs: Iterable[PlannedJob | Asked]) -> list[Point]:
        work: Counter[int] = Counter()
        for job in jobs:
            work[max(0, from_seconds(job.deadline) - origin)] += from_seconds(job.duration) + overhead
        times = sorted(work)
        return list(map(Point, times, accumulate(work[time] for time in times)))

    screened = {job.id for job in decision.rejected if job.reason in ("expired", "duplicate")}
    offered = due_by([*earlier, *(job for name, job in asked.items() if name not in screened)])
    cut = max(offered, key=lambda point: point.work - point.time, default=None)
    return Curves(due_by([*earlier, *decision.accepted]), offered, cut)
