"""A column of priorities as the protocol's integers, of which the larger goes first."""

import re

from admitd.protocol.wording import quoted
from admitd.tables.grid import Hints, Notes, as_text
from admitd.tables.table import Table

_WORDS = {
    3: "blocker immediate emergency",
    2: "highest veryhigh critical urgent",
    1: "high h major hoch",
    0: "medium med m normal standard mittel none",
    -1: "low l minor niedrig",
    -2: "lowest verylow trivial",
}
_OF_WORD = {word: priority for priority, words in _WORDS.items() for word in words.split()}
_LARGEST = 1_000_000


def priorities(table: Table, hints: Hints, notes: Notes) -> list[int]:
    """Words and such as P1 say which way is higher. For bare numbers, --priority-first does."""
    spellings: set[str] = set()

    def parse(cell: object) -> int | None:
        text = as_text(cell).casefold()
        if not text:
            return None
        if (word := re.sub(r"^p?\d+|[\W_]", "", text)) in _OF_WORD:
            spellings.add("words")
            return _OF_WORD[word]
        found = re.fullmatch(r"(p?)([+-]?\d{1,7})(?:\.0*)?", text)
        if not found or abs(int(found[2])) > _LARGEST:
            raise ValueError(
                f"{quoted(as_text(cell))} is not a priority; write a whole number up to {_LARGEST:,}, "
                "or a word such as High, Medium or Low"
            )
        first = hints.priority_first or ("smallest" if found[1] else "largest")
        spellings.add(first)
        if not (hints.priority_first or found[1]):
            notes.warn(
                f"the largest number in {column} goes first; "
                "if 1 is the most urgent, give --priority-first smallest"
            )
        return int(found[2]) * (1 if first == "largest" else -1)

    def checked(cell: object) -> int | None:
        priority = parse(cell)
        if len(spellings) > 1:
            raise ValueError(
                f"{quoted(as_text(cell))} is on another scale than those above it; write them alike"
            )
        return priority

    column = table.layout.roles["priority"]
    parsed = table.each("priority", checked)
    blank = 0
    if None in parsed:
        blank = -_LARGEST if "smallest" in spellings else 0
        notes.add(f"a blank in {column} " + ("goes last" if blank else "counts as 0, or Medium"))
    return [blank if priority is None else priority for priority in parsed]
