"""Incoming messages: their types, and decoding within limits."""

import json
import re
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Sequence
from itertools import accumulate
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Raw, Struct

from admitd.core.settings import Mode
from admitd.protocol.errors import RefusalError
from admitd.protocol.fields import Field, fields_of
from admitd.protocol.wording import quoted

Id = Annotated[str | int, Meta(description="Text or an integer. It comes back as text.")]
Duration = Annotated[float | str, Meta(description="Seconds, or text such as 90s, 1h30m or PT1M30S.")]
Instant = Annotated[float | str, Meta(description="Seconds on the clock, or RFC 3339 text with an offset.")]
Lead = Annotated[float | str, Meta(description="A duration. A negative one has expired.")]
Count = Annotated[int, Meta(ge=0, le=2**53)]

MAX_PAGE = 10_000
DETAIL_CHARACTERS = 500  # A report's `detail` is cut to this.


class Limits(Struct, forbid_unknown_fields=True, frozen=True):
    """The upper bounds keep every sum within 64 bits and every answer within MQTT's 256 MiB."""

    message_bytes: Annotated[int, Meta(ge=1, le=128 * 2**20)] = 32 * 2**20
    batch_jobs: Annotated[int, Meta(ge=1, le=1_000_000)] = 100_000
    data_bytes: Annotated[int, Meta(ge=0)] = 64 * 2**10
    data_depth: Annotated[int, Meta(ge=1, le=200)] = 32
    id_characters: Annotated[int, Meta(ge=1, le=512)] = 256
    waiting_jobs: Annotated[int, Meta(ge=1, le=20_000_000)] = 2_000_000
    resources: Annotated[int, Meta(ge=1)] = 10_000


WIDEST_LIMITS = Limits(128 * 2**20, 1_000_000, 128 * 2**20, 200, 512, 20_000_000, 2**31)


