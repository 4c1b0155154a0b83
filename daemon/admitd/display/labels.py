"""Long ids, cut to fit so that they still differ."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import zip_longest

from rich.cells import cell_len

from admitd.display.printable import printable

_DOTS = "\N{HORIZONTAL ELLIPSIS}"


def short_labels(ids: Iterable[str], cells: int) -> dict[str, str]:
    """Each loses its middle. Those that would then read alike lose the start that they share."""
    texts = {name: printable(name) for name in ids}
    labels = {name: _without_middle(text, cells) for name, text in texts.items()}
    alike = defaultdict(list)
    for name, label in labels.items():
        alike[label].append(name)
    for names in alike.values():
        columns = zip_longest(*(texts[name] for name in names))
        shared = next((index for index, column in enumerate(columns) if len(set(column)) > 1), 0)
        if (skipped := shared - cells // 8) > 1:
            rests = {name: _DOTS + texts[name][skipped:] for name in names}
            shorter = short_labels(rests.values(), cells)
            labels |= {name: shorter[rest] for name, rest in rests.items()}
    return labels


def _without_middle(text: str, cells: int) -> str:
    if cell_len(text) <= cells:
        return text
    head = _fitting(text, (cells - 1) // 2)
    return head + _DOTS + _fitting(text[::-1], cells - 1 - cell_len(head))[::-1]


def _fitting(text: str, cells: int) -> str:
    text = text[:cells]
    while cell_len(text) > cells:
        text = text[:-1]
    return text
