"""The daemon's two clocks, in microseconds, and keeping the resources on them."""

import time
from collections import deque

import structlog

from admitd.config import Config
from admitd.core.errors import InputError
from admitd.engine.engine import Engine
from admitd.engine.step import Effect
from admitd.protocol.times import END_OF_TIME_US, SECOND
from admitd.service.reloading import SettingsSync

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
        self._earlier_offsets: deque[int] = deque(maxlen=8)  # By jumps ahead.

    def system_time(self) -> int:
        return time.time_ns() // 1000

    def elapsed(self) -> int:
        """Steady time from an arbitrary start."""
        return time.monotonic_ns() // 1000

    def processor_time(self) -> int:
        """That this process has used."""
        return time.process_time_ns() // 1000

    def now(self) -> int:
        """Unix time."""
        reading = self.system_time()
        offset = reading - self.elapsed()
        if abs(offset - self._offset) > _JUMP_US:
            self._handle_jump(reading, offset)
        self._offset = offset
        if reading > self._latest:
            self._latest = min(reading, END_OF_TIME_US - 1)
        return self._latest

    def _handle_jump(self, reading: int, offset: int) -> None:
        if reading >= self._latest:
            effect = "following it"
            self._earlier_offsets.append(self._offset)
            self.jumps += 1
        elif self._rewind or any(abs(offset - left) <= _JUMP_US for left in self._earlier_offsets):
            effect = "setting time back, and keeping every promise"
            self._latest = max(reading, 0)
            self.jumps += 1
            self.rewinds += 1
        else:
            effect = f"time stands still until it catches up; {REWIND_ADVICE}"
        log.warning("the system clock jumped", seconds=round((offset - self._offset) / SECOND), effect=effect)


class ClockSync:
    """It changes the engine, and returns the effects for its caller to commit."""

    def __init__(self, config: Config, engine: Engine, clock: SystemClock, settings: SettingsSync) -> None:
        self._config = config
        self._settings = settings
        self._engine = engine
        self._clock = clock
        self._jumps_followed = self._rewinds_followed = 0
        self._reached_before = 0  # By an earlier daemon. Only the operator can say that it was wrong.

    def take_over(self, now: int) -> list[Effect]:
        resources, clock = self._engine.resources, self._config.clock
        for name, resource in resources.items():
            if (earlier := resource.settings.clock) != clock and not resource.is_empty:
                raise InputError(
                    f"{name} holds promises on a {earlier} clock; use --clock {earlier}, or another --state"
                )
        effects = []
        for name, resource in resources.items():
            settings, is_ahead = self._settings.settings_of(name, now), resource.now > now
            if is_ahead and (resource.settings.clock != clock or (clock == "wall" and self._config.rewind)):
                effects += self.rewind([name], now)
            elif is_ahead and clock == "wall":
                self._reached_before = max(self._reached_before, resource.now)
                log.warning(
                    f"the system clock is behind this resource, whose time will stand still; {REWIND_ADVICE}",
                    resource=name,
                )
            while resource.settings != settings:  # A long outage takes several steps to catch up on.
                effects.append(self._engine.configure(name, settings, now))
        return effects

    def has_jumped(self) -> bool:
        self._clock.now()
        return self._clock.jumps != self._jumps_followed

    def to_rewind(self) -> list[str]:
        now, rewound = self._clock.now(), self._clock.rewinds != self._rewinds_followed
        if not rewound or self._config.clock != "wall" or now < self._reached_before:
            return []
        return [name for name, resource in self._engine.resources.items() if resource.now > now]

    def rewind(self, names: list[str], now: int | None = None) -> list[Effect]:
        now = self._clock.now() if now is None else now
        for name in names:
            log.warning(
                "time is set back", resource=name, seconds=(self._engine.resources[name].now - now) // SECOND
            )
        return [self._engine.rewind(name, self._settings.settings_of(name, now), now) for name in names]

    def note_followed(self) -> None:
        """No worker is to blame for the time that a jump has skipped."""
        self._jumps_followed, self._rewinds_followed = self._clock.jumps, self._clock.rewinds
        leases = self._engine.leases
        leases.extend_all(self._clock.now())
        if self._config.clock == "wall":  # These times were read from the clock as it was.
            leases.trusted_until = 0
            for name in leases.resources():
                leases.forget(name)
