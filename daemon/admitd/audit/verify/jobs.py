"""A job in microseconds, read from a request, a state or a schedule."""

import json

from msgspec import Struct

from admitd.protocol.answers import KeptJob, PlannedJob
from admitd.protocol.requests import Submit
from admitd.protocol.times import from_seconds, parse_duration, parse_instant, parse_lead


class Job(Struct, frozen=True, gc=False):
    id: str
    duration: int
    deadline: int
    lane: int = 0
    warned: bool | None = False  # Whether it has had its at_risk event. None if the recording does not say.
    described: bool = False  # Whether the next four are known. Only a request or a state gives them.
    data: int | None = None  # A fingerprint.
    kind: str | None = None
    time_limit: int | None = None
    lost_attempts: int = 0
    value: float = 1
    priority: int = 0
    retries: int = 0
    failed_attempts: int = 0
    requested: bool = False  # Whether those four are known. Only a request gives them.
    miscounted: bool = False  # Whether it may have had more attempts than those.
    key: tuple[int, ...] = ()  # Its place in its lane. The plan sets this and the next two.
    work: int = 0  # What it costs there.
    due: int = 0  # The open time before its deadline.


def offered(request: Submit, now: int, with_data: bool) -> list[Job]:
    """Raises ValueError for a batch that should have been refused."""
    jobs = []
    for job in request.jobs:
        if job.deadline is not None and job.due_in is None:
            deadline = parse_instant(job.deadline, wall_clock=False)
        elif job.deadline is None and job.due_in is not None:
            deadline = now + parse_lead(job.due_in)
        else:
            raise ValueError("a job needs exactly one of deadline and due_in")
        data = fingerprint(bytes(job.data)) if with_data else None
        kind = None if job.kind is None else str(job.kind)
        limit = None if job.time_limit is None else parse_duration(job.time_limit)
        terms = True, data, kind, limit, 0, job.value, job.priority, job.retries, 0, True
        jobs.append(Job(str(job.id), parse_duration(job.duration), deadline, 0, False, *terms))
    if len({job.id for job in jobs}) < len(jobs):
        raise ValueError("a job's id is used twice")
    return jobs


def listed(job: PlannedJob | KeptJob, warned: bool | None = False) -> Job:
    basics = job.id, from_seconds(job.duration), from_seconds(job.deadline), job.lane or 0
    if isinstance(job, PlannedJob):
        return Job(*basics, warned)
    limit = None if job.time_limit is None else from_seconds(job.time_limit)
    return Job(
        *basics, job.warned, True, fingerprint((job.data or "").encode()), job.kind, limit, job.lost_attempts
    )


def fingerprint(data: bytes) -> int:
    """Of a job's `data`, however a recorder has formatted it."""
    if data in (b"", b"null"):
        return 0
    try:
        return hash(json.dumps(json.loads(data, parse_int=float), sort_keys=True))
    except (ValueError, RecursionError):
        return hash(data)
