"""A job as it is offered, and as it is kept once promised."""

from msgspec import Struct


class Terms(Struct, frozen=True, array_like=True, gc=False):
    """What only some jobs have. It goes whole from the request to the ending; other jobs share `PLAIN`.

    Stored by position: add fields at the end, with a default.
    """

    kind: str | None = None
    padding: int = 0  # How much longer than declared it was expected to take, when it was accepted.
    margin: int = 0  # How long before its deadline it should then be expected to finish.
    time_limit: int | None = None
    lost_attempts: int = 0
    value: float = 1.0
    priority: int = 0
    accepted_at: int = 0  # Of a job with a margin.
    retries: int = 0
    failed_attempts: int = 0


PLAIN = Terms()


class Job:
    """A promise, never changed once made. Jobs sort in EDF order; the ticket is the order of arrival."""

    def __init__(
        self,
        job_id: str,
        duration: int,
        deadline: int,
        ticket: int,
        data: bytes | None,
        lane: int,
        terms: Terms,
    ) -> None:
        self.id = job_id
        self.duration = duration
        self.deadline = deadline
        self.ticket = ticket
        self.data = data
        self.lane = lane
        self.terms = terms

    def __lt__(self, other: "Job") -> bool:
        return _runs_before(self, other)


def _runs_before(first: Job, second: Job) -> bool:
    if first.deadline != second.deadline:
        return first.deadline < second.deadline
    return first.ticket < second.ticket


def key(deadline: int, ticket: int) -> Job:
    """A stand-in with which to search among jobs."""
    return Job("", 0, deadline, ticket, None, 0, PLAIN)


class Offer:
    """A job that needs a lane: one of a batch, or a promise that is to move."""

    def __init__(self, job_id: str, duration: int, deadline: int, data: bytes | None, terms: Terms) -> None:
        self.id = job_id
        self.duration = duration
        self.deadline = deadline
        self.data = data
        self.terms = terms
        self.value: float = 1 if terms is PLAIN else terms.value
        self.priority: int = 0 if terms is PLAIN else terms.priority

        # Set before it is tried on a lane.
        self.due = deadline  # The deadline in open time.
        self.replaces: Job | None = None

        # The verdict.
        self.reason: str | None = None  # None while the job is not rejected.
        self.lane = 0  # Where it runs, or the lane of its certificate.
        self.granted = duration
        self.ticket = 0
        self.start = 0
        self.finish = 0
        self.threshold = 0
        self.demand = 0
        self.excess = 0
        self.max_duration = -1  # Negative where no counter-offer applies.
        self.earliest_deadline = 0


class JobColumns(Struct, array_like=True):
    """Jobs in the form that is stored. Columns encode several times faster than rows."""

    ids: list[str]
    durations: list[int]
    deadlines: list[int]
    tickets: list[int]
    data: list[bytes | None]
    lanes: list[int] | None = None  # None if all are 0.
    terms: list[Terms] | None = None  # None if all are plain.


def to_columns(jobs: list[Job]) -> JobColumns:
    ids, durations, deadlines, tickets, data = [], [], [], [], []
    any_lane = any_terms = False
    plain = PLAIN
    for job in jobs:
        ids.append(job.id)
        durations.append(job.duration)
        deadlines.append(job.deadline)
        tickets.append(job.ticket)
        data.append(job.data)
        any_lane |= job.lane != 0
        any_terms |= job.terms is not plain
    lanes = [job.lane for job in jobs] if any_lane else None
    terms = [job.terms for job in jobs] if any_terms else None
    return JobColumns(ids, durations, deadlines, tickets, data, lanes, terms)


def from_columns(columns: JobColumns) -> list[Job]:
    count = len(columns.ids)
    lanes = columns.lanes or [0] * count
    terms = [PLAIN if own == PLAIN else own for own in columns.terms] if columns.terms else [PLAIN] * count
    required = columns.ids, columns.durations, columns.deadlines, columns.tickets, columns.data
    return list(map(Job, *required, lanes, terms))
