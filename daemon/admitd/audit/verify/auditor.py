"""Follows one resource through a recording, and decides what its holes excuse."""

from collections.abc import Callable
from copy import copy

from msgspec.structs import replace

from admitd.audit.verify import exchanges, schedules
from admitd.audit.verify.claims import FalseClaimError, OtherRequestError, UndeterminedError
from admitd.audit.verify.completeness import Completeness
from admitd.audit.verify.exchanges import Exchange, Messages
from admitd.audit.verify.index import Index, Role, Row, Stream
from admitd.audit.verify.messages import REPLIES, CancelReply, Decision, Error, ReportReply, Schedule
from admitd.audit.verify.model import Model
from admitd.audit.verify.pairing import Pairing
from admitd.audit.verify.plan import Plan
from admitd.audit.verify.summary import Summary
from admitd.audit.verify.trial import Trial
from admitd.protocol.answers import Rules
from admitd.protocol.requests import Request, Submit
from admitd.protocol.times import SECOND


class Auditor:
    def __init__(self, index: Index, stream: Stream, summary: Summary, keep_request_ids: int) -> None:
        self._index = index
        self._stream = stream
        self._summary = summary
        self._keep_request_ids = keep_request_ids
        self._pairing = Pairing(index, stream)
        self._completeness = Completeness(stream, self._pairing, summary)
        self._model = Model(True, Plan(), timely=True)
        self._seq = 0
        # Where no message states any settings, the answer to a report implies this one.
        implied = "report reply" in stream.forms and "settings" not in stream.forms
        self._default_rules = Rules("reported" if implied else "planned")

    def run(self, progress: Callable[[], None]) -> None:
        for exchange in exchanges.in_order(self._index, self._stream):
            self._take(exchange)
            progress()
        for row in self._index.rows(self._stream, Role.ERROR):
            error = exchanges.decode(self._stream, row)
            if isinstance(error, Error) and error.code == "id_reused" and self._pairing.refuses_a_repeat(row):
                raise error.false("id_reused is false: the request is the same as before")
            self._summary.note("the grounds of errors, which change nothing", row.line)
        for line in self._index.unanswered(self._stream):
            self._summary.note("requests with no answer", line)

    def _take(self, exchange: Exchange) -> None:
        first, is_step = exchange.rows[0], exchange.role is Role.STEP
        if self._is_from_another_life(first):
            self._summary.note("retained schedules that are ahead of the steps after them", first.line)
            return
        messages = exchanges.open_up(self._stream, exchange)
        if missing := exchange.seq - self._seq - is_step:
            if missing < 0:
                raise FalseClaimError(first.line, self._stream.resource, first.id, None, "a step has seq 0")
            self._summary.note("steps that are not in the recording", first.line, missing)
            self._model = Model(False, Plan(), self._model.now)
        self._seq = exchange.seq
        since = self._check_id_is_new(exchange) if is_step else 0
        optional_events = self._completeness.take(exchange, messages)
        if not messages.answer and any(row.id is not None for row in exchange.rows):
            self._summary.note("requests whose decision or reply is missing", first.line)
            if is_step:
                self._model = Model(False, Plan(), self._model.now)
            return
        if not self._model.known and isinstance(messages.answer, Schedule):
            self._model = schedules.adopted(messages.answer, self._model) or self._model

        trial = Trial(messages, self._default_rules, optional_events)
        model = self._model
        try:
            model, request = self._explain(exchange, trial, model, since)
        except UndeterminedError as error:
            self._summary.note(str(error), first.line)
            model, request = self._explain(exchange, trial, self._without_promises(), since)
        if is_step:
            model.timely = True
            self._model = model
        self._count(exchange, messages, model, request)

    def _is_from_another_life(self, row: Row) -> bool:
        """A broker keeps its retained schedule even if the daemon has since begun from a new state."""
        if row != self._stream.leftover or not self._seq:
            return False
        return row.seq > self._stream.last_step or (row.seq == self._seq and self._model.known)

    def _without_promises(self) -> Model:
        return Model(False, Plan(), self._model.now, self._model.timely, self._model.rules)

    def _check_id_is_new(self, step: Exchange) -> int:
        """Return the line after which the step's request was sent."""
        row = next((row for row in step.rows if row.id is not None), None)
        earlier = self._index.earlier_use(self._stream, row.id, step.seq) if row and row.id else None
        if not row or not earlier:
            return 0
        if (
            row.time is None
            or earlier.time is None
            or (row.time - earlier.time) * SECOND < self._keep_request_ids
        ):
            problem = f"it is run a second time: line {earlier.line} answers it with seq {earlier.seq}"
            raise FalseClaimError(row.line, self._stream.resource, row.id, None, problem)
        return earlier.line

    def _explain(
        self, exchange: Exchange, trial: Trial, model: Model, since: int
    ) -> tuple[Model, Request | None]:
        """Find a request, of those with the answer's id, that makes every claim true."""
        answer = exchange.find(*REPLIES)
        if answer is None:
            return self._explain_timer(exchange, trial, model), None
        failure: FalseClaimError | None = None
        for request, unrivalled in self._pairing.candidates(answer, exchange.role, since):
            try:
                return self._try(exchange, trial, model, request, unrivalled), request
            except FalseClaimError as error:
                if failure is None or isinstance(failure, OtherRequestError):
                    failure = error
        if self._pairing.is_surely_recorded(answer):
            problem = "the request is not valid, and should have been refused"
            raise failure or FalseClaimError(answer.line, self._stream.resource, answer.id, None, problem)
        model = self._try(exchange, trial, model, None, False)
        self._summary.note("reasons, ranks and the like in answers whose request is missing", answer.line)
        return model, None

    def _explain_timer(self, exchange: Exchange, trial: Trial, model: Model) -> Model:
        """The step may change the settings, and a schedule does not say what they were."""
        if model.rules is None and exchange.role is Role.STEP:
            try:
                return self._try(exchange, trial, replace(model, rules=Rules("reported")), None, False)
            except FalseClaimError:
                model = replace(model, rules=Rules("planned"))
        return self._try(exchange, trial, model, None, False)

    def _try(
        self, exchange: Exchange, trial: Trial, before: Model, request: Request | None, with_data: bool
    ) -> Model:
        model, overhead, kept = copy(before), before.plan.overhead, False
        try:
            if trial.run(model, request, with_data):
                self._summary.note("steps whose events are missing", exchange.rows[0].line)
            kept = exchange.role is Role.STEP and model.known
        finally:
            if kept:
                model.plan.keep()
            else:
                model.plan.undo(0)
                model.plan.set_overhead(overhead)
        return model

    def _count(self, exchange: Exchange, messages: Messages, model: Model, request: Request | None) -> None:
        checked, answer, line = self._summary.checked, messages.answer, exchange.rows[0].line
        checked["repeated messages"] += exchange.repeats
        checked["events"] += sum(len(page.events) for page in messages.events)
        if not model.known:
            self._summary.note(
                "whatever depends on earlier promises, in steps and views that lack them", line
            )
        if isinstance(answer, Decision):
            reserved = sum(job.reason == "reserved" for job in answer.rejected)
            self._summary.note("the forecast behind reserved rejections", answer.line, reserved)
            checked["dry runs" if answer.dry_run else "decisions"] += 1
            checked["promises"] += 0 if answer.dry_run else len(answer.accepted)
            checked["certificates"] += len(messages.certificates.certificates) if messages.certificates else 0
            if isinstance(request, Submit):
                checked["rejections"] += len(answer.rejected)
                checked["ranks"] += messages.rank is not None
                greedy = request.mode == "whole" and not reserved and not answer.dry_run
                checked["decisions proved optimal"] += greedy and model.known
        elif isinstance(answer, CancelReply | ReportReply):
            checked["cancels and reports"] += 1
        elif answer:
            checked["schedules and queries"] += 1
