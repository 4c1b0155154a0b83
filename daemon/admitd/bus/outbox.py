"""What one connection has published and the broker has yet to confirm."""

from collections import deque
from collections.abc import Callable

from admitd.bus.packets import Outgoing
from admitd.bus.sizes import ALWAYS_CARRIED_BYTES

OUTBOX_MESSAGES = 10_000  # Well short of MQTT's 65,535 message ids.
OUTBOX_BYTES = 128 * 2**20


class Outbox:
    """Sends in order, and no more at once than the broker's window.

    A message larger than any that the broker has confirmed is sent alone, as a probe. If the
    connection then ends, no other message can have caused it.
    """

    def __init__(self, send: Callable[[Outgoing], int]) -> None:
        self.window = OUTBOX_MESSAGES
        self.probe_bytes: int | None = None  # The size of the probe in flight.
        self._send = send
        self._largest_confirmed = ALWAYS_CARRIED_BYTES
        self._unsent: deque[Outgoing | Callable[[], None]] = deque()
        self._sent: deque[int | Callable[[], None]] = deque()
        self._in_flight: dict[int, Outgoing] = {}  # By message id.
        self._bytes = 0

    @property
    def full(self) -> bool:
        return len(self._unsent) + len(self._sent) >= OUTBOX_MESSAGES or self._bytes >= OUTBOX_BYTES

    @property
    def empty(self) -> bool:
        return not self._unsent and not self._sent

    @property
    def oldest_in_flight(self) -> Outgoing | None:
        return next(iter(self._in_flight.values()), None)

    def add(self, entry: Outgoing | Callable[[], None]) -> None:
        """A message, or a function to call once all before it are confirmed."""
        if isinstance(entry, Outgoing):
            self._bytes += len(entry.payload)
        self._unsent.append(entry)
        self.advance()

    def remove(self, message_id: int) -> Outgoing:
        """Take out a message that the broker has answered. Call `advance` next."""
        message = self._in_flight.pop(message_id)
        self._bytes -= len(message.payload)
        if self.probe_bytes:
            self._largest_confirmed, self.probe_bytes = self.probe_bytes, None
        return message

    def advance(self) -> None:
        while self._unsent:
            entry = self._unsent[0]
            if isinstance(entry, Outgoing):
                size = entry.size
                is_probe = size > self._largest_confirmed
                if self.probe_bytes or len(self._in_flight) >= (1 if is_probe else self.window):
                    break
                message_id = self._send(entry)
                self.probe_bytes = size if is_probe else None
                self._in_flight[message_id] = entry
                self._sent.append(message_id)
            else:
                self._sent.append(entry)
            self._unsent.popleft()
        while self._sent and self._sent[0] not in self._in_flight:
            if callable(done := self._sent.popleft()):
                done()
