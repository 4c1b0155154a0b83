"""Outgoing messages. Times are seconds. Fields may be added in later releases; none is removed."""

from typing import Any, Literal

from msgspec import Raw, Struct

from admitd.core.settings import Estimates, Execution, Maximize, Mode, OnOverrun, Policy, Stop

VERSION = 1

Reason = Literal[
    "no_room",
    "expired",
    "duplicate",
    "limit",
    "all_or_none",
    "reserved",
    "full",
    "risky",
    "paused",
    "no_worker",
    "no_place",
    "no_machine",
    "dependency",
    "over_share",
]


class Part(Struct, omit_defaults=True, gc=False):
    """A field at its default is left out of the JSON."""


class ResourceMessage(Part):
    v: int
    resource: str


class Answer(ResourceMessage):
    id: str
    seq: int


class Calendar(Part):
    """Working hours as they were resolved, so that no later time zone database changes their meaning."""

    week: list[tuple[float, float]]  # Open spans, from Monday 00:00 local time.
    offsets: list[tuple[float, float]]  # From this instant, local time is this far ahead of UTC.
    closed: list[tuple[float, float]]
    open: list[tuple[float, float]] = []  # Worked whatever the week says. None of it is closed.


class Machine(Part):
    name: str
    count: int = 1
    speed: float = 1
    has: list[str] = []


class Rules(Part):
    """A resource's settings. Messages carry them when any is not the default, so a recording stands alone."""

    execution: Execution = "planned"
    overhead: float = 0
    on_overrun: OnOverrun = "keep"
    policy: Policy = "greedy"
    waiting_jobs: int = 2_000_000
    lanes: int = 1
    worker_timeout: float = 15
    max_attempts: int = 3
    confidence: float | None = None
    hours: str | None = None
    zone: str | None = None
    calendar: Calendar | None = None  # Only up to the first step, and when the settings change.
    rules: int = 1  # The version of the decision rules.
    require_worker: bool = False
    machines: list[Machine] = []
    maximize: Maximize = "count"
    shares: dict[str, float] | None = None
    estimates: Estimates = "declared"


class Overrides(Part):
    """What controls have changed. `changes` holds each `close` and `open`, in order; the last one wins."""

    set: dict[str, Any] = {}
    changes: list[tuple[Literal["closed", "open"], str]] = []


class PlannedJob(Part):
    """A job in the plan. In partial mode `duration` is the grant and `requested` is what was asked."""

    id: str
    duration: float
    deadline: float
    start: float
    finish: float
    requested: float | None = None
    lane: int | None = None
    replaced: bool = False
    machine: str | None = None
    not_before: float | None = None
    after: tuple[str, ...] = ()  # The jobs that it still waits for.
    position: int | None = None  # Among its lane's waiting jobs, where their order is not EDF.
    expected: float | None = None  # The duration for which it is planned, where that is less.


class Rejection(Part):
    """`reason` is one of `Reason`, or one that a later release adds."""

    id: str
    reason: str
    max_duration: float | None = None
    earliest_deadline: float | None = None
    because: str | None = None  # The job behind a `dependency`.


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
    cautious: bool = False  # A margin was applied, and the counter-offers include it.
    vacant: list[int] = []  # Lanes that were passed over for want of a worker.
    unattended: bool = False  # The resource needs workers, and knows of none.
    sampled: bool = False  # Jobs were tried on samples of the lanes, so counter-offers need not be the best.
    finished: list[str] = []  # Jobs named in `after` that had finished already.


class Binding(Part):
    """Only `capacity` jobs of the tier that are due by `threshold` fit."""

    threshold: float
    capacity: int


class Tier(Part):
    """The batch's jobs of one priority and duration: how many were offered, and how many can be taken."""

    duration: float
    offered: int
    rank: int
    binding: Binding | None = None
    priority: int = 0


class Rank(Answer):
    """How much of the offered work could be done on time if jobs could be split."""

    offered: float
    rank: float | None = None  # These three are left out where jobs or lanes are not the paper's kind.
    threshold: float | None = None
    tiers: list[Tier] | None = None
    dry_run: bool = False
    value: float | None = None  # Where value is maximized: what the accepted jobs are worth,
    value_bound: float | None = None  # and what no choice of them could exceed.


class Certificate(Part):
    """With this job, `demand` would be due by `threshold`: `excess` more than the time from the origin."""

    job: str
    threshold: float
    demand: float
    excess: float
    lane: int | None = None
    origin: float | None = None  # That lane's.
    since: float | None = None  # In place of the origin: `demand` is of the jobs that may start no sooner.


class Certificates(Answer):
    """The proof of each no_room rejection, in the order of the scan."""

    origin: float
    certificates: list[Certificate]
    dry_run: bool = False


class Post(Part):
    """A named worker, and the lane that it serves."""

    worker: str
    lane: int


class Schedule(ResourceMessage):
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
    runs: list[PlannedJob] | None = None
    paused: bool = False
    until: float | None = None
    workers: list[Post] = []
    vacant: list[int] = []


class Ended(Part):
    """`how` is the type of the event that ended the job. `late_by` is 0 if that came by its deadline."""

    how: str
    at: float
    late_by: float
    detail: str | None
    result: Any = None


class Rejected(Part):
    """What a job asked for in the decision at `at`, and what it was told. The offer held only then."""

    reason: str
    at: float
    duration: float
    deadline: float
    max_duration: float | None = None
    earliest_deadline: float | None = None
    because: str | None = None


