"""The setting `machines`, from tables in a file or text such as `big,count=2,speed=2.5,has=80gb`."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from admitd.core.settings import FULL_SPEED, MAX_LANES, Machine
from admitd.protocol.wording import quoted

_Word = Annotated[str, Meta(min_length=1, max_length=256)]
_EXAMPLE = "big,count=2,speed=2.5,has=80gb"


class _Given(Struct, forbid_unknown_fields=True):
    name: _Word | int
    count: Annotated[int, Meta(ge=1, le=MAX_LANES)] = 1
    speed: Annotated[float, Meta(ge=0.01, le=1000)] = 1
    has: Annotated[list[_Word | int], Meta(max_length=64)] | _Word = []


def parse_machines(given: str | list[Any]) -> tuple[Machine, ...]:
    """One text may hold several, with `;` between them. Raises ValueError with the cure."""
    items = [part for part in given.split(";") if part.strip()] if isinstance(given, str) else given
    machines = tuple(map(_machine, items))
    names = [machine.name for machine in machines]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise ValueError(f"{quoted(twice)} is named twice; for several alike, give a count")
    if sum(machine.count for machine in machines) > MAX_LANES:
        raise ValueError(f"their counts may add up to at most {MAX_LANES}")
    return machines


def _machine(item: object) -> Machine:
    fields = _from_text(item) if isinstance(item, str) else item
    try:
        given = msgspec.convert(fields, _Given, strict=False)
    except msgspec.ValidationError as error:
        raise ValueError(
            f"{quoted(str(item))}: {error}; a machine has a name, and may have a count, "
            f"a speed from 0.01 to 1000 and what it has, as in {_EXAMPLE}"
        ) from None
    has = [given.has] if isinstance(given.has, str) else given.has
    return Machine(str(given.name), given.count, round(given.speed * FULL_SPEED), tuple(map(str, has)))


def _from_text(text: str) -> dict[str, Any]:
    name, *parts = (part.strip() for part in text.split(","))
    fields: dict[str, Any] = {"name": name.removeprefix("name=")}
    for part in parts:
        field, equals, value = (piece.strip() for piece in part.partition("="))
        if field == "has" or ("has" in fields and not equals):
            fields.setdefault("has", []).append(value if equals else field)
        else:
            fields[field] = value
    return fields
