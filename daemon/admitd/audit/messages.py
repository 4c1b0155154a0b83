"""A recorded line as one of the daemon's messages."""

from typing import Any, Generic, TypeVar

from msgspec import Raw, Struct
from msgspec.json import Decoder, decode

from admitd.audit.recording import Line
from admitd.core.settings import LATEST_RULES, MAX_LANES
from admitd.protocol import answers
from admitd.protocol.answers import StateReply
from admitd.protocol.times import END_OF_TIME_US, SECOND

Body = TypeVar("Body", covariant=True)


class RecordedAnswer(Struct, Generic[Body], frozen=True, gc=False):
    line: Line
    id: str | None  # Of the request behind it.
    body: Body


class _Job(Struct, gc=False):
    state: Raw = Raw()


class _Reply(Struct, gc=False):
    """The fields that tell the kinds of reply apart."""

    cancelled: Raw = Raw()
    count: Raw = Raw()
    state: Raw = Raw()
    paused: Raw = Raw()
    job: _Job | None = None


_DECODERS: dict[str, Decoder[Any]] = {
    "decision": Decoder(answers.Decision),
    "rank": Decoder(answers.Rank),
    "certificate": Decoder(answers.Certificates),
    "event": Decoder(answers.Events),
    "schedule": Decoder(answers.Schedule),
    "error": Decoder(answers.Error),
    "cancelled": Decoder(answers.CancelReply),
    "count": Decoder(answers.Schedule),
    "state": Decoder(StateReply),
    "paused": Decoder(answers.ControlReply),
    "job": Decoder(answers.JobReply),
    "reply": Decoder(answers.ReportReply),
}
_decode_reply = Decoder(_Reply).decode


def decode_answer(line: Line) -> RecordedAnswer[Any]:
    """Raises ValueError unless a daemon could have written this message for this topic."""
    try:
        body = _DECODERS[_form(line.payload) if line.kind == "reply" else line.kind].decode(line.payload)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if body.v != answers.VERSION or body.resource != line.resource:
        raise ValueError("its v or its resource is wrong")
    if not (0 <= getattr(body, "seq", 0) < 2**62 and 0 <= getattr(body, "at", 0) < END_OF_TIME_US // SECOND):
        raise ValueError("its seq or its at is out of range")
    if (rules := getattr(body, "settings", None)) and not _is_in_range(rules):
        raise ValueError("its settings are out of range")
    return RecordedAnswer(line, body.request if line.kind == "event" else body.id, body)


def is_same_json(first: bytes, second: bytes) -> bool:
    """Recorders differ in spacing and key order, and the recordings of two may have been joined."""
    return first == second or decode(first) == decode(second)


def _form(payload: bytes) -> str:
    reply = _decode_reply(payload)
    if reply.job:
        return "job" if reply.job.state else "reply"
    return next((name for name in _Reply.__struct_fields__ if getattr(reply, name)), "reply")


def _is_in_range(rules: answers.Rules) -> bool:
    if calendar := rules.calendar:
        exceptions = sorted(calendar.closed + calendar.open) if calendar.open else calendar.closed
        week, closed = ([time for span in spans for time in span] for spans in (calendar.week, exceptions))
        changes = [since for since, _ in calendar.offsets]
        rising = all(
            times == sorted(times) for times in ([0, *week, 604_800], [0, *closed, 2**33], [*changes, 2**33])
        )
        if not (rising and week and week[0] < week[1] and changes[:1] == [0]):
            return False
    return (
        0 <= rules.overhead <= 86_400
        and 0 < rules.waiting_jobs < 2**31
        and 0 < rules.lanes <= MAX_LANES
        and 0 < rules.worker_timeout < 2**33
        and 0 <= (rules.confidence or 0) < 1
        and 1 <= rules.rules <= LATEST_RULES
    )
