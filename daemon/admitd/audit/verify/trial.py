"""Checks one exchange against a model, on the supposition that a given request was behind it."""

from typing import Any

from msgspec.structs import replace

from admitd.audit.exchanges import Exchange
from admitd.audit.messages import RecordedAnswer
from admitd.audit.verify import lateness, lifecycle, schedules, workers
from admitd.audit.verify.claims import (
    FalseClaimError,
    UndeterminedError,
    expect,
    expect_time,
    false,
    invalid,
    misfit,
)
from admitd.audit.verify.decisions import DecisionCheck
from admitd.audit.verify.events import Claimed
from admitd.audit.verify.hours import ALWAYS, hours_of
from admitd.audit.verify.model import Model
from admitd.protocol.answers import (
    CancelReply,
    ControlReply,
    Decision,
    JobReply,
    ReportReply,
    Rules,
    Schedule,
)
from admitd.protocol.requests import Query, Request
from admitd.protocol.times import from_seconds, parse_instant, seconds

_DEFAULT_RULES = Rules()
_FULL_PAGE = 1000
_HIDDEN = "steps whose missing events cannot be worked out"


def run(exchange: Exchange, model: Model, request: Any) -> Claimed:
    """Bring `model` to the end of the exchange."""
    answer, pages, is_step = exchange.answer, exchange.events, exchange.role == "step"
    lead: RecordedAnswer[Any] = answer or pages[0]
    body, now = lead.body, from_seconds(lead.body.at)
    if not isinstance(body, Decision) and (stray := exchange.rank or exchange.certificates):
        raise false(stray, "ranks and certificates belong to a decision, and this step is none")
    partial = not pages or any(len(page.body.events) == _FULL_PAGE for page in pages) or exchange.after_gap
    claimed = Claimed(pages, lead, not is_step or (partial and not exchange.whole))
    if not answer and any(page.body.rewound for page in pages):
        lifecycle.rewind(model, now)
    _check_time(model, lead, now, request)
    if isinstance(body, Schedule | JobReply):
        claimed.cut_short = model.behind and lead.id is None
        lifecycle.pass_time(model, claimed, now)
        check = schedules.check_schedule if isinstance(body, Schedule) else schedules.check_job
        check(model, lead, request)
        return claimed

    hidden = is_step and model.known and claimed.optional and _has_unforeseeable_events(model)
    if hidden and (exchange.after_gap or (exchange.id is not None and request is None)):
        raise UndeterminedError(_HIDDEN)
    try:
        rules = _take_turns(exchange, model, claimed, request, now)
    except FalseClaimError:
        if not (hidden and claimed.missed):
            raise
    if hidden and claimed.missed:
        raise UndeterminedError(_HIDDEN)
    claimed.finish(model.known)
    if getattr(body, "unchanged", False) and claimed.missed:
        raise false(lead, "it is called unchanged, but changes a promise")
    model.behind = claimed.cut_short
    if isinstance(body, Decision):
        _check_decision(exchange, model, rules, lead, request)
    return claimed


def _take_turns(exchange: Exchange, model: Model, claimed: Claimed, request: Any, now: int) -> Rules:
    """Time passes, workers are lost, the request has its effect, and late promises are faced."""
    lead: RecordedAnswer[Any] = claimed.lead
    body, is_step = lead.body, exchange.role == "step"
    rules = _follow_settings(exchange, model, claimed, now)
    if is_step and not model.planned:
        workers.supervise(model, claimed, rules)
    if isinstance(body, ReportReply):
        workers.ReportCheck(model, claimed, rules, lead, request).run()
    elif isinstance(body, CancelReply):
        lifecycle.cancel(model, claimed, lead, request)
    elif isinstance(body, ControlReply):
        lifecycle.control(model, lead, request)
    if is_step and not isinstance(body, ReportReply):
        lateness.settle(model, claimed)
    elif isinstance(body, Decision) and any(
        lateness.must_shed(model, lane) for lane in model.plan.busy_lanes()
    ):
        raise UndeterminedError("dry runs at a time by which promises would have been shed")
    return rules


def _check_time(model: Model, lead: RecordedAnswer[object], now: int, request: Request | None) -> None:
    if now < model.now and model.timely:
        raise false(lead, f"time goes back, from {seconds(model.now)} to {seconds(now)}")
    if request and not isinstance(request, Query) and request.at is not None:
        try:
            asked = max(model.now * model.timely, parse_instant(request.at, wall_clock=False))
        except ValueError as error:
            raise invalid(lead, f"at: {error}") from None
        if now < asked or (now > asked and model.timely):
            raise misfit(lead, f"at is {seconds(now)}, but the request makes it {seconds(asked)}")


def _follow_settings(exchange: Exchange, model: Model, claimed: Claimed, now: int) -> Rules:
    """Let time pass. The old settings hold up to the moment at which they change."""
    lead: RecordedAnswer[Any] = claimed.lead
    stated = lead.body.settings or _DEFAULT_RULES
    rules = replace(stated, calendar=None) if stated.calendar else stated
    for page in exchange.events:
        expect_time(page, "at", page.body.at, now)
        expect(page, "settings", page.body.settings or _DEFAULT_RULES, stated)
    hours = (
        hours_of(stated.calendar) if stated.calendar else ALWAYS if rules.hours is None else model.plan.hours
    )
    if model.rules is None:
        model.rules = rules
        model.plan.measure(from_seconds(rules.overhead), hours)
    lifecycle.pass_time(model, claimed, now)
    if rules != model.rules or hours is not model.plan.hours:
        if exchange.answer:
            raise false(lead, "its settings have changed, with no step that says so")
        lifecycle.reconfigure(model, rules, hours)
        lifecycle.pass_time(model, claimed, now)
    return rules


def _has_unforeseeable_events(model: Model) -> bool:
    """Where events are seen to be missing, so may be a loss, a move, or word that the step was cut short."""
    named = (
        model.posts or model.stopped or model.more_stopped or any(run.worker for run in model.runs.values())
    )
    return bool(named or model.lanes > 1 or model.behind)


def _check_decision(
    exchange: Exchange, model: Model, rules: Rules, message: RecordedAnswer[Decision], request: Any
) -> None:
    proofs, rank = (None, None) if exchange.ambiguous else (exchange.certificates, exchange.rank)
    check = DecisionCheck(model, rules, message, proofs, bool(request and request.replace))
    if request:
        check.against(request, rank, with_data=not exchange.alternatives)
    else:
        check.without_request()
