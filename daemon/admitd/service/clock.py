"""The daemon's two clocks, in microseconds."""

import time

import structlog

from admitd.protocol.times import END_OF_TIME, SECOND

_JUMP_US = 5 * SECOND

log = structlog.get_logger()


class SystemClock:
    def __init__(self) -> None:
        self._latest = 0
        self._offset = self.system_time() - self.elapsed()

    def system_time(self) -> int:
        return time.time_ns() // 1000

    def elapsed(self) -> int:
        """Steady time from an arbitrary start."""
        return time.monotonic_ns() // 1000

    def now(self) -> int:
        """Unix time that stands still while the system's clock is behind it."""
        reading = self.system_time()
        offset = reading - self.elapsed()
        if abs(offset - self._offset) > _JUMP_US:
            effect = "time stands still until it catches up" if reading < self._latest else "following it"
            log.warning(
                "the system clock jumped", seconds=round((offset - self._offset) / SECOND), effect=effect
            )
        self._offset = offset
        self._latest = max(self._latest, min(reading, END_OF_TIME - 1))
        return self._latest
