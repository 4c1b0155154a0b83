"""One connection to a broker. No other module touches aiomqtt or paho.

aiomqtt connects, subscribes and disconnects. It acknowledges on receipt, drops messages when its
queue is full, and spends a task on each message, so messages go through its paho client directly.
A Link is never reused: its queue, its unconfirmed publishes and its message ids die with it.
"""

import asyncio
import logging
import secrets
import socket
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiomqtt
from msgspec import Struct
from paho.mqtt.client import MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from admitd.bus.credentials import login, tls_context
from admitd.config import Mqtt
from admitd.config.addresses import BrokerAddress
from admitd.core.errors import AdmitdError

CALL_TIMEOUT_S = 5.0
INBOX_MESSAGES = 60_000
INBOX_BYTES = 64 * 2**20
OUTBOX_MESSAGES = 10_000  # Well short of MQTT's 65,535 message ids.
OUTBOX_BYTES = 128 * 2**20
_NOTICES = 1000
_ENDLESS_SESSION_S = 0xFFFF_FFFF

_log = logging.getLogger(__name__)


class BusError(AdmitdError):
    """The connection could not be made, or has ended. A new one may work."""


class LoginError(BusError):
    """The broker refused our credentials."""


class FloodError(BusError):
    """The broker sent more than the inbox holds. The rest is unacknowledged, and comes on the next link."""


class Session(Struct):
    """A session that the broker keeps while we are away, and the retained will that marks our absence."""

    client_id: str
    will_topic: str
    will: bytes
    notices_prefix: str  # Messages under this skip the inbox, so that no backlog delays them.


class Delivery(Struct, gc=False):
    topic: str
    payload: bytes
    retained: bool = False
    ack_id: int = 0  # 0 at QoS 0, which has no acknowledgement.
    response_topic: str | None = None
    correlation: bytes | None = None


@asynccontextmanager
async def connect(
    address: BrokerAddress, mqtt: Mqtt, session: Session | None = None
) -> AsyncIterator["Link"]:
    """Leaving by an exception cuts the connection, so that the broker sends the will."""
    link = Link(_new_client(address, mqtt, session), session.notices_prefix if session else None)
    try:
        await link.open()
        yield link
        await link.close()
    finally:
        link.abort()


