"""Promises that need a new place: their lane cannot run them, or not in time, or they have failed once."""

from collections.abc import Iterable
from itertools import islice

from msgspec.structs import replace

from admitd.core.events import Event, Progress
from admitd.core.execute import runs
from admitd.core.job import Job, key
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan.chains import Chain
from admitd.core.plan.fit import Opening, PromiseFit, offer_of, open_to_jobs, opening_of
from admitd.core.plan.lane import Lane
from admitd.core.plan.lane_state import Run
from admitd.core.plan.realign import LEAST_SLIP_US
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
        is_open = lane.index in open_lanes
        if not lane.has_waiting() or (is_open and not resource.settings.machines):
            if lane.state.stranded is not None:
                resource.update(lane, stranded=None)
        elif lane.index in again and not is_open:
            resource.update(lane, stranded=0)


def evacuate(resource: Resource, lane: Lane, stranded: int, progress: Progress) -> None:
    """Move each job after the `stranded`: off a vacant lane if it fits, and anyway if it cannot stay."""
    targets, taken_away, trials = open_to_jobs(resource), lane.index >= resource.settings.lanes, 0
    is_open = any(target.lane is lane for target in targets)
    cost = 2 + len(targets) // 8
    while stranded < len(lane.in_order):
        job, earlier = lane.in_order[stranded], len(progress.events)
        if not progress.affords(0):
            break
        if taken_away or not lane.can_run(job.terms.needs):
            _move_anyway(resource, targets, job, progress)
        elif (
            is_open
            or _follows_on(resource, job, lane)
            or not _move(resource, targets, job, progress, on_time=False)
        ):
            stranded += 1
        if len(progress.events) > earlier or not resource.version.rescues:
            jobs = max(1, len(progress.events) - earlier)
            progress.affords(jobs * cost + len(job.data or b"") // _DATA_BYTES_PER_COST)
        else:
            owed, trials = divmod(trials + len(targets) + _TRIALS_PER_JOB, _TRIALS_PER_COST)
            progress.affords(owed)
    resource.update(lane, stranded=stranded if stranded < len(lane.in_order) else None)


def rescue(resource: Resource, progress: Progress) -> None:
    """Move promises that are in danger to lanes where they are not. Its work has a fixed bound."""
    if resource.settings.lanes == 1 or not resource.version.rescues or resource.paused_indefinitely:
        return
    open_lanes, trials = set(resource.open_lanes()), 0
    targets: list[Opening] | None = None
    first = resource.seq % resource.settings.lanes  # So that one lane cannot use up every step's trials.
    for lane in resource.lanes[first:] + resource.lanes[:first]:
        if not lane.has_waiting() or lane.state.stranded is not None:
            continue
        home, is_vacant = opening_of(resource, lane), lane not in open_lanes
        for name in _savable(resource, home, is_vacant):
            job = resource.waiting.by_id[name]  # An earlier move may have revised it.
            if job.lane != lane.index or (
                _follows_on(resource, job, lane) if is_vacant else not home.is_in_danger(job)
            ):
                continue
            if targets is None:
                targets = _ready_to_work(resource)
            is_linked = resource.waiting.is_linked(job.id, job.terms)
            size = (
                _TRIALS_PER_JOB * len(Chain(resource, [offer_of(resource, job)]).stages) if is_linked else 1
            )
            others = targets if is_linked else [target for target in targets if target.lane is not lane]
            if _move(resource, others, job, progress, on_time=True) and is_vacant:
                # Room has appeared, so its later jobs may fit as well.
                resource.update(lane, stranded=0 if lane.has_waiting() else None)
            trials += (len(targets) + _TRIALS_PER_JOB) * size
            if trials >= _RESCUE_TRIALS:
                return


def fail(resource: Resource, lane: Lane, detail: str | None, progress: Progress) -> None:
    """End the running job as failed, unless it has a retry left and can still be on time at no one's cost."""
    run = lane.state.run
    assert run is not None
    if run.terms.failed_attempts < run.terms.retries and not resource.paused_indefinitely:
        resource.update(lane, run=None)
        again = replace(run, terms=replace(run.terms, failed_attempts=run.terms.failed_attempts + 1))
        earlier = len(progress.events)
        if _move(resource, open_to_jobs(resource), again, progress, on_time=True):
            event = progress.events[earlier]
            event.type, event.detail, event.cause = "requeued", detail, "retry"
            if run.warned and (job := resource.waiting.by_id[run.id]).ticket not in resource.waiting.warned:
                resource.waiting.warn(job)
            return
        resource.update(lane, run=run)
    runs.end(resource, lane, "failed", resource.now, progress, detail)


def next_look(resource: Resource, lane: Lane) -> int:
    """When an overrun may next have put a lane's promises in danger, or their successors."""
    run, calendar = lane.state.run, resource.calendar
    if not (run and resource.settings.lanes > 1 and resource.version.rescues):
        return INFINITY
    if not (lane.has_waiting() or run.id in resource.waiting.successors):
        return INFINITY
    looked = calendar.open_time(max(resource.now, resource.looked_at))
    finish = calendar.open_time(run.finish) + run.terms.padding
    # An overrun is expected to double, so it uses up the slack when it is half as long.
    crossing = max(finish, (lane.expected.slack() + finish) // 2) + 1
    if resource.waiting.successors:
        crossing = min(crossing, calendar.open_time(run.finish) + LEAST_SLIP_US + 1)
    if crossing <= looked:
        crossing = looked + max(_LEAST_LOOK_US, (looked - finish) // _LOOKS_PER_OVERRUN)
    return calendar.reaches(crossing)


def _savable(resource: Resource, home: Opening, is_vacant: bool) -> list[str]:
    """The first jobs that may be in danger, and are not yet past their deadlines."""
    lane, jobs = home.lane, list[Job]()
    since = -1 if lane.is_ordered() else resource.now
    if is_vacant:
        jobs += islice(lane.in_order.irange(key(since, -1)), _RESCUE_JOBS)
    elif lane.expected.slack() < home.expected_start():
        jobs += map(lane.job_at, lane.expected.late_keys(home.expected_start(), _RESCUE_JOBS, since))
    return [job.id for job in jobs if job.deadline >= resource.now]


def _follows_on(resource: Resource, job: Job, lane: Lane) -> bool:
    """Whether it waits for a job on this lane, with which it would move."""
    predecessors = map(resource.waiting.by_id.get, job.terms.blocked_by)
    return any(predecessor and predecessor.lane == lane.index for predecessor in predecessors)


def _ready_to_work(resource: Resource) -> list[Opening]:
    """A lane that waits for its first worker, or for one to stop a job, is no safer than any other."""
    openings = [opening for opening in open_to_jobs(resource) if not opening.lane.state.stopping]
    if any(lane.state.is_staffed for lane in resource.lanes):
        return [opening for opening in openings if opening.lane.state.is_staffed]
    return openings


def _move(
    resource: Resource,
    targets: list[Opening],
    job: Job | Run,
    progress: Progress,
    *,
    on_time: bool,
    anyway: bool = False,
) -> bool:
    """To the roomiest lane that it fits, or `anyway` to the roomiest. A job takes its successors along."""
    offer = offer_of(resource, job)
    if resource.waiting.is_linked(job.id, job.terms):
        chain, fit = Chain(resource, [offer]), PromiseFit(targets)
        if not (targets and chain.can_run(fit) and chain.place(fit, anyway)):
            return False
        progress.events += [Event("moved", stage.id, resource.now, lane=stage.lane) for stage in chain.stages]
        return True
    able = [target for target in targets if target.lane.can_run(offer.needs)] if offer.needs else targets
    spare = [target.spare_for(offer, resource.version.moves_keep_margins, on_time) for target in able]
    most = max(spare, default=-1)
    if most < 0 and not (anyway and able):
        return False
    roomiest = [target for target, own in zip(able, spare, strict=True) if own == most]
    target = next((target for target in roomiest if target.lane.is_idle()), roomiest[0])
    runs.move(resource, job, target)
    progress.events.append(Event("moved", job.id, resource.now, lane=target.lane.index))
    return True


def _move_anyway(resource: Resource, targets: list[Opening], job: Job, progress: Progress) -> None:
    """Only a vacant lane may be able to run it or a successor, or none at all."""
    if _move(resource, targets, job, progress, on_time=False, anyway=True):
        return
    fit = PromiseFit([opening_of(resource, lane) for lane in resource.lanes[: resource.settings.lanes]])
    for stage in Chain(resource, [offer_of(resource, job)]).stages:
        if stage.id in resource.waiting.by_id and not fit.able(stage):
            runs.drop(resource, resource.waiting.by_id[stage.id], "failed", progress, "no_machine")
    if job.id in resource.waiting.by_id:
        _move(resource, fit.openings, job, progress, on_time=False, anyway=True)
