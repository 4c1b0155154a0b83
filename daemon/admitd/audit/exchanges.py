"""Reads a recording into exchanges, in the order in which the daemon made them. Replay and verify share it.

Topics may overtake one another and messages may come twice, so an exchange is held until `LOOKAHEAD` more
lines have been read. Within a resource exchanges are then given out by `seq`.
"""

import heapq
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import Any, Literal

from msgspec import Struct, field

from admitd.audit import pairing
from admitd.audit.messages import Said, is_same_json, said_in
from admitd.audit.pairing import Asked, Pairing
from admitd.audit.recording import Line
from admitd.core.errors import InputError
from admitd.protocol.answers import Certificates, Error, Events, JobReply, Rank, Schedule, StateReply
from admitd.protocol.topics import REQUEST_KINDS

LOOKAHEAD = 5000
_LOOKAHEAD_BYTES = 64 * 2**20
_HELD_FOR_A_STATE = 200_000

Role = Literal[
    "step",
    "look",  # A schedule, or the answer to a request that changed nothing. Its seq is the last step's.
    "state",  # All of a resource, as of a step.
    "repeat",  # One message of an earlier step.
    "refusal",
    "unanswered",  # A request alone, which the daemon may have run.
    "ignored",  # A request alone, which a later step shows that the daemon did not run.
    "malformed",
    "rebirth",  # The resource was forgotten, and begins again at its first step.
]


class Exchange(Struct, gc=False):
    role: Role
    seq: int
    line: Line  # Its first.
    id: str | None = None
    messages: list[Said[Any]] = []  # In the order of their lines.
    answer: Said[Any] | None = None
    rank: Said[Rank] | None = None
    certificates: Said[Certificates] | None = None
    events: list[Said[Events]] = []
    asked: Asked | None = None
    rivals: list[Asked] = []  # Other requests with its id, one of which may be the true one.
    contested: bool = False  # A later refusal has its id, and may be the answer to its request.
    whole: bool = False  # The lines' numbers show that the recorder missed nothing around it.
    after_gap: bool = False  # The numbers show that it may have missed some of its messages.
    before_state: bool = False  # A state of the resource is about to follow.
    leftover: bool = False  # A schedule from before the recording, and perhaps from a state that was wiped.
    muddled: bool = False  # Dry runs share its id and seq, so its rank and certificates may be another's.
    problem: str = ""  # Why it is malformed.
    later: "Exchange | None" = None  # The step whose seq shows that an unanswered request was run.

    @property
    def requests(self) -> list[Asked]:
        """The likeliest first."""
        return [self.asked, *self.rivals] if self.asked else self.rivals

    @property
    def surely_asked(self) -> bool:
        """Whether no gap can lie between its request and its answer."""
        stretch = self.asked.line.stretch if self.asked else None
        return self.whole if stretch is None else stretch == self.line.stretch

    def add(self, said: Said[Any]) -> bool:
        """Return False if it has such a message already."""
        if isinstance(said.body, Events):
            if any(is_same_json(page.line.payload, said.line.payload) for page in self.events):
                return False
            self.events.append(said)
        elif isinstance(said.body, Rank | Certificates):
            part = "rank" if isinstance(said.body, Rank) else "certificates"
            if getattr(self, part):
                return False
            setattr(self, part, said)
        elif self.answer:
            return False
        else:
            self.answer = said
        self.messages.append(said)
        return True


class _Stream(Struct):
    """One resource under one prefix."""

    held: list[tuple[int, bool, int, Exchange]] = []  # A heap.
    steps: dict[int, Exchange] = {}  # Those that are held, like the next two.
    dry_runs: dict[tuple[int, str | None], list[Exchange]] = {}
    states: dict[int, Exchange] = {}
    refused: Counter[str | None] = field(default_factory=Counter)  # The ids of the refusals that are held.
    owed: int = 0  # Exchanges that are ripe, but wait for the rest of a state.
    newest: int = 0  # The highest seq read.
    given: int = 0  # The last step given out,
    reached: int = 0  # and the line of its request.
    stretch: int | None = None  # That of its first line.
    viewed: tuple[int | None, int] = (None, 0)  # A stretch, and the seq of its first look or state.
    birth: tuple[str | None, float] | None = None  # The id and time of the first step.
    cleared: bool = False


