"""Comparing recorded messages with replayed ones, and showing where they differ."""

import json
from itertools import zip_longest
from typing import Any

from admitd.core.errors import AdmitdError
from admitd.engine.step import Message
from admitd.protocol.wording import counted

_SHOWN_CHARACTERS = 300
_ABSENT = object()


class DifferenceError(AdmitdError):
    """A replay did not give what was recorded."""


class Comparison:
    """What a check has seen so far."""

    def __init__(self) -> None:
        self.identical = 0
        self.reformatted = 0  # Equal as JSON. mosquitto_sub and jq write numbers and spaces their own way.
        self.not_compared = 0
        self.unanswered = 0

    def matches(self, recorded: Message, replayed: list[Message]) -> bool:
        """Whether the recorded message is among the replayed ones. It is counted if so."""
        if recorded in replayed:
            self.identical += 1
            return True
        value = _value(recorded[1])
        if any(kind == recorded[0] and not _difference(value, _value(other)) for kind, other in replayed):
            self.reformatted += 1
            return True
        return False

    def require(self, where: str, recorded: Message, replayed: list[Message]) -> None:
        if not self.matches(recorded, replayed):
            alike = [message for message in replayed if message[0] == recorded[0]]
            answers = [message for message in replayed if message[0] != "event"]
            raise difference(where, recorded, next(iter(alike or answers), None))

    def require_identical(self, where: str, recorded: list[Message], replayed: list[Message]) -> None:
        for old, new in zip_longest(recorded, replayed):
            if old != new:
                raise difference(where, old, new)
        self.identical += len(recorded)

    def verdict(self) -> str:
        if not self.identical + self.reformatted:
            raise DifferenceError("nothing was checked: there is no recorded answer to compare with")
        parts = [f"{counted(self.identical + self.reformatted, 'message')} reproduced"]
        parts[0] += (
            f", {self.reformatted:,} of them spelt differently" if self.reformatted else " byte for byte"
        )
        if self.not_compared:
            parts.append(f"{counted(self.not_compared, 'message')} could not be compared")
        if self.unanswered:
            parts.append(f"{counted(self.unanswered, 'request')} had no recorded answer")
        return "; ".join(parts)


def difference(where: str, recorded: Message | None, replayed: Message | None) -> DifferenceError:
    if recorded and replayed and recorded[0] == replayed[0]:
        found = _difference(_value(recorded[1]), _value(replayed[1]))
        if found and found[0]:
            path, old, new = found
            problem = f"the {recorded[0]} differs at {path.removeprefix('.')}"
            return _shown(where, problem, _as_json(old), _as_json(new))
    old, new = (
        f"{message[0]} {message[1].decode(errors='replace')}" if message else "nothing"
        for message in (recorded, replayed)
    )
    return _shown(where, "the messages differ", old, new)


def _shown(where: str, problem: str, *sides: str) -> DifferenceError:
    old, new = (
        side if len(side) <= _SHOWN_CHARACTERS else side[:_SHOWN_CHARACTERS] + "..." for side in sides
    )
    return DifferenceError(f"{where}: {problem}\n  recorded: {old}\n  replayed: {new}")


def _as_json(value: Any) -> str:
    return "nothing" if value is _ABSENT else json.dumps(value, ensure_ascii=False)


def _value(payload: bytes) -> Any:
    try:
        return json.loads(payload)
    except (ValueError, RecursionError):
        return payload.decode(errors="replace")


def _difference(old: Any, new: Any) -> tuple[str, Any, Any] | None:
    """The path to the first value that differs, and that value on each side."""
    if isinstance(old, dict) and isinstance(new, dict):
        inner = ((f".{key}", old.get(key, _ABSENT), new.get(key, _ABSENT)) for key in old | new)
    elif isinstance(old, list) and isinstance(new, list):
        inner = ((f"[{n}]", a, b) for n, (a, b) in enumerate(zip_longest(old, new, fillvalue=_ABSENT)))
    else:
        return None if old == new and isinstance(old, bool) == isinstance(new, bool) else ("", old, new)
    for step, a, b in inner:
        if found := _difference(a, b):
            return step + found[0], found[1], found[2]
    return None
