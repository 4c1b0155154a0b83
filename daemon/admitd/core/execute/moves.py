"""Promises that need a new place: their lane cannot run them, or not in time, or they have failed once."""

from collections.abc import Iterable
from itertools import islice

from admitd.core.events import Progress
from admitd.core.execute import runs
from admitd.core.job import Job, key
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan.fit import Opening, offer_of, open_to_jobs, opening_of
from admitd.core.plan.lane import Lane
from admitd.core.plan.lane_state import Run
from admitd.core.resource import Resource

_DATA_BYTES_PER_COST = 1024  # A job that moves is journaled again.
_TRIALS_PER_COST = 160  # Of a job that stays, on a lane.
_TRIALS_PER_JOB = 8  # What the rest of a job's turn costs.
_RESCUE_TRIALS = 2048  # In one step.
_RESCUE_JOBS = 32  # Of one lane, in one step.
_LOOKS_PER_OVERRUN = 8  # While a job overruns, look again whenever it has done so by this part more,
_LEAST_LOOK_US = 50_000  # but no sooner than this.


def mark_stranded(resource: Resource, changed: Iterable[Lane]) -> None:
    """Have `evacuate` look afresh at the `changed` lanes that take no new jobs."""
    open_lanes = {lane.index for lane in resource.open_lanes()}
    # Where `rescue` watches the other vacant lanes, going through all their jobs again would move few.
    again = {lane.index for lane in (changed if resource.version.rescues else resource.lanes)}
    for lane in resource.lanes:
        if lane.index in open_lanes or not lane.has_waiting():
            if lane.state.stranded is not None:
                resource.update(lane, stranded=None)
        elif lane.index in again:
            resource.update(lane, stranded=0)


def evacuate(resource: Resource, lane: Lane, stranded: int, progress: Progress) -> None:
    """Move each job after the `stranded` to the roomiest lane, if it fits or its own is taken away."""
    targets, taken_away, trials = open_to_jobs(resource), lane.index >= resource.settings.lanes, 0
    while stranded < len(lane.in_order):
        job = lane.in_order[stranded]
        target = _roomiest(resource, targets, job, on_time=False, anyway=taken_away)
        cost = 2 + len(targets) // 8 + len(job.data or b"") // _DATA_BYTES_PER_COST
        if target is None and resource.version.rescues:
            cost, trials = divmod(trials + len(targets) + _TRIALS_PER_JOB, _TRIALS_PER_COST)
        if not progress.affords(cost):
            break
        if target is None:
            stranded += 1
        else:
            progress.events.append(runs.move(resource, job, target))
    resource.update(lane, stranded=stranded if stranded < len(lane.in_order) else None)


def rescue(resource: Resource, progress: Progress) -> None:
    """Move promises that are in danger to lanes where they are not. Its work has a fixed bound."""
    if len(resource.lanes) == 1 or not resource.version.rescues or resource.paused_indefinitely:
        return
    open_lanes, trials = set(resource.open_lanes()), 0
    targets: list[Opening] | None = None
    first = resource.seq % len(resource.lanes)  # So that one lane's jobs cannot use up every step's trials.
    for lane in resource.lanes[first:] + resource.lanes[:first]:
        if not lane.has_waiting() or lane.state.stranded is not None:
            continue
        home, is_vacant = opening_of(resource, lane), lane not in open_lanes
        for job in _savable(resource, home, is_vacant):
            if not (is_vacant or home.is_in_danger(job)):
                continue
            if targets is None:
                targets = _ready_to_work(resource)
            others = [target for target in targets if target.lane is not lane]
            if target := _roomiest(resource, others, job, on_time=True, anyway=False):
                progress.events.append(runs.move(resource, job, target))
                if is_vacant:  # Room has appeared, so its later jobs may fit as well.
                    resource.update(lane, stranded=0 if lane.has_waiting() else None)
            trials += len(targets) + _TRIALS_PER_JOB
            if trials >= _RESCUE_TRIALS:
                return


def fail(resource: Resource, lane: Lane, detail: str | None, progress: Progress) -> None:
    """End the running job as failed, unless it has a retry left and can still be on time at no one's cost."""
    run, target = lane.state.run, None
    assert run is not None
    if run.terms.failed_attempts < run.terms.retries and not resource.paused_indefinitely:
        resource.update(lane, run=None)
        target = _roomiest(resource, open_to_jobs(resource), run, on_time=True, anyway=False)
        resource.update(lane, run=None if target else run)
    if target:
        progress.events.append(runs.retry(resource, run, target, detail))
    else:
        progress.events.append(runs.end(resource, lane, "failed", resource.now, detail))


def next_look(resource: Resource, lane: Lane) -> int:
    """When an overrun may next have put a lane's promises in danger."""
    run, calendar = lane.state.run, resource.calendar
    if not (run and lane.has_waiting() and resource.settings.lanes > 1 and resource.version.rescues):
        return INFINITY
    looked = calendar.open_time(max(resource.now, resource.looked_at))
    finish = calendar.open_time(run.finish) + run.terms.padding
    # An overrun is expected to double, so it uses up the slack when it is half as long.
    crossing = max(finish, (lane.expected.slack() + finish) // 2) + 1
    if crossing <= looked:
        crossing = looked + max(_LEAST_LOOK_US, (looked - finish) // _LOOKS_PER_OVERRUN)
    return calendar.reaches(crossing)


def _savable(resource: Resource, home: Opening, is_vacant: bool) -> list[Job]:
    """The first jobs that may be in danger, and are not yet past their deadlines."""
    lane = home.lane
    if is_vacant:
        return list(islice(lane.in_order.irange(key(resource.now, -1)), _RESCUE_JOBS))
    if lane.expected.slack() >= home.expected_start():
        return []
    return [
        lane.job_at(node)
        for node in lane.expected.late_keys(home.expected_start(), _RESCUE_JOBS, resource.now)
    ]


def _ready_to_work(resource: Resource) -> list[Opening]:
    """A lane that waits for its first worker, or for one to stop a job, is no safer than any other."""
    openings = [opening for opening in open_to_jobs(resource) if not opening.lane.state.stopping]
    if any(lane.state.is_staffed for lane in resource.lanes):
        return [opening for opening in openings if opening.lane.state.is_staffed]
    return openings


def _roomiest(
    resource: Resource, targets: list[Opening], job: Job | Run, on_time: bool, anyway: bool
) -> Lane | None:
    """Of the lanes that the job fits. If there is none and it must move `anyway`, of all."""
    offer, harmless = offer_of(resource, job), resource.version.moves_keep_margins
    spare = [target.spare_for(offer, harmless, on_time) for target in targets]
    most = max(spare, default=-1)
    if most < 0 and not anyway:
        return None
    roomiest = [target.lane for target, own in zip(targets, spare, strict=True) if own == most]
    return next((lane for lane in roomiest if lane.is_idle()), roomiest[0])
