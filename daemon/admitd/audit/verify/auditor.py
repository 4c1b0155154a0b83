"""Follows one resource through a recording, and decides what its holes excuse."""

from msgspec.structs import replace

from admitd.audit.exchanges import Exchange
from admitd.audit.verify import schedules, trial
from admitd.audit.verify.claims import FalseClaimError, OtherRequestError, UndeterminedError, false
from admitd.audit.verify.model import Model
from admitd.audit.verify.plan import Plan
from admitd.audit.verify.repeats import Repeats
from admitd.audit.verify.summary import Summary
from admitd.protocol.answers import Decision, JobReply, Rules, Schedule
from admitd.protocol.requests import Request, Submit


class Auditor:
    def __init__(self, summary: Summary, repeats: Repeats) -> None:
        self.has_checked = False
        self._summary = summary
        self._repeats = repeats
        self._model = Model(True, Plan(), timely=True)
        self._seq = 0

    def take(self, exchange: Exchange) -> None:
        line = exchange.line
        match exchange.role:
            case "step" | "look":
                self._take_answered(exchange)
            case "state":
                known = self._model if self._model.known and self._seq == exchange.seq else None
                self._model, self._seq = schedules.from_state(exchange.messages, known), exchange.seq
            case "repeat":
                self._repeats.take_repeat(exchange)
            case "refusal":
                self._repeats.take_refusal(exchange)
            case "unanswered" | "ignored":
                self._summary.note("requests with no answer", line.number)
            case "malformed":
                raise FalseClaimError(line, None, None, f"this {line.kind} is malformed: {exchange.problem}")
            case "rebirth":
                if self._model.plan or self._model.running:
                    raise FalseClaimError(line, exchange.id, None, "seq 1 comes again, and promises are gone")
                self._repeats.forget(line.base)
                self._model, self._seq = Model(True, Plan(), timely=True), 0

    def _take_answered(self, exchange: Exchange) -> None:
        line, answer, is_step = exchange.line, exchange.answer, exchange.role == "step"
        missing = exchange.seq - self._seq - is_step
        if missing < 0 or (exchange.leftover and self._seq and self._model.known):
            self._summary.note("retained schedules and other views that are out of turn", line.number)
            return
        if missing:
            self._summary.note("steps that are not in the recording", line.number, missing)
            self._model = Model(False, Plan(), self._model.now)
        self._seq = exchange.seq
        if is_step:
            self._repeats.take_step(exchange, in_order=self._model.known)
        if not answer and (exchange.id is not None or not exchange.events):
            self._lacks(exchange, "decision or reply")
            self._model = Model(False, Plan(), self._model.now) if is_step else self._model
            return
        if not self._model.known and answer and isinstance(answer.body, Schedule):
            self._model = schedules.adopted(answer, self._model) or self._model
        try:
            model, request = self._explain(exchange, self._model)
        except UndeterminedError as error:
            self._summary.note(str(error), line.number)
            model, request = self._explain(exchange, self._model.without_promises())
        if is_step:
            model.timely = True
            self._model = model
        self._count(exchange, model, request)

    def _explain(self, exchange: Exchange, model: Model) -> tuple[Model, Request | None]:
        """Find a request, of those with the answer's id, that makes every claim true."""
        if exchange.id is None:
            if model.rules is None and exchange.role == "step":  # A schedule does not state the old settings.
                try:
                    return self._try(exchange, replace(model, rules=Rules("reported")), None), None
                except FalseClaimError:
                    model = replace(model, rules=Rules("planned"))
            return self._try(exchange, model, None), None
        failure: FalseClaimError | None = None
        for asked in filter(None, [exchange.asked, *exchange.rivals]):
            try:
                return self._try(exchange, model, asked.request), asked.request
            except FalseClaimError as error:
                if failure is None or isinstance(failure, OtherRequestError):
                    failure = error
        if (
            failure
            and exchange.asked
            and (exchange.surely_asked or not _may_be_anothers(exchange, model, failure))
        ):
            raise failure
        model = self._try(exchange, model, None)
        self._lacks(exchange, "valid request")
        return model, None

    def _try(self, exchange: Exchange, before: Model, request: Request | None) -> Model:
        with before.trial(keep=exchange.role == "step") as model:
            if trial.run(exchange, model, request):
                self._summary.note("steps whose events are missing", exchange.line.number)
        return model

    def _lacks(self, exchange: Exchange, what: str) -> None:
        """An absence is held against the daemon only where the recording is known to be whole."""
        if exchange.whole and what != "decision or reply":  # That may have been too large for the broker.
            raise false(exchange.messages[0], f"it has no {what}")
        self._summary.note(f"answers with no {what} in the recording", exchange.line.number)

    def _count(self, exchange: Exchange, model: Model, request: Request | None) -> None:
        checked, line = self._summary.checked, exchange.line.number
        answer, self.has_checked = exchange.answer and exchange.answer.body, True
        if exchange.events:
            checked["events"] += sum(len(page.body.events) for page in exchange.events)
        if not model.known:
            self._summary.note(
                "whatever depends on earlier promises, in steps and views that lack them", line
            )
        if isinstance(answer, Decision):
            reasons = [job.reason for job in answer.rejected]
            if exchange.muddled:
                self._summary.note("ranks and certificates of dry runs that share an id", line)
            elif not exchange.rank:
                self._lacks(exchange, "rank")
            if "no_room" in reasons and not exchange.muddled:
                if exchange.certificates:
                    checked["certificates"] += reasons.count("no_room")
                else:
                    self._lacks(exchange, "certificate")
            self._summary.note("the forecast behind reserved rejections", line, reasons.count("reserved"))
            checked["dry runs" if answer.dry_run else "decisions"] += 1
            checked["promises"] += 0 if answer.dry_run else len(answer.accepted)
            if isinstance(request, Submit):
                checked["rejections"] += len(reasons)
                checked["ranks"] += exchange.rank is not None and not exchange.muddled
                greedy = request.mode == "whole" and "reserved" not in reasons and not answer.dry_run
                checked["decisions proved optimal"] += greedy and model.known
        elif isinstance(answer, Schedule | JobReply):
            checked["schedules and queries"] += 1
        elif answer:
            checked["cancels and reports"] += 1


def _may_be_anothers(exchange: Exchange, model: Model, failure: FalseClaimError) -> bool:
    """Whether a gap may have taken the true request, and the answer to the one that was found."""
    if exchange.role == "step" and model.known:
        return False
    return bool(exchange.rivals) or isinstance(failure, OtherRequestError)
