"""Replaying a recording.

A recorded answer says when the daemon ran its request, under which settings, and as which step. A request
with no answer runs at its own time.
"""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import product
from pathlib import Path

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from admitd.audit import recording
from admitd.audit.archive import Archive
from admitd.audit.comparison import Comparison, DifferenceError
from admitd.audit.exchanges import Exchange, exchanges
from admitd.audit.recording import Line
from admitd.audit.rerun import ReplayOptions, Rerun
from admitd.core.errors import InputError
from admitd.core.events import Ending
from admitd.core.settings import Settings
from admitd.core.versions import VERSIONS
from admitd.engine import states, views
from admitd.engine.engine import Engine
from admitd.engine.replayer import Replayer
from admitd.engine.step import USUAL, Conditions, Effect, Message, Revision, Step
from admitd.protocol.answers import ControlReply, JobReply, Rejected, Schedule
from admitd.protocol.settings import settings_in, with_overrides
from admitd.protocol.times import from_seconds, parse_instant
from admitd.protocol.wording import counted

# Refusals of what a later release accepts, or of a time that is too late only from the daemon's own.
_RELEASE_DEPENDENT_ERRORS = re.compile(
    "unknown field|got `null`|is not a (time|duration|length)|no offset|year 2100|^machine:"
)


def replay_recording(path: str | Path, options: ReplayOptions) -> Comparison:
    lines = (
        line
        for line in recording.read(path)
        if options.covers(line.resource) and (line.kind != "schedule" or not line.payload)
    )
    with (
        closing(Archive(Step)) as steps,
        closing(Archive(Ending)) as endings,
        closing(Archive(_Verdict)) as verdicts,
    ):
        return _Replay(recording.name_of(path), options, steps, endings, verdicts).run(exchanges(lines))


class _Verdict(Struct, array_like=True):
    rejected: Rejected | None  # None if the job has ended since.


