"""Replaying a recording.

A request waits in a window until its recorded answer says when the daemon ran it, under which settings,
and as which step. So requests run in the order of their answers, and the daemon's timer steps fall between
them as they did. A request that gets no answer runs when it leaves the window, at its own time.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import get_args

import msgspec
from msgspec import Struct

from admitd.audit import recording
from admitd.audit.comparison import DifferenceError, Tally, counted
from admitd.audit.memory import StepMemory
from admitd.audit.recording import Line
from admitd.audit.rerun import Plan, Rerun
from admitd.audit.window import Heading, Waiting, Window, heading_of
from admitd.core.errors import InputError
from admitd.core.settings import Clock, Settings
from admitd.engine.engine import Engine
from admitd.engine.step import Effect, Message, Step
from admitd.protocol.requests import Limits
from admitd.protocol.times import parse_instant
from admitd.protocol.topics import REQUEST_KINDS

# These refusals turn on the daemon's configuration or circumstances rather than on the request.
_CIRCUMSTANTIAL = (
    "internal",
    "not_reported",
    "not_running",
    "retained",
    "too_large",
    "too_many_resources",
    "unknown_resource",
)


def replay_recording(path: str | Path, plan: Plan) -> Tally:
    with closing(StepMemory()) as memory:
        return _Replay(recording.name_of(path), plan, memory).run(recording.read(path))


class _Replay:
    def __init__(self, source: str, plan: Plan, memory: StepMemory) -> None:
        self._source = source
        self._plan = plan
        self._memory = memory
        self._rerun = Rerun(plan, plan.config.limits, self._recall)
        self._resources = self._rerun.engine.resources
        self._window = Window(plan.config.limits)
        self._tally = Tally()
        self._seqs = Counter[str]()  # How far each resource has got, in the recording's numbering.
        self._bases: dict[str, str] = {}
        self._dry_runs: dict[str, tuple[str | None, list[Message]]] = {}  # Each resource's latest.
        self._ended: set[str] = set()
        self._incomplete: set[str] = set()
        self._fresh = False
        self._requests = self._never_run = 0

    def run(self, lines: Iterator[Line]) -> Tally:
        try:
            for line in lines:
                if not line.retained and self._plan.covers(line.resource):
                    self._take(line)
        except InputError:
            self._drain()
            raise
        self._drain()
        if not self._requests:
            chosen = " for those resources" if self._plan.resources else ""
            raise InputError(
                f"{self._source} holds no request{chosen}; their topics are like admitd/R/submit"
            )
        if self._never_run:
            self._plan.note(f"left out {counted(self._never_run, 'request')} that the daemon never answered")
        return self._tally

    def _take(self, line: Line) -> None:
        if line.resource in self._ended or line.kind == "schedule":
            return
        if line.kind in REQUEST_KINDS:
            self._requests += 1
            self._window.add(line)
            while self._window.full and (oldest := self._window.oldest()):
                self._release(oldest)
        elif (heading := heading_of(line)) is None:
            if line.resource in self._resources or line.resource in self._window:
                self._lacks(line, f"this is not a {line.kind} that admitd wrote")
        elif line.kind == "error":
            self._take_refusal(line, heading)
        elif self._plan.ends_before(heading.seq, heading.time or 0):
            self._end(line, heading)
        elif heading.dry_run or heading.answers_query:
            self._take_reading(line, heading)
        else:
            self._take_step(line, heading)

    def _take_step(self, line: Line, heading: Heading) -> None:
        name, replayed = line.resource, []
        if heading.seq <= self._seqs[name]:
            if line.kind in ("decision", "reply"):
                self._repeat(line, heading)
        elif heading.id is None:
            self._catch_up(line, heading, line, heading.seq - 1)
            self._seqs[name] = heading.seq
            if name in self._resources and (settings := heading.recorded_settings()):
                # Only a change of settings, the clock among them, makes a step with no events.
                effect = self._rerun.timer(_base(line), name, settings, heading.time or 0, not heading.events)
                self._remember(effect)
        elif waiting := self._window.find(line.kind, heading):
            replayed = self._answer(line, heading, waiting, heading.seq - 1).messages
            self._seqs[name] = heading.seq
        else:
            self._lacks(line, f"the request behind step {heading.seq} of {name} is not in the recording")
        if self._plan.check:
            step = self._memory.by_seq(name, heading.seq)
            self._compare(line, step.messages if step else replayed)

    def _take_reading(self, line: Line, heading: Heading) -> None:
        """The answer to a query or a dry run. The daemon gives another if the broker delivers it twice."""
        name = line.resource
        if line.kind in ("decision", "reply"):
            waiting = self._window.find(line.kind, heading) if heading.seq >= self._seqs[name] else None
            messages = self._answer(line, heading, waiting, heading.seq).messages if waiting else []
            self._dry_runs[name] = heading.id, messages if self._plan.check else []
        request_id, messages = self._dry_runs.get(name, (None, []))
        if messages and request_id == heading.id:
            self._compare(line, messages)
        else:
            self._tally.not_compared += 1

    def _take_refusal(self, line: Line, heading: Heading) -> None:
        """The refusal stands, though a replay allows more than a daemon on a wall clock does."""
        waiting = self._window.find(line.kind, heading)
        if waiting is None:
            self._tally.not_compared += 1
            return
        request, error = self._window.remove(waiting), ("error", line.payload)
        if not self._plan.check:
            self._show(request, Effect(line.resource, [], [("error", recording.on_one_line(line.payload))]))
            return
        replayed = _tried_aside(request, self._plan.config.limits, self._memory)
        forgotten = heading.code == "id_reused" and not self._memory.by_id(line.resource, heading.id or "")
        if heading.id and heading.code not in _CIRCUMSTANTIAL and not forgotten:
            self._compare(line, replayed)
        elif not self._tally.matches(error, replayed):  # With no id, even the pairing is a guess.
            self._tally.not_compared += 1

    def _answer(self, line: Line, heading: Heading, waiting: Waiting, steps_before: int) -> Effect:
        request = self._window.remove(waiting)
        self._catch_up(line, heading, request, steps_before)
        for earlier in self._window.before(request):
            self._window.overtake(earlier)
        if settings := heading.recorded_settings():
            for effect in self._rerun.follow(_base(request), request.resource, settings):
                self._remember(effect)
        now = request.at if heading.time is None else heading.time
        return self._run(request, now or 0, fresh=True)

    def _catch_up(self, line: Line, heading: Heading, upto: Line, steps_before: int) -> None:
        """Earlier requests with no recorded answer make up the missing steps, as far as they go."""
        name = line.resource
        if settings := heading.recorded_settings():
            self._rerun.expect(name, settings)
        self._release_before(upto, steps_before)
        first = self._seqs[name] + 1
        if first <= steps_before:
            steps = f"step {first} of {name} is"
            if first < steps_before:
                steps = f"steps {first} to {steps_before} of {name} are"
            self._lacks(line, f"{steps} not in the recording")
            self._seqs[name] = steps_before

    def _repeat(self, line: Line, heading: Heading) -> None:
        """An answer to an old step. It serves a request that was sent again, if one waits."""
        waiting = self._window.find(line.kind, heading)
        if waiting is None:
            return
        if heading.id is None or self._memory.by_id(line.resource, heading.id) is None:
            self._window.remove(waiting)
            return
        request = waiting.line
        effect = self._rerun.engine.handle(request.resource, request.kind, request.payload, 0)
        if effect.messages[0][0] != "error":
            self._show(self._window.remove(waiting), effect)

    def _end(self, line: Line, heading: Heading) -> None:
        answered = heading.id and self._window.find(line.kind, heading)
        self._release_before(answered.line if answered else line, heading.seq - 1)
        self._ended.add(line.resource)

    def _release_before(self, upto: Line, seq: int) -> None:
        for waiting in self._window.before(upto):
            if self._seqs[upto.resource] >= seq:
                break
            self._release(waiting)

    def _drain(self) -> None:
        while oldest := self._window.oldest():
            self._release(oldest)

    def _release(self, waiting: Waiting) -> None:
        overtaken, request = waiting.overtaken, self._window.remove(waiting)
        name = request.resource
        if name in self._ended:
            return
        if overtaken:
            self._tally.unanswered += 1
            self._never_run += not (waiting.id and self._memory.by_id(name, waiting.id))
        elif self._plan.ends_before(self._seqs[name] + 1, self._own_time(request)):
            self._ended.add(name)
        else:
            self._tally.unanswered += 1
            self._seqs[name] += len(self._run(request, request.at or 0).steps)

    def _run(self, request: Line, now: int, fresh: bool = False) -> Effect:
        """`fresh` says that the daemon took the id as new, which it also does once it has forgotten it."""
        name, base = request.resource, _base(request)
        if self._bases.get(name, base) != base:
            raise InputError(
                f"{self._where(request)}: {name} is under both {self._bases[name]} and {base}; "
                "replay one prefix at a time"
            )
        self._fresh = fresh
        effect = self._rerun.engine.handle(name, request.kind, request.payload, now)
        self._fresh = False
        if effect.steps:
            self._bases[name] = base
        self._remember(effect)
        self._show(request, effect)
        return effect

    def _recall(self, name: str, request_id: str) -> Step | None:
        return None if self._fresh else self._memory.by_id(name, request_id)

    def _remember(self, effect: Effect) -> None:
        for step in effect.steps:
            self._memory.add(step)

    def _show(self, request: Line, effect: Effect) -> None:
        self._rerun.show(_base(request), request.kind, request.at, request.payload, effect)

    def _own_time(self, request: Line) -> int:
        if self._plan.until is not None:
            with suppress(ValueError, RecursionError):
                return parse_instant(msgspec.json.decode(request.payload, type=_Timed).at, wall_clock=False)
        return request.at or 0

    def _compare(self, line: Line, replayed: list[Message]) -> None:
        self._tally.require(self._where(line), (line.kind, line.payload), replayed)

    def _lacks(self, line: Line, problem: str) -> None:
        if self._plan.check:
            raise DifferenceError(f"{self._where(line)}: {problem}, so it cannot be reproduced")
        if line.resource not in self._incomplete:
            self._incomplete.add(line.resource)
            self._plan.note(f"{self._where(line)}: {problem}, so answers may differ from the daemon's")

    def _where(self, line: Line) -> str:
        return f"{self._source}: line {line.number}"


class _Timed(Struct):
    at: float | str


def _tried_aside(request: Line, limits: Limits, memory: StepMemory) -> list[Message]:
    """What an idle resource would answer, on either clock."""
    messages = []
    for clock in get_args(Clock):
        engine = Engine({request.resource: Settings(clock, "reported")}.get, limits, memory.by_id)
        messages += engine.handle(request.resource, request.kind, request.payload, 0).messages
    return messages


def _base(line: Line) -> str:
    return line.topic.rpartition("/")[0]
