"""Text files: their encoding, and the character between their cells."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, count, islice

from admitd.core.errors import InputError
from admitd.tables.columns import Form
from admitd.tables.grid import HEADER_WITHIN, LONGEST_ROW, MOST_ROWS, Grid, Hints, Notes, Row, too_large
from admitd.tables.header import COMPLETE, find_header, upright

_MARKS = [  # UTF-32's little-endian mark begins with UTF-16's.
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
]
_GAP, _SPACE = "  ", " "
_DELIMITERS = ["\t", ";", "|", ",", _GAP, _SPACE]  # In a tie, the one less likely to be within a cell.
_FENCE = re.compile(r"\A\s*```\w*(?=\n)|(?<=\n)```\s*\Z")  # Around text that was copied from Markdown.
_SAMPLED_LINES = 10_000
_BLOCK_CHARACTERS = 2**16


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
    if "\0" in text:  # Fixed-width exports pad their cells with these.
        text = re.sub(r'(?<!\0)\0+(?=[\s,;|"]|\Z)', "", text)
    if "\0" in text:
        raise InputError("it is not text or a workbook; save it as CSV or xlsx, or name its --encoding")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    for line_end in ("\r\r\n", "\r\n", "\r") if "\r" in text else ():
        text = text.replace(line_end, "\n")
    return _FENCE.sub("", text) if "```" in text else text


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
            notes.warn(f"line {line} is not UTF-8, so the file is read as Windows-1252 (--encoding)")
            return text
    raise InputError(
        f"line {line} is not valid {encoding or 'UTF-8'}; save it as UTF-8, or name its --encoding"
    )


def split(text: str, form: Form, hints: Hints) -> Grid:
    """Split at the delimiter under which the rows agree."""
    csv.field_size_limit(LONGEST_ROW)
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    if declared and declared[1] in _DELIMITERS:
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _merit(text, candidate, form, hints))
    padded_quote = re.compile(rf'"(?<=[^"{delimiter}]") +(?=[{delimiter}\n]|\Z)')
    if '" ' in text and padded_quote.search(text):
        try:
            deque(islice(_rows(text, delimiter, strict=True), MOST_ROWS), maxlen=0)
        except InputError:
            text = padded_quote.sub('"', text)
    return Grid(_rows(text, delimiter, strict=True), "text", delimiter=delimiter)


def _merit(text: str, delimiter: str, form: Form, hints: Hints) -> tuple[bool, int, int]:
    """Whether its header is beyond doubt, how many rows from there on agree, and the header's score."""
    if delimiter not in text:
        return False, -1, 0
    try:
        first = islice(_rows(text, delimiter, strict=False), _SAMPLED_LINES)
        rows = upright(Grid(first, "text"), form, hints, Notes()).head[:HEADER_WITHIN]
    except InputError:
        return False, 1, 0  # Unless another delimiter does better, the reading will say what is wrong.
    header, score = find_header(rows, form, hints)
    widths = [len(cells) for _, cells in rows[header:]]
    # Spaces also come within names, and any of their words may look like a title.
    is_blank = delimiter in (_GAP, _SPACE)
    if not widths or (is_blank and len(set(widths)) > 1):
        return False, -1, 0
    if widths[0] == 1:
        return False, 0, 0
    return score >= COMPLETE and not is_blank, max(map(widths.count, set(widths) - {1})), score


def _rows(text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    lines: Iterator[str] = chain.from_iterable(map(io.StringIO, _blocks(text)))
    if delimiter == _GAP:
        lines, delimiter = (re.sub(" {2,}", "\t", line.strip()) for line in lines), "\t"
    elif delimiter == _SPACE:
        lines = (line.strip().replace("\t", " ") for line in lines)
    numbers = count(1)
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
        yield from zip(numbers, reader, strict=False)
    except csv.Error:
        raise InputError(
            f"row {next(numbers) - 1}: a quotation mark is not closed; "
            'within a quoted cell, write it twice ("")'
        ) from None


def _blocks(text: str) -> Iterator[str]:
    """Whole lines, some at a time, since StringIO takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        if end - start > LONGEST_ROW + _BLOCK_CHARACTERS:
            raise too_large(f"{LONGEST_ROW:,} characters on one line")
        yield text[start:end]
        start = end
