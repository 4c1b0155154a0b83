"""Pairing a recording's requests with their answers, which may come many lines later."""

from collections import OrderedDict
from collections.abc import Iterator
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Raw, Struct

from admitd.audit.recording import Line
from admitd.core.settings import Settings
from admitd.protocol import requests
from admitd.protocol.answers import Rules
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import Limits, Submit
from admitd.protocol.times import END_OF_TIME, SECOND, from_seconds
from admitd.protocol.topics import REQUEST_KINDS

REQUESTS_BEFORE_ANY_ANSWER = 10_000  # Low, because many recordings have no answers to wait for.
REQUESTS = 200_000
BYTES = 128 * 2**20
_LONGEST_OVERHEAD = 86_400


class _Job(Struct):
    state: str | None = None


class Heading(Struct):
    """As much of a daemon's message as tells what it answers, when, and under which settings."""

    v: Literal[1]
    resource: str
    id: str | None = None
    request: str | None = None
    seq: Annotated[int, Meta(ge=0, le=2**62)] = 0
    at: Annotated[float, Meta(ge=0, lt=END_OF_TIME // SECOND)] | None = None
    settings: Rules | None = None
    dry_run: bool = False
    code: str | None = None
    events: list[Raw] = []
    count: int | None = None
    job: _Job | None = None

    def __post_init__(self) -> None:
        self.id = self.id or self.request
        rules = self.settings
        if rules and not (0 <= rules.overhead <= _LONGEST_OVERHEAD and 0 < rules.waiting_jobs < 2**31):
            raise ValueError("the settings are out of range")

    @property
    def time(self) -> int | None:
        return None if self.at is None else from_seconds(self.at)

    @property
    def answers_query(self) -> bool:
        return self.count is not None or bool(self.job and self.job.state)

    def recorded_settings(self) -> Settings | None:
        """None for the messages that never state them. Messages do not name the clock, only its readings."""
        if self.at is None or self.answers_query:
            return None
        rules = self.settings or Rules()
        overhead = from_seconds(rules.overhead)
        return Settings("wall", rules.execution, overhead, rules.on_overrun, rules.policy, rules.waiting_jobs)


_decode_heading = msgspec.json.Decoder(Heading).decode


def heading_of(line: Line) -> Heading | None:
    """None if no daemon wrote this message for this topic."""
    try:
        heading = _decode_heading(line.payload)
    except (ValueError, RecursionError):
        return None
    return heading if heading.resource == line.resource else None


class Waiting(Struct, gc=False):
    line: Line
    id: str | None
    overtaken: bool = False  # A later request's answer has shown that the daemon had not run this one.


class Window:
    """The requests that have no answer yet."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._most = REQUESTS_BEFORE_ANY_ANSWER
        self._bytes = 0
        self._all: OrderedDict[int, Waiting] = OrderedDict()  # By line number, like the inner ones below.
        self._by_id: dict[tuple[str, str | None], dict[int, Waiting]] = {}
        self._in_turn: dict[str, OrderedDict[int, Waiting]] = {}  # By resource, without the overtaken.

    def __contains__(self, resource: str) -> bool:
        return resource in self._in_turn

    @property
    def full(self) -> bool:
        return len(self._all) > self._most or (self._bytes > BYTES and len(self._all) > 1)

    def add(self, line: Line) -> None:
        waiting = self._all[line.number] = Waiting(line, requests.salvage_id(line.payload, self._limits))
        self._by_id.setdefault((line.resource, waiting.id), {})[line.number] = waiting
        self._in_turn.setdefault(line.resource, OrderedDict())[line.number] = waiting
        self._bytes += len(line.payload)

    def oldest(self) -> Waiting | None:
        return next(iter(self._all.values()), None)

    def find(self, kind: str, heading: Heading) -> Waiting | None:
        """The request that this message answers: the first with its id that could have had such an answer."""
        self._most = REQUESTS
        kinds = _kinds_answered(kind, heading)
        same_id = self._by_id.get((heading.resource, heading.id), {})
        fallback = None
        for waiting in same_id.values():
            if waiting.line.kind in kinds:
                if len(same_id) == 1 or (
                    not waiting.overtaken and (kind == "error" or self._suits(waiting.line, heading))
                ):
                    return waiting
                fallback = fallback or waiting
        return fallback

    def before(self, line: Line) -> Iterator[Waiting]:
        """The resource's earlier requests. The caller must remove or overtake each before the next."""
        while (queue := self._in_turn.get(line.resource)) and (first := next(iter(queue))) < line.number:
            yield queue[first]

    def overtake(self, waiting: Waiting) -> None:
        if not waiting.overtaken:
            queue = self._in_turn[waiting.line.resource]
            del queue[waiting.line.number]
            if not queue:
                del self._in_turn[waiting.line.resource]
        waiting.overtaken = True

    def remove(self, waiting: Waiting) -> Line:
        line, key = waiting.line, (waiting.line.resource, waiting.id)
        self.overtake(waiting)
        del self._all[line.number], self._by_id[key][line.number]
        if not self._by_id[key]:
            del self._by_id[key]
        self._bytes -= len(line.payload)
        return line

    def _suits(self, line: Line, heading: Heading) -> bool:
        """A dry run and a refused request leave their id free, so one id may be on different requests."""
        try:
            request = requests.decode(line.kind, line.payload, self._limits)
        except RefusalError:
            return False
        return not isinstance(request, Submit) or request.dry_run == heading.dry_run


def _kinds_answered(kind: str, heading: Heading) -> tuple[str, ...]:
    match kind:
        case "error":
            return REQUEST_KINDS
        case "event":
            return "submit", "cancel", "report"
        case "reply":
            return ("query",) if heading.answers_query else ("cancel", "report")
    return ("submit",)
