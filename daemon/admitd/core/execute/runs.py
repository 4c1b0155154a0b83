"""A promise's life. Every change of a job's state is a function here, which returns its event.

waiting -> running: start        running -> waiting: requeue, retry
waiting -> waiting: move         running -> ended:   end
waiting -> ended:   drop
"""

from msgspec.structs import replace

from admitd.core.events import Event, How
from admitd.core.job import Job
from admitd.core.learn.durations import Sample
from admitd.core.plan.lane import Lane
from admitd.core.plan.lane_state import Ready, Run, Stopping
from admitd.core.resource import Resource
from admitd.core.settings import Stop


def start(resource: Resource, lane: Lane, job: Job, at: int) -> Event:
    """Run a waiting job, from whichever lane, on this one."""
    calendar, waiting = resource.calendar, resource.waiting
    work = lane.cost(job.duration)
    _, finish = calendar.span(at, calendar.open_time(at) + work, work)
    ready, warned = lane.state.ready, job.ticket in waiting.warned
    waited = 0
    if ready is not None and job.ticket < ready.next_ticket:
        waited = max(0, calendar.open_time(at) - calendar.open_time(ready.since))
    run = Run(job.id, job.duration, job.deadline, at, finish, job.data, job.terms, warned, waited)
    waiting.remove(job)
    resource.update(lane, run=run, ready=None)
    return Event("started", job.id, at, lane=lane.index, worker=lane.state.worker)


def end(resource: Resource, lane: Lane, how: How, at: int, detail: str | None = None) -> Event:
    run = lane.state.run
    assert run is not None
    resource.update(lane, run=None)
    if resource.settings.learns:
        if how == "finished" or detail == "time_limit":  # A failure or a cancel says nothing of the estimate.
            _note_run(resource, lane, run, at, stopped=how != "finished")
        if lane.has_waiting() and not resource.paused:
            resource.update(lane, ready=Ready(at, resource.waiting.next_ticket))
    return Event(how, run.id, at, max(0, at - run.deadline), detail)


def tell_to_stop(resource: Resource, lane: Lane, job_id: str, reason: Stop) -> None:
    """A run was ended under its worker. Only a named worker can be told so, and waited for."""
    if lane.state.worker:
        resource.update(
            lane, stopping=Stopping(job_id, reason, resource.now + resource.settings.worker_timeout)
        )


def drop(resource: Resource, job: Job, how: How) -> Event:
    """End a job that waits, or that has just been lifted out."""
    if job.id in resource.waiting.by_id:
        resource.waiting.remove(job)
    if resource.settings.learns and how == "shed":
        resource.samples.append(_sample(resource.lanes[job.lane], job, broken=True))
    return Event(how, job.id, resource.now, max(0, resource.now - job.deadline))


def requeue(resource: Resource, lane: Lane, lost: bool) -> Event:
    """Let the running job wait again. If its worker was `lost`, that costs it an attempt."""
    run = lane.state.run
    assert run is not None
    terms = replace(run.terms, lost_attempts=run.terms.lost_attempts + 1) if lost else run.terms
    resource.update(lane, run=None)
    _wait_on(resource, lane, replace(run, terms=terms), run.warned)
    return Event("requeued", run.id, resource.now, lane=lane.index)


def retry(resource: Resource, run: Run, lane: Lane, detail: str | None) -> Event:
    """Let a job that has failed, and left its lane, wait on this one."""
    terms = replace(run.terms, failed_attempts=run.terms.failed_attempts + 1)
    _wait_on(resource, lane, replace(run, terms=terms), run.warned)
    return Event("requeued", run.id, resource.now, detail=detail, lane=lane.index)


def move(resource: Resource, job: Job, lane: Lane) -> Event:
    resource.waiting.remove(job)
    _wait_on(resource, lane, job, job.ticket in resource.waiting.warned)
    return Event("moved", job.id, resource.now, lane=lane.index)


def unstaff(resource: Resource, lane: Lane) -> None:
    """The lane has no worker, and wants none."""
    resource.update(lane, worker=None, unnamed=False, stopping=None, vacant=False, awaited_until=None)


def allowed_until(resource: Resource, run: Run) -> int | None:
    """The last instant within a job's time limit, if it has one."""
    if run.terms.time_limit is None:
        return None
    calendar = resource.calendar
    return max(run.start, calendar.reaches(calendar.open_time(run.start) + run.terms.time_limit))


def _wait_on(resource: Resource, lane: Lane, job: Job | Run, warned: bool) -> None:
    waiting = resource.waiting
    again = Job(job.id, job.duration, job.deadline, waiting.take_ticket(), job.data, lane.index, job.terms)
    waiting.add(again)
    if warned:
        waiting.warn(again)


def _note_run(resource: Resource, lane: Lane, run: Run, at: int, stopped: bool) -> None:
    ran = resource.calendar.open_time(at) - resource.calendar.open_time(run.start)
    sample = _sample(lane, run, stopped or at > run.deadline)
    sample.tests_margin &= not stopped
    if not stopped or ran > sample.expected:  # Of a stopped job, it is only known that it needed more.
        sample.ran, sample.waited = ran, run.waited
        sample.late_without_margin = not run.terms.margin and run.finish <= run.deadline < at
    resource.samples.append(sample)


def _sample(lane: Lane, job: Job | Run, broken: bool) -> Sample:
    work, terms = lane.cost(job.duration), job.terms
    return Sample(terms.kind, work, work + terms.padding, broken, tests_margin=terms.margin > 0)