def exchanges(lines: Iterable[Line]) -> Iterator[Exchange]:
    """If a line cannot be read, all that came before it is given out first."""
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
        self._turns: deque[tuple[int, int, _Stream]] = deque()  # When each held exchange was begun.
        self._lines = self._bytes = 0
        self._stretch: int | None = None

    def take(self, line: Line) -> None:
        self._lines, self._bytes, self._stretch = (
            self._lines + 1,
            self._bytes + len(line.payload),
            line.stretch,
        )
        if line.retained and line.kind != "schedule":
            return
        if line.kind in REQUEST_KINDS:
            self._stream(line)
            self._pairing.add(line)
            while self._pairing.is_full() and self._turns:
                self._give(self._turns.popleft()[2])
            while self._pairing.is_full() and (asked := self._pairing.take_oldest()):
                self.ready.append(self._alone(asked))
        elif not line.payload:
            self._stream(line).cleared = True
        else:
            try:
                said = said_in(line)
            except ValueError as error:
                if stream := self._streams.get(line.base):  # Otherwise the topic is somebody else's.
                    self._hold(stream, Exchange("malformed", stream.newest, line, problem=str(error)))
            else:
                self._pairing.most = pairing.REQUESTS
                self._place(self._stream(line), said)
        turns, lines, size = self._turns, self._lines - LOOKAHEAD, self._bytes - _LOOKAHEAD_BYTES
        while turns and (turns[0][0] < lines or (turns[0][1] < size and len(turns) > 8)):
            self._give(turns.popleft()[2])

    def rest(self) -> Iterator[Exchange]:
        for _, _, stream in self._turns:
            self._give(stream)
        for stream in self._streams.values():
            self._give_all(stream)
        yield from self.ready
        yield from map(self._alone, iter(self._pairing.take_oldest, None))

    def _stream(self, line: Line) -> _Stream:
        return self._streams.get(line.base) or self._streams.setdefault(
            line.base, _Stream(stretch=line.stretch)
        )

    def _place(self, stream: _Stream, said: Said[Any]) -> None:
        body = said.body
        if isinstance(body, Error):
            if body.code != "answer_too_large":  # That request stands.
                self._begin(stream, "refusal", stream.newest, said)
                stream.refused[said.id] += 1
        elif isinstance(body, StateReply):
            if state := stream.states.get(body.seq):
                latest = state.messages[-1].body.state  # Two readers' pages may break at different jobs.
                if not latest.last and body.state.offset == latest.offset + len(latest.jobs):
                    state.messages.append(said)
            elif body.state.page == 0:
                stream.states[body.seq] = self._begin(stream, "state", body.seq, said)
        elif isinstance(body, Schedule) and not body.seq and said.id is None:
            stream.cleared = True
        elif isinstance(body, Schedule | JobReply) or getattr(body, "unchanged", False):
            leftover = said.line.retained or (said.id is None and not stream.newest and not stream.held)
            self._begin(stream, "look", body.seq, said).leftover = leftover
        elif getattr(body, "dry_run", False):
            alike = stream.dry_runs.setdefault((body.seq, said.id), [])
            if not any(each.add(said) for each in alike[-8:]):
                alike.append(self._begin(stream, "look", body.seq, said))
                alike[-1].muddled = alike[max(-2, -len(alike))].muddled = len(alike) > 1
        else:
            self._place_in_step(stream, said)

    def _place_in_step(self, stream: _Stream, said: Said[Any]) -> None:
        seq = said.body.seq
        if seq == 1 and hasattr(said.body, "at"):
            birth = said.id, said.body.at
            if stream.birth != birth and stream.newest and (stream.birth or stream.cleared):
                self._give_all(stream)
                self.ready.append(
                    Exchange("rebirth", 0, said.line, said.id, after_gap=stream.stretch != said.line.stretch)
                )
                stream = self._streams[said.line.base] = _Stream(stretch=said.line.stretch)
            stream.birth = birth
        stream.cleared = False
        step = stream.steps.get(seq)
        if step is None and seq > stream.given:
            step = stream.steps[seq] = self._begin(stream, "step", seq, said)
            # Until a view shows how far the daemon has got, these may repeat messages that were missed.
            step.whole = (
                said.line.stretch is not None
                and stream.viewed[0] == said.line.stretch
                and stream.viewed[1] < seq
            )
            step.after_gap = stream.stretch != said.line.stretch and not step.whole
            stream.newest = max(stream.newest, seq)
        elif step is None or step.id != said.id or not step.add(said):
            self._begin(stream, "repeat", stream.newest, said)

    def _begin(self, stream: _Stream, role: Role, seq: int, said: Said[Any]) -> Exchange:
        exchange = Exchange(role, seq, said.line, said.id)
        exchange.add(said)
        if role in ("look", "state") and stream.viewed[0] != said.line.stretch:
            stream.viewed = said.line.stretch, max(seq, stream.newest)
        self._hold(stream, exchange)
        return exchange

    def _hold(self, stream: _Stream, exchange: Exchange) -> None:
        heapq.heappush(stream.held, (exchange.seq, exchange.role != "step", self._lines, exchange))
        self._turns.append((self._lines, self._bytes, stream))

    def _give(self, stream: _Stream) -> None:
        stream.owed += 1
        while stream.owed and stream.held:
            first = stream.held[0][3]
            newest_state = first.role == "state" and first.seq == max(stream.states)
            if newest_state and not _is_complete(first) and len(stream.held) < _HELD_FOR_A_STATE:
                return
            stream.owed -= 1
            self._give_first(stream)

    def _give_all(self, stream: _Stream) -> None:
        while stream.held:
            self._give_first(stream)

    def _give_first(self, stream: _Stream) -> None:
        exchange = heapq.heappop(stream.held)[3]
        answer = exchange.answer or (
            exchange.events[0] if exchange.role == "step" and exchange.events else None
        )
        if answer and (exchange.id is not None or exchange.role == "refusal"):
            exchange.asked, exchange.rivals = self._pairing.take_for(answer, stream.reached)
        for page in exchange.messages[1:] if exchange.role == "state" else ():
            self._pairing.take_for(page, stream.reached)
        exchange.before_state, exchange.contested = bool(stream.states), exchange.id in stream.refused
        if exchange.role == "step":
            self._reach(stream, exchange)
        elif exchange.role == "state":
            del stream.states[exchange.seq]
            if not _is_complete(exchange):
                return
            stream.given = max(stream.given, exchange.seq)
        elif exchange.role == "refusal":
            stream.refused[exchange.id] -= 1
            if not stream.refused[exchange.id]:
                del stream.refused[exchange.id]
        elif stream.dry_runs:
            stream.dry_runs.pop((exchange.seq, exchange.id), None)
        self.ready.append(exchange)

    def _reach(self, stream: _Stream, step: Exchange) -> None:
        del stream.steps[step.seq]
        missing, line = step.seq - stream.given - 1, step.asked.line if step.asked else step.line
        if missing > 0:  # Earlier requests with no recorded answer may be the missing steps.
            lost = self._pairing.take_between(line.base, stream.reached, line.number, missing)
            self.ready += [
                Exchange("unanswered", 0, each.line, each.id, asked=each, later=step) for each in lost
            ]
        step.whole &= step.line.stretch == self._stretch and step.seq + 1 in stream.steps
        stream.given = max(stream.given, step.seq)
        if step.asked:
            stream.reached = max(stream.reached, line.number)

    def _alone(self, asked: Asked) -> Exchange:
        overtaken = asked.line.number < self._streams[asked.line.base].reached
        return Exchange("ignored" if overtaken else "unanswered", 0, asked.line, asked.id, asked=asked)


def _is_complete(state: Exchange) -> bool:
    return bool(state.messages[-1].body.state.last)
