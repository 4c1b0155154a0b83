"""A job as a producer offers it, and as a worker is given it."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from msgspec import Struct

from admitd.client.errors import RefusedError

Duration = float | str | timedelta
Instant = float | str | datetime


class Job(Struct, omit_defaults=True):
    """Give exactly one of `deadline` and `due_in`. Numbers are seconds."""

    id: str | int
    duration: Duration
    deadline: Instant | None = None
    due_in: Duration | None = None
    value: float = 1
    data: Any = None


class Assignment(Struct):
    """The job that a worker is to run. Times are seconds."""

    id: str
    duration: float
    deadline: float
    data: Any


def check_zones(jobs: list[Job | Mapping[str, Any]]) -> None:
    for position, job in enumerate(jobs):
        deadline = job.get("deadline") if isinstance(job, Mapping) else job.deadline
        if isinstance(deadline, datetime) and deadline.utcoffset() is None:
            raise RefusedError(f"jobs[{position}].deadline: it has no time zone; give an aware datetime")
