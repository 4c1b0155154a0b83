"""The routes under /v1. A request's fields pass through unread, so the daemon alone judges them."""

import asyncio
import math
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from msgspec import Raw

from admitd.api.access import Access
from admitd.api.gateway import Gateway
from admitd.client.channel import Channel, check_resource, new_request_id
from admitd.client.errors import RefusedError
from admitd.config import Config
from admitd.config.addresses import BrokerAddress
from admitd.protocol import openapi
from admitd.protocol.answers import VERSION, Error
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import Limits, checked_id
from admitd.protocol.topics import REQUEST_KINDS

MAX_OPEN = {"requests": 1000, "waits": 1000}
HELD_BYTES = 128 * 2**20  # Of all the bodies that are being read, decided or written.
TRANSFER_GRACE_S = 10.0  # A body gets this long, and more for each byte that it has.
_SLOWEST_BYTES_A_SECOND = 2**17


@dataclass
class _Call:
    """One HTTP request under way."""

    request: web.Request
    id: str | None = None  # Once it is known.
    held_bytes: int = 0

    @property
    def resource(self) -> str:
        return self.request.match_info.get("resource", "")


_Route = Callable[[_Call], Awaitable[bytes]]


@asynccontextmanager
async def open_api(config: Config, brokers: list[BrokerAddress]) -> AsyncIterator["Api"]:
    """It logs in to the broker as the daemon does, on a connection of its own."""
    access, gateway = Access(config.api_token_file), Gateway(Channel(brokers, config.mqtt, config.prefix))
    async with gateway.connected():
        yield Api(access, gateway, config.limits)


