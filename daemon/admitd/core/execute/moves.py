"""Waiting jobs that change lane, because their own has no worker or has been taken away."""

from admitd.core.events import Progress
from admitd.core.execute import runs
from admitd.core.plan.fit import offer_of, open_to_jobs
from admitd.core.plan.lane import Lane
from admitd.core.resource import Resource

_DATA_BYTES_PER_COST = 1024  # A job that moves is journaled again.


def mark_stranded(resource: Resource) -> None:
    """Have `evacuate` look afresh at each lane that takes no new jobs."""
    open_lanes = {lane.index for lane in resource.open_lanes()}
    for lane in resource.lanes:
        stranded = 0 if lane.has_waiting() and lane.index not in open_lanes else None
        if stranded != lane.state.stranded:
            resource.update(lane, stranded=stranded)


def evacuate(resource: Resource, lane: Lane, stranded: int, progress: Progress) -> None:
    """Move each job after the `stranded` to the roomiest lane, if it fits or its own is taken away."""
    targets, taken_away = open_to_jobs(resource), lane.index >= resource.settings.lanes
    while stranded < len(lane.in_order):
        job = lane.in_order[stranded]
        if not progress.affords(2 + len(targets) // 8 + len(job.data or b"") // _DATA_BYTES_PER_COST):
            break
        offer = offer_of(resource, job)
        spare = [target.room(offer) - target.lane.cost(job.duration) for target in targets]
        most = max(spare)
        if taken_away or most >= 0:
            roomiest = [target.lane for target, own in zip(targets, spare, strict=True) if own == most]
            idle = [target for target in roomiest if target.is_idle()]
            progress.events.append(runs.move(resource, job, (idle or roomiest)[0]))
        else:
            stranded += 1
    resource.update(lane, stranded=stranded if stranded < len(lane.in_order) else None)
