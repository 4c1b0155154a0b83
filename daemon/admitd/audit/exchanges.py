"""Reads a recording into exchanges, in the order in which the daemon made them. Replay and verify share it.

Topics may overtake one another and messages may come twice, so an exchange is held until `LOOKAHEAD` more
lines have been read. Within a resource exchanges are then emitted by `seq`.
"""

import heapq
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import Any, Literal

from msgspec import Struct, field

from admitd.audit import pairing
from admitd.audit.messages import RecordedAnswer, decode_answer, is_same_json
from admitd.audit.pairing import Pairing, RecordedRequest
from admitd.audit.recording import Line
from admitd.core.errors import InputError
from admitd.protocol.answers import Certificates, Error, Events, JobReply, Rank, Schedule, StateReply
from admitd.protocol.topics import REQUEST_KINDS

LOOKAHEAD = 5000
_LOOKAHEAD_BYTES = 64 * 2**20
_MOST_HELD_FOR_A_STATE = 200_000

Role = Literal[
    "step",
    "read",  # A schedule, or the answer to a request that changed nothing. Its seq is the last step's.
    "state",  # All of a resource, as of a step.
    "repeat",  # One message of an earlier step.
    "refusal",
    "unanswered",  # A request alone, which the daemon may have run.
    "ignored",  # A request alone, which a later step shows that the daemon did not run.
    "malformed",
    "recreated",  # The resource was forgotten, and begins again at its first step.
]


class Exchange(Struct, gc=False):
    role: Role
    seq: int
    line: Line  # Its first.
    id: str | None = None
    messages: list[RecordedAnswer[Any]] = []  # In the order of their lines.
    answer: RecordedAnswer[Any] | None = None
    rank: RecordedAnswer[Rank] | None = None
    certificates: RecordedAnswer[Certificates] | None = None
    events: list[RecordedAnswer[Events]] = []
    request: RecordedRequest | None = None
    alternatives: list[RecordedRequest] = []  # Other requests with its id, one of which may be the true one.
    id_refused_later: bool = False  # A later refusal has its id, and may be the answer to its request.
    whole: bool = False  # The lines' numbers show that the recorder missed nothing around it.
    after_gap: bool = False  # The numbers show that it may have missed some of its messages.
    before_state: bool = False  # A state of the resource is about to follow.
    stale: bool = False  # A schedule from before the recording, and perhaps from a state that was wiped.
    ambiguous: bool = False  # Dry runs share its id and seq, so its rank and certificates may be another's.
    problem: str = ""  # Why it is malformed.
    later: "Exchange | None" = None  # The step whose seq shows that an unanswered request was run.

    @property
    def requests(self) -> list[RecordedRequest]:
        """The likeliest first."""
        return [self.request, *self.alternatives] if self.request else self.alternatives

    @property
    def surely_paired(self) -> bool:
        """Whether no gap can lie between its request and its answer."""
        segment = self.request.line.segment if self.request else None
        return self.whole if segment is None else segment == self.line.segment

    def add(self, message: RecordedAnswer[Any]) -> bool:
        """Return False if it has such a message already."""
        if isinstance(message.body, Events):
            if any(is_same_json(page.line.payload, message.line.payload) for page in self.events):
                return False
            self.events.append(message)
        elif isinstance(message.body, Rank | Certificates):
            part = "rank" if isinstance(message.body, Rank) else "certificates"
            if getattr(self, part):
                return False
            setattr(self, part, message)
        elif self.answer:
            return False
        else:
            self.answer = message
        self.messages.append(message)
        return True


class _Stream(Struct):
    """One resource under one prefix."""

    held: list[tuple[int, bool, int, Exchange]] = []  # A heap.
    steps: dict[int, Exchange] = {}  # Those that are held, like the next two.
    dry_runs: dict[tuple[int, str | None], list[Exchange]] = {}
    states: dict[int, Exchange] = {}
    refused: Counter[str | None] = field(default_factory=Counter)  # The ids of the refusals that are held.
    overdue: int = 0  # Exchanges that are due, but wait for the rest of a state.
    newest: int = 0  # The highest seq read.
    emitted: int = 0  # The last step emitted,
    reached: int = 0  # and the line of its request.
    segment: int | None = None  # That of its first line.
    first_read: tuple[int | None, int] = (None, 0)  # A segment, and the seq of its first read or state.
    first_step: tuple[str | None, float] | None = None  # Its id and time.
    cleared: bool = False