class JobStatus(Part):
    """An `unknown` job may have `ended`, or since then been `rejected`. Both last as long as request ids."""

    id: str
    state: Literal["waiting", "running", "unknown"]
    duration: float | None = None
    deadline: float | None = None
    start: float | None = None
    finish: float | None = None
    late_by: float | None = None
    lane: int | None = None
    ended: Ended | None = None
    machine: str | None = None
    not_before: float | None = None
    after: tuple[str, ...] = ()
    expected: float | None = None
    rejected: Rejected | None = None


class JobReply(Answer):
    """The reply to a query for one job."""

    at: float
    job: JobStatus


class KeptJob(Part):
    """A promise. `ticket` orders equal deadlines, and `data` is JSON as text. Only a run has a `start`."""

    id: str
    duration: float
    deadline: float
    ticket: int = 0
    lane: int = 0
    data: str | None = None
    warned: bool = False
    start: float | None = None
    finish: float | None = None
    kind: str | None = None
    time_limit: float | None = None
    lost_attempts: int = 0
    terms: list[Any] = []  # As stored, for a replay.
    place: list[int] = []  # Likewise, if it is not the job's place in EDF order. It sorts by the last two.
    priority: int = 0
    value: float = 1
    retries: int = 0
    failed_attempts: int = 0
    not_before: float | None = None
    after: list[str] = []
    needs: list[str] = []
    expected: float | None = None
    by_hand: bool = False


class Halt(Part):
    """A worker has been told to stop its job, and its lane waits for that."""

    worker: str
    lane: int
    job: str
    reason: str
    until: float


class StatePage(Part):
    """Jobs that run or wait, after `offset` others. The fields after `last` are on page 0 only."""

    page: int
    jobs: list[KeptJob]
    offset: int = 0
    last: bool = False
    paused: bool = False
    until: float | None = None
    workers: list[Post] = []
    stopping: list[Halt] = []
    head: bytes = b""  # The rest as stored, for a replay: what the resource has forecast and learnt.
    overrides: Overrides | None = None


class StateReply(Answer):
    """The reply to a query for the whole state. Pages with one `seq` belong together."""

    at: float
    state: StatePage
    settings: Rules | None = None


class CancelReply(Answer):
    """The reply to a cancel. `running` lists the jobs that were spared because they run."""

    at: float
    cancelled: list[str]
    unknown: list[str]
    running: list[str] = []
    settings: Rules | None = None
    unchanged: bool = False  # It was not a step.


class Assignment(Part):
    """The job that a worker is to run."""

    id: str
    duration: float
    deadline: float
    data: Raw
    attempt: int | None = None
    time_limit: float | None = None
    kind: str | None = None
    lane: int | None = None
    machine: str | None = None
    inputs: dict[str, Any] | None = None  # The results of the jobs in its `after`.


class Late(Part):
    """A promise that will be late as the plan stands."""

    job: str
    late_by: float


class ReportReply(Answer):
    """The reply to a report: the job to run now, if one was asked for and there is one."""

    at: float
    job: Assignment | None
    settings: Rules | None = None
    stop: Stop | None = None
    wait: float | None = None  # Until the pause, closure or release time that holds jobs back.
    unchanged: bool = False  # It was not a step.
    at_risk: int | None = None  # After work by hand: how many promises are now late,
    late: list[Late] = []  # the first of them,
    shed: list[str] = []  # the first that were shed instead,
    dropped: list[str] = []  # and the first that were cancelled, since they follow a job that has gone.


class ControlReply(Answer):
    """The reply to a control. `at_risk` counts the promises that are now late, and `late` has the first."""

    at: float
    paused: bool
    until: float | None = None
    settings: Rules | None = None
    at_risk: int | None = None
    late: list[Late] = []
    shed: list[str] = []  # The first of those that were dropped instead.
    dropped: list[str] = []  # The first that no machine can run any more, or that follow one that has gone.
    dry_run: bool = False
    overrides: Overrides | None = None
    configured: dict[str, Any] | None = (
        None  # What the configuration gives, if the control was about settings.
    )


class Event(Part):
    """`type` is started, finished, failed, cancelled, at_risk, shed, requeued or moved."""

    type: str
    job: str
    at: float
    late_by: float | None = None
    lane: int | None = None
    worker: str | None = None
    detail: str | None = None
    result: Any = None
    position: int | None = None  # Of a job that waits again or elsewhere, at the end of the step.
    by_hand: bool = False


class Events(ResourceMessage):
    """What happened to promises in one step. `request` is the id of the request behind it, if any."""

    seq: int
    at: float
    events: list[Event]
    request: str | None = None
    settings: Rules | None = None
    lost: list[str] = []  # Workers that were found silent.
    limit: int | None = None  # The step was cut short after this much work, and later ones carry on.
    rewound: bool = False  # The resource's clock was set back.
    spared: list[str] = []  # Jobs past their time limit, whose end may not have been heard yet.
    bad_result: str | None = None  # Why the result in the request was not kept.
    reordered: list[int] = []  # Lanes that have gone back to EDF order.


class Error(ResourceMessage):
    """A request was refused whole, and its id is still free. Only with answer_too_large does it stand."""

    id: str | None
    code: str
    message: str


class DaemonStatus(Part):
    """A daemon's availability. While online it also states its claims, so that overlaps can be found."""

    state: Literal["online", "stopped", "offline"]
    resources: list[str] = []
    instance: str | None = None
    since: float | None = None
