"""Follows one resource through a recording, and decides what its holes excuse."""

from admitd.audit.exchanges import Exchange
from admitd.audit.verify import beginnings, trial
from admitd.audit.verify.claims import (
    FalseClaimError,
    InvalidRequestError,
    OtherRequestError,
    UndeterminedError,
    false,
)
from admitd.audit.verify.model import Model
from admitd.audit.verify.past import Past
from admitd.audit.verify.summary import Summary
from admitd.protocol.answers import Decision, JobReply, Schedule
from admitd.protocol.requests import Request, Submit


class Auditor:
    def __init__(self, summary: Summary, past: Past, whole: bool) -> None:
        self._whole = whole
        self.has_checked = False
        self._summary = summary
        self._past = past
        self._model = Model(known=True, timely=True)
        self._seq = 0

    def take(self, exchange: Exchange) -> None:
        line = exchange.line
        exchange.whole |= self._whole
        match exchange.role:
            case "step" | "read":
                self._take_answered(exchange)
            case "state" if exchange.seq:
                self._take_state(exchange)
            case "repeat":
                self._past.take_repeat(exchange)
            case "refusal":
                self._past.take_refusal(exchange)
            case "unanswered" | "ignored":
                self._summary.note("requests with no answer", line.number)
            case "malformed":
                raise FalseClaimError(line, None, None, f"this {line.kind} is malformed: {exchange.problem}")
            case "recreated":
                if (self._model.plan or self._model.runs) and not exchange.after_gap:
                    raise FalseClaimError(line, exchange.id, None, "seq 1 comes again, and promises are gone")
                self._past.forget()
                self._model, self._seq = Model(known=True, timely=True), 0

    def _take_state(self, state: Exchange) -> None:
        stated = beginnings.from_state(state.messages)
        if state.seq == self._seq and self._model.known and self._model.rules:
            beginnings.check_state(state.messages[0], stated, self._model)
            self._summary.checked["states"] += 1
        elif state.seq >= self._seq:
            self._past.lose_track(state.seq)
        if state.seq >= self._seq:
            self._model, self._seq = stated, state.seq

    def _take_answered(self, exchange: Exchange) -> None:
        line, answer, is_step = exchange.line, exchange.answer, exchange.role == "step"
        missing = exchange.seq - self._seq - is_step
        if missing < 0 or (exchange.stale and self._seq and self._model.known):
            self._summary.note("retained schedules and other views that are out of turn", line.number)
            return
        self._seq = exchange.seq
        if missing:
            self._summary.note("steps that are not in the recording", line.number, missing)
            self._model = Model(known=False)
            self._past.lose_track(exchange.seq)
        if is_step:
            self._past.take_step(exchange, in_order=self._model.known)
        if obstacle := self._obstacle(exchange):
            self._summary.note(obstacle, line.number)
            self._model = Model(known=False) if is_step else self._model
        else:
            if answer and isinstance(answer.body, Schedule) and not self._model.known:
                self._model = beginnings.from_schedule(answer, self._model) or self._model
            self._check(exchange)
        if not self._model.known:
            self._past.lose_track(exchange.seq)

    def _obstacle(self, exchange: Exchange) -> str | None:
        lead = exchange.answer or (exchange.events[0] if exchange.events and exchange.id is None else None)
        if lead is None:  # Even in a whole recording: it may have been too large for the broker.
            return "requests whose decision or reply is missing"
        rules = getattr(lead.body, "settings", None)
        if rules and rules.hours is not None and not rules.calendar and not self._model.rules:
            return "steps under working hours whose calendar is not in the recording"
        return None

    def _check(self, exchange: Exchange) -> None:
        try:
            model, request = self._explain(exchange, self._model)
        except UndeterminedError as error:
            self._summary.note(str(error), exchange.line.number)
            model, request = self._explain(exchange, self._model.without_promises())
        self._past.take_checked(exchange, self._model)
        if exchange.role == "step":
            model.timely = True
            self._model = model
        self._count(exchange, model, request)

    def _explain(self, exchange: Exchange, model: Model) -> tuple[Model, Request | None]:
        """Find a request, of those with the answer's id, that makes every claim true."""
        if exchange.id is None:
            if exchange.role == "step" and model.known and model.rules is None:
                raise UndeterminedError("timer steps that may change settings which no message has stated")
            return self._try(exchange, model, None), None
        failure: FalseClaimError | None = None
        for asked in exchange.requests:
            try:
                return self._try(exchange, model, asked.body), asked.body
            except FalseClaimError as error:
                if failure is None or isinstance(failure, OtherRequestError):
                    failure = error
        if failure and exchange.request and (self._whole or not _may_be_anothers(exchange, model, failure)):
            raise failure
        model = self._try(exchange, model, None)
        self._note_gap(exchange, "valid request", self._whole)  # A request may be older than any number.
        return model, None

    def _try(self, exchange: Exchange, before: Model, request: Request | None) -> Model:
        model, plan, is_step = before.draft(), before.plan, exchange.role == "step"
        measure = plan.overhead, plan.hours
        try:
            claimed = trial.run(exchange, model, request)
            if is_step:
                measure = plan.overhead, plan.hours
                self._past.take_endings(exchange.seq, claimed.endings)
                self._summary.note("steps whose events are missing", exchange.line.number, claimed.missed)
                if model.known:
                    plan.keep()
        finally:
            plan.undo(0)
            plan.measure(*measure)
        return model

    def _note_gap(self, exchange: Exchange, what: str, whole: bool) -> None:
        """An absence is held against the daemon only where the recording is known to be whole."""
        if whole:
            raise false(exchange.answer or exchange.messages[0], f"it has no {what}")
        self._summary.note(f"answers with no {what} in the recording", exchange.line.number)

    def _count(self, exchange: Exchange, model: Model, request: Request | None) -> None:
        checked, answer = self._summary.checked, exchange.answer.body if exchange.answer else None
        self.has_checked = True
        for page in exchange.events:
            checked["events"] += len(page.body.events)
        if not model.known or not model.rules:
            what = "whatever depends on earlier promises, in steps and views that lack them"
            self._summary.note(what, exchange.line.number, exchange.seq > 0)
        if isinstance(answer, Decision):
            self._count_decision(exchange, answer, model, request)
        elif answer:
            is_view = isinstance(answer, Schedule | JobReply)
            checked["schedules and queries" if is_view else "cancels, reports and controls"] += 1

    def _count_decision(
        self, exchange: Exchange, decision: Decision, model: Model, request: Request | None
    ) -> None:
        checked, note, line = self._summary.checked, self._summary.note, exchange.line.number
        reasons = [job.reason for job in decision.rejected]
        if exchange.ambiguous:
            note("ranks and certificates of dry runs that share an id", line)
        else:
            if not exchange.rank:
                self._note_gap(exchange, "rank", exchange.whole)
            if exchange.certificates:
                checked["certificates"] += reasons.count("no_room")
            elif "no_room" in reasons:
                self._note_gap(exchange, "certificate", exchange.whole)
        if reasons:
            note("the forecast behind reserved rejections", line, reasons.count("reserved"))
            note("the margin behind risky rejections", line, reasons.count("risky"))
            note("whether counter-offers with a margin are the best", line, decision.cautious)
        note("whether lanes that are called vacant have an idle worker", line, bool(decision.vacant))
        checked["dry runs" if decision.dry_run else "decisions"] += 1
        checked["promises"] += 0 if decision.dry_run else len(decision.accepted)
        if isinstance(request, Submit):
            checked["rejections"] += len(reasons)
            checked["ranks"] += exchange.rank is not None and not exchange.ambiguous
            plain = request.mode == "whole" and {"reserved", "risky", "paused"}.isdisjoint(reasons)
            if plain and model.known and not decision.dry_run:
                optimal = model.lanes == 1 and not request.replace
                checked["decisions proved optimal" if optimal else "decisions proved job by job"] += 1


def _may_be_anothers(exchange: Exchange, model: Model, failure: FalseClaimError) -> bool:
    """Whether a gap may have taken the true request, and the answer to the one that was found."""
    if exchange.requests[0].line.number > exchange.line.number:
        return True
    if exchange.surely_paired and not exchange.id_refused_later:
        return False
    gap_is_likely = (
        exchange.id_refused_later
        or exchange.line.segment is not None
        or isinstance(failure, InvalidRequestError)
    )
    if exchange.role == "step" and model.known and not gap_is_likely:
        return False
    return isinstance(failure, OtherRequestError) or bool(exchange.alternatives)
