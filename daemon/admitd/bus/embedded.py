"""amqtt in this process, so that a first run needs nothing else. It keeps nothing and checks no one.

amqtt parses any CONNECT as MQTT 3.1.1, enforces no keep-alive, and queues without limit for a client
that does not read. So each connection passes through `_Connection`, which does those three jobs.
"""

import asyncio
import errno
import math
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import structlog
from amqtt.adapters import ReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

from admitd.bus.packets import Connect, read_connect
from admitd.config.addresses import BrokerAddress, host_and_port
from admitd.core.errors import InputError

_LISTENER = "default"
_CHECK_EVERY_S = 1.0
_CONNECT_TIMEOUT_S = 10
_BACKLOG_BYTES = 64 * 2**20
_BACKLOG_GRACE_S = 5  # One batch's answers can pass the limit, and a healthy client soon reads them.
_MQTT_311, _MQTT_5 = 4, 5
_UNSUPPORTED_VERSION_V3 = bytes([0x20, 2, 0, 0x01])  # Each is a whole CONNACK.
_UNSUPPORTED_VERSION_V5 = bytes([0x20, 3, 0, 0x84, 0])

log = structlog.get_logger()


@asynccontextmanager
async def embedded_broker(host: str, port: int) -> AsyncIterator[BrokerAddress]:
    """Port 0 takes a free one."""
    broker = _Broker()

    async def serve_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(asyncio.CancelledError):  # Python 3.11 logs a traceback for a cancelled handler.
            await _Connection(reader, writer).serve(broker)

    try:
        server = await asyncio.start_server(serve_client, host, port, start_serving=False)
        await broker.start()
        await server.start_serving()
    except OSError as error:
        where = host_and_port(host, port)
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"{where} is taken. If that is an MQTT broker, use it with --broker mqtt://{where}; "
                "or move the embedded broker with --listen HOST:PORT"
            ) from None
        raise InputError(f"listen: cannot listen on {where}: {error.strerror}") from None
    try:
        bound_host, bound_port = server.sockets[0].getsockname()[:2]
        yield BrokerAddress({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(bound_host, bound_host), bound_port)
    finally:
        server.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), 2)


class _Subscriptions(dict[str, Any]):
    """amqtt awaits inside its loops over this, while other clients subscribe and leave."""

    def __iter__(self) -> Iterator[str]:
        return iter(list(self.keys()))


class _Broker(Broker):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(
            {
                # We open the socket ourselves, to learn its port and to explain a failure.
                "listeners": {_LISTENER: {"type": "external"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
                "session_expiry_interval": 60,
            }
        )

    async def start(self) -> None:
        await super().start()
        self._subscriptions: _Subscriptions = _Subscriptions(self._subscriptions)

    async def _publish_retained_messages_for_subscription(self, subscription: Any, session: Any) -> None:
        """amqtt calls this for every client's filters whenever any client connects."""
        if any(subscriber is session for subscriber, _qos in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


class _Writer(StreamWriterAdapter):  # type: ignore[misc]
    def write(self, data: bytes) -> None:
        if not self._writer.is_closing():  # asyncio would log each write to a dropped client.
            super().write(data)

    async def drain(self) -> None:
        """The backlog gathers in the transport, where it can be measured, and not in waiting tasks."""


class _Connection(ReaderAdapter):  # type: ignore[misc]
    """One client's socket. amqtt reads through it."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer
        self._unread = bytearray()
        self._silent_s = 0.0
        self._silence_limit_s: float = _CONNECT_TIMEOUT_S

    async def serve(self, broker: Broker) -> None:
        watchdog = asyncio.create_task(self._drop_when_stalled())
        try:
            connect = await self._peek_connect()
            if connect.version == _MQTT_311:
                self._silence_limit_s = 1.5 * connect.keepalive_s or math.inf
                await broker.external_connected(self, _Writer(self._writer), _LISTENER)
            else:
                is_v5 = connect.version == _MQTT_5
                self._writer.write(_UNSUPPORTED_VERSION_V5 if is_v5 else _UNSUPPORTED_VERSION_V3)
                self._log_drop("it does not speak MQTT 3.1.1")
        except (EOFError, OSError):
            pass  # It left, as a probe of the port does.
        except Exception as error:  # amqtt lets its parser's errors through.
            self._log_drop(f"a packet from it could not be handled: {error}")
        finally:
            watchdog.cancel()
            self._writer.transport.abort()

    async def read(self, n: int) -> bytes:
        while len(self._unread) < n:
            await self._receive()
        data = bytes(memoryview(self._unread)[:n])
        del self._unread[:n]
        return data

    def feed_eof(self) -> None:
        self._reader.feed_eof()

    async def _peek_connect(self) -> Connect:
        while (connect := read_connect(self._unread)) is None:
            await self._receive()
        return connect

    async def _receive(self) -> None:
        if not (data := await self._reader.read(2**18)):
            raise asyncio.IncompleteReadError(b"", None)
        self._unread += data
        self._silent_s = 0

    async def _drop_when_stalled(self) -> None:
        """Time is counted in checks, so that a client is not blamed while our own event loop is busy."""
        transport, backlogged_s = self._writer.transport, 0.0
        while self._silent_s <= self._silence_limit_s + _CHECK_EVERY_S and backlogged_s <= _BACKLOG_GRACE_S:
            await asyncio.sleep(_CHECK_EVERY_S)
            self._silent_s += _CHECK_EVERY_S
            is_backlogged = transport.get_write_buffer_size() > _BACKLOG_BYTES
            backlogged_s = backlogged_s + _CHECK_EVERY_S if is_backlogged else 0
        self._log_drop("it is too far behind" if backlogged_s else "it has been silent for too long")
        transport.abort()

    def _log_drop(self, cause: str) -> None:
        peer = self._writer.get_extra_info("peername")
        log.warning(
            "the embedded broker dropped a client", client=peer and host_and_port(*peer[:2]), cause=cause
        )
