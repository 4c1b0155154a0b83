"""A promise's life. Every change of a job's state is a function here.

waiting -> running: start        running -> waiting: requeue, move
waiting -> waiting: move         running -> ended:   end
waiting -> ended:   drop
"""

from msgspec.structs import replace

from admitd.core.events import Event, How, Progress, Requeue
from admitd.core.job import Job, Offer
from admitd.core.learn.durations import Sample
from admitd.core.plan.chains import pin
from admitd.core.plan.fit import Opening, offer_of, opening_of
from admitd.core.plan.lane import Lane
from admitd.core.plan.lane_state import Ready, Run, Stopping
from admitd.core.plan.lane_tree import Neighbours
from admitd.core.plan.realign import hold_successors
from admitd.core.resource import Resource
from admitd.core.settings import Stop

# Of results that one step writes into successors. Others are read from the endings when needed.
_CARRIED_BYTES = 2**18


def start(
    resource: Resource, lane: Lane, job: Job, at: int, progress: Progress, by_hand: bool = False
) -> None:
    """Run a waiting job, from whichever lane, on this one."""
    calendar, waiting = resource.calendar, resource.waiting
    work = lane.cost(job.length())
    _, finish = calendar.span(at, calendar.open_time(at) + work, work)
    ready, warned = lane.state.ready, job.ticket in waiting.warned
    waited = 0
    # The time before a job's release is no part of its hand-over.
    if ready is not None and job.ticket < ready.next_ticket and not by_hand:
        waited = max(0, calendar.open_time(at) - calendar.open_time(max(ready.since, job.release)))
    terms = replace(job.terms, blocked_by=()) if job.terms.blocked_by else job.terms
    run = Run(job.id, job.duration, job.deadline, at, finish, job.data, terms, warned, waited, by_hand)
    waiting.remove(job)
    resource.update(lane, run=run, ready=None)
    hold_successors(resource, job.id, lane, finish)
    waiting.restore_edf()
    progress.events.append(
        Event("started", job.id, at, lane=lane.index, worker=lane.state.worker, by_hand=by_hand)
    )


def end(
    resource: Resource,
    lane: Lane,
    how: How,
    at: int,
    progress: Progress,
    detail: str | None = None,
    result: bytes | None = None,
) -> Event:
    run = lane.state.run
    assert run is not None
    resource.update(lane, run=None)
    if resource.settings.learns:
        if how == "finished" or detail == "time_limit":  # A failure or a cancel says nothing of the estimate.
            _note_run(resource, lane, run, at, stopped=how != "finished")
        if lane.has_waiting() and not resource.paused and not run.by_hand:
            resource.update(lane, ready=Ready(at, resource.waiting.next_ticket))
    ending = Event(
        how, run.id, at, max(0, at - run.deadline), detail, result=result, ran_on=lane.state.worker
    )
    return _ended(resource, ending, progress)


def extend(resource: Resource, lane: Lane, remaining: int) -> None:
    """The running job needs this much more open time."""
    run, calendar = lane.state.run, resource.calendar
    assert run is not None
    _, finish = calendar.span(resource.now, calendar.open_time(resource.now) + remaining, remaining)
    resource.update(lane, run=replace(run, finish=finish, terms=replace(run.terms, padding=0)))
    hold_successors(resource, run.id, lane, finish)


def tell_to_stop(resource: Resource, lane: Lane, job_id: str, reason: Stop) -> None:
    """A run was ended under its worker. Only a named worker can be told so, and waited for."""
    if lane.state.worker:
        resource.update(
            lane, stopping=Stopping(job_id, reason, resource.now + resource.settings.worker_timeout)
        )


def drop(
    resource: Resource,
    job: Job,
    how: How,
    progress: Progress,
    detail: str | None = None,
    result: bytes | None = None,
) -> Event:
    """End a job that waits, or that has just been lifted out."""
    if job.id in resource.waiting.by_id:
        resource.waiting.remove(resource.waiting.by_id[job.id])
    late_by = max(0, resource.now - job.deadline)
    if resource.settings.learns and how in ("shed", "finished"):  # How long it took is not known.
        resource.samples.append(
            _sample(resource, resource.lanes[job.lane], job, broken=how == "shed" or late_by > 0)
        )
    return _ended(resource, Event(how, job.id, resource.now, late_by, detail, result=result), progress)


