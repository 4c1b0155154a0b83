"""The socket to a broker. No other module touches aiomqtt or paho.

aiomqtt connects, subscribes and disconnects. It acknowledges on receipt, drops messages when its
queue is full, and spends a task on each message, and its paho client makes three system calls to read one.
So PUBLISH and PUBACK are framed here, over paho's socket, and every other packet is handed to paho.
Each method of paho's that is replaced here says why.
"""

import asyncio
import logging
import math
import secrets
import socket
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import aiomqtt
from msgspec import Struct
from paho.mqtt.client import Client as PahoClient
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from admitd.bus import packets
from admitd.bus.credentials import login, tls_context, with_advice
from admitd.bus.errors import BusError, DeniedError, LoginError, VersionError
from admitd.bus.packets import PUBACK, PUBLISH, Delivery, Outgoing
from admitd.config import Mqtt
from admitd.config.addresses import BrokerAddress
from admitd.core.errors import AdmitdError

SILENCE_TIMEOUT_S = 5.0
_ENDLESS_SESSION_S = 0xFFFF_FFFF
_CHUNK_BYTES = 2**16  # Small packets are read and written this much at a time.
_READS_PER_TURN = 1024
_BYTES_PER_TURN = 2**22
_ACK_DELAY_S = 0.005
_FIRST_FAILURE_CODE = 0x80
_FRAME_BYTES = 2**18
_CLOSED_BEFORE_CONNACK = (
    "the broker closed the connection without accepting it; "
    "check the port, its TLS settings and mqtt.version, and see the broker's log"
)
_OVERRIDDEN = (
    *("_handle_pingresp", "_sock_recv", "_sock_send", "loop_misc", "loop_read"),
    *("on_connect", "on_disconnect", "on_socket_close", "on_socket_open"),
    *("on_socket_register_write", "on_socket_unregister_write"),
)

# Assigning to a name that paho no longer has would raise nothing, and requests would be acknowledged early.
if _missing := [name for name in _OVERRIDDEN if not hasattr(PahoClient, name)]:
    raise AdmitdError(f"this paho-mqtt has no {', '.join(_missing)}; install a version that admitd requires")

_log = logging.getLogger("admitd.bus")

Result = TypeVar("Result")


class Session(Struct):
    """A session that the broker keeps while we are away, and the retained will that marks our absence."""

    client_id: str
    will_topic: str
    will: bytes
    notices_prefix: str  # Messages under this skip the inbox, so that no backlog delays them.
    was_opened: bool = False  # By this process.


class Callbacks(Struct):
    delivered: Callable[[Delivery], None]
    answered: Callable[[int, str | None], None]  # A message's id, and the reason if it was refused.
    ended: Callable[[], None]


