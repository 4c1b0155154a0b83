"""A resource's state and events, in the protocol's terms."""

from functools import lru_cache
from typing import Any

from msgspec import Raw
from msgspec.json import encode

from admitd.core.job import Job
from admitd.core.lifecycle import Event
from admitd.core.resource import Resource
from admitd.core.settings import Settings
from admitd.engine.step import Message
from admitd.protocol import answers
from admitd.protocol.answers import VERSION, Assignment, JobStatus, PlannedJob, Rules, Schedule
from admitd.protocol.times import seconds

EVENTS_PER_MESSAGE = 1000


@lru_cache(maxsize=256)
def rules_of(settings: Settings) -> Rules | None:
    given: dict[str, Any] = {
        "execution": settings.execution,
        "overhead": seconds(settings.overhead),
        "on_overrun": settings.on_overrun,
        "policy": settings.policy,
        "waiting_jobs": settings.max_waiting,
    }
    # msgspec leaves out a default by identity, and a message's bytes must follow from values alone.
    changed = {name: value for name, value in given.items() if value != getattr(Rules(), name)}
    return Rules(**changed) if changed else None


def schedule(name: str, resource: Resource, offset: int, limit: int) -> Schedule:
    run, slack = resource.running, resource.slack()
    return Schedule(
        VERSION,
        name,
        resource.seq,
        seconds(resource.now),
        seconds(resource.origin),
        _planned(run.job, run.start, run.finish) if run else None,
        len(resource.waiting),
        seconds(resource.waiting.tree.total_work()),
        None if slack is None else seconds(slack),
        [_planned(*entry) for entry in resource.plan(offset, limit)],
    )


def job_status(resource: Resource, job_id: str) -> JobStatus:
    run = resource.running
    if run and run.job.id == job_id:
        status, job, start, finish = JobStatus(job_id, "running"), run.job, run.start, resource.origin
    elif job_id in resource.waiting.by_id:
        status, job = JobStatus(job_id, "waiting"), resource.waiting.by_id[job_id]
        finish = resource.finish_of(job)
        start = finish - job.duration - resource.settings.overhead
    else:
        return JobStatus(job_id, "unknown")
    status.duration, status.deadline = seconds(job.duration), seconds(job.deadline)
    status.start, status.finish = seconds(start), seconds(finish)
    status.late_by = seconds(finish - job.deadline) if finish > job.deadline else None
    return status


def assignment(job: Job) -> Assignment:
    return Assignment(job.id, seconds(job.duration), seconds(job.deadline), Raw(job.data or b"null"))


def event_message(name: str, resource: Resource, events: list[Event], request_id: str | None) -> Message:
    rendered = [
        answers.Event(event.type, event.job, seconds(event.at), event.late_by and seconds(event.late_by))
        for event in events
    ]
    at, rules = seconds(resource.now), rules_of(resource.settings)
    return "event", encode(answers.Events(VERSION, name, resource.seq, at, rendered, request_id, rules))


def _planned(job: Job, start: int, finish: int) -> PlannedJob:
    return PlannedJob(job.id, seconds(job.duration), seconds(job.deadline), seconds(start), seconds(finish))
