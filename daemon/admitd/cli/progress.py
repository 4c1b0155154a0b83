"""What a long command says on standard error as it goes: notes, and on a terminal a running count."""

import sys
import time

import click

from admitd.display.printable import printable

_FIRST_DELAY_S = 1.0
_INTERVAL_S = 0.2


def print_note(text: str) -> None:
    click.echo(f"admitd: {printable(text)}", err=True)


class ProgressLine:
    def __init__(self, label: str, wanted: bool = True) -> None:
        self._label = label
        self._enabled = wanted and sys.stderr.isatty()
        self._count = 0
        self._due = time.monotonic() + _FIRST_DELAY_S
        self._shown = False

    def advance(self) -> None:
        self._count += 1
        if self._enabled and time.monotonic() >= self._due:
            self._due, self._shown = time.monotonic() + _INTERVAL_S, True
            print(f"\r{self._count:,} {self._label}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        """Wipe the line. The count comes back if the work goes on."""
        if self._shown:
            self._shown = False
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
