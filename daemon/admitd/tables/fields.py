"""The columns of a job's optional fields, each read by what its row of `JobRequest` says that it holds."""

import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import msgspec
from msgspec import Raw

from admitd.core.errors import InputError
from admitd.protocol.fields import Holds
from admitd.protocol.requests import JOB_FIELDS, OPTIONAL_JOB_FIELDS
from admitd.protocol.times import seconds
from admitd.protocol.wording import quoted
from admitd.tables.columns import flag
from admitd.tables.documents import encoded
from admitd.tables.grid import Hints, Notes, as_text
from admitd.tables.instants import Times, read_times
from admitd.tables.links import predecessors
from admitd.tables.priorities import priorities
from admitd.tables.table import Table, cell_text, is_blank

Reader = Callable[[Table, str], list[Any]]


def optional_columns(table: Table, hints: Hints, notes: Notes) -> dict[str, list[Any]]:
    """By field, as the protocol has them, with its default for a blank. Instants are not among them."""
    columns = {}
    for name in OPTIONAL_JOB_FIELDS:
        field = JOB_FIELDS[name]
        if name in table and field.holds != "instant":
            own = _OWN_READERS.get(name)
            values = own(table, hints, notes) if own else _READERS[field.holds](table, name)
            columns[name] = [field.default if value is None else value for value in values]
    return columns


def optional_instants(table: Table, hints: Hints, notes: Notes) -> dict[str, Times]:
    """By field. What they come to depends on the time from which the table counts."""
    instants = {}
    for name in OPTIONAL_JOB_FIELDS:
        if name in table and JOB_FIELDS[name].holds == "instant":
            instants[name] = times = read_times(table, name, hints, notes)
            for index, (kind, wait) in enumerate(
                zip(times.kinds, table.cells(JOB_FIELDS[name].as_wait), strict=True)
            ):
                if kind and wait != "":
                    raise table.given_twice(index, name)
    return instants


def _lengths(table: Table, name: str) -> list[float | None]:
    return [None if length is None else seconds(length) for length in table.lengths(name)]


def _numbers(table: Table, name: str) -> list[Any]:
    def parse(cell: object) -> float | None:
        if cell == "":
            return None
        if isinstance(cell, str):
            cell = "".join(c for c in cell if unicodedata.category(c) != "Sc").strip()
        number = table.numbers.plain(cell)
        if number is None or number < 0 or not math.isfinite(number):
            raise ValueError(
                f"{quoted(str(cell))} is not a number of 0 or more; {flag(name)} 0 ignores the column"
            )
        return float(number)

    simple = table.numbers.simple(table.cells(name))
    return list(map(float, simple)) if simple else table.each(name, parse)


def _integers(table: Table, name: str) -> list[Any]:
    def parse(cell: object) -> Any:
        if not (text := as_text(cell)):
            return None
        if not (found := re.fullmatch(r"([+-]?\d{1,18})(?:[.,]0{1,2})?", text)):
            raise ValueError(f"{quoted(text)} is not a whole number")
        try:
            return msgspec.convert(int(found[1]), JOB_FIELDS[name].type)
        except msgspec.ValidationError as error:
            raise ValueError(f"{found[1]} is out of range; {str(error).lower()}") from None

    return table.each(name, parse)


def _words(table: Table, name: str) -> list[Any]:
    """A list in JSON, and elsewhere such as `gpu, 80gb`. A word may have blanks within it."""

    def parse(cell: object) -> list[str] | None:
        items = map(cell_text, cell) if isinstance(cell, list) else re.split(r"[,;\n]", cell_text(cell))
        return [word for item in items if not is_blank(word := item.strip())] or None

    return table.each(name, parse)


def _time_limits(table: Table, _hints: Hints, _notes: Notes) -> list[Any]:
    limits = _lengths(table, "time_limit")
    if 0 in limits:
        place = table.place(limits.index(0), "time_limit")
        raise InputError(f"{place}: no job can keep to 0; leave it empty for no limit")
    return limits


_READERS: dict[Holds, Reader] = {
    "wait": _lengths,
    "length": _lengths,
    "number": _numbers,
    "integer": _integers,
    "text": lambda table, name: [text or None for text in table.texts(name)],
    "words": _words,
    "json": lambda table, name: [None if cell == "" else Raw(encoded(cell)) for cell in table.cells(name)],
}
# For the fields of which there is more to say than their type does.
_OWN_READERS: dict[str, Callable[[Table, Hints, Notes], list[Any]]] = {
    "after": lambda table, _hints, _notes: predecessors(table),
    "priority": priorities,
    "time_limit": _time_limits,
}
