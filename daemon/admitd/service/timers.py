"""When each resource next needs a tick."""

from admitd.config import Config
from admitd.engine.engine import Engine
from admitd.service.clock import SystemClock
from admitd.service.timetable import Timetable

_DOUBTS_AT_ONCE = 256


class Timers:
    """A worker's silence sets no timer until the daemon can trust that it has heard everything by then."""

    def __init__(self, config: Config, engine: Engine, clock: SystemClock) -> None:
        self.due = Timetable()
        self._doubts = Timetable()  # When a worker may first be silent. Renewals leave these too early.
        self._deferring: set[str] = set()  # Their timers are off, since the request that waits drives them.
        self._on_wall = config.clock == "wall"
        self._engine = engine
        self._clock = clock
        engine.roster.trusted_until = 0

    @property
    def has_workers(self) -> bool:
        return self._doubts.earliest() is not None

    def renew(self, name: str) -> None:
        due = doubt = None
        if resource := self._engine.resources.get(name):
            due = self._engine.next_due(name)
            if due is not None and due <= resource.now:  # A step was cut short. It goes on behind the others.
                due = self._clock.now()
            elif not self._on_wall:
                due = None
            if self._on_wall and resource.settings.execution == "reported":
                doubt = self._engine.roster.first_doubt(name, resource)
        self.due.set(name, None if name in self._deferring else due)
        self._doubts.set(name, doubt)

    def renew_all(self) -> None:
        self._deferring.clear()
        for name in self._engine.resources:
            self.renew(name)

    def note_deferred(self, deferred: set[str], served: set[str]) -> None:
        """Of the resources that a turn has `served`, these have a request that still waits."""
        if deferred or self._deferring:
            resumed = (self._deferring & served) - deferred
            self._deferring = (self._deferring | deferred) - resumed
            for name in resumed | deferred:
                self.renew(name)

    def trust_until(self, time: int) -> None:
        """Whatever was sent up to `time` has been decided, so a silence that ends before it is real."""
        if time > self._clock.now():  # The proof is from before the clock was set back.
            return
        roster = self._engine.roster
        roster.trusted_until = time = max(time, roster.trusted_until or 0)
        for name in self._doubts.pop_due(time, _DOUBTS_AT_ONCE):
            self.renew(name)
