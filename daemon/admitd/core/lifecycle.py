"""What happens to promises after they are made: they start, finish, are cancelled, or run late."""

import heapq
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from admitd.core.job import Job
from admitd.core.resource import Resource, Run
from admitd.core.tree import MAGNITUDE_LIMIT

EventType = Literal["started", "finished", "failed", "cancelled", "at_risk", "shed"]


class Event(Struct, gc=False):
    type: EventType
    job: str
    at: int
    late_by: int | None = None


def advance(resource: Resource, now: int) -> list[Event]:
    """Move the clock forward, never back. Under planned execution the schedule runs meanwhile."""
    now = max(now, resource.now)
    events = []
    while resource.settings.execution == "planned":
        if resource.running and resource.running.finish <= now:
            resource.now = resource.origin
            events.append(end_run(resource, "finished"))
        elif not resource.running and resource.waiting and resource.now < now:
            events.append(start_next(resource))
        else:
            break
    resource.now = now
    return events


def start_next(resource: Resource) -> Event:
    waiting = resource.waiting
    job = waiting.in_order[0]
    waiting.remove(job)
    finish = resource.now + job.duration + waiting.overhead
    resource.running = Run(job, resource.now, finish, job.ticket in waiting.warned)
    return Event("started", job.id, resource.now)


def end_run(resource: Resource, how: Literal["finished", "failed"]) -> Event:
    assert resource.running is not None
    job, resource.running = resource.running.job, None
    return Event(how, job.id, resource.now)


def cancel(resource: Resource, job: Job) -> Event:
    resource.waiting.remove(job)
    return Event("cancelled", job.id, resource.now)


def face_lateness(resource: Resource) -> list[Event]:
    """Shed if the settings say so, then warn once of each promise that is still late."""
    events = shed(resource)
    origin, run = resource.origin, resource.running
    if run and not run.warned and origin > run.job.deadline:
        resource.running = replace(run, warned=True)
        events.append(Event("at_risk", run.job.id, resource.now, origin - run.job.deadline))
    while job := resource.waiting.first_unwarned_late(origin):
        resource.waiting.warn(job)
        events.append(Event("at_risk", job.id, resource.now, resource.finish_of(job) - job.deadline))
    return events


def shed(resource: Resource) -> list[Event]:
    """Drop the fewest waiting jobs that leave the rest on time, by Moore and Hodgson's rule.

    It reads the schedule only as far as the last late job.
    """
    waiting, origin = resource.waiting, resource.origin
    if resource.settings.on_overrun != "shed" or waiting.tree.slack() >= origin:
        return []
    on_time_from = waiting.tree.earliest_deadline(origin)
    longest_first: list[tuple[int, int, Job]] = []
    dropped = []
    finish = origin
    for job in waiting.in_order:
        if job.deadline >= on_time_from:
            break
        work = job.duration + waiting.overhead
        if origin + work > job.deadline:  # Lost whatever else is dropped.
            dropped.append(job)
            continue
        finish += work
        heapq.heappush(longest_first, (-work, -job.ticket, job))
        if finish > job.deadline:
            negative_work, _, longest = heapq.heappop(longest_first)
            finish += negative_work
            dropped.append(longest)
    for job in dropped:
        waiting.remove(job)
    return [Event("shed", job.id, resource.now) for job in sorted(dropped)]


def next_due(resource: Resource) -> int | None:
    """The first time at which `advance` or `face_lateness` will have something to report."""
    run, waiting = resource.running, resource.waiting
    if resource.settings.execution == "planned":
        return run.finish if run else resource.now + 1 if waiting else None
    last_safe = (
        waiting.tree.slack() if resource.settings.on_overrun == "shed" else waiting.tree.watched_slack()
    )
    if run and not run.warned:
        last_safe = min(last_safe, run.job.deadline)
    return last_safe + 1 if last_safe < MAGNITUDE_LIMIT else None
