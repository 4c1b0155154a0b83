"""A job as it is offered, and as it is kept once promised."""

from msgspec import Struct


class Offer:
    """One job of a batch. Deciding the batch fills in the fields below `data`."""

    def __init__(self, job_id: str, duration: int, deadline: int, value: float, data: bytes | None) -> None:
        self.id = job_id
        self.duration = duration
        self.deadline = deadline
        self.value = value
        self.data = data

        self.reason: str | None = None  # None while the job is not rejected.
        self.granted = duration
        self.ticket = 0
        self.finish = 0
        self.threshold = 0
        self.demand = 0
        self.max_duration = -1  # Negative where no counter-offer applies.
        self.earliest_deadline = 0


class Job:
    """A promise, never changed once made. Jobs sort in EDF order; the ticket is the order of acceptance."""

    def __init__(self, job_id: str, duration: int, deadline: int, ticket: int, data: bytes | None) -> None:
        self.id = job_id
        self.duration = duration
        self.deadline = deadline
        self.ticket = ticket
        self.data = data

    def __lt__(self, other: "Job") -> bool:
        return _runs_before(self, other)


def _runs_before(first: Job, second: Job) -> bool:
    if first.deadline != second.deadline:
        return first.deadline < second.deadline
    return first.ticket < second.ticket


class JobColumns(Struct, array_like=True):
    """Jobs in the form that is stored. Columns encode several times faster than rows."""

    ids: list[str]
    durations: list[int]
    deadlines: list[int]
    tickets: list[int]
    data: list[bytes | None]


def to_columns(jobs: list[Job]) -> JobColumns:
    ids, durations, deadlines, tickets, data = [], [], [], [], []
    for job in jobs:
        ids.append(job.id)
        durations.append(job.duration)
        deadlines.append(job.deadline)
        tickets.append(job.ticket)
        data.append(job.data)
    return JobColumns(ids, durations, deadlines, tickets, data)


def from_columns(columns: JobColumns) -> list[Job]:
    return list(map(Job, columns.ids, columns.durations, columns.deadlines, columns.tickets, columns.data))
