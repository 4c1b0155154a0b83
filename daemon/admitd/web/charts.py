"""One resource's pictures, in microseconds: a page of its jobs, its lanes, and work against time."""

from itertools import islice

from msgspec import Struct

from admitd.core.calendar import Span
from admitd.core.job import Job, key
from admitd.core.lane import Lane
from admitd.core.tree import INFINITY
from admitd.protocol.times import SECOND
from admitd.web.outlook import JobBar, LateJobs, Outlook

JOBS_PER_PAGE = 12
CURVE_POINTS = 200
_LANE_BARS = 300  # Of all lanes together.
_MOST_CLOSURES = 60  # More would be stripes too thin to read.
_LAST_TICKET = INFINITY


class Axis(Struct):
    start: int
    end: int
    closed: list[Span]


class JobPage(Struct):
    late_only: bool
    page: int
    first: int
    total: int
    more: bool  # The late jobs were too many to count.
    bars: list[JobBar]
    axis: Axis
    ends: int | None  # When all the resource's work will be done.


class LaneRow(Struct):
    lane: int
    worker: str | None
    vacant: bool
    waiting: int
    slack: int | None
    bars: list[JobBar]
    ends: int | None


class LaneChart(Struct):
    rows: list[LaneRow]
    axis: Axis


class CurvePoint(Struct, array_like=True):
    time: int
    work: int  # Due by then, or possible by then.


class Curve(Struct):
    """Each point is exact. `binding` is the first with the least slack, and `binding_job` ends there."""

    lane: int
    points: list[CurvePoint]
    binding: CurvePoint
    binding_job: str
    slack: int
    due_later: int  # How many jobs are due after the last point.
    available: list[CurvePoint]
    axis: Axis


def job_page(outlook: Outlook, late: LateJobs | None, page: int) -> JobPage:
    """Of the `late` jobs if they are given, or else of all."""
    total = len(outlook.runs()) + len(outlook.resource.waiting) if late is None else len(late)
    page = min(page, max(total - 1, 0) // JOBS_PER_PAGE)
    first = page * JOBS_PER_PAGE
    bars = list(islice((outlook if late is None else late).jobs(first), JOBS_PER_PAGE))
    start = min([bar.start for bar in bars] + [outlook.now] * (page == 0))
    planned = max((bar.finish for bar in bars), default=start) - start
    # A deadline far beyond the plan would shrink every bar to a sliver, so it points off the edge instead.
    near = [bar.deadline for bar in bars if abs(bar.deadline - start) <= 4 * (planned or SECOND)]
    axis = _axis(outlook, min([start, *near]), max([start + planned, *near]))
    ends = max((end for lane in outlook.resource.lanes if (end := outlook.end_of(lane))), default=None)
    return JobPage(
        late is not None, page, first, total, late is not None and not late.complete, bars, axis, ends
    )


def lanes(outlook: Outlook) -> LaneChart | None:
    resource, rows = outlook.resource, []
    shown = [lane for lane in resource.lanes if lane.index < resource.settings.lanes or lane.state.run]
    if len(shown) == 1:
        return None
    for lane in shown:
        run, state = outlook.run(lane), lane.state
        bars = [run] if run else []
        bars += map(outlook.bar, lane.in_order.islice(0, _LANE_BARS // len(shown)))
        figures = len(lane.in_order), outlook.slack(lane)
        rows.append(LaneRow(lane.index, state.worker, state.vacant, *figures, bars, outlook.end_of(lane)))
    times = [outlook.now, *(time for row in rows for bar in row.bars for time in (bar.start, bar.finish))]
    return LaneChart(rows, _axis(outlook, min(times), max(times)))


def curve(outlook: Outlook) -> Curve | None:
    """The tightest lane's work due by each time: the binding deadline, and the last in each of many spans."""
    if not (tightest := outlook.tightest()):
        return None
    slack, lane = tightest
    calendar, tree, first = outlook.resource.calendar, lane.tree, lane.in_order[0].deadline
    origin, open_origin = outlook.origin(lane), outlook.open_origin(lane)
    binding = tree.bottleneck(first, calendar.open_time(first), tree.slack())
    # One far-off deadline must not squeeze the part that matters into a corner.
    reach = max(calendar.reaches(open_origin + 3 * tree.total_work()), binding + abs(binding - origin) // 2)
    end = _last_due_by(lane, reach).deadline
    samples = (first + (end - first) * step // CURVE_POINTS for step in range(CURVE_POINTS + 1))
    times = sorted({binding, *(_last_due_by(lane, time).deadline for time in samples)})
    points = [CurvePoint(time, tree.work_through(time, _LAST_TICKET)) for time in times]
    binding_point = points[times.index(binding)]
    axis = _axis(outlook, min(origin, first), max(end, calendar.reaches(open_origin + binding_point.work)))
    corners = {origin, axis.end, *(time for closure in axis.closed for time in closure if time > origin)}
    return Curve(
        lane.index,
        points,
        binding_point,
        _last_due_by(lane, binding).id,
        slack,
        len(lane.in_order) - lane.in_order.bisect_right(key(end, _LAST_TICKET)),
        [CurvePoint(time, calendar.open_time(time) - open_origin) for time in sorted(corners)],
        axis,
    )


def _axis(outlook: Outlook, start: int, end: int) -> Axis:
    span = end - start if end > start else SECOND
    end = start + span + span // 25
    closed = outlook.resource.calendar.closures(start, end, _MOST_CLOSURES + 1)
    return Axis(start, end, closed if len(closed) <= _MOST_CLOSURES else [])


def _last_due_by(lane: Lane, time: int) -> Job:
    return next(lane.in_order.irange(maximum=key(time, _LAST_TICKET), reverse=True))
