"""A job as it is offered, and as it is kept once promised."""

from msgspec import Struct

UNPINNED = -1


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
    saving: int = 0  # How much shorter than declared it is planned.
    needs: tuple[str, ...] = ()
    after: tuple[str, ...] = ()
    blocked_by: tuple[str, ...] = ()  # Those of `after` that have not finished.
    not_before: int = 0  # As declared, of a job with `after`, whose release also follows from theirs.
    # A successor on another lane is planned from this time, so it stands for the deadline.
    finish_by: int = UNPINNED
    inherits_deadline: bool = False
    inputs: tuple[
        tuple[str, str], ...
    ] = ()  # The results, as JSON, of predecessors that finished as it waited.
    tenant: str | None = None


PLAIN = Terms()

Place = tuple[int, int, int]  # A job's release, order and tie.


class Job:
    """A promise, never changed once made. The ticket is the order of arrival.

    A lane's jobs run by `order`, then `tie`. Unless a job is given a place, that is EDF order.
    """

    def __init__(
        self,
        job_id: str,
        duration: int,
        deadline: int,
        ticket: int,
        data: bytes | None,
        lane: int,
        terms: Terms,
        place: Place | None = None,
    ) -> None:
        self.id = job_id
        self.duration = duration
        self.deadline = deadline
        self.ticket = ticket
        self.data = data
        self.lane = lane
        self.terms = terms
        if place is None:
            self.release, self.order, self.tie = 0, deadline, tie_of(ticket)
        else:
            self.release, self.order, self.tie = place

    def __lt__(self, other: "Job") -> bool:
        return _runs_before(self, other)

    def length(self) -> int:
        """The duration for which it is planned."""
        return self.duration if self.terms is PLAIN else self.duration - self.terms.saving

    def not_before(self) -> int:
        """As declared, or 0."""
        return self.terms.not_before if self.terms is not PLAIN and self.terms.after else self.release

    def place(self) -> Place | None:
        if self.release == 0 and self.order == self.deadline and self.tie == tie_of(self.ticket):
            return None
        return self.release, self.order, self.tie

    def needs_its_place(self) -> bool:
        """Whether EDF order might not do for it."""
        if self.release or self.terms is PLAIN:
            return self.release != 0
        return bool(self.terms.blocked_by) or self.terms.finish_by != UNPINNED


def _runs_before(first: Job, second: Job) -> bool:
    if first.order != second.order:
        return first.order < second.order
    if first.tie != second.tie:
        return first.tie < second.tie
    return first.ticket < second.ticket  # A job and its revision.


def tie_of(ticket: int) -> int:
    """It leaves room to put jobs between two of one deadline."""
    return ticket << 24


def key(order: int, tie: int) -> Job:
    """A stand-in with which to search among jobs."""
    return Job("", 0, 0, -1, None, 0, PLAIN, (0, order, tie))


class Offer:
    """A job that needs a lane: one of a batch, or a promise that is to move."""

    def __init__(
        self, job_id: str, duration: int, deadline: int, data: bytes | None, terms: Terms, not_before: int = 0
    ) -> None:
        self.id = job_id
        self.duration = duration
        self.deadline = deadline
        self.data = data
        self.terms = terms
        self.not_before = not_before  # 0 unless it is still to come.
        self.value: float = 1
        self.priority = 0
        self.length = duration  # For which it is planned.
        self.needs: frozenset[str] | None = None
        if terms is not PLAIN:
            self.value, self.priority, self.length = terms.value, terms.priority, duration - terms.saving
            self.needs = frozenset(terms.needs) if terms.needs else None

        # Set before it is tried on a lane.
        self.due = deadline  # The deadline in open time,
        self.release = not_before  # and likewise.
        self.replaces: Job | None = None
        self.stages: list[Offer] | None = None  # Of an offer that stands for a group in the scan's order.

        # The verdict.
        self.reason: str | None = None  # None while the job is not rejected.
        self.because: str | None = None  # The job behind a `dependency`.
        self.lane = 0  # Where it runs, or the lane of its certificate.
        self.granted = duration
        self.start = 0
        self.finish = 0
        self.since = 0  # 0 for the origin.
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
    places: list[Place | None] | None = None  # None if no job has one.


def to_columns(jobs: list[Job]) -> JobColumns:
    ids, durations, deadlines, tickets, data = [], [], [], [], []
    any_lane = any_terms = any_place = False
    for job in jobs:
        ids.append(job.id)
        durations.append(job.duration)
        deadlines.append(job.deadline)
        tickets.append(job.ticket)
        data.append(job.data)
        any_lane |= job.lane != 0
        any_terms |= job.terms is not PLAIN
        any_place |= job.place() is not None
    lanes = [job.lane for job in jobs] if any_lane else None
    terms = [job.terms for job in jobs] if any_terms else None
    places = [job.place() for job in jobs] if any_place else None
    return JobColumns(ids, durations, deadlines, tickets, data, lanes, terms, places)


def from_columns(columns: JobColumns) -> list[Job]:
    count = len(columns.ids)
    lanes = columns.lanes or [0] * count
    terms = [PLAIN if own == PLAIN else own for own in columns.terms] if columns.terms else [PLAIN] * count
    required = columns.ids, columns.durations, columns.deadlines, columns.tickets, columns.data
    return list(map(Job, *required, lanes, terms, columns.places or [None] * count))
