"""The outgoing messages as they are checked: only the fields that a claim needs are required."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from admitd.audit.verify.claims import Claims
from admitd.protocol.answers import (
    Assignment,
    Certificate,
    Cut,
    JobStatus,
    PlannedJob,
    Rejection,
    Rules,
    Tier,
)

Count = Annotated[int, Meta(ge=0, le=2**62)]


class Timed(Claims, kw_only=True):
    at: float | None = None
    settings: Rules | None = None


class Decision(Timed, kw_only=True):
    at: float
    origin: float
    accepted: list[PlannedJob]
    rejected: list[Rejection]
    mode: Literal["whole", "all_or_none", "partial"] | None = None
    dry_run: bool = False
    cut: Cut | None = None


class Rank(Claims, kw_only=True):
    offered: float
    rank: float
    threshold: float
    tiers: list[Tier]


class Certificates(Claims, kw_only=True):
    origin: float
    certificates: list[Certificate]


class CancelReply(Timed, kw_only=True):
    cancelled: list[str]
    unknown: list[str]
    running: list[str] = field(default_factory=list)


class ReportReply(Timed, kw_only=True):
    job: Assignment | None


class Event(Struct, gc=False):
    type: Literal["started", "finished", "failed", "cancelled", "at_risk", "shed"]
    job: str
    at: float | None = None
    late_by: float | None = None


class Events(Timed, kw_only=True):
    id: str | None = field(default=None, name="request")
    at: float
    events: list[Event]


class Schedule(Timed, kw_only=True):
    """The retained schedule, or a page of it in reply to a query."""

    at: float
    origin: float
    running: PlannedJob | None
    count: Count
    work: float
    slack: float | None
    jobs: list[PlannedJob]
    offset: Count | None = None


class JobReply(Timed, kw_only=True):
    job: JobStatus


class Error(Claims, kw_only=True):
    code: str


Answer = Decision | CancelReply | ReportReply | Schedule | JobReply

# A topic's last level, except that each kind of reply has a name of its own.
FORMS: dict[str, type[Claims]] = {
    "decision": Decision,
    "rank": Rank,
    "certificate": Certificates,
    "event": Events,
    "schedule": Schedule,
    "error": Error,
    "cancel reply": CancelReply,
    "report reply": ReportReply,
    "page reply": Schedule,
    "job reply": JobReply,
}
REPLIES = ("decision", "cancel reply", "report reply", "page reply", "job reply")