def exchanges(lines: Iterable[Line]) -> Iterator[Exchange]:
    """If a line cannot be read, all that came before it is emitted first."""
    reader = _Reader()
    try:
        for line in lines:
            reader.take(line)
            if reader.ready:
                yield from reader.ready
                reader.ready.clear()
    except InputError:
        yield from reader.rest()
        raise
    yield from reader.rest()


class _Reader:
    def __init__(self) -> None:
        self.ready: list[Exchange] = []
        self._streams: dict[str, _Stream] = {}
        self._pairing = Pairing()
        self._arrivals: deque[tuple[int, int, _Stream]] = deque()  # When each held exchange was begun.
        self._lines = self._bytes = 0
        self._segment: int | None = None

    def take(self, line: Line) -> None:
        self._lines, self._bytes, self._segment = (
            self._lines + 1,
            self._bytes + len(line.payload),
            line.segment,
        )
        if line.retained and line.kind != "schedule":
            return
        if line.kind in REQUEST_KINDS:
            self._stream(line)
            self._pairing.add(line)
            while self._pairing.is_full() and self._arrivals:
                self._emit(self._arrivals.popleft()[2])
            while self._pairing.is_full() and (request := self._pairing.take_oldest()):
                self.ready.append(self._unanswered(request))
        elif not line.payload:
            self._stream(line).cleared = True
        else:
            try:
                message = decode_answer(line)
            except ValueError as error:
                if stream := self._streams.get(line.base):  # Otherwise the topic is somebody else's.
                    self._hold(stream, Exchange("malformed", stream.newest, line, problem=str(error)))
            else:
                self._pairing.capacity = pairing.REQUESTS
                self._place(self._stream(line), message)
        arrivals, lines, size = self._arrivals, self._lines - LOOKAHEAD, self._bytes - _LOOKAHEAD_BYTES
        while arrivals and (arrivals[0][0] < lines or (arrivals[0][1] < size and len(arrivals) > 8)):
            self._emit(arrivals.popleft()[2])

    def rest(self) -> Iterator[Exchange]:
        for _, _, stream in self._arrivals:
            self._emit(stream)
        for stream in self._streams.values():
            self._emit_all(stream)
        yield from self.ready
        yield from map(self._unanswered, iter(self._pairing.take_oldest, None))

    def _stream(self, line: Line) -> _Stream:
        return self._streams.get(line.base) or self._streams.setdefault(
            line.base, _Stream(segment=line.segment)
        )

    def _place(self, stream: _Stream, message: RecordedAnswer[Any]) -> None:
        body = message.body
        if isinstance(body, Error):
            if body.code != "answer_too_large":  # That request stands.
                self._begin(stream, "refusal", stream.newest, message)
                stream.refused[message.id] += 1
        elif isinstance(body, StateReply):
            if state := stream.states.get(body.seq):
                latest = state.messages[-1].body.state  # Two readers' pages may break at different jobs.
                if not latest.last and body.state.offset == latest.offset + len(latest.jobs):
                    state.messages.append(message)
            elif body.state.page == 0:
                stream.states[body.seq] = self._begin(stream, "state", body.seq, message)
        elif isinstance(body, Schedule) and not body.seq and message.id is None:
            stream.cleared = True
        elif isinstance(body, Schedule | JobReply) or getattr(body, "unchanged", False):
            stale = message.line.retained or (message.id is None and not stream.newest and not stream.held)
            self._begin(stream, "read", body.seq, message).stale = stale
        elif getattr(body, "dry_run", False):
            alike = stream.dry_runs.setdefault((body.seq, message.id), [])
            if not any(each.add(message) for each in alike[-8:]):
                alike.append(self._begin(stream, "read", body.seq, message))
                alike[-1].ambiguous = alike[max(-2, -len(alike))].ambiguous = len(alike) > 1
        else:
            self._place_in_step(stream, message)

    def _place_in_step(self, stream: _Stream, message: RecordedAnswer[Any]) -> None:
        seq = message.body.seq
        if seq == 1 and hasattr(message.body, "at"):
            first_step = message.id, message.body.at
            if stream.first_step != first_step and stream.newest and (stream.first_step or stream.cleared):
                self._emit_all(stream)
                self.ready.append(
                    Exchange(
                        "recreated",
                        0,
                        message.line,
                        message.id,
                        after_gap=stream.segment != message.line.segment,
                    )
                )
                stream = self._streams[message.line.base] = _Stream(segment=message.line.segment)
            stream.first_step = first_step
        stream.cleared = False
        step = stream.steps.get(seq)
        if step is None and seq > stream.emitted:
            step = stream.steps[seq] = self._begin(stream, "step", seq, message)
            # Until a read shows how far the daemon has got, these may repeat messages that were missed.
            step.whole = (
                message.line.segment is not None
                and stream.first_read[0] == message.line.segment
                and stream.first_read[1] < seq
            )
            step.after_gap = stream.segment != message.line.segment and not step.whole
            stream.newest = max(stream.newest, seq)
        elif step is None or step.id != message.id or not step.add(message):
            self._begin(stream, "repeat", stream.newest, message)

    def _begin(self, stream: _Stream, role: Role, seq: int, message: RecordedAnswer[Any]) -> Exchange:
        exchange = Exchange(role, seq, message.line, message.id)
        exchange.add(message)
        if role in ("read", "state") and stream.first_read[0] != message.line.segment:
            stream.first_read = message.line.segment, max(seq, stream.newest)
        self._hold(stream, exchange)
        return exchange

    def _hold(self, stream: _Stream, exchange: Exchange) -> None:
        heapq.heappush(stream.held, (exchange.seq, exchange.role != "step", self._lines, exchange))
        self._arrivals.append((self._lines, self._bytes, stream))

    def _emit(self, stream: _Stream) -> None:
        stream.overdue += 1
        while stream.overdue and stream.held:
            first = stream.held[0][3]
            newest_state = first.role == "state" and first.seq == max(stream.states)
            if newest_state and not _is_complete(first) and len(stream.held) < _MOST_HELD_FOR_A_STATE:
                return
            stream.overdue -= 1
            self._emit_first(stream)

    def _emit_all(self, stream: _Stream) -> None:
        while stream.held:
            self._emit_first(stream)

    def _emit_first(self, stream: _Stream) -> None:
        exchange = heapq.heappop(stream.held)[3]
        answer = exchange.answer or (
            exchange.events[0] if exchange.role == "step" and exchange.events else None
        )
        if answer and (exchange.id is not None or exchange.role == "refusal"):
            exchange.request, exchange.alternatives = self._pairing.take_for(answer, stream.reached)
        for page in exchange.messages[1:] if exchange.role == "state" else ():
            self._pairing.take_for(page, stream.reached)
        exchange.before_state, exchange.id_refused_later = bool(stream.states), exchange.id in stream.refused
        if exchange.role == "step":
            self._reach(stream, exchange)
        elif exchange.role == "state":
            del stream.states[exchange.seq]
            if not _is_complete(exchange):
                return
            stream.emitted = max(stream.emitted, exchange.seq)
        elif exchange.role == "refusal":
            stream.refused[exchange.id] -= 1
            if not stream.refused[exchange.id]:
                del stream.refused[exchange.id]
        elif stream.dry_runs:
            stream.dry_runs.pop((exchange.seq, exchange.id), None)
        self.ready.append(exchange)

    def _reach(self, stream: _Stream, step: Exchange) -> None:
        del stream.steps[step.seq]
        missing, line = step.seq - stream.emitted - 1, step.request.line if step.request else step.line
        is_repeat = any(state.line.number < step.line.number for state in stream.states.values())
        if (
            missing > 0 and not is_repeat
        ):  # Earlier requests with no recorded answer may be the missing steps.
            lost = self._pairing.take_between(line.base, stream.reached, line.number, missing)
            self.ready += [
                Exchange("unanswered", 0, each.line, each.id, request=each, later=step) for each in lost
            ]
        step.whole &= step.line.segment == self._segment and step.seq + 1 in stream.steps
        stream.emitted = max(stream.emitted, step.seq)
        if step.request:
            stream.reached = max(stream.reached, line.number)

    def _unanswered(self, request: RecordedRequest) -> Exchange:
        overtaken = request.line.number < self._streams[request.line.base].reached
        return Exchange(
            "ignored" if overtaken else "unanswered", 0, request.line, request.id, request=request
        )


def _is_complete(state: Exchange) -> bool:
    return bool(state.messages[-1].body.state.last)
