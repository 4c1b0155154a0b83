"""One connection to a broker, with an inbox and an outbox.

A Link is never reused: its queues, its unconfirmed publishes and its message ids die with it.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from admitd.bus.errors import BusError, FloodError, OversizeError
from admitd.bus.outbox import Outbox
from admitd.bus.packets import Delivery, Outgoing
from admitd.bus.sizes import SizeLimit
from admitd.bus.wire import SILENCE_TIMEOUT_S, Callbacks, Session, Wire
from admitd.config import Mqtt
from admitd.config.addresses import BrokerAddress

INBOX_MESSAGES = 60_000
INBOX_BYTES = 64 * 2**20
_NOTICES = 1000
_QUICKLY_SENT_BYTES = 2**14


@asynccontextmanager
async def connect(
    address: BrokerAddress, mqtt: Mqtt, session: Session | None = None, limit: SizeLimit | None = None
) -> AsyncIterator["Link"]:
    """Leaving by an exception cuts the connection, so that the broker sends the will."""
    link = Link(address, mqtt, session, limit or SizeLimit(mqtt.max_packet_bytes))
    try:
        await link.open()
        yield link
        await link.close()
    finally:
        link.abort()


class Link:
    """Every publish is QoS 1. Deliveries stay unacknowledged until `acknowledge`."""

    def __init__(self, address: BrokerAddress, mqtt: Mqtt, session: Session | None, limit: SizeLimit) -> None:
        self.limit = limit
        self.notices: deque[Delivery] = deque(maxlen=_NOTICES)
        self.on_refusal: Callable[[Outgoing, str], None] = lambda _message, _reason: None
        self.receiver: Callable[[Delivery], None] | None = None  # In place of the inbox and `acknowledge`.
        self.dropped = 0
        self.taken = 0  # Deliveries, since the connection began.
        self.notices_prefix = session.notices_prefix if session else None
        self._wire = Wire(address, mqtt, session, Callbacks(self._on_delivery, self._on_answer, self._on_end))
        self._outbox = Outbox(self._wire.publish)
        self._loop = asyncio.get_running_loop()
        self._inbox: deque[Delivery] = deque()
        self._inbox_bytes = 0
        self._must_redeliver = False
        self._acks_due = self._acks_sent = self._most_unacknowledged = 0
        self._too_large: int | None = None
        self._closing = False
        self._abandoned = False
        self._waiter: asyncio.Future[None] | None = None
        self._woken = False
        self._wakes_when_settled = True

    async def open(self) -> None:
        await self._wire.open()
        self.limit.note_advertised(self._wire.maximum_packet_bytes)
        self._outbox.window = min(self._outbox.window, self._wire.receive_maximum or self._outbox.window)

    async def close(self) -> None:
        self._closing = True
        await self._wire.close()

    def abort(self) -> None:
        self._wire.abort()

    async def subscribe(self, filters: list[str], qos: int = 1) -> None:
        await self._wire.subscribe(filters, qos)

    async def unsubscribe(self, filters: list[str]) -> None:
        await self._wire.unsubscribe(filters)

    def carries(self, message: Outgoing) -> bool:
        return message.size <= self.limit.bytes

    def publish(
        self, topic: str, payload: bytes, retain: bool = False, correlation: bytes | None = None
    ) -> None:
        """Queue a message. Callers keep the queue bounded by waiting while `congested`."""
        self._raise_if_ended()
        self._outbox.add(Outgoing(topic, payload, retain, correlation))

    def when_confirmed(self, callback: Callable[[], None]) -> None:
        """Call back, in order, once the broker has taken everything so far, or `on_refusal` has had it."""
        self._outbox.add(callback)

    def acknowledge(self, deliveries: list[Delivery]) -> None:
        for delivery in deliveries:
            if delivery.ack_id:
                self._acks_sent += 1
                self._wire.acknowledge(delivery.ack_id)
        if self._wire.unsent_acks and self._unacknowledged >= self._most_unacknowledged:
            self._wire.flush_soon()  # The broker's window may be full.

    def ping(self, answered: Callable[[bool], None]) -> None:
        """`answered` is told whether all that the broker had for us, when it saw the ping, has arrived.

        A broker holds messages back only while its window is full of unacknowledged ones. It does not state
        that window, but it is at least the most that were ever unacknowledged.
        """
        acks_before = self._acks_sent

        def on_pong() -> None:
            had_room = self._acks_due - acks_before < max(self._most_unacknowledged, 1)
            answered(had_room and not self._must_redeliver)
            self.wake()

        self._wire.ping(on_pong)

    @property
    def congested(self) -> bool:
        return self._outbox.full

    @property
    def settled(self) -> bool:
        return self._outbox.empty

    @property
    def backlog(self) -> int:
        return len(self._inbox)

    @property
    def silent(self) -> bool:
        return self._wire.silence_s > SILENCE_TIMEOUT_S

    def is_unresponsive(self, for_s: float) -> bool:
        """Whether nothing has come for so long, though the broker could confirm a message at once."""
        oldest = self._outbox.oldest_in_flight
        return oldest is not None and oldest.size <= _QUICKLY_SENT_BYTES and self._wire.silence_s >= for_s

    def abandon(self) -> None:
        self._abandoned = True
        self.wake()

    def take(self, most: int, most_bytes: int = INBOX_BYTES) -> list[Delivery]:
        taken: list[Delivery] = []
        floor = self._inbox_bytes - most_bytes
        while self._inbox and len(taken) < most and self._inbox_bytes > floor:
            taken.append(self._inbox.popleft())
            self._inbox_bytes -= len(taken[-1].payload)
        self.taken += len(taken)
        return taken

    async def wait(self, timeout: float, until_settled: bool = True) -> None:
        """Until a delivery, the last confirmation, `wake` or the timeout. Raises once the link has ended."""
        self._raise_if_ended()
        self._wakes_when_settled = until_settled or self._must_redeliver
        if self._must_redeliver and not self._inbox and self.settled:
            raise FloodError("the broker sent more than fits in memory")
        if self._woken or timeout <= 0:
            await asyncio.sleep(0)
        else:
            self._waiter = self._loop.create_future()
            timer = self._loop.call_later(timeout, self.wake)
            try:
                await self._waiter
            finally:
                timer.cancel()
        self._woken = False

    def wake(self) -> None:
        self._woken = True
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    def flush(self) -> None:
        self._wire.flush()

    @property
    def _unacknowledged(self) -> int:
        return self._acks_due - self._acks_sent + self._wire.unsent_acks

    def _raise_if_ended(self) -> None:
        if self._abandoned:
            raise BusError("the broker has fallen silent")
        if self._too_large:
            raise OversizeError(f"the broker refused a message of {self._too_large:,} bytes as too large")
        if end := self._wire.end:
            if size := self._outbox.probe_bytes:
                raise OversizeError(f"{end}, on a message of {size:,} bytes, which may be over its limit")
            raise BusError(end)

    def _on_end(self) -> None:
        if not self._closing and not self._too_large:
            self.limit.note_disconnect(self._outbox.probe_bytes)
        self.wake()

    def _on_delivery(self, delivery: Delivery) -> None:
        self._acks_due += bool(delivery.ack_id)
        self._most_unacknowledged = max(self._most_unacknowledged, self._unacknowledged)
        if self.receiver:
            self.acknowledge([delivery])
            self.receiver(delivery)
            return
        if self.notices_prefix is not None and delivery.topic.startswith(self.notices_prefix):
            self.notices.append(delivery)
            self.acknowledge([delivery])  # amqtt sends at QoS 1 whatever the subscription asked for.
        elif self._must_redeliver or len(self._inbox) >= INBOX_MESSAGES or self._inbox_bytes >= INBOX_BYTES:
            # Never acknowledged, it comes again on the next connection; so must all after it, to keep order.
            self._must_redeliver |= bool(delivery.ack_id)
            self.dropped += 1
        else:
            self._inbox.append(delivery)
            self._inbox_bytes += len(delivery.payload)
        self.wake()

    def _on_answer(self, message_id: int, refusal: str | None) -> None:
        if self._too_large:
            return  # Nothing after that message counts as confirmed. The next link starts again from it.
        was_congested, probe_bytes = self.congested, self._outbox.probe_bytes
        message = self._outbox.remove(message_id)
        if refusal == "Packet too large":
            self._too_large = message.size
            self.limit.note_refused(message.size)
            self.wake()
            return
        if refusal:
            self.on_refusal(message, refusal)
        elif probe_bytes:
            self.limit.note_confirmed(probe_bytes)
        self._outbox.advance()
        if (self._wakes_when_settled and self.settled) or was_congested or refusal:
            self.wake()