class JobRequest(Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A job. It has one of `deadline` and `due_in`, unless a job of its batch comes after it."""

    # This is the one table of a job's fields. The schema, the flags, the tables and the client follow it.
    id: Annotated[Id, Field("text", "The job's name.")]
    duration: Annotated[Duration, Field("length", "How long the job takes.")]
    deadline: Annotated[Instant | None, Field("instant", "When the job is due.", as_wait="due_in")] = None
    due_in: Annotated[Lead | None, Field("wait", "How soon the job is due.")] = None
    value: Annotated[float, Meta(ge=0), Field("number", "What the job is worth.")] = 1.0
    data: Annotated[Raw, Field("json", "Any JSON. It is handed to the worker.")] = Raw()
    priority: Annotated[
        int, Meta(ge=-(2**31), le=2**31), Field("integer", "Higher priorities are given room first.")
    ] = 0
    kind: Annotated[Id | None, Field("text", "Jobs of one kind are taken to err alike.")] = None
    time_limit: Annotated[
        Duration | None, Field("length", "How long the job may run before it is stopped.")
    ] = None
    retries: Annotated[
        int,
        Meta(ge=0, le=1000),
        Field("integer", "How often a job that fails may wait again, if it still fits."),
    ] = 0
    not_before: Annotated[
        Instant | None, Field("instant", "When the job may start, at the soonest.", as_wait="start_in")
    ] = None
    start_in: Annotated[Lead | None, Field("wait", "How soon the job may start.")] = None
    after: Annotated[
        list[Id] | None, Field("words", "The jobs that must have finished before it starts.")
    ] = None
    needs: Annotated[
        list[Id] | None, Field("words", "What a machine must have, or be called, to run it.")
    ] = None
    tenant: Annotated[Id | None, Field("text", "Whose share of the resource the job uses.")] = None


JOB_FIELDS = fields_of(JobRequest)
OPTIONAL_JOB_FIELDS = [name for name in JOB_FIELDS if name not in ("id", "duration", "deadline", "due_in")]


class Submit(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """A batch of jobs to decide together."""

    id: Id
    jobs: list[JobRequest]
    at: Instant | None = None
    dry_run: bool = False
    max_accept: Count | None = None
    mode: Mode = "whole"
    replace: bool = False


class Cancel(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """Gives up waiting jobs and, with `running`, running ones."""

    id: Id
    jobs: list[Id]
    at: Instant | None = None
    running: bool = False


class Report(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """A worker ends its job, asks for the next, renews its hold, or leaves. Or a person records work."""

    id: Id
    next: bool = False
    finished: Id | None = None
    failed: Id | None = None
    at: Instant | None = None
    worker: Id | None = None
    alive: bool = False
    returned: Id | None = None
    detail: str | None = None
    leave: bool = False
    result: Raw = Raw()
    machine: str | None = None
    started: Id | None = None
    job: Id | None = None
    remaining: Duration | None = None
    dry_run: bool = False

    def kept_result(self) -> bytes | None:
        result = bytes(self.result)
        return None if result in (b"", b"null") else on_one_line(result)


class Control(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """Pauses or resumes a resource, overrides its settings, or closes or opens dates and intervals."""

    id: Id
    pause: bool | None = None
    until: Instant | None = None
    at: Instant | None = None
    set: dict[str, Any] | None = None
    unset: list[str] | None = None
    close: str | list[str] | None = None
    open: str | list[str] | None = None
    dry_run: bool = False

    @property
    def revises(self) -> bool:
        """Whether it is about settings."""
        return any(field is not None for field in (self.set, self.unset, self.close, self.open))

    @property
    def only_asks(self) -> bool:
        """Whether it names no setting, date or interval, as with an empty `set`."""
        return not (self.set or self.unset) and self.close is None and self.open is None


class Query(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """Reads a page of the schedule, looks up one job, or reads a page of the whole state."""

    id: Id
    offset: Count = 0
    limit: Annotated[int, Meta(ge=0, le=MAX_PAGE)] = 1000
    job: Id | None = None
    state: Count | None = None
    seq: Count | None = None  # Of the state's first page, in a query for a later one.


Request = Submit | Cancel | Report | Query | Control
REQUEST_TYPES: dict[str, type[Request]] = {
    "submit": Submit,
    "cancel": Cancel,
    "report": Report,
    "query": Query,
    "control": Control,
}


class _OnlyId(Struct):
    id: Id


class _OnlyPause(Struct):
    pause: bool


_DECODERS = {kind: msgspec.json.Decoder(request_type) for kind, request_type in REQUEST_TYPES.items()}
_OLD_FIELDS: dict[type[Struct], int] = {JobRequest: 9, Report: 10, Control: 4}  # How many release 0.2.0 had.
_NEW_FIELDS = {part: msgspec.structs.fields(part)[old:] for part, old in _OLD_FIELDS.items()}
_NULL = Raw(b"null")
_OPTIONAL_FIELDS: dict[type[Struct], set[str]] = {
    request_type: {field.name for field in msgspec.structs.fields(request_type) if not field.required}
    for request_type in (JobRequest, *REQUEST_TYPES.values())
}
_LEADING_ID = re.compile(rb'\s*\{\s*"id"\s*:\s*("(?:[^"\\]|\\.)*"|-?\d+(?=\s*[,}]))')
_JSON_STRING = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*"')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def decode(kind: str, payload: bytes, limits: Limits, new_fields: bool = True) -> Request:
    """Check a request's shape and size. Its times are checked when the clock is known."""
    if len(payload) > limits.message_bytes:
        raise RefusalError(
            "too_large",
            f"the message has {len(payload)} bytes; send at most {limits.message_bytes} at a time",
        )
    try:
        request = _decoded(kind, payload)
        if not new_fields and isinstance(request, Control) and not request.revises:
            msgspec.json.decode(_utf8(payload), type=_OnlyPause)  # It was required.
    except msgspec.ValidationError as error:
        raise RefusalError("bad_request", _explained(str(error), kind, new_fields)) from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise RefusalError("bad_json", f"{error}; send one JSON object in UTF-8") from None
    except RecursionError:
        raise RefusalError("too_large", f"data: nest it at most {limits.data_depth} deep") from None
    checked_id(request.id, "id", limits)
    if isinstance(request, Submit | Cancel) and len(request.jobs) > limits.batch_jobs:
        raise RefusalError(
            "too_large", f"jobs: there are {len(request.jobs)}; send at most {limits.batch_jobs} at a time"
        )
    if not new_fields:
        require_old_fields(request)
    return request


def require_old_fields(request: Request) -> None:
    parts: Sequence[Struct] = request.jobs if isinstance(request, Submit) else [request]
    for part in parts:
        for field in _NEW_FIELDS.get(type(part), ()):
            if getattr(part, field.name) != field.default:
                raise RefusalError(
                    "bad_request", f"{field.name}: it needs rules 2, and this resource has rules 1"
                )


def checked_id(given: str | int, field: str, limits: Limits) -> str:
    text = str(given)
    if not text:
        raise RefusalError("bad_request", f"{field}: it is empty; give text or an integer")
    if len(text) > limits.id_characters:
        raise RefusalError(
            "too_large", f"{field}: it has {len(text)} characters; use at most {limits.id_characters}"
        )
    return text


def checked_data(given: Raw, field: str, limits: Limits) -> bytes:
    """A job's `data` on one line, its numbers spelt as the sender spelt them."""
    data = bytes(given)
    if len(data) > limits.data_bytes:
        raise RefusalError(
            "too_large",
            f"{field}: it has {len(data)} bytes; send at most {limits.data_bytes}, or a reference",
        )
    if data.count(b"[") + data.count(b"{") > limits.data_depth:
        brackets = _JSON_STRING.sub(b"", data).translate(None, _NOT_BRACKETS)
        if max(accumulate((1 if byte in b"[{" else -1 for byte in brackets), initial=0)) > limits.data_depth:
            raise RefusalError("too_large", f"{field}: nest it at most {limits.data_depth} deep")
    try:
        data.decode()
    except UnicodeError:
        raise RefusalError("bad_json", f"{field}: it is not UTF-8; send UTF-8") from None
    return on_one_line(data)


def on_one_line(data: bytes) -> bytes:
    return msgspec.json.format(data, indent=-1) if b"\n" in data or b"\r" in data else data


def salvage_id(payload: bytes, limits: Limits) -> str | None:
    """The id of a request that may be wrong in any other way."""
    try:
        given = msgspec.json.decode(_utf8(payload), type=_OnlyId).id
    except (msgspec.DecodeError, ValueError, RecursionError):
        leading = _LEADING_ID.match(payload[:4096])
        try:
            given = msgspec.json.decode(leading[1]) if leading else ""
        except (msgspec.DecodeError, ValueError):
            return None
    text = str(given)
    return text if 0 < len(text) <= limits.id_characters else None


def same_content(kind: str, first: bytes, second: bytes) -> bool:
    """Whether two valid requests differ at most in spacing, key order and the spelling of values."""
    try:
        return first == second or _content(kind, first) == _content(kind, second)
    except (ValueError, RecursionError):  # The first one's data could be read, so this is other data.
        return False


def _decoded(kind: str, payload: bytes) -> Request:
    text = _utf8(payload)
    try:
        request: Request = _DECODERS[kind].decode(text)
    except msgspec.ValidationError as error:
        if "got `null` - at" not in str(error):
            raise
        request = _DECODERS[kind].decode(_without_nulls(text, REQUEST_TYPES[kind]))
    return request


def _without_nulls(text: bytes | Raw, request_type: type[Struct]) -> bytes:
    """Templates write null for an optional field that has no value. Whatever else is wrong stays wrong."""
    optional = _OPTIONAL_FIELDS[request_type]
    try:
        given = msgspec.json.decode(text, type=dict[str, Raw])
        if request_type is Submit and "jobs" in given:
            jobs = msgspec.json.decode(given["jobs"], type=list[Raw])
            given["jobs"] = Raw(b"[%s]" % b",".join(_without_nulls(job, JobRequest) for job in jobs))
    except msgspec.ValidationError:
        return bytes(text)
    return msgspec.json.encode(
        {field: value for field, value in given.items() if value != _NULL or field not in optional}
    )


def _content(kind: str, payload: bytes) -> Any:
    request = _decoded(kind, payload)
    request.id = str(request.id)
    if isinstance(request, Report):
        result, request.result = _value_of(request.result), Raw()
        return request, result
    if not isinstance(request, Submit):
        return request
    data = [_value_of(job.data) for job in request.jobs]
    for job in request.jobs:
        job.id, job.data = str(job.id), Raw()
    return request, data


def _value_of(given: Raw) -> Any:
    return json.loads(bytes(given) or b"null", parse_int=_number, parse_float=_number)


def _number(text: str) -> tuple[float, str]:
    # In a tuple, 1 does not equal true. A double cannot tell long integers apart, so they keep their digits.
    return float(text), text if len(text) > 15 and text.lstrip("-").isdigit() else ""


def _utf8(payload: bytes) -> bytes:
    if payload.startswith((BOM_UTF16_LE, BOM_UTF16_BE)):
        return payload.decode("utf-16").encode()
    return payload.removeprefix(BOM_UTF8)


def _explained(problem: str, kind: str, new_fields: bool) -> str:
    """Put the field first in one of msgspec's messages, and add the cure."""
    problem, _, path = problem.rpartition(" - at `$.") if " - at `$." in problem else (problem, "", "")
    field = path.removesuffix("`") or "the request"
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        part = JobRequest if path else REQUEST_TYPES[kind]
        known = part.__struct_fields__[: None if new_fields else _OLD_FIELDS.get(part)]
        return f"{field}: unknown field {quoted(unknown[1])}; the fields are {', '.join(known)}"
    if missing := re.fullmatch(r"Object missing required field `(.*)`", problem):
        return f"{field}: {missing[1]} is missing; add it"
    if field == "mode":
        return "mode: give whole, all_or_none or partial"
    return f"{field}: {problem[0].lower()}{problem[1:200]}"
