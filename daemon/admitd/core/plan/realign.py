"""Planning each stage from its predecessors again, after a change has shifted them on other lanes."""

from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from msgspec.structs import replace

from admitd.core.events import Progress
from admitd.core.job import UNPINNED, Job
from admitd.core.plan.fit import opening_of
from admitd.core.plan.lane import Lane
from admitd.core.resource import Resource

# Every worker's hand-over misses a pin by a little, and each slip followed is journaled.
LEAST_SLIP_US = 250_000
_SLIPPED_JOBS = 256  # Of a lane's late ones, that are looked at for a missed pin.


def realign(resource: Resource) -> None:
    """Every job keeps its lane and its place. O(log n) for each waiting job that is linked to another."""
    waiting, calendar = resource.waiting, resource.calendar
    if not waiting.successors or len(resource.lanes) == 1:
        return
    openings = [opening_of(resource, lane) for lane in resource.lanes]
    running = {each.lane.state.run.id: each for each in openings if each.lane.state.run}
    finishes: dict[str, int] = {}  # In open time.
    for job_id in _in_running_order(resource):
        job = waiting.by_id[job_id]
        ends = []
        for name in job.terms.blocked_by:
            if opening := running.get(name):
                if opening.lane.index != job.lane:
                    with_margin = min(calendar.open_time(job.release), opening.expected_start())
                    ends.append(max(opening.start, with_margin))
            elif name in finishes and waiting.by_id[name].lane != job.lane:
                ends.append(finishes[name])
        if ends and (release := max(job.terms.not_before, calendar.reaches(max(ends)))) != job.release:
            job = waiting.revise(job, job.terms, release)
        opening, pinned = openings[job.lane], job.terms.finish_by
        finishes[job_id] = opening.finish_of(job, False)
        if pinned != UNPINNED:  # It keeps as much of its margin as it had, and as is still of use.
            with_margin = min(calendar.open_time(pinned), opening.finish_of(job, True))
            finishes[job_id] = max(finishes[job_id], with_margin)
            if (pin := max(0, min(calendar.reaches(finishes[job_id]), job.deadline))) != pinned:
                waiting.revise(job, replace(job.terms, finish_by=pin), job.release)


def follow_slips(resource: Resource, progress: Progress) -> None:
    """Hold back the successors, on other lanes, of each job that now ends after they were to start."""
    waiting, calendar = resource.waiting, resource.calendar
    if not waiting.successors or resource.settings.lanes == 1:
        return
    least = LEAST_SLIP_US if resource.settings.execution == "reported" else 0
    for lane in resource.lanes:
        if (run := lane.state.run) and resource.busy_until(lane) > run.finish + least:
            hold_successors(resource, run.id, lane, resource.busy_until(lane), least)
    changed = True
    while changed:
        changed = False
        for lane in resource.lanes:
            start = resource.open_origin(lane)
            for name in [lane.job_at(node).id for node in lane.tree.late_keys(start, _SLIPPED_JOBS)]:
                job = waiting.by_id[name]
                if job.terms.finish_by == UNPINNED:
                    continue
                finish = calendar.reaches(lane.tree.finish_through(job.order, job.tie, start))
                if finish > job.terms.finish_by + least and (
                    held := hold_successors(resource, name, lane, finish, least)
                ):
                    waiting.revise(job, replace(job.terms, finish_by=min(finish, job.deadline)), job.release)
                    changed = True
                    if not progress.affords(held):
                        return


def hold_successors(resource: Resource, job_id: str, lane: Lane, finish: int, least: int = 0) -> int:
    """Plan those on other lanes from this finish, if it is over `least` too late. Returns how many were."""
    successors = resource.waiting.successors_of(job_id)
    early = [job for job in successors if job.lane != lane.index and job.release + least < finish]
    for job in early:
        resource.waiting.revise(job, job.terms, finish)
    return len(early)


def _in_running_order(resource: Resource) -> list[str]:
    """The linked jobs, each after its predecessors and after those before it on its lane."""
    waiting = resource.waiting
    linked = {name for successors in waiting.successors.values() for name in successors}
    by_lane: dict[int, list[Job]] = defaultdict(list)
    order: TopologicalSorter[str] = TopologicalSorter()
    for job in sorted(
        waiting.by_id[name] for name in linked.union(waiting.successors) if name in waiting.by_id
    ):
        by_lane[job.lane].append(job)
        order.add(job.id, *(name for name in job.terms.blocked_by if name in waiting.by_id))
    for jobs in by_lane.values():
        for before, job in pairwise(jobs):
            order.add(job.id, before.id)
    try:
        return list(order.static_order())
    except CycleError:  # Lanes that wait for each other have no plan to correct.
        return []
