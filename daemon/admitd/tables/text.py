"""Text files: their encoding, and the character between their cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from admitd.core.errors import InputError
from admitd.tables.columns import find_header
from admitd.tables.grid import HEADER_WITHIN, Grid, Hints, Notes, Row, trimmed

_MARKS = [  # UTF-32's little-endian mark begins with UTF-16's.
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
]
_GAP, _SPACE = "  ", " "
_DELIMITERS = ["\t", ";", "|", ",", _GAP, _SPACE]  # In a tie, the one less likely to be within a cell.
_RULE = re.compile(r"[-=:+| ]*[-=]{3}[-=:+| ]*")  # Under the header of a table typed as text.
_FENCE = re.compile(r"\A\s*```\w*(?=\n)|(?<=\n)```\s*\Z")  # Around text that was copied from Markdown.
_LONGEST_CELL = 2**24


def decode(content: bytes, encoding: str | None, notes: Notes) -> str:
    marked = next((name for marks, name in _MARKS if content.startswith(marks)), None)
    encoding = marked or encoding or _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"--encoding: {encoding!r} is not known; give one such as cp1250 or utf-16"
        ) from None
    except UnicodeDecodeError as error:
        text = _decode_legacy(content, error, encoding, notes)
    text = re.sub(r'(?<!\0)\0+(?=[\s,;|"]|\Z)', "", text)  # Fixed-width exports pad their cells with these.
    if "\0" in text:
        raise InputError("it is not text or a workbook; save it as CSV or xlsx, or name its --encoding")
    text = re.sub(r"\r?\r\n", "\n", text.lstrip("\ufeff").rstrip("\x1a")).replace("\r", "\n")
    return _FENCE.sub("", text)


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 with no mark shows in the zero bytes of its ASCII characters."""
    even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
    if abs(even - odd) * 8 <= len(content[:4096]):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _decode_legacy(content: bytes, error: UnicodeDecodeError, encoding: str | None, notes: Notes) -> str:
    line = content.count(b"\n", 0, error.start) + 1
    if encoding is None and content[: error.start].isascii():
        with suppress(UnicodeDecodeError):
            text = content.decode("cp1252")
            notes.add(f"line {line} is not UTF-8, so the file is read as Windows-1252 (--encoding)")
            return text
    raise InputError(
        f"line {line} is not valid {encoding or 'UTF-8'}; save it as UTF-8, or name its --encoding"
    )


def split(text: str, hints: Hints) -> Grid:
    """Split at whichever delimiter gives the best header."""
    csv.field_size_limit(_LONGEST_CELL)
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    if declared and declared[1] in _DELIMITERS:
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _merit(text, candidate, hints))
    try:
        rows = list(_rows(text, delimiter, strict=True))
    except InputError:
        padded_quote = rf'(?<=[^"{delimiter}])" +(?=[{delimiter}\n]|\Z)'
        rows = list(_rows(re.sub(padded_quote, '"', text), delimiter, strict=True))
    return Grid(rows, delimiter=delimiter)


def _merit(text: str, delimiter: str, hints: Hints) -> tuple[int, int]:
    try:
        rows = list(islice(_rows(text, delimiter, strict=False), HEADER_WITHIN))
    except InputError:
        return -1, 0
    header, score = find_header(rows, hints)
    widths = [len(row.cells) for row in rows[header:]]
    # Spaces also come within names, so they separate columns only if every row then has as many.
    if not widths or (delimiter in (_GAP, _SPACE) and len(set(widths)) > 1):
        return -1, 0
    return (score, widths.count(widths[0])) if widths[0] > 1 else (0, 0)


def _rows(text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    lines: Iterator[str] = io.StringIO(text)
    if delimiter == _GAP:
        lines, delimiter = (re.sub(" {2,}", "\t", line.strip()) for line in lines), "\t"
    elif delimiter == _SPACE:
        lines = (line.strip().replace("\t", " ") for line in lines)
    number = 0
    try:
        for number, raw in enumerate(
            csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict), 1
        ):
            cells = [trimmed(cell) for cell in raw]
            if any(cells) and not _RULE.fullmatch("".join(cells)[:500]):
                yield Row(number, cells)
    except csv.Error:
        raise InputError(
            f'row {number + 1}: a quotation mark is not closed; within a quoted cell, write it twice ("")'
        ) from None
