"""Jobs that change lane: off one that has no worker, and onto one that would stand idle."""

from admitd.core import runs, schedule
from admitd.core.caution import first_to_run
from admitd.core.events import Progress
from admitd.core.job import Job
from admitd.core.lane import Lane
from admitd.core.resource import Resource
from admitd.core.tree import INFINITY

_DATA_BYTES_PER_COST = 1024  # A job that moves is journaled again.


def unsettle(resource: Resource) -> None:
    """Have `evacuate` look afresh at each lane that takes no new jobs."""
    open_lanes = {lane.index for lane in resource.open_lanes()}
    for lane in resource.lanes:
        stranded = 0 if lane.has_waiting() and lane.index not in open_lanes else None
        if stranded != lane.state.stranded:
            resource.update(lane, stranded=stranded)


def evacuate(resource: Resource, lane: Lane, stranded: int, progress: Progress) -> None:
    """Move each job after the `stranded` to the roomiest lane, if it fits or its own is taken away."""
    targets = [(target, resource.open_origin(target)) for target in resource.open_lanes()]
    taken_away = lane.index >= resource.settings.lanes
    while stranded < len(lane.in_order):
        job = lane.in_order[stranded]
        if not progress.affords(2 + len(targets) // 8 + len(job.data or b"") // _DATA_BYTES_PER_COST):
            break
        due = resource.calendar.open_time(job.deadline)
        rooms = [target.tree.room(job.deadline, due) - origin for target, origin in targets]
        most = max(rooms)
        if taken_away or most >= job.duration + resource.settings.overhead:
            roomiest = [target for (target, _), room in zip(targets, rooms, strict=True) if room == most]
            idle = [target for target in roomiest if not (target.state.run or target.has_waiting())]
            progress.events.append(runs.move(resource, job, (idle or roomiest)[0]))
        else:
            stranded += 1
    resource.update(lane, stranded=stranded if stranded < len(lane.in_order) else None)


def next_job(resource: Resource, lane: Lane) -> Job | None:
    """What a free lane should run: its own first job, unless another lane needs it more."""
    if not lane.has_waiting():
        neediest = most_urgent(resource, resource.lanes)
        return neediest.in_order[0] if neediest.has_waiting() else None
    chosen = first_to_run(resource, lane)
    for job in [other.in_order[0] for other in resource.lanes if other.state.vacant and other.has_waiting()]:
        if job.deadline < chosen.deadline and _can_bear(resource, lane, job):
            chosen = job
    return chosen


def overdue_work(resource: Resource) -> int:
    """What is past its deadline on vacant lanes. New jobs must leave room for it.

    It starts only where it harms no promise, so lanes that were kept full would never run it.
    """
    trees = [lane.cautious or lane.tree for lane in resource.lanes if lane.state.vacant]
    return sum(tree.work_through(resource.now - 1, INFINITY) for tree in trees)


def most_urgent(resource: Resource, lanes: list[Lane]) -> Lane:
    """The first lane with the least slack."""
    if len(lanes) == 1:
        return lanes[0]
    return min(
        lanes, key=lambda lane: schedule.lane_slack(resource, lane) if lane.has_waiting() else INFINITY
    )


def _can_bear(resource: Resource, lane: Lane, job: Job) -> bool:
    """Whether a lane's own promises would all be kept behind this job."""
    finish = resource.open_origin(lane) + job.duration + resource.settings.overhead
    if lane.cautious is not None and lane.cautious.slack() < finish + job.terms.padding:
        return False
    return lane.tree.slack() >= finish
