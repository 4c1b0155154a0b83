"""Bounds on the HTTP server's connections, which draw on the same file descriptors as the store."""

import asyncio
import resource
from typing import cast

from aiohttp import web
from aiohttp.typedefs import Handler

MAX_CONNECTIONS = 2500
FIRST_REQUEST_S = 10.0
NEXT_REQUEST_S = 75.0  # Longer than most proxies keep an idle connection, so that they close it first.
_SPARE_FILES = 400  # For the rest of the daemon, and for the connections that are accepted in one go.


class Connections:
    """A connection is idle unless a handler runs for it: also while it sends headers, however slowly.

    An idle one is cut when its time is up. When all places are taken, the one idle longest makes way.
    """

    def __init__(self) -> None:
        self._most = _allowed_connections()
        self._open: set[asyncio.Transport] = set()
        self._idle: dict[asyncio.Transport, asyncio.TimerHandle] = {}  # Oldest first.
        self._listener: asyncio.Server | None = None

    async def listen(self, runner: web.AppRunner, host: str, port: int) -> list[tuple[str, int]]:
        """Returns the addresses that were bound."""
        server, loop = runner.server, asyncio.get_running_loop()
        assert server
        self._listener = await loop.create_server(lambda: _Watched(server(), self), host, port)
        return [sock.getsockname()[:2] for sock in self._listener.sockets]

    def stop_listening(self) -> None:
        if self._listener:
            self._listener.close()

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        transport = request.transport
        if transport in self._idle:
            self._idle.pop(transport).cancel()
        try:
            return await handler(request)
        finally:
            if transport in self._open:
                self._cut_after(transport, NEXT_REQUEST_S)

    def add(self, transport: asyncio.Transport) -> None:
        self._open.add(transport)
        self._cut_after(transport, FIRST_REQUEST_S)
        if len(self._open) > self._most:
            self._cut(next(iter(self._idle)))

    def remove(self, transport: asyncio.Transport) -> None:
        self._open.discard(transport)
        if timer := self._idle.pop(transport, None):
            timer.cancel()

    def _cut_after(self, transport: asyncio.Transport, seconds: float) -> None:
        self._idle[transport] = asyncio.get_running_loop().call_later(seconds, self._cut, transport)

    def _cut(self, transport: asyncio.Transport) -> None:
        self.remove(transport)
        transport.abort()


class _Watched(asyncio.Protocol):
    """aiohttp's protocol, which has no hook for a connection's start or end."""

    def __init__(self, http: asyncio.Protocol, connections: Connections) -> None:
        self._http = http
        self._connections = connections

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)
        self._http.connection_made(transport)
        self._connections.add(self._transport)

    def connection_lost(self, error: Exception | None) -> None:
        self._connections.remove(self._transport)
        self._http.connection_lost(error)

    def data_received(self, data: bytes) -> None:
        self._http.data_received(data)

    def eof_received(self) -> bool | None:
        return self._http.eof_received()

    def pause_writing(self) -> None:
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._http.resume_writing()


def _allowed_connections() -> int:
    """The soft limit on open files is often 1,024, and a process may raise it."""
    wanted = MAX_CONNECTIONS + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return MAX_CONNECTIONS
    soft = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    return max(soft - _SPARE_FILES, soft // 4)
