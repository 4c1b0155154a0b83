"""Pings of the broker, which tell a worker's silence from the daemon's own deafness."""

from admitd.bus.link import Link
from admitd.bus.packets import Delivery
from admitd.protocol.times import SECOND
from admitd.service.clock import SystemClock
from admitd.service.timers import Timers

PING_INTERVAL_US = SECOND // 4
_OUTAGE_US = 2 * PING_INTERVAL_US  # A shorter gap between the broker's answers is ordinary.
_LONG_TURN_US = 20_000  # Between shorter turns, an answer would have been read.
_RECONNECTION_US = 2 * SECOND  # After an outage this long, workers get as long again to connect.
_WINDOW_PROBE_INTERVAL_US = 5 * SECOND
_LONGEST_BACKLOG_US = 120 * SECOND  # Under a backlog that never clears, a dead worker is found this late.


class BrokerHeartbeat:
    """While there are workers we ping the broker, which shows two things.

    An answer with nothing held back proves that what was sent before the ping has reached us. A long gap
    between answers is an outage of the broker, the store or this host, during which leases stand still.
    Our own work is no outage: the broker keeps the renewals, and the next proof waits for them.
    """

    def __init__(self, timers: Timers, link: Link, clock: SystemClock) -> None:
        self._timers = timers
        self._link = link
        self._clock = clock
        self._next_ping = 0
        self._awaiting_pong = False
        self._last_pong = clock.now()  # Unix time, so that a jump of the clock is a gap too.
        self._new_pong: int | None = None
        self._processor_time = clock.processor_time()
        self._busy = 0  # Processor time in long turns since the last answer.
        self._proof: tuple[int, int] | None = None  # It holds until this time, after this many deliveries.
        self._pongs_in_doubt = 0  # In a row, at which the broker's window may have been full.
        self._next_window_probe = 0
        self._withheld: list[Delivery] = []

    @property
    def next_ping(self) -> int | None:
        return self._next_ping if self._timers.has_workers and not self._awaiting_pong else None

    def note_connected(self) -> None:
        """The broker may have lost whatever was sent after the last proof."""
        self._last_pong = self._clock.now()
        self._timers.note_outage(self._timers.trusted_until, self._last_pong + _RECONNECTION_US)

    def acknowledge(self, deliveries: list[Delivery]) -> None:
        """Senders that never pause look like a full window. Keeping one back for a ping shows a wider one."""
        if deliveries and self._pongs_in_doubt > 1 and self._clock.elapsed() >= self._next_window_probe:
            self._next_window_probe = self._clock.elapsed() + _WINDOW_PROBE_INTERVAL_US
            self._withheld.append(deliveries[-1])
            deliveries = deliveries[:-1]
        self._link.acknowledge(deliveries)

    def end_window_probe(self) -> None:
        self._link.acknowledge(self._withheld)
        self._withheld, self._pongs_in_doubt = [], 0

    def poll(self) -> None:
        """Call it between turns, when every delivery taken has been decided or is held."""
        self._look_for_outage()
        if self._proof and self._link.taken >= self._proof[1]:
            self._timers.trust_until(self._proof[0])
            self._proof = None
        if not self._timers.has_workers:
            self._last_pong, self._busy = self._clock.now(), 0
            self.end_window_probe()
        elif not self._awaiting_pong and self._clock.elapsed() >= self._next_ping:
            self._awaiting_pong = True
            self._link.when_confirmed(self._ping)  # After the acknowledgements that are due.

    def _look_for_outage(self) -> None:
        before, self._processor_time = self._processor_time, self._clock.processor_time()
        if self._processor_time - before > _LONG_TURN_US:
            self._busy += self._processor_time - before
        if (pong := self._new_pong) is None:
            return
        if (outage := pong - self._last_pong - self._busy) > _OUTAGE_US:
            self._timers.note_outage(pong - outage, pong + _RECONNECTION_US * (outage >= _RECONNECTION_US))
        self._last_pong, self._new_pong, self._busy = pong, None, 0

    def _ping(self) -> None:
        sent = self._clock.now()
        self._next_ping = self._clock.elapsed() + PING_INTERVAL_US

        def on_pong(nothing_held_back: bool) -> None:
            self._awaiting_pong, self._new_pong = False, self._clock.now()
            self._pongs_in_doubt += 1
            if nothing_held_back or self._withheld:
                self.end_window_probe()
            heard_until = sent if nothing_held_back else sent - _LONGEST_BACKLOG_US
            self._proof = self._proof or (heard_until, self._link.taken + self._link.backlog)

        self._link.ping(on_pong)
