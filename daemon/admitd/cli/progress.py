"""A running count on a terminal, for work that turns out to be long."""

import sys
import time

_FIRST_DELAY = 1.0
_INTERVAL = 0.2


class Progress:
    def __init__(self, label: str, wanted: bool = True) -> None:
        self._label = label
        self._enabled = wanted and sys.stderr.isatty()
        self._count = 0
        self._due = time.monotonic() + _FIRST_DELAY
        self._shown = False

    def advance(self) -> None:
        self._count += 1
        if self._enabled and time.monotonic() >= self._due:
            self._due, self._shown = time.monotonic() + _INTERVAL, True
            print(f"\r{self._count:,} {self._label}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        """Wipe the line. The count comes back if the work goes on."""
        if self._shown:
            self._shown = False
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
