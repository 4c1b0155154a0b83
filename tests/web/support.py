"""Plain HTTP, and the server in this process over a real durable engine."""

import asyncio
import http.client
import itertools
import json
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

from prometheus_client.parser import text_string_to_metric_families

from admitd.config import Config
from admitd.service.activity import Activity
from admitd.service.clock import SystemClock
from admitd.service.context import Context
from admitd.service.durable import DurableEngine
from admitd.service.turn import Incoming
from admitd.store import open_state
from admitd.web.server import http_server
from tests.support.waiting import PATIENCE, free_port

HTTP = ("--http", "127.0.0.1:0")


class Response(NamedTuple):
    status: int
    text: str
    headers: http.client.HTTPMessage


def url_of(daemon):
    return daemon.wait_for_log("serving HTTP")["url"]


def fetch(url, path, method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return Response(response.status, response.read().decode(), response.headers)
    finally:
        connection.close()


def samples(text):
    """Values by the metric's name followed by its labels' values, in the order of their names."""
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


class SetClock(SystemClock):
    time = 1_800_000_000_123_456  # 08:00:00.123456 UTC

    def system_time(self):
        return self.time

    def elapsed(self):
        return self.time


class Site:
    """What a daemon shares with its HTTP server, with no broker and a wall clock that is set by hand."""

    def __init__(self, directory, **settings):
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}/"
        self.clock = SetClock()
        self.context = Context(Config(http=address, **settings), self.clock)
        self._database = open_state(str(directory), "default", "own", 10)
        self.restart()
        health = self.context.health
        health.active = health.broker_connected = health.store_writable = True
        self._server = http_server(self.context)
        self._ids = itertools.count()

    def send(self, resources, kind, **fields):
        payload = json.dumps({"id": next(self._ids), **fields}).encode()
        requests = [Incoming(name, kind, payload) for name in resources]
        while requests:
            self.durable.turn(requests, with_timers=True).record_in(self.context.activity)
            requests = [request for request in requests if request.deferred]

    def restart(self):
        self.context.activity = Activity()
        self.context.durable = self.durable = DurableEngine(self.context.config, self._database, self.clock)
        self.durable.restore()

    async def get(self, path):
        return await asyncio.to_thread(fetch, self.url, path)

    async def metrics(self):
        return samples((await self.get("/metrics")).text)

    async def data(self, **view):
        return json.loads((await self.get(f"/page/data?{urlencode(view)}")).text)

    async def __aenter__(self):
        await self._server.__aenter__()
        return self

    async def __aexit__(self, *exception):
        with self._database:
            await self._server.__aexit__(*exception)
