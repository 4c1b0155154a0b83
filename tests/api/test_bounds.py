"""Slow and numerous callers, against the server in this process with its bounds turned down."""

import asyncio
from contextlib import suppress

import pytest

from admitd.api import connections, routes
from admitd.api.access import Access
from admitd.config import Config
from admitd.protocol.requests import Limits
from admitd.service.context import Context
from admitd.web.server import http_server
from tests.support.waiting import PATIENCE, free_port

POST = b"POST /v1/resources/R/submit HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
WAIT = b"GET /v1/resources/R/jobs/a?wait=300 HTTP/1.1\r\nHost: localhost\r\n\r\n"
PROBE = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"


class Server:
    """Its gateway answers a request with 32 MiB, and a wait never."""

    def __init__(self):
        self.port, self.waits, self._writers = free_port(), 0, []
        api = routes.Api(Access(None), self, Limits())
        self._serving = http_server(Context(Config(http=f"127.0.0.1:{self.port}")), api)

    async def request(self, *_):
        return bytes(32 * 2**20)

    async def status(self, *_):
        self.waits += 1
        try:
            await asyncio.Event().wait()
        finally:
            self.waits -= 1

    async def send(self, data):
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
        self._writers.append(writer)
        writer.write(data)
        return reader

    async def has_waits(self, count):
        while self.waits != count:
            await asyncio.sleep(0.01)

    def hang_up(self):
        for writer in self._writers:
            writer.close()

    async def __aenter__(self):
        await self._serving.__aenter__()
        return self

    async def __aexit__(self, *exception):
        self.hang_up()
        await self._serving.__aexit__(*exception)


pytestmark = pytest.mark.timeout(PATIENCE)


async def status_of(reader):
    return int((await reader.readline()).split()[1])


async def until_cut(reader):
    received = 0
    with suppress(ConnectionError):
        while chunk := await reader.read(2**20):
            received += len(chunk)
    return received


async def test_a_caller_that_stops_before_the_end_of_its_headers_is_cut(monkeypatch):
    monkeypatch.setattr(connections, "FIRST_REQUEST_S", 0.3)
    monkeypatch.setattr(connections, "NEXT_REQUEST_S", 0.3)
    async with Server() as server:
        await server.send(WAIT)
        silent, halting, second = [await server.send(data) for data in (b"", POST, PROBE + POST)]
        assert (await until_cut(silent), await until_cut(halting)) == (0, 0)
        assert await status_of(second) == 200
        await until_cut(second)
        assert server.waits == 1


async def test_a_slow_body_is_refused_and_a_slow_reader_is_cut(monkeypatch):
    monkeypatch.setattr(routes, "TRANSFER_GRACE_S", 0.1)
    monkeypatch.setattr(routes, "_SLOWEST_BYTES_A_SECOND", 2**40)
    async with Server() as server:
        unread = await server.send(POST + b"Content-Length: 2\r\n\r\n{}")
        assert await status_of(unread) == 200
        assert await status_of(await server.send(POST + b"Content-Length: 9\r\n\r\n{")) == 408
        assert await until_cut(unread) < 32 * 2**20


async def test_waits_are_counted_until_their_callers_hang_up(monkeypatch):
    monkeypatch.setitem(routes.MAX_OPEN, "waits", 2)
    async with Server() as server:
        for _ in range(2):
            await server.send(WAIT)
            await server.send(WAIT)
            await server.has_waits(2)
            assert await status_of(await server.send(WAIT)) == 429
            assert await status_of(await server.send(POST + b"Content-Length: 2\r\n\r\n{}")) == 200
            server.hang_up()
            await server.has_waits(0)


async def test_bodies_share_one_allowance_of_memory(monkeypatch):
    monkeypatch.setattr(routes, "HELD_BYTES", 1000)
    async with Server() as server:
        await server.send(POST + b"Content-Length: 700\r\n\r\n" + b" " * 600)
        assert await status_of(await server.send(PROBE)) == 200
        assert await status_of(await server.send(POST + b"Content-Length: 600\r\n\r\n" + b" " * 600)) == 429
        assert await status_of(await server.send(POST + b"Content-Length: 2\r\n\r\n{}")) == 200


async def test_idle_connections_make_way_for_a_probe_but_busy_ones_stay(monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 3)
    monkeypatch.setattr(connections, "FIRST_REQUEST_S", 2 * PATIENCE)
    async with Server() as server:
        await server.send(WAIT)
        await server.has_waits(1)
        idle = [await server.send(b"") for _ in range(10)]
        assert await status_of(await server.send(PROBE)) == 200
        assert [await until_cut(reader) for reader in idle[:9]] == [0] * 9
        assert server.waits == 1
