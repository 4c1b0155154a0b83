"""One resource's timeline and curve, in microseconds. The cost grows only with the log of its backlog."""

from msgspec import Struct

from admitd.core import schedule
from admitd.core.job import Job, key
from admitd.core.lane import Lane
from admitd.core.resource import Resource

TIMELINE_JOBS = 8
CURVE_POINTS = 200
_LAST_TICKET = (1 << 63) - 1


class Bar(Struct):
    job: str
    start: int
    finish: int
    deadline: int
    running: bool = False


class Point(Struct, array_like=True):
    """`work` is due by `time`."""

    time: int
    work: int


class Curve(Struct):
    """Each point is exact. `binding` is the first with the least slack, and `binding_job` ends there."""

    points: list[Point]
    binding: Point
    binding_job: str
    due_later: int  # How many jobs are due after the last point.


def timeline(resource: Resource, origin: int) -> list[Bar]:
    """A running job lasts until `origin`, which is past its plan when it overruns."""
    run, slip = resource.lanes[0].state.run, origin - resource.origin(resource.lanes[0])
    bars = [Bar(run.id, run.start, origin, run.deadline, running=True)] if run else []
    for job, start, finish in schedule.page(resource, 0, TIMELINE_JOBS - len(bars)):
        bars.append(Bar(job.id, start + slip, finish + slip, job.deadline))
    return bars


def curve(waiting: Lane, origin: int) -> Curve | None:
    """The work due by each time: the last deadline in each of `CURVE_POINTS` spans, and the binding one."""
    if not waiting.has_waiting():
        return None
    tree, first = waiting.tree, waiting.in_order[0].deadline
    binding = tree.bottleneck(first, first, tree.slack())
    # One far-off deadline must not squeeze the part that matters into a corner.
    reach = origin + max(3 * tree.total_work(), 3 * (binding - origin) // 2)
    end = _last_due_by(waiting, reach).deadline
    samples = (first + (end - first) * step // CURVE_POINTS for step in range(CURVE_POINTS + 1))
    times = sorted({binding, *(_last_due_by(waiting, time).deadline for time in samples)})
    points = [Point(time, tree.work_through(time, _LAST_TICKET)) for time in times]
    due_later = len(waiting.in_order) - waiting.in_order.bisect_right(_key_after(end))
    return Curve(points, points[times.index(binding)], _last_due_by(waiting, binding).id, due_later)


def _last_due_by(waiting: Lane, time: int) -> Job:
    return next(waiting.in_order.irange(maximum=_key_after(time), reverse=True))


def _key_after(time: int) -> Job:
    return key(time, _LAST_TICKET)
