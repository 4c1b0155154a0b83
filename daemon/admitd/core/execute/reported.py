"""Reported execution: which worker serves which lane, and so holds its job.

All workers with no name count as one, None. It is never found silent.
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
            if run and limit is not None and now > limit:
                moves.fail(resource, lane, "time_limit", progress)
                runs.tell_to_stop(resource, lane, run.id, "time_limit")
            if lane.state.worker in lost or now >= _taken_over_at(resource, lane):
                _lose(resource, lane, progress)
            elif now >= _end_of_wait(lane):
                vacate(resource, lane)

    def next_change(self, resource: Resource, lane: Lane) -> int:
        run, due = lane.state.run, _end_of_wait(lane)
        if not run:
            return due
        limit = None if lane.state.worker else runs.allowed_until(resource, run)
        due = min(due, _taken_over_at(resource, lane), moves.next_look(resource, lane))
        return due if limit is None else min(due, limit + 1)

    def take_over(self, resource: Resource) -> None:
        for lane in resource.lanes[resource.settings.lanes :]:
            if not (lane.state.run or lane.state.stopping):
                runs.unstaff(resource, lane)
        if not resource.version.knows_attendance:
            resource.deserted_at = 0
            for lane in resource.lanes:
                resource.update(lane, unnamed=False)
        _await_other_workers(resource)


def lane_of(resource: Resource, worker: str | None) -> Lane | None:
    """A job that runs with no named worker belongs to the one with no name."""
    for lane in resource.lanes:
        if lane.state.worker == worker and (worker or (lane.state.run and not lane.state.run.by_hand)):
            return lane
    return None if worker else next((lane for lane in resource.lanes if lane.state.unnamed), None)


def pull(resource: Resource, worker: str | None, machine: str | None, progress: Progress) -> Lane | None:
    """Give a worker a job, unless it holds one. Returns the lane on which that job runs."""
    lane = lane_of(resource, worker)
    if lane and machine and lane.measure.machine != machine and not lane.state.run:
        vacate(resource, lane)  # The machines have been renumbered.
        lane = None
    if lane is None:
        lane = _find_lane(resource, worker, machine, progress)
        if lane is None:
            return None
        _seat(resource, lane, worker)
        moves.rescue(resource, progress)
    elif worker is None and resource.version.knows_attendance:
        _seat(resource, lane, None)
    if not lane.state.run and _hands_out(resource) and (job := dispatch.next_job(resource, lane)):
        runs.start(resource, lane, job, resource.now, progress)
        if lane.state.run and lane.state.run.finish > job.deadline:  # Nothing could move in ahead of it.
            moves.rescue(resource, progress)
    if lane.state.unnamed:
        resource.update(lane, awaited_until=None)
        _await_other_workers(resource)
    return lane if lane.state.run else None


def let_go(resource: Resource, lane: Lane) -> None:
    """The worker has done with its last job. If the lane has been taken away meanwhile, it needs another."""
    if lane.state.stopping:
        resource.update(lane, stopping=None)
    if lane.index >= resource.settings.lanes:
        resource.update(lane, worker=None, unnamed=False)
        moves.mark_stranded(resource, [lane])
    elif not lane.state.worker and resource.version.knows_attendance:
        _await_other_workers(resource)


def vacate(resource: Resource, lane: Lane) -> None:
    resource.update(
        lane, worker=None, unnamed=False, stopping=None, awaited_until=None, vacant=True, ready=None
    )
    moves.mark_stranded(resource, [lane])


def _lose(resource: Resource, lane: Lane, progress: Progress) -> None:
    """The lane's worker has fallen silent."""
    if run := lane.state.run:
        attempts = run.terms.lost_attempts + 1
        if attempts < resource.settings.max_attempts:
            runs.requeue(resource, lane, "lost", progress)
        else:
            detail = f"its worker was lost on attempt {attempts + run.terms.failed_attempts}"
            runs.end(resource, lane, "failed", resource.now, progress, detail)
    vacate(resource, lane)
    if resource.is_unattended:
        resource.deserted_at = resource.now
    if lane.measure.machine and not any(other.state.is_staffed for other in _alike(resource, lane)):
        resource.update(lane, lost_at=resource.now)


