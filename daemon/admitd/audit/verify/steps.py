"""Checks one step or read against a ledger, on the supposition that a given request was behind it."""

from typing import Any

from msgspec.structs import replace

from admitd.audit.exchanges import Exchange
from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify import replies, views
from admitd.audit.verify.claims import (
    FalseClaimError,
    Message,
    MissingEventError,
    OtherRequestError,
    UndeterminedError,
    expect,
    expect_time,
    instant,
)
from admitd.audit.verify.decisions import DecisionCheck
from admitd.audit.verify.events import ENDINGS, EventCheck
from admitd.audit.verify.hours import ALWAYS, hours_of
from admitd.audit.verify.ledger import Ledger
from admitd.audit.verify.story import Story
from admitd.protocol.answers import (
    CancelReply,
    ControlReply,
    Decision,
    Event,
    JobReply,
    ReportReply,
    Rules,
    Schedule,
)
from admitd.protocol.times import from_seconds, seconds

_DEFAULT_SETTINGS = Rules()
_FULL_PAGE = 1000
_EVENTS_MISSING = "steps whose events are missing"


def check(exchange: Exchange, ledger: Ledger, request: Any) -> list[tuple[Event, int]]:
    """Bring `ledger` to the end of the exchange. Return its endings, each with the job's deadline."""
    lead: RecordedAnswer[Any] = exchange.answer or exchange.events[0]
    body, pages, is_step = lead.body, exchange.events, exchange.role == "step"
    if not isinstance(body, Decision) and (stray := exchange.rank or exchange.certificates):
        raise FalseClaimError(stray, "ranks and certificates belong to a decision, and this step is none")
    if not exchange.answer and any(page.body.rewound for page in pages):
        ledger.rewind(from_seconds(body.at))
    since = _set_time(ledger, lead, from_seconds(body.at), getattr(request, "at", None))
    if isinstance(body, Schedule | JobReply):
        if lead.id is not None or not ledger.cut_short:
            ledger.read_plan_from(since)
        (views.check_schedule if isinstance(body, Schedule) else views.check_job)(ledger, lead, request)
        return []

    if isinstance(body, ControlReply) and body.dry_run:
        return []  # All that it states is supposed.
    may_lack_events = ledger.known and _may_lack_events(exchange)
    # No invariant shows that a loss, a move or word of a step cut short is missing.
    has_workers = ledger.workers or ledger.stopping or any(run.worker for run in ledger.runs.values())
    would_not_show = has_workers or ledger.cut_short or ledger.settings.lanes > 1
    if may_lack_events and would_not_show and (exchange.after_gap or (lead.id is not None and not request)):
        raise UndeterminedError(_EVENTS_MISSING)
    try:
        story = _follow(exchange, ledger, lead, request, since)
    except FalseClaimError as error:
        if may_lack_events and (isinstance(error, MissingEventError) or (pages and exchange.after_gap)):
            raise UndeterminedError(_EVENTS_MISSING) from None
        raise
    if isinstance(body, Decision):
        if (
            not is_step
            and ledger.settings.on_overrun == "shed"
            and any(
                ledger.slack(lane) < 0 or (since < ledger.now and not ledger.plan.is_plain(lane))
                for lane in ledger.plan.busy_lanes()
            )
        ):
            raise UndeterminedError("dry runs at a time by which promises would have been shed")
        decision = DecisionCheck(ledger, exchange, lead, bool(request and request.replace), story.places)
        if request:
            decision.against(request)
        else:
            decision.without_request()
    return story.ended


def _may_lack_events(exchange: Exchange) -> bool:
    if exchange.role != "step" or exchange.whole:
        return False
    sizes = [len(page.body.events) for page in exchange.events]
    return not sizes or _FULL_PAGE in sizes or exchange.after_gap


def _follow(exchange: Exchange, ledger: Ledger, lead: RecordedAnswer[Any], request: Any, since: int) -> Story:
    """Time passes under the old settings and pause. Then they change, and the other events follow."""
    stated = lead.body.settings or _DEFAULT_SETTINGS
    settings = replace(stated, calendar=None) if stated.calendar else stated
    hours = (
        hours_of(stated.calendar)
        if stated.calendar
        else ALWAYS
        if stated.hours is None
        else ledger.plan.hours
    )
    if not ledger.knows_settings:
        ledger.adopt(settings, hours)
    events, follower = _events_of(exchange, ledger.now, stated), EventCheck(ledger, exchange, request)
    follows = ledger.known and exchange.role == "step"
    if follows:
        ledger.cut_short = any(page.body.limit for page in exchange.events)
        follower.follow_the_plan(since)
    else:
        ledger.read_plan_from(since)
    is_control = isinstance(lead.body, ControlReply)
    if settings != ledger.settings or hours is not ledger.plan.hours:
        if exchange.answer and not (is_control and lead.body.configured is not None):
            raise FalseClaimError(lead, "its settings have changed, with no step that says so")
        if is_control and ledger.runs and not request:
            raise UndeterminedError("changes of settings whose request is missing")
        ledger.configure(
            settings, hours, backdated=bool(is_control and request and not (request.set or request.unset))
        )
    if is_control:
        replies.check_control(ledger, lead, request)
    elif isinstance(lead.body, ReportReply) and lead.body.at_risk is not None and follows:
        replies.note_remaining(ledger, request)
    if ledger.known:
        follower.find_places(lead.body.accepted if isinstance(lead.body, Decision) else [])
    if follows:
        follower.follow_the_rest()
    if isinstance(lead.body, CancelReply):
        replies.check_cancel(ledger, lead, request, events, not _may_lack_events(exchange))
    elif isinstance(lead.body, ReportReply):
        replies.check_report(ledger, lead, request, events)
    if follows and getattr(lead.body, "at_risk", None) is not None:
        replies.check_lateness(ledger, lead, events)
    return follower


def _events_of(exchange: Exchange, now: int, settings: Rules) -> list[Event]:
    """Checks what holds of them whatever was promised before."""
    latest: dict[str, Event] = {}
    is_cancel = exchange.answer and isinstance(exchange.answer.body, CancelReply)
    for page in exchange.events:
        expect_time(page, "at", page.body.at, now)
        expect(page, "settings", page.body.settings or _DEFAULT_SETTINGS, settings)
        for event in page.body.events:
            if (
                (last := latest.get(event.job))
                and last.type in (*ENDINGS, event.type)
                and last.type != "moved"
            ):
                raise FalseClaimError(
                    page, f"its {event.type} event is a repeat, or after its end", event.job
                )
            if event.at > page.body.at or (
                event.type == "cancelled" and not (is_cancel or event.detail == "dependency")
            ):
                raise FalseClaimError(page, f"nothing calls for its {event.type} event", event.job)
            latest[event.job] = event
    return [event for page in exchange.events for event in page.body.events]


def _set_time(ledger: Ledger, lead: Message, now: int, requested: float | str | None) -> int:
    """Return the time from which it has passed."""
    if now < ledger.now and ledger.knows_time:
        raise FalseClaimError(lead, f"time goes back, from {seconds(ledger.now)} to {seconds(now)}")
    if (at := instant(lead, "at", requested)) is not None:
        at = max(at, ledger.now * ledger.knows_time)
        if now < at or (now > at and ledger.knows_time):
            raise OtherRequestError(lead, f"at is {seconds(now)}, but the request makes it {seconds(at)}")
    since, ledger.now = min(ledger.now, now), now
    return since