class Api:
    def __init__(self, access: Access, gateway: Gateway, limits: Limits) -> None:
        self._access = access
        self._gateway = gateway
        self._limits = limits
        self._open: Counter[str] = Counter()
        self._held_bytes = 0
        self._interruptions: set[asyncio.Timeout] = set()  # One for each call that waits for the daemon.

    def mount(self, app: web.Application) -> None:
        kinds = "|".join(REQUEST_KINDS)
        for path, method, route in (
            (f"/v1/resources/{{resource:[^/]+}}/{{kind:{kinds}}}", "POST", self._post),
            ("/v1/resources/{resource:[^/]+}/jobs/{job:(?s:.+)}", "GET", self._job),
            ("/v1/openapi.json", "GET", _document),
            ("/v1/{rest:(?s:.*)}", None, _not_found),
        ):
            app.router.add_route("*", path, self._handler(method, route))
        app.on_shutdown.append(self._interrupt_all)

    def _handler(self, method: str | None, route: _Route) -> Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            call = _Call(request)
            try:
                try:
                    self._access.check(request)
                    if method and request.method != method:
                        raise RefusedError(f"use {method}", "bad_method")
                    response = web.Response(body=await route(call), content_type="application/json")
                except (RefusedError, RefusalError) as error:
                    response = _failure(call, error.code, str(error), method)
                return await self._send(call, response)
            finally:
                self._held_bytes -= call.held_bytes

        return handle

    async def _post(self, call: _Call) -> bytes:
        request = call.request
        check_resource(call.resource)
        with self._counted("requests"):
            fields = _fields_of(await self._read_body(call))
            given = _given_id(fields.pop("id", None), request.headers.get("Idempotency-Key"))
            call.id = fields["id"] = checked_id(
                new_request_id() if given is None else given, "id", self._limits
            )
            async with self._until_shutdown():
                kind = request.match_info["kind"]
                return await self._gateway.request(call.resource, kind, fields, call.held_bytes)

    async def _job(self, call: _Call) -> bytes:
        check_resource(call.resource)
        wait_s = _wait_of(call.request)
        with self._counted("waits" if wait_s else "requests"):
            async with self._until_shutdown():
                return await self._gateway.status(call.resource, call.request.match_info["job"], wait_s)

    async def _read_body(self, call: _Call) -> bytes:
        request, most, chunks = call.request, self._limits.message_bytes, []
        is_encoded = request.headers.get("Content-Encoding", "identity") != "identity"
        if request.content_type != "application/json" or is_encoded:
            raise RefusedError(
                "send uncompressed JSON, with 'Content-Type: application/json'", "bad_media_type"
            )
        too_large = RefusedError(f"send at most {most} bytes at a time", "too_large")
        if (request.content_length or 0) > most:
            raise too_large
        due = asyncio.get_running_loop().time() + TRANSFER_GRACE_S
        try:
            async with asyncio.timeout_at(due) as timeout:
                async for chunk in request.content.iter_any():
                    self._hold(call, len(chunk))
                    if call.held_bytes > most:
                        raise too_large
                    self._require_memory()
                    chunks.append(chunk)
                    timeout.reschedule(due + call.held_bytes / _SLOWEST_BYTES_A_SECOND)
        except TimeoutError:
            raise RefusedError("the body came too slowly", "too_slow") from None
        except (HttpProcessingError, web.RequestPayloadError):
            raise RefusedError("the body is not framed as its headers say") from None
        return b"".join(chunks)

    async def _send(self, call: _Call, response: web.Response) -> web.Response:
        """Here, and not after the handler, so that a slow reader counts against the bounds."""
        size = response.content_length or 0
        self._hold(call, size)
        try:
            async with asyncio.timeout(TRANSFER_GRACE_S + size / _SLOWEST_BYTES_A_SECOND):
                await response.prepare(call.request)
                await response.write_eof()
        except (TimeoutError, ConnectionError):
            if call.request.transport:
                call.request.transport.abort()
        return response

    def _hold(self, call: _Call, size: int) -> None:
        call.held_bytes += size
        self._held_bytes += size

    def _require_memory(self) -> None:
        if self._held_bytes > HELD_BYTES:
            raise RefusedError("too many large requests are under way; try again shortly", "busy")

    @contextmanager
    def _counted(self, what: str) -> Iterator[None]:
        self._require_memory()
        if self._open[what] >= MAX_OPEN[what]:
            raise RefusedError(f"{MAX_OPEN[what]} {what} are open already; try again shortly", "busy")
        self._open[what] += 1
        try:
            yield
        finally:
            self._open[what] -= 1

    @asynccontextmanager
    async def _until_shutdown(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(None) as interruption:
                self._interruptions.add(interruption)
                try:
                    yield
                finally:
                    self._interruptions.discard(interruption)
        except TimeoutError:
            raise RefusedError("the daemon is stopping; send the request again", "no_answer") from None

    async def _interrupt_all(self, _: web.Application) -> None:
        for interruption in self._interruptions:
            interruption.reschedule(0)


async def _document(_: _Call) -> bytes:
    return _encoded_document()


@cache
def _encoded_document() -> bytes:
    return msgspec.json.encode(openapi.document(version("admitd")))


async def _not_found(_: _Call) -> bytes:
    raise RefusedError("there is no such route; /v1/openapi.json lists them", "not_found")


def _fields_of(body: bytes) -> dict[str, Any]:
    try:
        fields: dict[str, Any] = msgspec.json.decode(body.removeprefix(BOM_UTF8), type=dict[str, Raw])
    except msgspec.ValidationError:
        raise RefusedError("the request: send one JSON object") from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise RefusedError(f"{error}; send one JSON object in UTF-8", "bad_json") from None
    except RecursionError:
        raise RefusedError("the request: it is nested too deeply", "too_large") from None
    if fields.get("dry_run") in (Raw(b"true"), Raw(b"false"), Raw(b"null")):  # The channel matches by it.
        fields["dry_run"] = msgspec.json.decode(fields["dry_run"])
    return fields


def _given_id(in_body: Raw | None, key: str | None) -> str | None:
    try:
        given = None if in_body is None else msgspec.json.decode(in_body, type=str | int | None)
    except (msgspec.DecodeError, ValueError):
        raise RefusedError("id: give text or an integer") from None
    if key is None:
        return None if given is None else str(given)
    if not key.isascii():
        raise RefusedError("Idempotency-Key: use ASCII, or give id in the body")
    if len(key) > 1 and key[0] == key[-1] == '"':  # The IETF's draft has it in quotes.
        key = key[1:-1]
    if given is not None and str(given) != key:
        raise RefusedError("id: it differs from the Idempotency-Key; give only one of them")
    return key


def _wait_of(request: web.Request) -> float:
    try:
        wait_s = float(request.query.get("wait", 0))
    except ValueError:
        wait_s = math.nan
    if not 0 <= wait_s <= openapi.LONGEST_WAIT_S:
        raise RefusedError(f"wait: give 0 to {openapi.LONGEST_WAIT_S} seconds, and ask again for longer")
    return wait_s


def _failure(call: _Call, code: str, message: str, method: str | None) -> web.Response:
    status = openapi.STATUSES.get(code, 400)  # Another shard may be of a later release.
    resource = call.resource.encode(errors="replace").decode()
    error = msgspec.json.encode(Error(VERSION, resource, call.id, code, message))
    headers = {
        401: {"WWW-Authenticate": "Bearer"},
        405: {"Allow": str(method)},
        429: {"Retry-After": "1"},
        503: {"Retry-After": "1"},
    }
    response = web.Response(
        status=status, body=error, content_type="application/json", headers=headers.get(status)
    )
    if not call.request.content.is_eof():  # The rest of the body is not wanted.
        response.force_close()
    return response
