"""A column of predecessors, as people and project planners type them: `2;3`, `A, B` or `4FS`."""

import re

from admitd.protocol.wording import quoted
from admitd.tables.table import Table, cell_text, is_blank

# With the letters of German planners.
_OTHER_LINKS = {
    **dict.fromkeys(["SS", "AA"], "start-to-start"),
    **dict.fromkeys(["FF", "EE"], "finish-to-finish"),
    **dict.fromkeys(["SF", "AE"], "start-to-finish"),
}
_LINK = re.compile(rf"(?i)(.+?)[ :(]*(FS|EA|{'|'.join(_OTHER_LINKS)}|) ?(?:[+-] ?([\d.]+) ?([a-z%]+))?\)?")
_ONLY = "but a job can only start once another has finished"


def predecessors(table: Table) -> list[list[str] | None]:
    """By id. One that the table lacks is kept as it is written, since a daemon may know it."""
    names = table.names()
    by_spelling = {name.casefold(): name for name in names} | {name: name for name in names}

    def known(word: str) -> str | None:
        return by_spelling.get(word) or by_spelling.get(word.casefold())

    def named(word: str) -> list[str]:
        if name := known(word):
            return [name]
        link = _LINK.fullmatch(word[:600])
        if link and (link[2] or link[3]) and (known(link[1]) or link[1].isdecimal()):
            if other := _OTHER_LINKS.get(link[2].upper()):
                raise ValueError(f"{quoted(word)} is a {other} link, {_ONLY}")
            if (link[3] or "").strip("0."):
                raise ValueError(f"{quoted(word)} has a lag; make the wait a job of its own, or leave it out")
            return [known(link[1]) or link[1]]
        parts = [known(part) for part in re.split(r"\s+and\s+|[\s&+/]+", word)]
        return list(filter(None, parts)) if all(parts) else [] if word == "0" or is_blank(word) else [word]

    def parse(cell: object) -> list[str] | None:
        if isinstance(cell, list):
            return list(map(cell_text, cell)) or None
        text = cell_text(cell)
        words = [text] if known(text) else re.split(r"[,;|\n]", re.sub(r"^\[(.*)\]$", r"\1", text))
        return list(dict.fromkeys(name for word in words for name in named(word.strip(" '\"")))) or None

    return table.each("after", parse)
