"""Recordings: JSON Lines of what passed over a bus, in our own form or in mosquitto_sub's."""

import binascii
import io
import json
import re
import sys
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Raw, Struct

from admitd.core.errors import InputError
from admitd.protocol.times import parse_instant, seconds
from admitd.protocol.topics import DAEMONS, OUTGOING_KINDS, REQUEST_KINDS

LONGEST_LINE = 2**29  # Characters: twice the largest MQTT message.
_KINDS = frozenset(REQUEST_KINDS + OUTGOING_KINDS)
_FORM = '{"topic": "admitd/R/submit", "at": 12.5, "payload": {...}}'
_MOSQUITTO_OFFSET = re.compile(r"Z?([+-]\d\d):?(\d\d)$")
_DATA_LEVEL = 3  # The request, its jobs, a job, its data.
_SPARE_NESTING = 300


class Line(Struct, frozen=True, gc=False):
    """A request, or a resource's message. Only a request or a cleared schedule can be empty."""

    number: int
    base: str  # The topic without its last level.
    resource: str
    kind: str
    at: int | None  # When it arrived, in microseconds.
    payload: bytes
    retained: bool = False  # It is older than the recording.
    segment: int | None = None  # The same for two lines only if the recorder missed nothing between them.


class _Fields(Struct, gc=False):
    topic: str
    payload: Raw = Raw()
    payload_base64: str | None = None
    at: float | str | None = None
    tst: float | str | None = None
    retain: bool | int = False
    n: int | None = None


_decode_fields = msgspec.json.Decoder(_Fields).decode
_decode_object = msgspec.json.Decoder(dict[str, Raw]).decode


def read(path: str | Path) -> Iterator[Line]:
    """Stream a file, or standard input for `-`. Daemons' statuses and foreign topics are left out.

    A payload is as it was sent, which need not be JSON. A bad line raises InputError when it is reached.
    """
    number, segment, last = 0, 0, None
    try:
        with _opened(path) as text:
            while content := text.readline(LONGEST_LINE):
                number += 1
                if fields := _fields(content):
                    segment += last is None or fields.n != last + 1
                    last = fields.n
                    if line := _line(number, fields, None if last is None else segment):
                        yield line
    except OSError as error:
        raise InputError(f"cannot read {name_of(path)}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{name_of(path)}: line {number}: {error}") from None


def name_of(path: str | Path) -> str:
    return "standard input" if path == "-" else str(path)


def render(topic: str, at: int | None, payload: bytes, retained: bool = False, n: int | None = None) -> bytes:
    """One line. A JSON object stays an object; any other payload is kept as text, or else in base64."""
    try:
        text = payload.decode()
    except UnicodeError:
        content = b'"payload_base64":"%s"' % binascii.b2a_base64(payload, newline=False)
    else:
        content = b'"payload":' + (_as_object(payload) or msgspec.json.encode(text))
    return b'{"topic":%s%s%s%s,%s}\n' % (
        msgspec.json.encode(topic),
        b"" if at is None else b',"at":' + msgspec.json.encode(seconds(at)),
        b"" if n is None else b',"n":%d' % n,
        b',"retain":true' if retained else b"",
        content,
    )


@contextmanager
def _opened(path: str | Path) -> Iterator[io.TextIOWrapper]:
    with ExitStack() as opened:
        stream: Any = sys.stdin.buffer if path == "-" else opened.enter_context(Path(path).open("rb"))
        if not hasattr(stream, "peek"):
            stream = io.BufferedReader(stream)
        first = stream.peek(2)[:2]
        # mosquitto_sub copies a payload's bytes whatever they are, so UTF-8 must let any through.
        encoding, errors = "utf-8", "surrogateescape"
        if first == BOM_UTF16_LE or first[1:] == b"\0":
            encoding, errors = "utf-16-le", "replace"
        elif first == BOM_UTF16_BE or first[:1] == b"\0":
            encoding, errors = "utf-16-be", "replace"
        text = io.TextIOWrapper(stream, encoding, errors)
        opened.callback(text.detach)
        yield text