def requeue(resource: Resource, lane: Lane, cause: Requeue, progress: Progress) -> None:
    """Let the running job wait again. If its worker was lost, that costs it an attempt."""
    run = lane.state.run
    assert run is not None
    terms = replace(run.terms, lost_attempts=run.terms.lost_attempts + 1) if cause == "lost" else run.terms
    resource.update(lane, run=None)
    offer, opening = offer_of(resource, replace(run, terms=terms)), opening_of(resource, lane)
    if run.id not in resource.waiting.successors:
        between = None
        if not opening.is_edf_for(offer):
            between = opening.gaps(False, 0, None).roomiest(offer.deadline, offer.due, 0).neighbours()
        _wait(resource, offer, lane, between, run.warned)
    else:  # In front, where it was, so that it is still before its successors.
        first = (lane.in_order[0].order, lane.in_order[0].tie) if lane.has_waiting() else None
        finish = opening.finish_of(_wait(resource, offer, lane, (None, first), run.warned), False)
        hold_successors(resource, run.id, lane, resource.calendar.reaches(finish))
        if any(job.lane != lane.index for job in resource.waiting.successors_of(run.id)):
            pin(resource, [(run.id, finish)])
    progress.events.append(
        Event("requeued", run.id, resource.now, lane=lane.index, ran_on=lane.state.worker, cause=cause)
    )


def move(resource: Resource, job: Job | Run, target: Opening) -> None:
    """Let a job that is linked to no other wait on a lane, where it harms no promise if it can."""
    offer, waiting = offer_of(resource, job), resource.waiting
    warned = job.warned if isinstance(job, Run) else job.ticket in waiting.warned
    if isinstance(job, Job):
        waiting.remove(job)
    between = target.place_for(offer, True, offer.due, target.expected_work(offer.length, offer.terms))
    _wait(resource, offer, target.lane, between, warned)


def unstaff(resource: Resource, lane: Lane) -> None:
    """The lane has no worker, and wants none."""
    resource.update(
        lane, worker=None, unnamed=False, stopping=None, vacant=False, awaited_until=None, lost_at=0
    )


def allowed_until(resource: Resource, run: Run) -> int | None:
    """The last instant within a job's time limit, if it has one."""
    if run.terms.time_limit is None:
        return None
    calendar = resource.calendar
    return max(run.start, calendar.reaches(calendar.open_time(run.start) + run.terms.time_limit))


def _wait(resource: Resource, offer: Offer, lane: Lane, between: Neighbours | None, warned: bool) -> Job:
    job = resource.waiting.book(offer, lane, offer.terms, offer.not_before, between)
    if warned:
        resource.waiting.warn(job)
    return job


def _ended(resource: Resource, ending: Event, progress: Progress) -> Event:
    """A job that has finished frees its successors. Any other ending cancels all that follow it."""
    waiting = resource.waiting
    progress.events.append(ending)
    if ending.job not in waiting.successors:
        return ending
    if ending.type == "finished":
        successors, result = waiting.successors_of(ending.job), (ending.result or b"null").decode()
        for job in successors:
            others, inputs = (
                tuple(name for name in job.terms.blocked_by if name != ending.job),
                job.terms.inputs,
            )
            if (len(result) + sum(len(each) for _, each in inputs)) * len(successors) <= _CARRIED_BYTES:
                inputs = (*inputs, (ending.job, result))
            release = max(ending.at, job.release if others else job.terms.not_before)
            waiting.revise(job, replace(job.terms, blocked_by=others, inputs=inputs), release)
        return ending
    names = [ending.job]
    for name in names:
        for job in waiting.successors_of(name):
            waiting.remove(job)
            names.append(job.id)
            progress.events.append(
                Event("cancelled", job.id, ending.at, max(0, ending.at - job.deadline), "dependency")
            )
    return ending


def _note_run(resource: Resource, lane: Lane, run: Run, at: int, stopped: bool) -> None:
    ran = resource.calendar.open_time(at) - resource.calendar.open_time(run.start)
    sample = _sample(resource, lane, run, stopped or at > run.deadline)
    sample.delays_other_kind = lane.has_waiting() and lane.in_order[0].terms.kind != run.terms.kind
    sample.tests_margin &= not stopped
    if not stopped or ran > sample.expected:  # Of a stopped job, it is only known that it needed more.
        sample.ran, sample.waited = ran, run.waited
        sample.late_without_margin = not run.terms.margin and run.finish <= run.deadline < at
    resource.samples.append(sample)


def _sample(resource: Resource, lane: Lane, job: Job | Run, broken: bool) -> Sample:
    work, planned, terms = lane.cost(job.duration), lane.cost(job.length()), job.terms
    sample = Sample(
        terms.kind, work, planned + terms.padding, broken, terms.margin > 0, saving=work - planned
    )
    sample.duration = job.duration if resource.settings.learns_lengths else 0
    return sample
