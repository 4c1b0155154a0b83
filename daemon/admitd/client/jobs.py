"""A job as a producer offers it, and as a worker is given it."""

import threading
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from functools import cached_property
from typing import Any

from msgspec import Struct, structs

from admitd.client import values
from admitd.client.errors import RefusedError
from admitd.protocol.fields import NUMBERS
from admitd.protocol.requests import JOB_FIELDS, OPTIONAL_JOB_FIELDS

Duration = float | Decimal | str | timedelta
Instant = float | Decimal | str | datetime

_INSTANT_FIELDS = [name for name, field in JOB_FIELDS.items() if field.holds == "instant"]
_NUMBER_FIELDS = [name for name, field in JOB_FIELDS.items() if field.holds in NUMBERS]
_INTEGER_FIELDS = [name for name in OPTIONAL_JOB_FIELDS if JOB_FIELDS[name].holds in ("integer", "text")]


class Job(Struct, omit_defaults=True):
    """Give one of `deadline` and `due_in`, unless a job of its batch is `after` it. Numbers are seconds."""

    id: str | int
    duration: Duration
    deadline: Instant | None = None
    due_in: Duration | None = None
    value: float | Decimal = 1
    data: Any = None
    kind: str | int | None = None
    priority: int = 0
    time_limit: Duration | None = None
    retries: int = 0
    not_before: Instant | None = None
    start_in: Duration | None = None
    after: Sequence[str | int] | None = None
    needs: Sequence[str] | None = None
    tenant: str | int | None = None


class Assignment(Struct, omit_defaults=True, dict=True):
    """The job that a worker is to run. Times are seconds."""

    id: str
    duration: float
    deadline: float
    data: Any
    attempt: int = 1
    time_limit: float | None = None
    kind: str | None = None
    lane: int = 0
    machine: str | None = None
    inputs: dict[str, Any] = {}  # The results of the jobs in its `after`, by id.

    @cached_property
    def stop_event(self) -> threading.Event:
        """Set once the job is cancelled, out of time or lost. A long plain handler should then return."""
        return threading.Event()


def checked(position: int, job: Job | Mapping[str, Any]) -> Job | Mapping[str, Any]:
    """The job with numbers in place of its Decimals, which would be sent as text, and integers as such."""
    if not isinstance(job, Job | Mapping):
        return job  # A dataclass, say. The daemon judges it.
    fields = structs.asdict(job) if isinstance(job, Job) else job
    for name in _INSTANT_FIELDS:
        time = fields.get(name)
        if isinstance(time, datetime) and time == time and time.tzinfo is None:  # NaT is no time.
            raise RefusedError(f"jobs[{position}].{name}: it has no time zone; give an aware datetime")
    numbers = {name: float(fields[name]) for name in _NUMBER_FIELDS if isinstance(fields.get(name), Decimal)}
    for name in _INTEGER_FIELDS:
        if not isinstance(value := fields.get(name), int | str | None):
            numbers[name] = values.whole(values.number(value))
    if not numbers:
        return job
    return structs.replace(job, **numbers) if isinstance(job, Job) else {**job, **numbers}
