"""When each resource next needs a tick."""

from collections.abc import Iterator
from contextlib import contextmanager

from sortedcontainers import SortedList

from admitd.config import Config
from admitd.engine.engine import Engine
from admitd.service.clock import SystemClock

_EXPIRIES_AT_ONCE = 256


class TimerQueue:
    """At most one time for each name."""

    def __init__(self) -> None:
        self._times: dict[str, int] = {}
        self._in_order: SortedList[tuple[int, str]] = SortedList()

    def __contains__(self, name: str) -> bool:
        return name in self._times

    def set(self, name: str, time: int | None) -> None:
        old = self._times.get(name)
        if time == old:
            return
        if old is not None:
            self._in_order.remove((self._times.pop(name), name))
        if time is not None:
            self._times[name] = time
            self._in_order.add((time, name))

    def earliest(self) -> int | None:
        return self._in_order[0][0] if self._times else None

    def pop_due(self, now: int, most: int) -> list[str]:
        names: list[str] = []
        while self._times and len(names) < most and self._in_order[0][0] <= now:
            names.append(self._in_order.pop(0)[1])
            del self._times[names[-1]]
        return names


class Timers:
    """A worker's silence sets no timer until the daemon can trust that it has heard everything by then."""

    def __init__(self, config: Config, engine: Engine, clock: SystemClock) -> None:
        self.due = TimerQueue()
        self._lease_expiries = TimerQueue()  # When a lease may first expire. Renewals leave these too early.
        self._held: set[str] = set()  # Their timers are off, since the requests that wait drive them.
        self._on_wall = config.clock == "wall"
        self._engine = engine
        self._clock = clock
        engine.leases.trusted_until = 0

    @property
    def has_workers(self) -> bool:
        return self._lease_expiries.earliest() is not None

    @property
    def trusted_until(self) -> int:
        return self._engine.leases.trusted_until or 0

    def renew(self, name: str) -> None:
        due = expiry = None
        if self._engine.is_deciding(name):  # It may have workers, so the pings must go on.
            expiry = self._clock.now() if self._on_wall else None
        elif resource := self._engine.resources.get(name):
            due = self._engine.next_due(name)
            if due is not None and due <= resource.now:  # A step was cut short. It goes on behind the others.
                due = self._clock.now()
            elif not self._on_wall:
                due = None
            if self._on_wall and resource.settings.execution == "reported":
                expiry = self._engine.leases.earliest_expiry(name, resource)
        self.due.set(name, None if name in self._held else due)
        self._lease_expiries.set(name, expiry)

    def renew_all(self) -> None:
        for name in self._engine.resources:
            self.renew(name)

    def release_all(self) -> None:
        self._held.clear()
        self.renew_all()

    def set_held(self, name: str, held: bool) -> None:
        """Say whether a resource has requests that have arrived and still wait."""
        if held != (name in self._held):
            self._held ^= {name}
            self.renew(name)

    def note_outage(self, start: int, end: int) -> None:
        self._engine.leases.extend_all(end, start)

    @contextmanager
    def trusting_only_until(self, time: int) -> Iterator[None]:
        """For a request that was held: the renewals that came after it still wait behind it."""
        leases, trusted = self._engine.leases, self.trusted_until
        leases.trusted_until = min(time, trusted)
        try:
            yield
        finally:
            leases.trusted_until = trusted

    def trust_until(self, time: int) -> None:
        """Whatever was sent up to `time` has arrived, so a silence that ends before it is real."""
        if time > self._clock.now():  # The proof is from before the clock was set back.
            return
        leases = self._engine.leases
        leases.trusted_until = time = max(time, leases.trusted_until or 0)
        for name in self._lease_expiries.pop_due(time, _EXPIRIES_AT_ONCE):
            self.renew(name)
