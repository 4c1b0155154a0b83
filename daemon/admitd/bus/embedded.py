"""amqtt in this process, so that a first run needs nothing else. It keeps nothing and checks no one."""

import asyncio
import errno
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

from admitd.config.addresses import BrokerAddress, host_and_port
from admitd.core.errors import InputError

_LISTENER = "default"


@asynccontextmanager
async def embedded_broker(host: str, port: int) -> AsyncIterator[BrokerAddress]:
    """Port 0 takes a free one."""
    broker = Broker(
        {
            # We open the socket ourselves, to learn its port and to explain a failure.
            "listeners": {_LISTENER: {"type": "external"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            "session_expiry_interval": 60,
        }
    )

    async def serve_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(asyncio.CancelledError):  # Python 3.11 logs a traceback for a cancelled handler.
            await broker.external_connected(
                StreamReaderAdapter(reader), StreamWriterAdapter(writer), _LISTENER
            )
        writer.close()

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