class Link:
    """Every publish is QoS 1. Deliveries stay unacknowledged until `acknowledge`."""

    def __init__(self, client: aiomqtt.Client, notices_prefix: str | None) -> None:
        self.notices: deque[Delivery] = deque(maxlen=_NOTICES)
        self._notices_prefix = notices_prefix
        self._client = client
        self._paho = client._client
        self._loop = asyncio.get_running_loop()
        self._inbox: deque[Delivery] = deque()
        self._inbox_bytes = 0
        self._must_redeliver = False
        self.dropped = 0
        self._unconfirmed: dict[int, int] = {}  # Size by message id.
        self._unconfirmed_bytes = 0
        self._in_order: deque[int | Callable[[], None]] = deque()
        self._waiter: asyncio.Future[None] | None = None
        self._woken = False
        self._writing = False
        self._paho.manual_ack_set(True)
        self._paho.disable_logger()
        self._paho.on_message = self._on_message
        self._paho.on_publish = self._on_publish

    async def open(self) -> None:
        try:
            await self._client.__aenter__()
        except aiomqtt.MqttError as error:
            refused = str(getattr(error, "rc", "")) in ("Not authorized", "Bad user name or password")
            raise (LoginError if refused else BusError)(str(error)) from None
        self._client._disconnected.add_done_callback(lambda _: self.wake())
        if (sock := self._paho.socket()) is not None:
            # From here on `flush` writes at once. aiomqtt would wait two turns of the loop.
            self._loop.remove_writer(sock.fileno())
            self._paho.on_socket_unregister_write = None
            self._paho.on_socket_register_write = self._on_output
            self._paho.on_socket_close = self._on_socket_close
            self.flush()

    async def close(self) -> None:
        with suppress(aiomqtt.MqttError):
            await self._client.__aexit__(None, None, None)

    def abort(self) -> None:
        ended = self._client._disconnected
        if ended.done() and not ended.cancelled():
            ended.exception()  # Seen, so that asyncio does not log it.
        self._paho._sock_close()

    async def subscribe(self, filters: list[str], qos: int = 1) -> None:
        try:
            codes = await self._client.subscribe([(topic, qos) for topic in filters])
        except aiomqtt.MqttError as error:
            self._raise_if_ended()
            raise BusError(f"could not subscribe: {error}") from None
        for topic, code in zip(filters, codes, strict=False):
            if isinstance(code, ReasonCode) and code.is_failure:
                raise BusError(f"the broker refused a subscription to {topic}; check its ACL and limits")

    async def unsubscribe(self, filters: list[str]) -> None:
        try:
            await self._client.unsubscribe(filters)
        except aiomqtt.MqttError as error:
            raise BusError(f"could not unsubscribe: {error}") from None

    def publish(
        self, topic: str, payload: bytes, retain: bool = False, correlation: bytes | None = None
    ) -> None:
        """Queue a message. Callers keep the queue bounded by waiting while `congested`."""
        properties = None
        if correlation is not None:
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.CorrelationData = correlation
        sent = self._paho.publish(topic, payload, 1, retain, properties)
        if sent.rc:
            self._raise_if_ended()
            raise BusError(f"could not publish: {sent.rc.name}")
        self._unconfirmed[sent.mid] = len(payload)
        self._unconfirmed_bytes += len(payload)
        self._in_order.append(sent.mid)

    def when_confirmed(self, callback: Callable[[], None]) -> None:
        """Call back, in order, once the broker has confirmed everything published so far."""
        self._in_order.append(callback)
        self._run_confirmed()

    def acknowledge(self, deliveries: list[Delivery]) -> None:
        for delivery in deliveries:
            if delivery.ack_id:
                self._paho.ack(delivery.ack_id, 1)

    @property
    def congested(self) -> bool:
        return len(self._in_order) >= OUTBOX_MESSAGES or self._unconfirmed_bytes >= OUTBOX_BYTES

    @property
    def settled(self) -> bool:
        return not self._in_order

    @property
    def backlog(self) -> int:
        return len(self._inbox)

    def take(self, most: int, most_bytes: int = INBOX_BYTES) -> list[Delivery]:
        taken: list[Delivery] = []
        floor = self._inbox_bytes - most_bytes
        while self._inbox and len(taken) < most and self._inbox_bytes > floor:
            taken.append(self._inbox.popleft())
            self._inbox_bytes -= len(taken[-1].payload)
        return taken

    async def wait(self, timeout: float) -> None:
        """Until a delivery, the last confirmation, `wake` or the timeout. Raises once the link has ended."""
        self._raise_if_ended()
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
        if self._paho.want_write():
            self._paho.loop_write()
        sock = self._paho.socket()
        if sock is not None and self._paho.want_write() != self._writing:
            self._writing = not self._writing
            if self._writing:
                self._loop.add_writer(sock.fileno(), self.flush)
            else:
                self._loop.remove_writer(sock.fileno())

    def _raise_if_ended(self) -> None:
        ended = self._client._disconnected
        if ended.done():
            raise BusError(str(ended.exception() or "disconnected"))
        if self._must_redeliver and not self._inbox and self.settled:
            raise FloodError("the broker sent more than fits in memory")

    def _on_output(self, *_: object) -> None:
        self._loop.call_soon(self.flush)

    def _on_socket_close(self, paho: Any, userdata: Any, sock: Any) -> None:
        if self._writing:
            self._loop.remove_writer(sock.fileno())
        self._client._on_socket_close(paho, userdata, sock)

    def _on_message(self, _paho: object, _userdata: object, message: MQTTMessage) -> None:
        delivery = Delivery(
            message.topic, bytes(message.payload), bool(message.retain), message.mid if message.qos else 0
        )
        if self._notices_prefix and delivery.topic.startswith(self._notices_prefix):
            self.notices.append(delivery)
            self.acknowledge([delivery])  # amqtt sends at QoS 1 whatever the subscription asked for.
        elif self._must_redeliver or len(self._inbox) >= INBOX_MESSAGES or self._inbox_bytes >= INBOX_BYTES:
            # Never acknowledged, it comes again on the next connection; so must all after it, to keep order.
            self._must_redeliver |= message.qos > 0
            self.dropped += 1
        else:
            if message.properties is not None:
                delivery.response_topic = getattr(message.properties, "ResponseTopic", None)
                delivery.correlation = getattr(message.properties, "CorrelationData", None)
            self._inbox.append(delivery)
            self._inbox_bytes += len(delivery.payload)
        self.wake()

    def _on_publish(
        self, _paho: object, _userdata: object, mid: int, code: ReasonCode, _properties: object
    ) -> None:
        if code.is_failure:
            _log.error("the broker refused a message (%s); check its ACL", code)
        was_congested = self.congested
        self._unconfirmed_bytes -= self._unconfirmed.pop(mid, 0)
        self._run_confirmed()
        if self.settled or was_congested:
            self.wake()

    def _run_confirmed(self) -> None:
        while self._in_order and self._in_order[0] not in self._unconfirmed:
            entry = self._in_order.popleft()
            if callable(entry):
                entry()


def _new_client(address: BrokerAddress, mqtt: Mqtt, session: Session | None) -> aiomqtt.Client:
    options: dict[str, Any] = {"protocol": aiomqtt.ProtocolVersion.V311, "clean_session": session is None}
    if mqtt.version == "5":
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = _ENDLESS_SESSION_S if session else 0
        properties.ReceiveMaximum = 256
        options = {
            "protocol": aiomqtt.ProtocolVersion.V5,
            "clean_start": session is None,
            "properties": properties,
        }
    username, password = login(address, mqtt)
    return aiomqtt.Client(
        address.host,
        address.port,
        identifier=session.client_id if session else f"admitd{secrets.token_hex(8)}",
        will=aiomqtt.Will(session.will_topic, session.will, qos=1, retain=True) if session else None,
        username=username,
        password=password,
        tls_context=tls_context(address, mqtt),
        keepalive=mqtt.keepalive,
        timeout=CALL_TIMEOUT_S,
        max_inflight_messages=0,  # No limit of paho's: `congested` is the bound.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        **options,
    )