def _fields(content: str) -> _Fields | None:
    if len(content) == LONGEST_LINE:
        raise ValueError("it is longer than any message; give one JSON object on each line")
    # Files that were joined have byte-order marks in the middle, and DOS tools end with Ctrl-Z.
    trimmed = content.lstrip("\ufeff").strip().removesuffix("\x1a")
    if not trimmed:
        return None
    try:
        fields = _decode_fields(trimmed.encode(errors="surrogateescape"))
        if fields.tst is None and not trimmed.isascii():
            trimmed.encode()  # Only mosquitto_sub has cause to write other bytes.
    except msgspec.ValidationError as error:
        raise ValueError(f"{error}; a line looks like {_FORM}") from None
    except msgspec.DecodeError as error:
        if "truncated" in str(error) and not content.endswith("\n"):
            raise ValueError("it is cut short, as when a recorder is killed; delete it") from None
        raise ValueError(f"{error}; give one JSON object on each line, like {_FORM}") from None
    except UnicodeError:
        raise ValueError("it is not UTF-8; save the file as UTF-8") from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    return fields


def _line(number: int, fields: _Fields, segment: int | None) -> Line | None:
    base, _, kind = fields.topic.rpartition("/")
    resource = base.rpartition("/")[2]
    if kind == fields.topic or resource == DAEMONS or kind not in _KINDS:
        return None
    payload = _payload(fields)
    if not payload and kind not in (*REQUEST_KINDS, "schedule"):
        return None  # Somebody cleared a retained message.
    return Line(number, base, resource, kind, _arrival(fields), payload, bool(fields.retain), segment)


def _payload(fields: _Fields) -> bytes:
    if fields.payload_base64 is not None:
        try:
            return binascii.a2b_base64(fields.payload_base64, strict_mode=True)
        except ValueError:
            raise ValueError("payload_base64: it is not base64") from None
    raw = bytes(fields.payload)
    if not raw:
        raise ValueError(f"payload is missing; a line looks like {_FORM}")
    if raw.startswith(b'"'):
        text: str = json.loads(raw.decode(errors="surrogateescape"), strict=False)
        return text.encode(errors="surrogateescape")
    return b"" if raw == b"null" else raw


def _arrival(fields: _Fields) -> int | None:
    field, given = ("tst", fields.tst) if fields.at is None else ("at", fields.at)
    if given is None:
        return None
    if isinstance(given, str):
        given = _MOSQUITTO_OFFSET.sub(r"\1:\2", given)
    try:
        return parse_instant(given, wall_clock=False)
    except ValueError as error:
        raise ValueError(f"{field}: {error}") from None


def _as_object(payload: bytes) -> bytes | None:
    payload = payload.removeprefix(BOM_UTF8)
    try:
        _decode_object(payload)
        if payload.count(b"[") + payload.count(b"{") > _SPARE_NESTING:
            # Whoever reads the line may be deeper in the call stack than we are.
            msgspec.json.decode(b"[" * _SPARE_NESTING + payload + b"]" * _SPARE_NESTING, type=Raw)
    except (msgspec.DecodeError, RecursionError):
        return None
    return on_one_line(payload)


def on_one_line(value: bytes, level: int = 0) -> bytes:
    """JSON without its line breaks. Each job's `data` is left spelt as a worker would get it."""
    value = value.strip()
    if b"\n" not in value and b"\r" not in value:
        return value
    if level == _DATA_LEVEL:
        return msgspec.json.format(value, indent=-1)
    if value.startswith(b"["):
        items = msgspec.json.decode(value, type=list[Raw])
        return msgspec.json.encode([Raw(on_one_line(bytes(item), level + 1)) for item in items])
    members = _decode_object(value).items()
    return msgspec.json.encode({key: Raw(on_one_line(bytes(item), level + 1)) for key, item in members})