class Wire:
    def __init__(
        self, address: BrokerAddress, mqtt: Mqtt, session: Session | None, callbacks: Callbacks
    ) -> None:
        self.receive_maximum: int | None = None  # These two come with MQTT 5's CONNACK.
        self.maximum_packet_bytes: int | None = None
        self._callbacks = callbacks
        self._session = session
        self._awaiting_connack = True
        self._has_properties = mqtt.version == "5"
        self._keepalive_s = mqtt.keepalive
        self._loop = asyncio.get_running_loop()
        self._last_activity = self._last_ping = self._loop.time()
        self._pings: deque[tuple[float, Callable[[], None]]] = deque()
        self._writing = False
        self._received = bytearray()  # The start of a packet.
        self._for_paho: bytearray | None = bytearray()  # None once the connection has ended.
        self._unconfirmed: set[int] = set()
        self._unsent: list[bytes] = []
        self._unsent_bytes = 0
        self._is_urgent = False  # More than acknowledgements that can wait is unsent.
        self._ack_timer: asyncio.TimerHandle | None = None
        self.unsent_acks = 0
        self._client = _new_client(address, mqtt, session)
        paho = self._paho = cast("Any", self._client._client)
        paho.disable_logger()
        paho.on_connect, paho.on_disconnect = self._on_connect, self._on_disconnect
        paho._handle_pingresp = self._on_pong
        paho.loop_misc = self._keep_alive
        self._paho_read, paho.loop_read = paho.loop_read, self._read
        self._receive, paho._sock_recv = paho._sock_recv, self._feed_paho
        self._is_plain = not address.tls and address.websocket_path is None
        if address.websocket_path is not None:
            self._paho_send, paho._sock_send = paho._sock_send, self._send_frame

    async def open(self) -> None:
        try:
            await self._client.__aenter__()
        except aiomqtt.MqttError as error:
            raise _connect_error(error) from None
        finally:
            self._awaiting_connack = False
        self._client._disconnected.add_done_callback(lambda _: self._callbacks.ended())
        if (sock := self._paho.socket()) is not None:
            # From here on `flush` writes at once. aiomqtt would wait two turns of the loop.
            self._loop.remove_writer(sock.fileno())
            self._paho.on_socket_unregister_write = None
            self._paho.on_socket_register_write = lambda *_: self._loop.call_soon(self.flush)
            self._paho.on_socket_close = self._on_socket_close
            self.flush()

    async def close(self) -> None:
        self._queue_unsent()
        with suppress(aiomqtt.MqttError):
            await self._client.__aexit__(None, None, None)

    def abort(self) -> None:
        if self._ack_timer:
            self._ack_timer.cancel()
        ended = self._client._disconnected
        if ended.done() and not ended.cancelled():
            ended.exception()  # Seen, so that asyncio does not log it.
        # A cancelled `open` may still be connecting in its thread, and must not call back into the loop.
        self._paho.on_socket_open = self._paho.on_socket_register_write = None
        self._paho._sock_close()
        self._paho.on_socket_close = None

    @property
    def end(self) -> str | None:
        """Why the connection has ended, if it has."""
        ended = self._client._disconnected
        if not ended.done():
            return None
        cause = str((not ended.cancelled() and ended.exception()) or "")
        return "the connection was closed" if not cause or "Unspecified error" in cause else cause

    @property
    def silence_s(self) -> float:
        return self._loop.time() - self._last_activity

    async def subscribe(self, filters: list[str], qos: int) -> None:
        wanted = [(topic, qos) for topic in filters]
        codes = await self._call("subscribe", self._client.subscribe(wanted, timeout=math.inf))
        for topic, code in zip(filters, codes, strict=False):
            if isinstance(code, ReasonCode) and code.is_failure:
                raise DeniedError(f"the broker refused a subscription to {topic}; check its ACL and limits")

    async def unsubscribe(self, filters: list[str]) -> None:
        await self._call("unsubscribe", self._client.unsubscribe(filters, timeout=math.inf))

    def publish(self, message: Outgoing) -> int:
        """Returns the message's id. On a connection that has ended, it is never confirmed."""
        message_id = int(self._paho._mid_generate())
        self._unconfirmed.add(message_id)
        self._write(packets.publish_header(message, message_id, self._has_properties) + message.payload)
        self.flush_soon()
        return message_id

    def acknowledge(self, ack_id: int) -> None:
        """It waits a moment to go with the next message, which saves a write and a wake-up of the broker."""
        self.unsent_acks += 1
        self._write(packets.puback(ack_id))
        self._ack_timer = self._ack_timer or self._loop.call_later(_ACK_DELAY_S, self._send_waiting_acks)

    def ping(self, answered: Callable[[], None]) -> None:
        self._last_ping = self._loop.time()
        self._pings.append((self._last_ping, answered))
        self._queue_unsent()
        self._paho._send_pingreq()

    def flush_soon(self) -> None:
        if not self._is_urgent:
            self._is_urgent = True
            self._loop.call_soon(self.flush)

    def flush(self) -> None:
        if self._is_urgent:
            self._is_urgent = False
            self._queue_unsent()
        if self._paho.want_write():
            self._paho.loop_write()
        sock = self._paho.socket()
        if sock is not None and self._paho.want_write() != self._writing:
            self._writing = not self._writing
            if self._writing:
                self._loop.add_writer(sock.fileno(), self._on_writable)
            else:
                self._loop.remove_writer(sock.fileno())

    async def _call(self, action: str, call: Awaitable[Result]) -> Result:
        """Only silence times out: a broker may send a long backlog before it answers."""
        task, began = asyncio.ensure_future(call), self._loop.time()
        try:
            while not task.done():
                if self.end:
                    raise BusError(self.end)
                if min(self.silence_s, self._loop.time() - began) > SILENCE_TIMEOUT_S:
                    raise BusError(f"could not {action}: the broker was silent for {SILENCE_TIMEOUT_S:g} s")
                await asyncio.wait([task], timeout=0.1)
            return task.result()
        except aiomqtt.MqttError as error:
            raise BusError(self.end or f"could not {action}: {error}") from None
        finally:
            task.cancel()

    def _keep_alive(self) -> MQTTErrorCode:
        """Called each second. paho gives up on a ping that only waits behind a large message."""
        now = self._loop.time()
        if self._paho.socket() is None:
            return MQTTErrorCode.MQTT_ERR_NO_CONN
        if self._pings and min(self.silence_s, now - self._pings[0][0]) >= self._keepalive_s:
            self._paho._loop_rc_handle(MQTTErrorCode.MQTT_ERR_KEEPALIVE)
        elif self._paho.is_connected() and now - self._last_ping >= self._keepalive_s - 1:
            self.ping(lambda: None)
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _write(self, packet: bytes) -> None:
        self._unsent.append(packet)
        self._unsent_bytes += len(packet)
        if self._unsent_bytes >= _CHUNK_BYTES:
            self._queue_unsent()

    def _queue_unsent(self) -> None:
        """As one piece: paho writes each by itself, which would wake the broker for each."""
        if self._unsent and self._paho.socket() is not None:
            self._paho._packet_queue(PUBLISH, b"".join(self._unsent), 0, 1)
        self._unsent, self._unsent_bytes, self.unsent_acks = [], 0, 0

    def _send_waiting_acks(self) -> None:
        self._ack_timer = None
        if self.unsent_acks:
            self.flush_soon()

    def _read(self) -> None:
        """Read all that has come. paho may stop at one packet, and each would get its own commit."""
        self._last_activity, total = self._loop.time(), 0
        for _ in range(_READS_PER_TURN):
            try:
                data = self._receive(_CHUNK_BYTES)
            except BlockingIOError:
                return
            except OSError:
                data = b""
            if not data:
                self._for_paho = None
                self._paho_read()
                return
            self._received += data
            self._handle_whole_packets()
            total += len(data)
            if total >= _BYTES_PER_TURN or (self._is_plain and len(data) < _CHUNK_BYTES):
                return

    def _handle_whole_packets(self) -> None:
        data, at = self._received, 0
        while at < len(data):
            start, end = packets.packet_at(data, at)
            if end > len(data):
                break
            if data[at] & 0xF0 == PUBLISH:
                self._callbacks.delivered(
                    packets.read_publish(data[at], data[start:end], self._has_properties)
                )
            elif data[at] == PUBACK:
                self._on_puback(data[start:end])
            else:
                self._for_paho = data[at:end]
                self._paho_read()
            at = end
        del data[:at]

    def _feed_paho(self, size: int) -> bytes:
        """In place of its reading from the socket."""
        if self._for_paho is None:
            return b""
        if not self._for_paho:
            raise BlockingIOError
        data, self._for_paho = self._for_paho[:size], self._for_paho[size:]
        return bytes(data)

    def _on_writable(self) -> None:
        self._last_activity = self._loop.time()  # A full buffer has drained, so the broker is reading.
        self.flush()

    def _send_frame(self, data: bytes) -> int:
        """paho loses a packet whose WebSocket frame is not written in one go, unless that looks blocked."""
        if sent := self._paho_send(data[:_FRAME_BYTES]):
            return int(sent)
        raise BlockingIOError

    def _on_socket_close(self, paho: Any, userdata: Any, sock: Any) -> None:
        if self._writing:
            self._loop.remove_writer(sock.fileno())
        self._client._on_socket_close(paho, userdata, sock)

    def _on_connect(
        self, paho: Any, userdata: Any, flags: Any, code: ReasonCode, connack: Properties
    ) -> None:
        self.receive_maximum = getattr(connack, "ReceiveMaximum", None)
        self.maximum_packet_bytes = getattr(connack, "MaximumPacketSize", None)
        self._keepalive_s = getattr(connack, "ServerKeepAlive", None) or self._keepalive_s
        self._client._on_connect(paho, userdata, flags, code, connack)
        if self._session and not code.is_failure:
            if not flags.session_present:
                _log_new_session(self._session)
            self._session.was_opened = True

    def _on_disconnect(self, *details: Any) -> None:
        """aiomqtt ignores a close that comes before CONNACK, and waits for its timeout."""
        connected = self._client._connected
        if self._awaiting_connack and not connected.done():
            connected.set_exception(aiomqtt.MqttError(_CLOSED_BEFORE_CONNACK))
            connected.exception()  # Seen, in case `open` is cancelled first.
        elif not connected.cancelled():
            self._client._on_disconnect(*details)

    def _on_puback(self, body: bytearray) -> None:
        message_id, code = int.from_bytes(body[:2]), body[2] if len(body) > 2 else 0
        if message_id in self._unconfirmed:
            self._unconfirmed.remove(message_id)
            self._callbacks.answered(message_id, _refusal(code) if code >= _FIRST_FAILURE_CODE else None)

    def _on_pong(self) -> MQTTErrorCode:
        if self._pings:
            self._pings.popleft()[1]()
        return MQTTErrorCode.MQTT_ERR_SUCCESS


