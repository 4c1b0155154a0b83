"""One resource's pictures, in microseconds: a page of its jobs, its lanes, and work against time."""

from itertools import islice

from msgspec import Struct

from admitd.protocol.times import SECOND
from admitd.web.read_model import CurvePoint, JobBar, LaneRow, LateJobs, ResourceView

JOBS_PER_PAGE = 12
CURVE_POINTS = 200
_LANE_BARS = 300  # Of all lanes together.
_MOST_CLOSURES = 60  # More would be stripes too thin to read.


class Axis(Struct):
    start: int
    end: int
    closed: list[tuple[int, int]]


class JobPage(Struct):
    late_only: bool
    page: int
    first: int
    total: int
    more: bool  # The late jobs were too many to count.
    bars: list[JobBar]
    axis: Axis
    ends: int | None  # When all the resource's work will be done.


class LaneChart(Struct):
    rows: list[LaneRow]
    axis: Axis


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


def job_page(resource: ResourceView, late: LateJobs | None, page: int) -> JobPage:
    """Of the `late` jobs if they are given, or else of all."""
    total = resource.job_count() if late is None else len(late)
    page = min(page, max(total - 1, 0) // JOBS_PER_PAGE)
    first = page * JOBS_PER_PAGE
    bars = list(islice((resource if late is None else late).jobs(first), JOBS_PER_PAGE))
    start = min([bar.start for bar in bars] + [resource.now] * (page == 0))
    planned = max((bar.finish for bar in bars), default=start) - start
    # A deadline far beyond the plan would shrink every bar to a sliver, so it points off the edge instead.
    near = [bar.deadline for bar in bars if abs(bar.deadline - start) <= 4 * (planned or SECOND)]
    axis = _axis(resource, min([start, *near]), max([start + planned, *near]))
    return JobPage(
        late is not None,
        page,
        first,
        total,
        late is not None and not late.complete,
        bars,
        axis,
        resource.end(),
    )


def lanes(resource: ResourceView) -> LaneChart | None:
    rows = resource.lanes(_LANE_BARS)
    if len(rows) == 1:
        return None
    times = [resource.now, *(time for row in rows for bar in row.bars for time in (bar.start, bar.finish))]
    return LaneChart(rows, _axis(resource, min(times), max(times)))


def curve(resource: ResourceView) -> Curve | None:
    """The tightest lane's work due by each time, against the time that it has."""
    if not (demand := resource.demand(CURVE_POINTS)):
        return None
    origin, points = demand.origin, demand.points
    axis = _axis(resource, min(origin, points[0].time), max(points[-1].time, demand.binding_finish))
    corners = {origin, axis.end, *(time for closure in axis.closed for time in closure if time > origin)}
    available = [CurvePoint(time, resource.open_time_between(origin, time)) for time in sorted(corners)]
    return Curve(
        demand.lane,
        points,
        demand.binding,
        demand.binding_job,
        demand.slack,
        demand.due_later,
        available,
        axis,
    )


def _axis(resource: ResourceView, start: int, end: int) -> Axis:
    span = end - start if end > start else SECOND
    end = start + span + span // 25
    closed = resource.closures(start, end, _MOST_CLOSURES + 1)
    return Axis(start, end, closed if len(closed) <= _MOST_CLOSURES else [])
