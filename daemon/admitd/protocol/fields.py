"""How a row of `JobRequest` describes its field to the schema, the flags, the tables and the client."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import fields

# Under working hours, a day of `length` is one of work, and a day of `wait` is one on the calendar.
Holds = Literal["instant", "wait", "length", "number", "integer", "text", "words", "json"]

TIMES: tuple[Holds, ...] = ("instant", "wait", "length")
NUMBERS: tuple[Holds, ...] = (*TIMES, "number")  # Those that may have a fraction.


@dataclass(frozen=True)
class Field:
    """The last item of a field's annotation."""

    holds: Holds
    about: str
    as_wait: str = ""  # Each instant has a twin that counts from the decision. A job gives at most one.
    type: Any = None  # This and the default come from the struct.
    default: Any = None


def fields_of(struct: type[Struct]) -> dict[str, Field]:
    return {
        field.name: replace(field.type.__metadata__[-1], type=field.type, default=field.default)
        for field in fields(struct)
    }
