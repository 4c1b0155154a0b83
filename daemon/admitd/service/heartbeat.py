"""Up to what time the daemon has heard everything, and so may take a worker's silence for its death."""

from admitd.bus.link import Link
from admitd.config import Config
from admitd.protocol.times import SECOND
from admitd.service.clock import SystemClock
from admitd.service.durable import DurableEngine

PING_INTERVAL_US = SECOND // 4
_RECONNECTION_US = 2 * SECOND  # After an outage workers get this long to connect, and then their timeout.
_LONGEST_BACKLOG_US = 120 * SECOND  # Under a backlog that never clears, a dead worker is found this late.


class BrokerHeartbeat:
    """While there are workers we ping the broker, which shows two things.

    A long gap between its answers is an outage of the broker, the store or this process, and excuses every
    worker. An answer with nothing held back proves that what was sent before the ping has reached us.
    """

    def __init__(self, config: Config, durable: DurableEngine, link: Link, clock: SystemClock) -> None:
        self._durable = durable
        self._link = link
        self._clock = clock
        timeout = min(config.settings_of(name).worker_timeout for name in ["", *config.resource])
        self._longest_gap = PING_INTERVAL_US + max(timeout // 3, PING_INTERVAL_US)
        self._next_ping = 0
        self._awaiting_pong = False
        self._last_pong = clock.now()
        self._after_outage = False
        self._proof: tuple[int, int] | None = None  # It holds until this time, after this many deliveries.

    @property
    def next_ping(self) -> int | None:
        return self._next_ping if self._durable.timers.has_workers and not self._awaiting_pong else None

    def excuse(self) -> None:
        self._durable.engine.roster.excuse(self._clock.now() + _RECONNECTION_US)
        self._after_outage, self._last_pong = False, self._clock.now()

    def poll(self, reports_held: bool) -> None:
        """Call it between turns, when the engine has seen every delivery taken, but those that are held."""
        if self._after_outage:
            self.excuse()
        if self._proof and self._link.taken >= self._proof[1] and not reports_held:
            self._durable.timers.trust_until(self._proof[0])
            self._proof = None
        if not self._durable.timers.has_workers:
            self._last_pong = self._clock.now()
        elif not self._awaiting_pong and self._clock.elapsed() >= self._next_ping:
            self._ping()

    def _ping(self) -> None:
        sent = self._clock.now()
        self._awaiting_pong, self._next_ping = True, self._clock.elapsed() + PING_INTERVAL_US

        def on_pong(nothing_held_back: bool) -> None:
            now = self._clock.now()  # So that a jump of the clock is a gap too.
            if now - self._last_pong > self._longest_gap:
                self._after_outage = True
            self._awaiting_pong, self._last_pong = False, now
            heard_until = sent if nothing_held_back else sent - _LONGEST_BACKLOG_US
            self._proof = self._proof or (heard_until, self._link.taken + self._link.backlog)

        self._link.ping(on_pong)