class _Replay:
    def __init__(
        self,
        source: str,
        options: ReplayOptions,
        steps: Archive[Step],
        endings: Archive[Ending],
        verdicts: Archive[_Verdict],
    ) -> None:
        self._source = source
        self._options = options
        self._steps = steps
        self._endings = endings
        self._verdicts = verdicts
        self._rerun = Rerun(options, options.config.limits, self._recall, self._ending_of, self._rejection_of)
        self._resources = self._rerun.engine.resources
        self._comparison = Comparison()
        self._seqs = Counter[str]()  # How far each resource has got, in the recording's numbering.
        self._bases: dict[str, str] = {}
        self._ended: set[str] = set()
        self._gaps: dict[str, str] = {}  # What the recording lacks of a resource, since its last state.
        self._from_state: set[str] = set()  # Resources that were started from a saved state.
        self._answered: Exchange | None = None  # What is being run, if the recording has its answer.
        self._requests = self._never_run = 0

    def run(self, recorded: Iterator[Exchange]) -> Comparison:
        for exchange in recorded:
            self._requests += exchange.request is not None
            if exchange.line.resource not in self._ended:
                self._take(exchange)
        if self._options.check and self._gaps:
            raise DifferenceError(f"{next(iter(self._gaps.values()))}, so it cannot be reproduced")
        if not self._requests and not self._resources:
            chosen = " for those resources" if self._options.resources else ""
            raise InputError(
                f"{self._source} holds no request{chosen}; their topics are like admitd/R/submit"
            )
        if self._never_run:
            self._options.note(
                f"left out {counted(self._never_run, 'request')} that the daemon never answered"
            )
        return self._comparison

    def _take(self, exchange: Exchange) -> None:
        name = exchange.line.resource
        match exchange.role:
            case "step" | "read" | "state" if self._is_past_the_end(exchange):
                self._ended.add(name)
            case "step" | "read":
                self._take_answered(exchange)
            case "state" if exchange.seq >= self._seqs[name] + (name not in self._gaps):
                self._take_state(exchange)
            case "repeat":
                self._take_repeat(exchange)
            case "refusal":
                self._take_refusal(exchange)
            case "unanswered":
                self._take_unanswered(exchange)
            case "ignored":
                self._comparison.unanswered += 1
                self._never_run += not self._steps.by_id(name, exchange.id or "")
            case "malformed":
                self._note_gap(exchange, f"this is not a {exchange.line.kind} that admitd wrote")
            case "recreated":
                self._rerun.engine.forget(name)
                self._steps.forget(name)
                self._endings.forget(name)
                self._verdicts.forget(name)
                del self._seqs[name]

    def _is_past_the_end(self, exchange: Exchange) -> bool:
        return self._options.ends_before(exchange.seq, _time_of(exchange) or 0)

    def _take_state(self, state: Exchange) -> None:
        name = state.line.resource
        try:
            resource = states.restored([page.body for page in state.messages])
        except (ValueError, LookupError, ArithmeticError) as error:
            raise InputError(f"{self._where(state.line)}: the state of {name} is damaged: {error}") from None
        self._gaps.pop(name, None)
        self._endings.forget(name)
        self._verdicts.forget(name)
        self._from_state.add(name)
        self._seqs[name] = state.seq
        self._rerun.begin(state.line.base, name, resource)

    def _take_answered(self, exchange: Exchange) -> None:
        line, name, is_step = exchange.line, exchange.line.resource, exchange.role == "step"
        first, last = self._seqs[name] + 1, exchange.seq - is_step
        if first <= last:
            steps = (
                f"step {first} of {name} is" if first == last else f"steps {first} to {last} of {name} are"
            )
            self._note_gap(exchange, f"{steps} not in the recording")
        if is_step and exchange.id is not None and not exchange.requests:
            self._note_gap(
                exchange, f"the request behind step {exchange.seq} of {name} is not in the recording"
            )
        stale, self._seqs[name] = last < first - 1, max(exchange.seq, first - 1)
        settings, now, effect = self._settings_of(exchange), _time_of(exchange), None
        if stale or (name in self._gaps and (self._options.check or exchange.before_state)):
            pass
        elif exchange.request or (is_step and exchange.alternatives):
            request = exchange.requests[0].line
            if settings and not _revision_of(exchange):
                self._remember(self._rerun.follow(line.base, name, settings))
            effect = self._run(request, (request.at or 0) if now is None else now, exchange)
        elif is_step and exchange.id is None and settings and name in self._resources:
            rules, given = exchange.events[0].body.settings, _conditions_of(exchange)
            restated = bool(rules and rules.calendar)
            self._remember(effect := self._rerun.timer(line.base, name, settings, now or 0, given, restated))
        # The reply to a query does not say which settings its resource would begin with.
        self._compare(
            exchange, effect.messages if effect else None, may_differ=not (settings or exchange.seq)
        )

    def _take_repeat(self, exchange: Exchange) -> None:
        name = exchange.line.resource
        if self._options.check:
            step = self._steps.by_seq(name, exchange.messages[0].body.seq)
            self._compare(exchange, step.messages if step else None)
        elif exchange.request and self._steps.by_id(name, exchange.id or ""):
            request = exchange.request.line
            effect = self._rerun.engine.handle(name, request.kind, request.payload, 0)
            if effect.messages[0][0] != "error":
                self._rerun.show(request, effect)

    def _take_refusal(self, exchange: Exchange) -> None:
        """The refusal stands, though a replay allows more than a daemon on a wall clock does."""
        line = exchange.line
        if exchange.requests and not self._options.check:
            error = "error", recording.on_one_line(line.payload)
            self._rerun.show(exchange.requests[0].line, Effect(line.resource, [], [error]))
            return
        replayed = [message for each in exchange.requests for message in self._answers_when_idle(each.line)]
        self._compare(exchange, replayed, may_differ=not self._is_reproducible(exchange, replayed))

    def _is_reproducible(self, refusal: Exchange, replayed: list[Message]) -> bool:
        """Most refusals depend on the daemon's configuration or circumstances, and their words may change."""
        error = refusal.messages[0].body
        if error.id is None or not refusal.request:  # Even the pairing is a guess.
            return False
        if error.code == "id_reused":
            step = self._steps.by_id(error.resource, error.id)
            return step is not None and (
                refusal.surely_paired or step.request != refusal.request.line.payload
            )
        alike = any(
            b'"code":"%s"' % error.code.encode() in text for kind, text in replayed if kind == "error"
        )
        return not (alike or _RELEASE_DEPENDENT_ERRORS.search(error.message)) and error.code[:4] == "bad_"

    def _answers_when_idle(self, request: Line) -> list[Message]:
        """What an idle resource would answer, on either clock and under any rules."""
        name, messages = request.resource, []
        now = max(request.at or 0, self._resources[name].now if name in self._resources else 0)
        for kind, rules in product((Engine, Replayer), VERSIONS):
            settings = {name: Settings("wall", "reported", rules=rules)}
            engine = kind(settings.get, self._options.config.limits, self._steps.by_id)
            messages += engine.handle(name, request.kind, request.payload, now).messages
        return messages

    def _take_unanswered(self, exchange: Exchange) -> None:
        request, name = exchange.line, exchange.line.resource
        if exchange.later and name not in self._resources and (settings := self._settings_of(exchange.later)):
            self._rerun.follow(request.base, name, settings)
        if self._options.ends_before(self._seqs[name] + 1, self._own_time(request)):
            self._ended.add(name)
            return
        self._comparison.unanswered += 1
        if not (exchange.later and exchange.later.before_state):
            self._seqs[name] += len(self._run(request, request.at or 0).steps)

    def _run(self, request: Line, now: int, answered: Exchange | None = None) -> Effect:
        name = request.resource
        if self._bases.get(name, request.base) != request.base:
            raise InputError(
                f"{self._where(request)}: {name} is under both {self._bases[name]} and {request.base}; "
                "replay one prefix at a time"
            )
        self._answered = answered
        if answered:
            given = None if answered.role == "read" else _conditions_of(answered)
            if revision := _revision_of(answered):
                given = replace(given or USUAL, revision=revision)
            effect = self._rerun.repeat(name, request.kind, request.payload, now, given)
        else:
            effect = self._rerun.engine.handle(name, request.kind, request.payload, now)
        self._answered = None
        if effect.steps:
            self._bases[name] = request.base
        self._remember(effect)
        self._rerun.show(request, effect)
        return effect

    def _recall(self, name: str, request_id: str) -> Step | None:
        """A new answer shows that the daemon took the id as new, as it does once it has forgotten it."""
        return None if self._answered else self._steps.by_id(name, request_id)

    def _ending_of(self, name: str, job_id: str) -> Ending | None:
        """The daemon forgets endings in time, and knows those from before a state."""
        own = self._endings.by_id(name, job_id)
        if not (self._answered and self._answered.answer):
            return own
        if not isinstance(self._answered.answer.body, JobReply):
            return self._rerun.predecessor(self._answered.answer.line.payload, job_id, own)
        stated = self._answered.answer.body.job.ended
        if stated and not own and name in self._from_state:
            times = from_seconds(stated.at), from_seconds(stated.late_by)
            result = None if stated.result is None else msgspec.json.encode(stated.result)
            return Ending(job_id, stated.how, *times, stated.detail, result)
        return own if stated else None

    def _rejection_of(self, name: str, job_id: str) -> Rejected | None:
        """As with endings."""
        own = self._verdicts.by_id(name, job_id)
        if not (self._answered and self._answered.answer):
            return own.rejected if own else None
        stated: Rejected | None = self._answered.answer.body.job.rejected
        if stated and own:
            return own.rejected
        return stated if name in self._from_state else None

    def _settings_of(self, exchange: Exchange) -> Settings | None:
        """None for the messages that never state them."""
        message = exchange.events[0] if exchange.events else exchange.answer
        if message is None or isinstance(message.body, Schedule | JobReply):
            return None
        earlier = self._rerun.recorded.get(message.line.resource) or Settings()
        return replace(settings_in(message.body.settings, earlier.hours), overrides=earlier.overrides)

    def _remember(self, effect: Effect | None) -> None:
        for step in effect.steps if effect else ():
            self._steps.add(step.resource, step.seq, step.request_id, step)
        for ending in effect.endings if effect and effect.events else ():
            self._endings.add(step.resource, step.seq, ending.job, ending)
            if self._verdicts.by_id(step.resource, ending.job):
                self._verdicts.add(step.resource, 2 * step.seq, ending.job, _Verdict(None))
        for offer in effect.outcome.rejected if effect and effect.outcome else ():
            verdict = _Verdict(views.rejected(offer, step.change.head.now))  # It follows the step's events.
            self._verdicts.add(step.resource, 2 * step.seq + 1, offer.id, verdict)

    def _own_time(self, request: Line) -> int:
        if self._options.until is not None:
            with suppress(ValueError, RecursionError):
                return parse_instant(msgspec.json.decode(request.payload, type=_Timed).at, wall_clock=False)
        return request.at or 0

    def _compare(self, exchange: Exchange, replayed: list[Message] | None, may_differ: bool = False) -> None:
        for message in exchange.messages if self._options.check else ():
            recorded = message.line.kind, message.line.payload
            if replayed is None or may_differ or (exchange.ambiguous and message is not exchange.answer):
                self._comparison.not_compared += not self._comparison.matches(recorded, replayed or [])
            else:
                self._comparison.require(self._where(message.line), recorded, replayed)

    def _note_gap(self, exchange: Exchange, problem: str) -> None:
        if (name := exchange.line.resource) not in self._gaps:
            self._gaps[name] = f"{self._where(exchange.line)}: {problem}"
            if exchange.before_state:
                self._options.note(f"{self._gaps[name]}; going on from its next state")
            elif not self._options.check:
                self._options.note(f"{self._gaps[name]}, so answers may differ from the daemon's")

    def _where(self, line: Line) -> str:
        return f"{self._source}: line {line.number}"


class _Timed(Struct):
    at: float | str


def _time_of(exchange: Exchange) -> int | None:
    timed = exchange.answer or next(iter(exchange.events), None)
    return from_seconds(timed.body.at) if timed else None


def _revision_of(exchange: Exchange) -> Revision | None:
    """What a control made of the settings, as its reply states."""
    reply = exchange.answer.body if exchange.answer else None
    if not isinstance(reply, ControlReply) or reply.configured is None:
        return None
    return Revision(with_overrides(settings_in(reply.settings, None), reply.overrides), reply.configured)


def _conditions_of(exchange: Exchange) -> Conditions:
    if not exchange.events:
        return USUAL
    first = exchange.events[0].body
    page = len(first.events) if len(exchange.events) > 1 else None
    return Conditions(first.lost, first.limit, first.rewound, first.spared, page, first.bad_result)