def _refusal(code: int) -> str:
    """Mosquitto answers "Packet too large", which the standard gives only to other kinds of packet."""
    for kind in (PacketTypes.PUBACK, PacketTypes.DISCONNECT):
        with suppress(KeyError, ValueError):
            return str(ReasonCode(kind, identifier=code))
    return f"reason {code:#x}"


def _connect_error(error: aiomqtt.MqttError) -> BusError:
    match str(getattr(error, "rc", error)):
        case "Not authorized" | "Bad user name or password":
            return LoginError(str(error))
        case "Client identifier not valid":
            return LoginError(f"{error}; Mosquitto also says so if mqtt.keepalive is above its max_keepalive")
        case "Unsupported protocol version":
            return VersionError('the broker does not speak MQTT 5; set mqtt.version to "3.1.1"')
        case "Operation timed out":
            return BusError(
                f"the broker took the connection, and then was silent for {SILENCE_TIMEOUT_S:g} s"
            )
    return BusError(with_advice(str(error)))


def _log_new_session(session: Session) -> None:
    if session.was_opened:
        _log.warning("the broker has lost our session, and any requests that waited in it")
    else:
        _log.info("the broker has no session from an earlier run, so no requests waited for us")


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
        transport="tcp" if address.websocket_path is None else "websockets",
        websocket_path=address.websocket_path,
        keepalive=mqtt.keepalive,
        timeout=SILENCE_TIMEOUT_S,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        **options,
    )
