"""Which job a worker gets when its lane is free."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from operator import attrgetter

from admitd.core.job import Job, key
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan import schedule
from admitd.core.plan.chains import MAX_LINKED
from admitd.core.plan.fit import Opening, offer_of, opening_of
from admitd.core.plan.lane import Lane
from admitd.core.resource import Resource

MayStart = Callable[[Job], bool]

_LOOK_AHEAD_JOBS = 16
OVERTAKING_JOBS = 8  # Of a lane's first, that may start out of turn.


def next_job(resource: Resource, lane: Lane) -> Job | None:
    """The lane's own first job, unless that may not start yet or another lane needs the worker more."""
    opening = opening_of(resource, lane)
    stopping = {other.state.stopping.job for other in resource.lanes if other.state.stopping}

    def may_start(job: Job) -> bool:
        is_held = job.terms.blocked_by or (job.id in stopping and resource.version.waits_for_stop)
        return not is_held and job.release <= resource.now and lane.can_run(job.terms.needs)

    others = [other for other in resource.lanes if other.has_waiting() and other is not lane]
    if own := _own_job(resource, opening, may_start):
        return _more_urgent_and_stranded(opening, others, own, may_start) or own
    return _stolen(resource, opening, others, may_start) or _past_the_lost(resource, opening, may_start)


def next_release(resource: Resource, lane: Lane | None) -> int | None:
    """The first release that could give a worker of this lane a job, among those it would look at."""
    firsts = (
        job
        for other in resource.lanes
        if other.has_waiting()
        for job in other.in_order.islice(0, OVERTAKING_JOBS)
    )
    able = [
        job for job in firsts if not job.terms.blocked_by and (lane is None or lane.can_run(job.terms.needs))
    ]
    is_held = resource.paused or resource.calendar.next_open(resource.now) > resource.now
    return min((job.release for job in able if is_held or job.release > resource.now), default=None)


def most_urgent(resource: Resource, lanes: list[Lane]) -> Lane:
    """The first lane with the least slack."""
    if len(lanes) == 1:
        return lanes[0]
    return min(
        lanes, key=lambda lane: schedule.lane_slack(resource, lane) if lane.has_waiting() else INFINITY
    )


def _own_job(resource: Resource, opening: Opening, may_start: MayStart) -> Job | None:
    lane = opening.lane
    if not lane.has_waiting():
        return None
    if may_start(first := _first_to_run(resource, opening, may_start)):
        return first
    ready = filter(may_start, lane.in_order.islice(0, OVERTAKING_JOBS))
    return next((job for job in ready if not lane.cost(job.length()) or opening.can_run_first(job)), None)


def _more_urgent_and_stranded(
    opening: Opening, others: list[Lane], own: Job, may_start: MayStart
) -> Job | None:
    """A job of a vacant lane that is due sooner than the lane's own, and can go first with no harm."""
    vacant = (other.in_order.islice(0, OVERTAKING_JOBS) for other in others if other.state.vacant)
    firsts = (next(filter(may_start, jobs), None) for jobs in vacant)
    sooner = [job for job in firsts if job and job.deadline < own.deadline and opening.can_run_first(job)]
    return min(sooner, key=attrgetter("deadline"), default=None)


def _stolen(resource: Resource, opening: Opening, others: list[Lane], may_start: MayStart) -> Job | None:
    """From the lane with the least slack that has one to give."""
    neediest_first = sorted(others, key=partial(schedule.lane_slack, resource))
    ready = filter(
        may_start, (job for other in neediest_first for job in other.in_order.islice(0, OVERTAKING_JOBS))
    )
    return next((job for job in ready if opening.can_run_first(job) and _gains(resource, opening, job)), None)


def _past_the_lost(resource: Resource, opening: Opening, may_start: MayStart) -> Job | None:
    """A blocked job that is late already must not hold its lane.

    It may even be waiting for a job that only this lane's worker can run.
    """
    lane = opening.lane
    if not lane.is_ordered() or lane.tree.slack() >= opening.start:
        return None
    own = list(lane.in_order.islice(0, MAX_LINKED))
    ready = list(islice((place for place, job in enumerate(own) if may_start(job)), OVERTAKING_JOBS))
    choices = [(own[place], own[:place]) for place in ready]
    for other in resource.lanes:
        if other.state.vacant and other.has_waiting():
            choices += [
                (job, own) for job in islice(filter(may_start, other.in_order.islice(0, MAX_LINKED)), 1)
            ]
    choices = choices[: 2 * OVERTAKING_JOBS]
    return next((job for job, ahead in choices if opening.can_pass_the_lost(job, ahead)), None)


def _gains(resource: Resource, opening: Opening, job: Job) -> bool:
    """Whether to take a job from another lane. On a slower machine it might end later than it would have."""
    home = resource.lanes[job.lane]
    if home.measure.speed <= opening.lane.measure.speed or home.state.vacant:
        return True
    finish = opening.start + opening.expected_work(job.length(), job.terms)
    if opening.start + opening.lane.cost(job.length()) <= opening_of(resource, home).finish_of(job, False):
        return True
    is_in_time = finish <= resource.calendar.open_time(job.deadline) - job.terms.margin
    is_home_free = home.state.is_staffed and home.state.run is None
    return is_in_time and not is_home_free and job.id not in resource.waiting.successors


def _end_of_yielding(lost: Job) -> int:
    """A lost job yields only to jobs that were accepted by this time: its own lead after its deadline."""
    return lost.deadline + (lost.deadline - lost.terms.accepted_at if lost.terms.accepted_at else 0)


def _first_to_run(resource: Resource, opening: Opening, may_start: MayStart) -> Job:
    """A lane's first job, unless that is lost already and would endanger one that can still be saved.

    Lost jobs stay in the trees, so later promises leave time for them, and need not go first.
    """
    lane, calendar = opening.lane, resource.calendar
    first = lane.in_order[0]
    if not resource.is_cautious:
        return first

    def is_lost(job: Job) -> bool:
        return opening.start + lane.cost(job.length()) > calendar.open_time(job.deadline)

    if not is_lost(first):
        return first
    since = -1 if lane.is_ordered() else calendar.reaches(opening.start)
    for job in islice(lane.in_order.irange(key(since, -1)), _LOOK_AHEAD_JOBS):
        if not is_lost(job):
            due = calendar.open_time(job.deadline) - job.terms.margin
            if lane.is_ordered():
                in_danger = opening.finish_of(job, True) > due
            else:
                in_danger = opening.expected_room(offer_of(resource, job), due, 0) < 0
            return (
                job
                if in_danger and may_start(job) and job.terms.accepted_at <= _end_of_yielding(first)
                else first
            )
    return first
