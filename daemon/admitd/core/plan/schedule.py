"""Reading the plan off the trees."""

import heapq
from collections.abc import Iterator
from itertools import islice

from admitd.core.job import Job
from admitd.core.paper.bounds import MAGNITUDE_LIMIT
from admitd.core.plan.lane import Lane
from admitd.core.resource import Resource

_LATE_JOBS_MEASURED = 32


def origin(resource: Resource, lane: Lane, slipped_to: int = 0) -> int:
    """When a lane can next start a job. Between steps, a reader says how far the plan has slipped."""
    return max(resource.origin(lane), slipped_to)


def span_of(resource: Resource, job: Job, slipped_to: int = 0) -> tuple[int, int]:
    """A waiting job's start and finish. O(log n)."""
    lane = resource.lanes[job.lane]
    return lane.span_of(job, origin(resource, lane, slipped_to))


def lane_slack(resource: Resource, lane: Lane, slipped_to: int = 0) -> int:
    """How far a lane's plan can slip; negative when a promise is late, and vast when nothing waits."""
    start = resource.calendar.open_time(origin(resource, lane, slipped_to))
    if not lane.is_ordered():
        return lane.tree.slack() - start
    # A missed pin breaks no promise, and the tree does not say by how much a release makes a job late.
    jobs = map(lane.job_at, lane.tree.late_keys(start, _LATE_JOBS_MEASURED))
    open_time, finish = resource.calendar.open_time, lane.tree.finish_through
    spare = [open_time(job.deadline) - finish(job.order, job.tie, start) for job in jobs]
    watched = lane.tree.watched_slack()
    if start <= watched < MAGNITUDE_LIMIT:
        spare.append(watched - start)
    return min(spare, default=lane.tree.slack() - start)


def late_jobs(resource: Resource, lane: Lane, most: int, slipped_to: int = 0) -> list[tuple[Job, int]]:
    """A lane's first waiting jobs that will miss their deadlines, each with its finish."""
    free = origin(resource, lane, slipped_to)
    start = resource.calendar.open_time(free)
    # With no slack at all, a job of no length may be late in a closure.
    jobs = map(lane.job_at, lane.tree.late_keys(start + (lane.tree.slack() == start), most))
    return [(job, finish) for job in jobs if (finish := lane.span_of(job, free)[1]) > job.deadline]


def count_late(resource: Resource, lane: Lane) -> int:
    """O(log n) for each."""
    count = lane.tree.count_late(resource.open_origin(lane))
    if lane.is_ordered() or not count:
        return len(late_jobs(resource, lane, count or _LATE_JOBS_MEASURED))
    return count


def slack(resource: Resource) -> int | None:
    """The least of any lane, or None when nothing waits."""
    return min((lane_slack(resource, lane) for lane in resource.lanes if lane.has_waiting()), default=None)


def total_work(resource: Resource) -> int:
    return sum(lane.tree.total_work() for lane in resource.lanes)


def page(resource: Resource, offset: int, limit: int) -> Iterator[tuple[Job, int, int]]:
    """Waiting jobs in EDF order over all lanes, each with its start and finish. Any offset is as quick."""
    lanes = [lane for lane in resource.lanes if lane.has_waiting()]
    if len(lanes) == 1:
        return islice(plan(resource, lanes[0], offset), limit)
    plans = [plan(resource, lane, first) for lane, first in zip(lanes, _shares(lanes, offset), strict=True)]
    return islice(heapq.merge(*plans, key=lambda entry: entry[0]), limit)


def plan(resource: Resource, lane: Lane, offset: int) -> Iterator[tuple[Job, int, int]]:
    """One lane's waiting jobs, each with its start and finish."""
    calendar, origin = resource.calendar, resource.origin(lane)
    open_finish = None
    for job in lane.in_order.islice(offset):
        work = lane.cost(job.length())
        if open_finish is None or job.release:
            open_finish = lane.tree.finish_through(job.order, job.tie, calendar.open_time(origin))
        else:
            open_finish += work
        yield job, *calendar.span(max(origin, job.release), open_finish, work)


def _shares(lanes: list[Lane], count: int) -> list[int]:
    """How many of the first `count` jobs each lane holds.

    Look one stride ahead on every lane. The earliest job seen has less than a stride of each lane before it,
    so its own lane's stride can be skipped while that many jobs remain.
    """
    shares = [0] * len(lanes)

    def ahead(place: int, stride: int) -> list[tuple[Job, int]]:
        last = shares[place] + stride - 1
        return [(lanes[place].in_order[last], place)] if last < len(lanes[place].in_order) else []

    for power in reversed(range(count.bit_length())):
        stride = 1 << power
        enough = len(lanes) * (stride - 1) + 1
        seen = sorted(
            entry for place in range(len(lanes)) if count >= enough for entry in ahead(place, stride)
        )
        while seen and count >= enough:
            _, place = heapq.heappop(seen)
            shares[place] += stride
            count -= stride
            for entry in ahead(place, stride):
                heapq.heappush(seen, entry)
    return shares
