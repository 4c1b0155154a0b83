"""Follows one resource through a recording, and decides what the recording's gaps leave unchecked."""

from msgspec.structs import replace

from admitd.audit.exchanges import Exchange
from admitd.audit.verify import steps, views
from admitd.audit.verify.claims import (
    FalseClaimError,
    InvalidRequestError,
    OtherRequestError,
    UndeterminedError,
)
from admitd.audit.verify.events import ENDINGS
from admitd.audit.verify.history import History
from admitd.audit.verify.ledger import Ledger
from admitd.audit.verify.summary import Summary
from admitd.protocol.answers import Decision, Event, JobReply, Schedule
from admitd.protocol.requests import Request, Submit
from admitd.protocol.times import from_seconds

_MOST_DEADLINES = 1_000_000


class Auditor:
    def __init__(self, summary: Summary, history: History, whole: bool) -> None:
        self._summary, self._history, self._whole = summary, history, whole
        self._ledger = Ledger(known=True, knows_time=True)
        self._seq = 0
        self._has_checked = False
        self._deadlines: dict[str, int] = {}  # Of the promises made while the ledger is not known.

    def take(self, exchange: Exchange) -> None:
        line = exchange.line
        exchange.whole |= self._whole
        match exchange.role:
            case "step" | "read":
                self._take_answered(exchange)
            case "state" if exchange.seq and exchange.seq >= self._seq:
                self._take_state(exchange)
            case "repeat":
                self._history.take_repeat(exchange)
            case "refusal":
                self._history.take_refusal(exchange)
            case "unanswered" | "ignored":
                self._summary.note("requests with no answer", line.number)
            case "malformed":
                raise FalseClaimError(line, f"this {line.kind} is malformed: {exchange.problem}")
            case "recreated":
                if (self._ledger.plan.waiting or self._ledger.runs) and not exchange.after_gap:
                    raise FalseClaimError(line, "seq 1 comes again, and promises are gone")
                self._history.forget()
                self._ledger, self._seq, self._deadlines = Ledger(known=True, knows_time=True), 0, {}

    def close(self) -> None:
        """A promise that is still open after its deadline is broken, however it ends."""
        ledger = self._ledger
        self._summary.checked["resources"] += self._has_checked
        for job in (*ledger.plan.waiting.values(), *(run.job for run in ledger.runs.values())):
            if job.deadline < ledger.now:
                self._summary.count_outcome(ledger.settings.confidence, "overdue", None, late=True)

    def _take_state(self, state: Exchange) -> None:
        stated = views.from_state(state.messages)
        if state.seq == self._seq and self._ledger.known and self._ledger.knows_settings:
            views.check_state(self._ledger, state.messages[0], stated)
            self._summary.checked["states"] += 1
        else:
            self._history.lose_track(state.seq)
        self._ledger, self._seq = stated, state.seq

    def _take_answered(self, exchange: Exchange) -> None:
        line, answer, is_step = exchange.line, exchange.answer, exchange.role == "step"
        missing = exchange.seq - self._seq - is_step
        if missing < 0 or (exchange.stale and self._seq and self._ledger.known):
            self._summary.note("retained schedules and other views that are out of turn", line.number)
            return
        self._seq = exchange.seq
        if missing:
            self._summary.note("steps that are not in the recording", line.number, missing)
            self._ledger, self._deadlines = Ledger(known=False, last_loss=0), {}
            self._history.lose_track(exchange.seq)
        if is_step:
            self._history.take_step(exchange, in_order=self._ledger.known)
        if obstacle := self._obstacle(exchange):
            self._summary.note(obstacle, line.number)
            self._ledger = Ledger(known=False, last_loss=0) if is_step else self._ledger
        else:
            if answer and isinstance(answer.body, Schedule) and not self._ledger.known:
                self._ledger = views.from_schedule(answer, self._ledger) or self._ledger
            self._check(exchange)
        if not self._ledger.known:
            self._history.lose_track(exchange.seq)

    def _obstacle(self, exchange: Exchange) -> str | None:
        lead = exchange.answer or (exchange.events[0] if exchange.events and exchange.id is None else None)
        if lead is None:  # Even in a whole recording: it may have been too large for the broker.
            return "requests whose decision or reply is missing"
        settings = getattr(lead.body, "settings", None)
        if settings and settings.hours is not None and not (settings.calendar or self._ledger.knows_settings):
            return "steps under working hours whose calendar is not in the recording"
        return None

    def _check(self, exchange: Exchange) -> None:
        try:
            ledger, request = self._explain(exchange, self._ledger)
        except UndeterminedError as error:
            self._summary.note(str(error), exchange.line.number)
            ledger, request = self._explain(exchange, self._ledger.without_promises())
        self._history.take_checked(exchange, self._ledger)
        if exchange.role == "step":
            self._ledger, ledger.knows_time = ledger, True
        self._count(exchange, ledger, request)

    def _explain(self, exchange: Exchange, ledger: Ledger) -> tuple[Ledger, Request | None]:
        """Find a request, of those with the answer's id, that makes every claim true."""
        if exchange.id is None:
            if exchange.role == "step" and ledger.known and not ledger.knows_settings:
                raise UndeterminedError("timer steps that may change settings which no message has stated")
            return self._try(exchange, ledger, None), None
        failure: FalseClaimError | None = None
        for request in exchange.requests:
            try:
                return self._try(exchange, ledger, request.body), request.body
            except FalseClaimError as error:
                if failure is None or isinstance(failure, OtherRequestError):
                    failure = error
        if failure and exchange.request and (self._whole or not _may_be_mispaired(exchange, ledger, failure)):
            raise failure
        ledger = self._try(exchange, ledger, None)
        self._note_absent(exchange, "valid request", self._whole)  # A request may be older than any number.
        return ledger, None

    def _try(self, exchange: Exchange, before: Ledger, request: Request | None) -> Ledger:
        ledger = before.draft()
        with before.plan.trial():
            ended = steps.check(exchange, ledger, request)
            if exchange.role == "step" and ledger.known:
                before.plan.commit()
                ledger.plan.commit()
        if exchange.role != "step":
            return ledger
        self._history.take_endings(exchange.seq, ended)
        for event, deadline in ended if ledger.known else self._endings_without_a_ledger(exchange):
            late = from_seconds(event.at) > deadline
            self._summary.count_outcome(ledger.settings.confidence, event.type, event.detail, late)
        if not ledger.known:
            return replace(ledger.without_promises(), paused_until=ledger.paused_until)
        self._deadlines.clear()
        return ledger

    def _endings_without_a_ledger(self, step: Exchange) -> list[tuple[Event, int]]:
        events = [event for page in step.events for event in page.body.events if event.type in ENDINGS]
        ended = [(event, self._deadlines.pop(event.job)) for event in events if event.job in self._deadlines]
        self._summary.note("whether earlier promises were kept", step.line.number, len(events) - len(ended))
        if step.answer and isinstance(step.answer.body, Decision):
            if len(self._deadlines) > _MOST_DEADLINES:  # The recording may have no events at all.
                self._deadlines.clear()
            self._deadlines.update((job.id, from_seconds(job.deadline)) for job in step.answer.body.accepted)
        return ended

    def _note_absent(self, exchange: Exchange, what: str, whole: bool) -> None:
        """An absence is held against the daemon only where the recording is known to be whole."""
        if whole:
            raise FalseClaimError(exchange.answer or exchange.messages[0], f"it has no {what}")
        self._summary.note(f"answers with no {what} in the recording", exchange.line.number)

    def _count(self, exchange: Exchange, ledger: Ledger, request: Request | None) -> None:
        checked, answer = self._summary.checked, exchange.answer.body if exchange.answer else None
        self._has_checked = True
        checked["events"] += sum(len(page.body.events) for page in exchange.events)
        if not (ledger.known and ledger.knows_settings):
            what = "whatever depends on earlier promises, in steps and views that lack them"
            self._summary.note(what, exchange.line.number, exchange.seq > 0)
        if isinstance(answer, Decision):
            self._count_decision(exchange, answer, ledger, request)
        elif answer:
            is_view = isinstance(answer, Schedule | JobReply)
            checked["schedules and queries" if is_view else "cancels, reports and controls"] += 1

    def _count_decision(
        self, exchange: Exchange, decision: Decision, ledger: Ledger, request: Request | None
    ) -> None:
        checked, note, line = self._summary.checked, self._summary.note, exchange.line.number
        reasons = [job.reason for job in decision.rejected]
        if exchange.ambiguous:
            note("ranks and certificates of dry runs that share an id", line)
        else:
            if not exchange.rank:
                self._note_absent(exchange, "rank", exchange.whole)
            if exchange.certificates:
                checked["certificates"] += reasons.count("no_room")
            elif "no_room" in reasons:
                self._note_absent(exchange, "certificate", exchange.whole)
        note("the forecast behind reserved rejections", line, reasons.count("reserved"))
        note("the balances behind over_share rejections", line, reasons.count("over_share"))
        note("the margin behind risky rejections", line, reasons.count("risky"))
        note("whether counter-offers with a margin are the best", line, decision.cautious and bool(reasons))
        note("whether lanes that are called vacant have an idle worker", line, bool(decision.vacant))
        checked["dry runs" if decision.dry_run else "decisions"] += 1
        checked["promises"] += 0 if decision.dry_run else len(decision.accepted)
        if isinstance(request, Submit):
            checked["rejections"] += len(reasons)
            checked["ranks"] += exchange.rank is not None and not exchange.ambiguous
            plain = request.mode == "whole" and {
                "reserved",
                "risky",
                "paused",
                "no_worker",
                "over_share",
            }.isdisjoint(reasons)
            if plain and ledger.known and not decision.dry_run:
                optimal = ledger.settings.lanes == 1 and not request.replace and ledger.scanned_by_turns
                checked["decisions proved optimal" if optimal else "decisions proved job by job"] += 1


def _may_be_mispaired(exchange: Exchange, ledger: Ledger, failure: FalseClaimError) -> bool:
    """Whether a gap may have taken the true request, and the answer to the one that was found."""
    if exchange.requests[0].line.number > exchange.line.number:
        return True
    if exchange.surely_paired and not exchange.id_refused_later:
        return False
    gap_is_likely = exchange.id_refused_later or exchange.line.segment is not None
    if (
        exchange.role == "step"
        and ledger.known
        and not (gap_is_likely or isinstance(failure, InvalidRequestError))
    ):
        return False
    return isinstance(failure, OtherRequestError) or bool(exchange.alternatives)
