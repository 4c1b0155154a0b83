"""Checks one exchange against a model, on the supposition that a given request was behind it."""

from msgspec import Struct

from admitd.audit.verify import schedules
from admitd.audit.verify.claims import UndeterminedError
from admitd.audit.verify.decisions import DecisionCheck
from admitd.audit.verify.exchanges import Messages
from admitd.audit.verify.lifecycle import Lifecycle
from admitd.audit.verify.messages import CancelReply, Decision, JobReply, ReportReply, Schedule, Timed
from admitd.audit.verify.model import Model
from admitd.protocol.answers import Rules
from admitd.protocol.requests import Cancel, Query, Report, Request, Submit
from admitd.protocol.times import from_seconds, parse_instant, seconds

EVENT_TYPES = frozenset(("started", "finished", "failed", "cancelled", "at_risk", "shed"))
_ASKED_BY = {Decision: Submit, CancelReply: Cancel, ReportReply: Report, Schedule: Query, JobReply: Query}


class Trial(Struct):
    messages: Messages
    default_rules: Rules
    optional_events: frozenset[str]

    def run(self, model: Model, request: Request | None, with_data: bool = False) -> bool:
        """Bring `model` to the end of the exchange. Return whether events were due that are not there."""
        answer, pages = self.messages.answer, self.messages.events
        lead = answer or pages[0]
        if request and not isinstance(request, _ASKED_BY[type(lead)]):
            raise lead.misfit(f"this is not the answer to a {type(request).__name__.lower()}")
        now = self._time(model, lead, request)
        if isinstance(answer, Schedule | JobReply):
            self._check_view(model, answer, request if isinstance(request, Query) else None, now)
            return False

        rules = lead.settings or self.default_rules
        if rules.overhead < 0:
            raise lead.false("the overhead is negative")
        for page in pages:
            page.expect_time("at", page.at, now)
            page.expect("settings", page.settings or self.default_rules, rules)
        if answer and model.rules not in (None, rules):
            raise answer.false("its settings have changed, with no step that says so")
        dry_run = isinstance(answer, Decision) and answer.dry_run
        life = Lifecycle(model, pages, lead, EVENT_TYPES if dry_run else self.optional_events)
        if not answer:  # The old settings hold up to the moment at which they change.
            life.pass_time(now)
        model.rules = rules
        model.plan.set_overhead(from_seconds(rules.overhead))
        life.pass_time(now)

        if isinstance(answer, ReportReply):
            life.report(answer, request if isinstance(request, Report) else None)
        elif dry_run:
            if life.must_shed():
                raise UndeterminedError("dry runs at a time by which promises would have been shed")
        else:
            if isinstance(answer, CancelReply):
                life.cancel(answer, request if isinstance(request, Cancel) else None)
            life.face_lateness()
        life.finish()
        if isinstance(answer, Decision):
            check = DecisionCheck(model, rules, answer, self.messages.certificates)
            if isinstance(request, Submit):
                check.against(request, self.messages.rank, with_data)
            else:
                check.without_request()
        return life.missed and not dry_run

    def _time(self, model: Model, lead: Timed, request: Request | None) -> int:
        asked = None
        if request and not isinstance(request, Query) and request.at is not None:
            try:
                asked = max(model.now, parse_instant(request.at, wall_clock=False))
            except ValueError as error:
                raise lead.misfit(f"the request should have been refused: at: {error}") from None
        stated = next((part.at for part in (lead, *self.messages.events) if part.at is not None), None)
        if stated is None:
            return model.now if asked is None else asked
        now = from_seconds(stated)
        if now < model.now:
            raise lead.false(f"time goes back, from {seconds(model.now)} to {seconds(now)}")
        if asked is not None and (now < asked or (now > asked and model.timely)):
            raise lead.misfit(f"at is {seconds(now)}, but the request makes it {seconds(asked)}")
        return now

    def _check_view(self, model: Model, view: Schedule | JobReply, request: Query | None, now: int) -> None:
        model.pass_time(now)
        if isinstance(view, Schedule):
            schedules.check_schedule(model, view, request)
        else:
            schedules.check_job(model, view, request)
