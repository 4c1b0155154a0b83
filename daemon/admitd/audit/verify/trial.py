"""Checks one exchange against a model, on the supposition that a given request was behind it."""

from typing import Any

from admitd.audit.exchanges import Exchange
from admitd.audit.messages import Said
from admitd.audit.verify import schedules
from admitd.audit.verify.claims import UndeterminedError, expect, expect_time, false, misfit
from admitd.audit.verify.decisions import DecisionCheck
from admitd.audit.verify.lifecycle import Lifecycle
from admitd.audit.verify.model import Model
from admitd.protocol.answers import CancelReply, Decision, JobReply, ReportReply, Rules, Schedule
from admitd.protocol.requests import Query, Request
from admitd.protocol.times import from_seconds, parse_instant, seconds

_DEFAULT_RULES = Rules()
_FULL_PAGE = 1000


def run(exchange: Exchange, model: Model, request: Any) -> bool:
    """Bring `model` to the end of the exchange. Return whether events were due that are not there."""
    answer, pages = exchange.answer, exchange.events
    lead: Said[Any] = answer or pages[0]
    body, now = lead.body, _time(model, lead, request)
    if not isinstance(body, Decision) and (stray := exchange.rank or exchange.certificates):
        raise false(stray, "ranks and certificates belong to a decision, and this step is none")
    if isinstance(body, Schedule | JobReply):
        model.pass_time(now)
        (schedules.check_schedule if isinstance(body, Schedule) else schedules.check_job)(
            model, lead, request
        )
        return False

    rules = body.settings or _DEFAULT_RULES
    for page in pages:
        expect_time(page, "at", page.body.at, now)
        expect(page, "settings", page.body.settings or _DEFAULT_RULES, rules)
    if answer and model.rules not in (None, rules):
        raise false(answer, "its settings have changed, with no step that says so")
    dry_run = isinstance(body, Decision) and body.dry_run
    cut = not pages or any(len(page.body.events) == _FULL_PAGE for page in pages)
    life = Lifecycle(model, pages, lead, dry_run or (cut and not exchange.whole))
    if not answer:  # The old settings hold up to the moment at which they change.
        life.pass_time(now)
    model.rules = rules
    model.plan.set_overhead(from_seconds(rules.overhead))
    life.pass_time(now)

    if isinstance(body, ReportReply):
        life.report(lead, request)
    elif dry_run:
        if life.must_shed():
            raise UndeterminedError("dry runs at a time by which promises would have been shed")
    else:
        if isinstance(body, CancelReply):
            life.cancel(lead, request)
        life.face_lateness()
    life.finish()
    if isinstance(body, Decision):
        check = DecisionCheck(model, rules, lead, None if exchange.muddled else exchange.certificates)
        if request:
            check.against(request, None if exchange.muddled else exchange.rank, not exchange.rivals)
        else:
            check.without_request()
    return life.missed and not dry_run


def _time(model: Model, lead: Said[Any], request: Request | None) -> int:
    now = from_seconds(lead.body.at)
    if now < model.now:
        raise false(lead, f"time goes back, from {seconds(model.now)} to {seconds(now)}")
    if request and not isinstance(request, Query) and request.at is not None:
        try:
            asked = max(model.now, parse_instant(request.at, wall_clock=False))
        except ValueError as error:
            raise misfit(lead, f"the request should have been refused: at: {error}") from None
        if now < asked or (now > asked and model.timely):
            raise misfit(lead, f"at is {seconds(now)}, but the request makes it {seconds(asked)}")
    return now
