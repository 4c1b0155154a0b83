"""Gathers a resource's messages into exchanges, in the order in which the daemon made them."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

import msgspec
from msgspec import Struct

from admitd.audit.verify.claims import Claims, FalseClaimError
from admitd.audit.verify.index import Index, Role, Row, Stream
from admitd.audit.verify.messages import FORMS, REPLIES, Answer, Certificates, Events, Rank
from admitd.protocol.answers import VERSION

_SEQ = attrgetter("seq")
_DECODERS = {name: msgspec.json.Decoder(form) for name, form in FORMS.items()}


class Exchange(Struct):
    """The distinct messages of one step, or of one look at the state between steps."""

    role: Role
    seq: int
    rows: list[Row]  # In the order of their lines.
    repeats: int = 0
    following: list[Row] = []  # The rows of the very next step, if it is in the recording.
    muddled: bool = False  # Dry runs share this id and seq, so their ranks and certificates were set aside.

    def find(self, *forms: str) -> Row | None:
        return next((row for row in self.rows if row.form in forms), None)


class Messages(Struct):
    answer: Answer | None
    rank: Rank | None
    certificates: Certificates | None
    events: list[Events]


def in_order(index: Index, stream: Stream) -> Iterator[Exchange]:
    steps = _linked(_gathered(Role.STEP, rows) for _, rows in groupby(index.rows(stream, Role.STEP), _SEQ))
    return heapq.merge(steps, _looks(index.rows(stream, Role.LOOK)), key=_SEQ)


def decode(stream: Stream, row: Row) -> Claims:
    try:
        message = _DECODERS[row.form].decode(row.payload)
    except (ValueError, RecursionError) as error:
        problem = f"this {row.form} is malformed: {error}"
        raise FalseClaimError(row.line, stream.resource, row.id, None, problem) from None
    message.line = row.line
    claimed, message.resource = message.resource, stream.resource
    message.expect("v", message.v, VERSION)
    message.expect("resource", claimed, stream.resource)
    return message


def open_up(stream: Stream, exchange: Exchange) -> Messages:
    """Decode the messages, and check that they can all belong to one exchange."""
    messages = Messages(None, None, None, [])
    first_of: dict[str, Row] = {}
    for row in exchange.rows:
        message = decode(stream, row)
        if row.id is not None and (owner := first_of.setdefault("id", row)).id != row.id:
            raise message.false(f"seq {row.seq} is another request's, on line {owner.line}")
        if isinstance(message, Events):
            messages.events.append(message)
        elif (first := first_of.setdefault("answer" if row.form in REPLIES else row.form, row)) is not row:
            raise message.false(f"this {row.form} differs from the one given on line {first.line}")
        elif isinstance(message, Rank):
            messages.rank = message
        elif isinstance(message, Certificates):
            messages.certificates = message
        elif isinstance(message, Answer):
            messages.answer = message
    return messages


def _gathered(role: Role, rows: Iterable[Row]) -> Exchange:
    exchange = Exchange(role, 0, [])
    distinct: dict[tuple[str, bytes], Row] = {}
    for row in rows:
        exchange.seq = row.seq
        exchange.repeats += distinct.setdefault((row.form, row.payload), row) is not row
    exchange.rows = sorted(distinct.values())
    if len(distinct) > len({row.form for row in exchange.rows}):
        by_value = {(row.form, _respelt(row.payload)): row for row in reversed(exchange.rows)}
        exchange.repeats += len(distinct) - len(by_value)
        exchange.rows = sorted(by_value.values())
    return exchange


def _respelt(payload: bytes) -> bytes:
    """Recorders differ in spacing and key order, and the recordings of two may have been joined."""
    try:
        return msgspec.json.encode(msgspec.json.decode(payload), order="sorted")
    except (ValueError, RecursionError):
        return payload


def _linked(steps: Iterator[Exchange]) -> Iterator[Exchange]:
    step = next(steps, None)
    while step:
        following = next(steps, None)
        if following and following.seq == step.seq + 1:
            step.following = following.rows
        yield step
        step = following


def _looks(rows: Iterator[Row]) -> Iterator[Exchange]:
    for _, group in groupby(rows, attrgetter("seq", "id")):
        dry_run = []
        for row in group:
            if row.form in ("decision", "rank", "certificate"):
                dry_run.append(row)
            else:
                yield Exchange(Role.LOOK, row.seq, [row])
        if not dry_run:
            continue
        exchange = _gathered(Role.LOOK, dry_run)
        if len({row.form for row in exchange.rows}) == len(exchange.rows):
            yield exchange
        else:
            decisions = (row for row in exchange.rows if row.form == "decision")
            yield from (Exchange(Role.LOOK, row.seq, [row], muddled=True) for row in decisions)
