"""The daemon's two clocks, in microseconds."""

import time
from collections import deque

import structlog

from admitd.protocol.times import END_OF_TIME_US, SECOND

_JUMP_US = 5 * SECOND
REWIND_ADVICE = "if the system clock is right, start admitd once with --rewind"

log = structlog.get_logger()


class SystemClock:
    """A clock that falls behind is usually wrong, and following it would promise time that has passed.

    So time stands still, unless the fall undoes an earlier jump ahead, or the operator allows a `rewind`.
    """

    def __init__(self, rewind: bool = False) -> None:
        self.jumps = 0  # How often `now` has jumped.
        self.rewinds = 0  # How often that was backward.
        self._rewind = rewind
        self._latest = 0
        self._offset = self.system_time() - self.elapsed()
        self._offsets_left: deque[int] = deque(maxlen=8)  # By jumps ahead.

    def system_time(self) -> int:
        return time.time_ns() // 1000

    def elapsed(self) -> int:
        """Steady time from an arbitrary start."""
        return time.monotonic_ns() // 1000

    def now(self) -> int:
        """Unix time."""
        reading = self.system_time()
        offset = reading - self.elapsed()
        if abs(offset - self._offset) > _JUMP_US:
            self._meet_jump(reading, offset)
        self._offset = offset
        if reading > self._latest:
            self._latest = min(reading, END_OF_TIME_US - 1)
        return self._latest

    def _meet_jump(self, reading: int, offset: int) -> None:
        if reading >= self._latest:
            effect = "following it"
            self._offsets_left.append(self._offset)
            self.jumps += 1
        elif self._rewind or any(abs(offset - left) <= _JUMP_US for left in self._offsets_left):
            effect = "setting time back, and keeping every promise"
            self._latest = max(reading, 0)
            self.jumps += 1
            self.rewinds += 1
        else:
            effect = f"time stands still until it catches up; {REWIND_ADVICE}"
        log.warning("the system clock jumped", seconds=round((offset - self._offset) / SECOND), effect=effect)
