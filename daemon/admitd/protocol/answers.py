"""Outgoing messages. Times are seconds. Fields may be added in later releases; none is removed."""

from typing import Literal

from msgspec import Raw, Struct

from admitd.core.settings import Execution, Mode, OnOverrun, Policy

VERSION = 1


class Part(Struct, omit_defaults=True, gc=False):
    """A field at its default is left out of the JSON."""


class Message(Part):
    v: int
    resource: str


class Answer(Message):
    id: str
    seq: int


class Rules(Part):
    """A resource's settings. Messages carry them when any is not the default, so a recording stands alone."""

    execution: Execution = "planned"
    overhead: float = 0
    on_overrun: OnOverrun = "keep"
    policy: Policy = "greedy"
    waiting_jobs: int = 2_000_000


class PlannedJob(Part):
    """A job in the plan. In partial mode `duration` is the grant and `requested` is what was asked."""

    id: str
    duration: float
    deadline: float
    start: float
    finish: float
    requested: float | None = None


class Rejection(Part):
    """`reason` is no_room, expired, duplicate, limit, all_or_none, reserved or full."""

    id: str
    reason: str
    max_duration: float | None = None
    earliest_deadline: float | None = None


class Cut(Part):
    """`demand` is due by `threshold`, which is `excess` more than the time from the origin."""

    threshold: float
    demand: float
    excess: float


class Decision(Answer):
    """The answer to a batch. `accepted` is in EDF order, `rejected` in the batch's order."""

    at: float
    origin: float
    accepted: list[PlannedJob]
    rejected: list[Rejection]
    mode: Mode = "whole"
    dry_run: bool = False
    cut: Cut | None = None
    settings: Rules | None = None


class Binding(Part):
    """Only `capacity` jobs of the tier that are due by `threshold` fit."""

    threshold: float
    capacity: int


class Tier(Part):
    """The batch's jobs of one duration: how many were offered, and how many of them can be taken."""

    duration: float
    offered: int
    rank: int
    binding: Binding | None = None


class Rank(Answer):
    """How much of the offered work could be done on time if jobs could be split."""

    offered: float
    rank: float
    threshold: float
    tiers: list[Tier]
    dry_run: bool = False


class Certificate(Part):
    """With this job, `demand` would be due by `threshold`: `excess` more than the time from the origin."""

    job: str
    threshold: float
    demand: float
    excess: float


class Certificates(Answer):
    """The proof of each no_room rejection, in the order of the scan."""

    origin: float
    certificates: list[Certificate]
    dry_run: bool = False


class Schedule(Message):
    """Part of the EDF schedule. `count` and `work` cover every waiting job. A query's reply has its `id`."""

    seq: int
    at: float
    origin: float
    running: PlannedJob | None
    count: int
    work: float
    slack: float | None
    jobs: list[PlannedJob]
    id: str | None = None
    offset: int | None = None


class JobStatus(Part):
    """A job that has ended is forgotten, and so is `unknown`."""

    id: str
    state: Literal["waiting", "running", "unknown"]
    duration: float | None = None
    deadline: float | None = None
    start: float | None = None
    finish: float | None = None
    late_by: float | None = None


class JobReply(Answer):
    """The reply to a query for one job."""

    at: float
    job: JobStatus


class CancelReply(Answer):
    """The reply to a cancel. A running job cannot be cancelled, and is listed under `running`."""

    at: float
    cancelled: list[str]
    unknown: list[str]
    running: list[str] = []
    settings: Rules | None = None


class Assignment(Part):
    """The job that a worker is to run."""

    id: str
    duration: float
    deadline: float
    data: Raw


class ReportReply(Answer):
    """The reply to a report: the job to run now, if one was asked for and there is one."""

    at: float
    job: Assignment | None
    settings: Rules | None = None


class Event(Part):
    """`type` is started, finished, failed, cancelled, at_risk or shed. `late_by` goes with at_risk."""

    type: str
    job: str
    at: float
    late_by: float | None = None


class Events(Message):
    """What happened to promises in one step. `request` is the id of the request behind it, if any."""

    seq: int
    at: float
    events: list[Event]
    request: str | None = None
    settings: Rules | None = None


class Error(Message):
    """A request was refused whole. Nothing changed, and its id is still free."""

    id: str | None
    code: str
    message: str


class DaemonStatus(Part):
    """A daemon's availability. While online it also states its claims, so that overlaps can be found."""

    state: Literal["online", "stopped", "offline"]
    resources: list[str] = []
    instance: str | None = None
    since: float | None = None
