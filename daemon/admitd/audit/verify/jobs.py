"""A job in microseconds, read from a request, a state or a schedule."""

import json

from msgspec import Struct
from msgspec.structs import replace

from admitd.protocol.answers import KeptJob, PlannedJob
from admitd.protocol.requests import JobRequest, Submit
from admitd.protocol.times import END_OF_TIME_US, from_seconds, parse_duration, parse_instant, parse_lead


class Terms(Struct, frozen=True, gc=False):
    """What only a request or a state says of a job."""

    data: int | None = None  # A fingerprint.
    kind: str | None = None
    time_limit: int | None = None
    value: float = 1
    priority: int = 0
    retries: int = 0


class Job(Struct, frozen=True, gc=False):
    id: str
    duration: int
    deadline: int  # END_OF_TIME_US for an offer that leaves it to its successors.
    lane: int = 0
    warned: bool | None = False  # Whether it has had its at_risk event. None if the recording does not say.
    terms: Terms | None = None
    attempts: tuple[int, int] | None = None  # The lost and the failed ones so far, if they are known.
    saving: int = 0  # How much shorter than declared it is planned.
    release: int = 0
    needs: tuple[str, ...] = ()
    waits_for: tuple[str, ...] = ()
    followers: tuple[str, ...] = ()  # Every job that has named it in `after`.
    is_linked: bool = False  # Whether it has ever had either.
    key: tuple[int, ...] = ()  # Its place in its lane. The plan sets this and the rest.
    work: int = 0  # What it costs there.
    ready: int = 0  # The open time before its release,
    due: int = 0  # and before its deadline.
    oddities: int = 0

    @property
    def worth(self) -> tuple[int, float]:
        return (self.terms.priority, self.terms.value) if self.terms else (0, 1)


def offered(request: Submit, now: int, with_data: bool) -> list[Job]:
    """Raises ValueError for a batch that should have been refused."""
    followed = {str(name) for job in request.jobs for name in job.after or ()}
    jobs = [_offer(job, now, with_data, str(job.id) in followed) for job in request.jobs]
    if len({job.id for job in jobs}) < len(jobs):
        raise ValueError("a job's id is used twice")
    return jobs


def listed(stated: PlannedJob | KeptJob, warned: bool | None = False) -> Job:
    duration = from_seconds(stated.duration)
    job = Job(stated.id, duration, from_seconds(stated.deadline), stated.lane or 0, warned)
    saving = 0 if stated.expected is None else duration - from_seconds(stated.expected)
    job = replace(
        job, saving=saving, release=from_seconds(stated.not_before or 0), waits_for=(*stated.after,)
    )
    if isinstance(stated, PlannedJob):
        return replace(job, is_linked=stated.position is not None)  # It may once have been.
    limit = None if stated.time_limit is None else from_seconds(stated.time_limit)
    data = fingerprint((stated.data or "").encode())
    return replace(
        job,
        warned=stated.warned,
        terms=Terms(data, stated.kind, limit, stated.value, stated.priority, stated.retries),
        attempts=(stated.lost_attempts, stated.failed_attempts),
        needs=(*stated.needs,),
        is_linked=bool(stated.place or stated.after),
    )


def fingerprint(data: bytes) -> int:
    """Of some JSON, however a recorder has formatted it."""
    if data in (b"", b"null"):
        return 0
    try:
        return hash(json.dumps(json.loads(data, parse_int=float), sort_keys=True))
    except (ValueError, RecursionError):
        return hash(data)


def _offer(job: JobRequest, now: int, with_data: bool, is_followed: bool) -> Job:
    deadline, release = _time(job.deadline, job.due_in, now), _time(job.not_before, job.start_in, now) or 0
    if deadline is None and not is_followed:
        raise ValueError("a job needs a deadline")
    terms = Terms(
        fingerprint(bytes(job.data)) if with_data else None,
        None if job.kind in (None, "") else str(job.kind),
        None if job.time_limit is None else parse_duration(job.time_limit),
        job.value,
        job.priority,
        job.retries,
    )
    return Job(
        str(job.id),
        parse_duration(job.duration),
        END_OF_TIME_US if deadline is None else deadline,
        terms=terms,
        attempts=(0, 0),
        release=release if release > now else 0,
        needs=tuple(map(str, job.needs)) if job.needs else (),
        waits_for=tuple(dict.fromkeys(map(str, job.after))) if job.after else (),
        is_linked=is_followed or bool(job.after),
    )


def _time(instant: float | str | None, wait: float | str | None, now: int) -> int | None:
    if instant is None:
        return None if wait is None else now + parse_lead(wait)
    if wait is not None:
        raise ValueError("a time is given both as an instant and as a wait")
    return parse_instant(instant, wall_clock=False)
