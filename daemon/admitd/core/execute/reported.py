"""Reported execution: which worker serves which lane, and so holds its job.

All workers with no name count as one, None.
"""

from collections.abc import Collection

from admitd.core.events import Progress
from admitd.core.execute import dispatch, moves, runs
from admitd.core.execute.execution import Execution
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan.lane import Lane
from admitd.core.resource import Resource


class Reported(Execution):
    def supervise(
        self, resource: Resource, lost: Collection[str], spared: Collection[str], progress: Progress
    ) -> None:
        """Stop the jobs that are over their limit, and give up on workers."""
        now = resource.now
        for lane in resource.lanes:
            run = lane.state.run
            limit = runs.allowed_until(resource, run) if run and run.id not in spared else None
            if limit is not None and now > limit:
                progress.events.append(runs.stop(resource, lane, "time_limit"))
            if lane.state.worker in lost:
                _lose(resource, lane, progress)
            elif now >= _end_of_wait(lane):
                vacate(resource, lane)

    def next_change(self, resource: Resource, lane: Lane) -> int:
        state = lane.state
        limit = runs.allowed_until(resource, state.run) if state.run and not state.worker else None
        return _end_of_wait(lane) if limit is None else min(_end_of_wait(lane), limit + 1)

    def take_over(self, resource: Resource) -> None:
        for lane in resource.lanes[resource.settings.lanes :]:
            if not (lane.state.run or lane.state.stopping):
                runs.unstaff(resource, lane)
        _await_other_workers(resource)


def _end_of_wait(lane: Lane) -> int:
    """For a worker to stop a job, or for the lane's first worker to come."""
    return lane.state.stopping.until if lane.state.stopping else lane.state.awaited_until or INFINITY


def lane_of(resource: Resource, worker: str | None) -> Lane | None:
    """A worker with no name has a lane only while it runs a job."""
    for lane in resource.lanes:
        if lane.state.worker == worker and (worker or lane.state.run):
            return lane
    return None


def pull(resource: Resource, worker: str | None, progress: Progress) -> Lane | None:
    """Give a worker a job, unless it holds one. Returns the lane on which that job runs."""
    lane = lane_of(resource, worker) or _seat(resource, worker, progress)
    if lane and not lane.state.run and _hands_out(resource) and (job := dispatch.next_job(resource, lane)):
        progress.events.append(runs.start(resource, lane, job, resource.now))
    return lane if lane and lane.state.run else None


def _hands_out(resource: Resource) -> bool:
    return not resource.paused and resource.calendar.next_open(resource.now) == resource.now


def let_go(resource: Resource, lane: Lane) -> None:
    """The worker has done with its last job. If the lane has been taken away meanwhile, it needs another."""
    if lane.state.stopping:
        resource.update(lane, stopping=None)
    if lane.index >= resource.settings.lanes:
        resource.update(lane, worker=None)
        moves.mark_stranded(resource)


def _lose(resource: Resource, lane: Lane, progress: Progress) -> None:
    """The lane's worker has fallen silent."""
    if run := lane.state.run:
        attempts = run.terms.lost_attempts + 1
        if attempts < resource.settings.max_attempts:
            progress.events.append(runs.requeue(resource, lane, lost=True))
        else:
            detail = f"its worker was lost on attempt {attempts}"
            progress.events.append(runs.end(resource, lane, "failed", resource.now, detail))
    vacate(resource, lane)


def vacate(resource: Resource, lane: Lane) -> None:
    resource.update(lane, worker=None, stopping=None, awaited_until=None, vacant=True, ready=None)
    moves.mark_stranded(resource)


def _await_other_workers(resource: Resource) -> None:
    """Once a pool has a worker, a lane that stays without one must not go on making promises."""
    lanes = resource.lanes[: resource.settings.lanes]
    if any(lane.state.worker for lane in lanes):
        for lane in lanes:
            if not (lane.state.worker or lane.state.vacant or lane.state.awaited_until):
                resource.update(lane, awaited_until=resource.now + resource.settings.worker_timeout)


def _seat(resource: Resource, worker: str | None, progress: Progress) -> Lane | None:
    """Find a lane for a worker that has none. One that is slower to ask for a waiting job loses its own."""
    lanes = resource.lanes[: resource.settings.lanes]
    free = [lane for lane in lanes if not (lane.state.run or lane.state.stopping)]
    has_work = bool(resource.waiting) and _hands_out(resource)
    choice = [lane for lane in free if not lane.state.worker] or (free if has_work else [])
    if not choice and worker and _hands_out(resource):
        choice = _abandoned(resource, lanes, progress)
    if not choice or not (worker or has_work):
        return None
    lane = dispatch.most_urgent(resource, choice)
    was_staffed = bool(lane.state.worker)
    if worker:
        resource.update(lane, worker=worker, vacant=False, awaited_until=None)
        _await_other_workers(resource)
    elif was_staffed:
        resource.update(lane, worker=None)
    if was_staffed != bool(worker):
        moves.mark_stranded(resource)
    return lane


def _abandoned(resource: Resource, lanes: list[Lane], progress: Progress) -> list[Lane]:
    """A worker with no name is never found silent, so only a long overrun suggests that it has gone."""
    for lane in lanes:
        run = lane.state.run
        if run and not lane.state.worker and resource.now >= run.finish + resource.settings.worker_timeout:
            progress.events.append(runs.requeue(resource, lane, lost=False))
            return [lane]
    return []