def _alike(resource: Resource, lane: Lane) -> list[Lane]:
    return [other for other in resource.lanes if other.measure.machine == lane.measure.machine]


def _hands_out(resource: Resource) -> bool:
    return not resource.paused and resource.calendar.next_open(resource.now) == resource.now


def _find_lane(
    resource: Resource, worker: str | None, machine: str | None, progress: Progress
) -> Lane | None:
    """For a worker that has none. One that is slower to ask for a waiting job loses its own."""
    lanes = [
        lane for lane in resource.lanes[: resource.settings.lanes] if machine in (None, lane.measure.machine)
    ]
    free = [lane for lane in lanes if not (lane.state.run or lane.state.stopping)]
    has_work = bool(resource.waiting) and _hands_out(resource)
    choice = [lane for lane in free if not lane.state.is_staffed] or [
        lane for lane in free if not lane.state.worker
    ]
    if free and not choice and has_work and dispatch.next_job(resource, dispatch.most_urgent(resource, free)):
        choice = free
    if not choice and worker and _hands_out(resource):
        choice = [lane for lane in lanes if resource.now >= _abandoned_at(resource, lane)][:1]
        for lane in choice:
            runs.requeue(resource, lane, "taken_over", progress)
    if not choice or not (worker or has_work or resource.version.knows_attendance):
        return None
    return dispatch.most_urgent(resource, choice)


def _seat(resource: Resource, lane: Lane, worker: str | None) -> None:
    was_open, had_worker = set(resource.open_lanes()), bool(lane.state.worker)
    if worker or resource.version.knows_attendance:
        for other in resource.lanes:
            if other.state.unnamed and not worker:
                resource.update(other, unnamed=False)
        resource.update(lane, worker=worker, unnamed=not worker, vacant=False, awaited_until=None)
        resource.deserted_at = 0
        for other in _alike(resource, lane) if lane.measure.machine else ():
            resource.update(other, lost_at=0)
        _await_other_workers(resource)
    else:
        resource.update(lane, worker=None)
    if had_worker != bool(worker) or lane.state.unnamed:
        moves.mark_stranded(resource, was_open)


def _await_other_workers(resource: Resource) -> None:
    """Once a pool has a worker, a lane that stays without one must not go on making promises.

    Beside named workers, the one with no name keeps an idle lane only by asking.
    """
    lanes = resource.lanes[: resource.settings.lanes]
    if any(lane.state.is_staffed for lane in lanes):
        any_named = any(lane.state.worker for lane in lanes)
        for lane in lanes:
            state = lane.state
            is_by_hand = state.run and state.run.by_hand
            is_held = state.worker or is_by_hand or (state.unnamed and (state.run or not any_named))
            if not (is_held or state.vacant or state.awaited_until):
                resource.update(lane, awaited_until=resource.now + resource.settings.worker_timeout)


def _end_of_wait(lane: Lane) -> int:
    """For a worker to stop a job, or for the lane's first worker to come."""
    return lane.state.stopping.until if lane.state.stopping else lane.state.awaited_until or INFINITY


def _abandoned_at(resource: Resource, lane: Lane) -> int:
    """Only a long overrun suggests that a worker with no name has gone."""
    run = lane.state.run
    if run is None or run.by_hand or lane.state.worker:
        return INFINITY
    return run.finish + resource.settings.worker_timeout


def _taken_over_at(resource: Resource, lane: Lane) -> int:
    """When an abandoned job goes back to the named workers of other lanes."""
    due = _abandoned_at(resource, lane)
    if (
        due < INFINITY
        and resource.version.knows_attendance
        and any(lane.state.worker for lane in resource.lanes)
    ):
        return due
    return INFINITY
