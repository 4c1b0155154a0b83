"""Which job a worker gets when its lane is free."""

from itertools import islice

from admitd.core.job import Job, key
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan import schedule
from admitd.core.plan.fit import offer_of, opening_of
from admitd.core.plan.lane import Lane
from admitd.core.resource import Resource

_LOOK_AHEAD_JOBS = 16


def next_job(resource: Resource, lane: Lane) -> Job | None:
    """The lane's own first job, unless another lane needs it more."""
    if not lane.has_waiting():
        neediest = most_urgent(resource, resource.lanes)
        return neediest.in_order[0] if neediest.has_waiting() else None
    chosen = _first_to_run(resource, lane)
    for job in [other.in_order[0] for other in resource.lanes if other.state.vacant and other.has_waiting()]:
        if job.deadline < chosen.deadline and opening_of(resource, lane).can_run_first(job):
            chosen = job
    return chosen


def most_urgent(resource: Resource, lanes: list[Lane]) -> Lane:
    """The first lane with the least slack."""
    if len(lanes) == 1:
        return lanes[0]
    return min(
        lanes, key=lambda lane: schedule.lane_slack(resource, lane) if lane.has_waiting() else INFINITY
    )


def _first_to_run(resource: Resource, lane: Lane) -> Job:
    """A lane's first job, unless that is lost already and would endanger one that can still be saved.

    Lost jobs stay in the trees, so new promises leave time for them, and their turn comes.
    """
    first = lane.in_order[0]
    if not resource.is_cautious:
        return first
    calendar, opening = resource.calendar, opening_of(resource, lane)

    def is_lost(job: Job) -> bool:
        return opening.start + lane.cost(job.duration) > calendar.open_time(job.deadline)

    if not is_lost(first):
        return first
    for job in islice(lane.in_order.irange(key(calendar.reaches(opening.start), -1)), _LOOK_AHEAD_JOBS):
        if not is_lost(job):
            return job if opening.expected_room(offer_of(resource, job), job.terms.margin) < 0 else first
    return first
