"""JSON and JSON Lines: a batch as the protocol has it, or a table in one of its usual layouts."""

import json
import re
from collections import Counter
from collections.abc import Callable
from decimal import Decimal
from itertools import chain, count
from typing import Any, cast

import msgspec

from admitd.core.errors import InputError
from admitd.protocol import requests
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import WIDEST_LIMITS, Submit
from admitd.protocol.wording import quoted
from admitd.tables.grid import Grid, Notes, listed, too_large

_BETWEEN = re.compile(r"(?:[\s\ufeff\x1e]|(?://|#)[^\n]*)*+")  # Comments may come around values, not within.
_START = re.compile(_BETWEEN.pattern + r'(\{|\[\s*[\[{\]"])')
_BATCH_FIELDS = set(Submit.__struct_fields__) - {"jobs"}
_MOST_KEYS = 1000
_MOST_ITEMS = WIDEST_LIMITS.batch_jobs + 1  # Rows may have a header.
_ENCODER = msgspec.json.Encoder(decimal_format="number")


def is_json(text: str) -> bool:
    return _START.match(text) is not None


def read_json(text: str, notes: Notes) -> Grid | Submit:
    values = _values(text)
    if len(values) > 1:
        return _grid(values, "line")
    document = values[0][1]
    if isinstance(document, dict):
        if isinstance(document.get("jobs"), list) and _BATCH_FIELDS & document.keys():
            return _batch(document)
        document = _records(document, notes)
    return _grid(list(enumerate(document, 1)), "item")


def encoded(value: object) -> bytes:
    """JSON again, with its numbers as exact as they were written."""
    try:
        return _ENCODER.encode(value)
    except (UnicodeError, RecursionError):
        raise InputError("it holds half of a surrogate pair, or is nested too deeply") from None


def _values(text: str) -> list[tuple[int, Any]]:
    """Each top-level value, with the line on which it starts."""
    decoder = json.JSONDecoder(parse_float=Decimal, parse_constant=str, object_pairs_hook=_object)
    values: list[tuple[int, Any]] = []
    position, line, counted = 0, 1, 0
    first = _bounded(decoder) if text.count(",") >= _MOST_ITEMS else decoder
    try:
        while (gap := _BETWEEN.match(text, position)) and gap.end() < len(text):
            line, counted = line + text.count("\n", counted, gap.end()), gap.end()
            value, position = (decoder if values else first).raw_decode(text, gap.end())
            values.append((line, value))
            if len(values) > _MOST_ITEMS:
                raise too_large(f"{WIDEST_LIMITS.batch_jobs:,} jobs")
    except json.JSONDecodeError as error:
        last_comma = text.startswith(("]", "}"), error.pos) and text[: error.pos].rstrip().endswith(",")
        cause = "remove the comma after the last item" if last_comma else error.msg
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON: {cause}") from None
    except (ValueError, ArithmeticError, RecursionError):
        raise InputError(
            f"from line {line}: the JSON is nested too deeply, or has too long a number"
        ) from None
    return values


def _bounded(plain: Any) -> json.JSONDecoder:
    """A decoder that counts the items of the outer lists and objects as it reads. `plain` reads the rest."""

    def scanner(depth: int) -> Callable[[str, int], Any]:
        items = count(1)

        def scan(text: str, position: int) -> Any:
            if next(items) > _MOST_ITEMS:
                raise too_large(f"{WIDEST_LIMITS.batch_jobs:,} jobs")
            if depth == 0 and text.startswith("{", position):
                return plain.parse_object((text, position + 1), True, scanner(1), None, _object)
            if depth < 2 and text.startswith("[", position):
                return plain.parse_array((text, position + 1), scanner(2))
            return plain.scan_once(text, position)

        return scan

    decoder: Any = json.JSONDecoder()
    decoder.scan_once = scanner(0)
    return cast(json.JSONDecoder, decoder)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"the key {quoted(key)} comes twice in one object; keep one")
    return members


def _batch(document: dict[str, Any]) -> Submit:
    try:
        batch = requests.decode("submit", encoded({"id": "batch"} | document), WIDEST_LIMITS)
    except RefusalError as refusal:
        fields = listed(map(quoted, sorted(_BATCH_FIELDS & document.keys())))
        raise InputError(
            f"{refusal}. With {fields} beside 'jobs' it is a strict batch, held to the protocol's rules; "
            "without, it is read as a table"
        ) from None
    assert isinstance(batch, Submit)
    batch.id = document.get("id", "")
    return batch


def _records(document: dict[str, Any], notes: Notes) -> list[Any]:
    """The rows within an object."""
    members = list(document.values())
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return [document["columns"], *document["data"]]
    tables = [key for key, member in document.items() if _is_table(member)]
    tables = [key for key in tables if key.casefold() == "jobs"] or tables
    if len(tables) == 1 and not {"duration", "data"} <= document.keys():
        if others := [quoted(key) for key in document if key != tables[0]]:
            notes.add(f"read the list {quoted(tables[0])}; not used: {listed(others)}")
        return list(document[tables[0]])
    if len(tables) > 1:
        raise InputError(f"the jobs could be any of {listed(map(quoted, tables))}; name their list 'jobs'")
    if members and all(isinstance(member, list) for member in members):
        if len(set(map(len, members))) > 1:
            raise InputError(f"the lists {listed(map(quoted, document))} differ in length")
        return [list(document), *map(list, zip(*members, strict=True))]
    if members and all(isinstance(member, dict) for member in members):
        return [{"id": key} | member for key, member in document.items()]
    return [document]


def _is_table(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict | list) for item in value)


def _grid(records: list[tuple[int, Any]], noun: str) -> Grid:
    if records and all(isinstance(record, list) for _, record in records):
        return Grid(((number, list(map(_cell, record))) for number, record in records), "json", noun)
    for number, record in records:
        if not isinstance(record, dict):
            raise InputError(f'{noun} {number} is not an object such as {{"duration": 4, "deadline": 9}}')
    keys = list(dict.fromkeys(key for _, record in records for key in record))
    if len(keys) > _MOST_KEYS:
        raise InputError(f"the jobs have {len(keys):,} different keys; move the extra ones under 'data'")
    rows = (
        (number, [_data(record) if key == "data" else _cell(record.get(key)) for key in keys])
        for number, record in records
    )
    return Grid(chain([(0, keys or ["duration", "deadline"])], rows), "json", noun)


def _cell(value: object) -> object:
    return "" if value is None else value


def _data(record: dict[str, Any]) -> object:
    return msgspec.Raw(encoded(record["data"])) if "data" in record else ""
