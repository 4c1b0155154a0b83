"""Which job a worker gets when its lane is free."""

from functools import partial
from itertools import islice

from admitd.core.job import Job, key
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan import schedule
from admitd.core.plan.fit import Opening, offer_of, opening_of
from admitd.core.plan.lane import Lane
from admitd.core.resource import Resource

_LOOK_AHEAD_JOBS = 16
_OVERTAKING_JOBS = 8  # Of a lane's first, that may start out of turn.


def next_job(resource: Resource, lane: Lane) -> Job | None:
    """The lane's own first job, unless that may not start yet or another lane needs it more."""
    opening = opening_of(resource, lane)
    stopping = {other.state.stopping.job for other in resource.lanes if other.state.stopping}

    def may_start(job: Job) -> bool:
        return not (job.id in stopping and resource.version.waits_for_stop)

    def may_go_first(job: Job) -> bool:
        return may_start(job) and opening.can_run_first(job)

    chosen = _first_to_run(resource, opening) if lane.has_waiting() else None
    if chosen and not may_start(chosen):
        chosen = next(filter(may_go_first, lane.in_order.islice(0, _OVERTAKING_JOBS)), None)
    others = [other for other in resource.lanes if other.has_waiting() and other is not lane]
    if chosen is None:
        others.sort(key=partial(schedule.lane_slack, resource))
        firsts = (job for other in others for job in other.in_order.islice(0, _OVERTAKING_JOBS))
        return next(filter(may_go_first, firsts), None)
    for job in [other.in_order[0] for other in others if other.state.vacant]:
        if job.deadline < chosen.deadline and may_go_first(job):
            chosen = job
    return chosen


def most_urgent(resource: Resource, lanes: list[Lane]) -> Lane:
    """The first lane with the least slack."""
    if len(lanes) == 1:
        return lanes[0]
    return min(
        lanes, key=lambda lane: schedule.lane_slack(resource, lane) if lane.has_waiting() else INFINITY
    )


def _first_to_run(resource: Resource, opening: Opening) -> Job:
    """A lane's first job, unless that is lost already and would endanger one that can still be saved.

    Lost jobs stay in the trees, so later promises leave time for them, and need not go first.
    """
    lane, calendar = opening.lane, resource.calendar
    first = lane.in_order[0]
    if not resource.is_cautious:
        return first

    def is_lost(job: Job) -> bool:
        return opening.start + lane.cost(job.duration) > calendar.open_time(job.deadline)

    if not is_lost(first):
        return first
    for job in islice(lane.in_order.irange(key(calendar.reaches(opening.start), -1)), _LOOK_AHEAD_JOBS):
        if not is_lost(job):
            in_danger = opening.expected_room(offer_of(resource, job), job.terms.margin) < 0
            return job if in_danger and job.terms.accepted_at <= first.deadline else first
    return first
