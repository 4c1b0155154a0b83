"""The baseline: one queue that takes every job, and runs it in order of arrival, late or not."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import compress, groupby
from operator import attrgetter

from admitd.core.calendar import calendar_of
from admitd.core.settings import Machine, Settings
from admitd.simulation.traffic import Arrival, Score, machines_by_lane


def through_fifo(traffic: Sequence[Arrival], settings: Settings, handover: int = 0) -> Score:
    """`traffic` is in order of arrival. Of the settings, only the lanes, the machines and the hours count.

    A job joins the queue at its release, behind its predecessors, and goes to the first free lane that can
    run it.
    """
    calendar, score = calendar_of(settings.hours), Score()
    free_at: dict[Machine | None, list[int]] = {}  # A heap for each kind.
    for machine in machines_by_lane(settings):
        free_at.setdefault(machine, []).append(calendar.open_time(0))
    finishes: dict[str, int | None] = {}  # By id. None for a job that did not finish.
    for ready, arrival in sorted(_with_ready_times(traffic), key=lambda pair: pair[0]):
        job, able = arrival.job, [machine for machine in free_at if _can_run(machine, arrival)]
        before = [finishes.get(str(name), 0) for name in job.after or ()]
        finishes[str(job.id)] = None
        score.note_offered(job, bool(able))
        if not able:
            score.note_rejected("no_machine")
            continue
        if None in before:
            score.cancelled += 1
            continue
        machine = min(able, key=lambda machine: free_at[machine][0])
        run_time, stopped = arrival.run_time(handover, machine)
        finish = max(free_at[machine][0], calendar.open_time(ready), *filter(None, before)) + run_time
        heapq.heapreplace(free_at[machine], finish)
        if stopped:
            score.stopped += 1
            continue
        finishes[str(job.id)] = finish
        if max(ready, calendar.reaches(finish)) > arrival.deadline:
            score.late += 1
        else:
            score.note_on_time(job)
    return score


def _can_run(machine: Machine | None, arrival: Arrival) -> bool:
    has = {machine.name, *machine.has} if machine else set()
    return has.issuperset(map(str, arrival.job.needs or ()))


def _with_ready_times(traffic: Sequence[Arrival]) -> Iterator[tuple[int, Arrival]]:
    """Each job comes after its predecessors, and is ready no sooner than they are."""
    ready: dict[str, int] = {}
    for _, batch in groupby(traffic, attrgetter("at")):
        waiting = list(batch)
        while waiting:
            names = {str(arrival.job.id) for arrival in waiting}
            blocked = [not names.isdisjoint(map(str, arrival.job.after or ())) for arrival in waiting]
            is_cycle = all(blocked)
            for arrival, is_blocked in zip(waiting, blocked, strict=True):
                if is_cycle or not is_blocked:
                    before = [ready.get(str(name), 0) for name in arrival.job.after or ()]
                    ready[str(arrival.job.id)] = time = max([arrival.release, *before])
                    yield time, arrival
            waiting = [] if is_cycle else list(compress(waiting, blocked))
