"""What the server answers. Every route is GET and HEAD only."""

import asyncio
import time
from collections.abc import Iterator
from importlib.resources import files

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from admitd.service.context import Context
from admitd.web import metrics, page
from admitd.web.hosts import HostGuard
from admitd.web.quoting import Quoter
from admitd.web.summaries import Summaries

LONGEST_BURST_S = 0.025  # Of rendering between two turns of a busy daemon.
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Server": "admitd",
    "X-Content-Type-Options": "nosniff",
}


def application(context: Context, guard: HostGuard) -> web.Application:
    routes, app = _Routes(context), web.Application()
    app.router.add_get("/healthz", routes.alive)
    app.router.add_get("/readyz", routes.ready)
    app.router.add_get("/metrics", routes.metrics)
    app.router.add_get("/page/data", guard.around(routes.page_data))
    if context.config.api:
        app.router.add_get("/page/quote", Quoter(context).handle)
    for file in (files(__package__) / "static").iterdir():
        if media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]):
            path = "/" if file.name == "index.html" else f"/page/{file.name}"
            app.router.add_get(path, guard.around(_constant(file.read_bytes(), media_type)))
    app.on_response_prepare.append(_add_headers)
    return app


class _Routes:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._page_summaries, self._metrics_summaries = (
            Summaries(context),
            Summaries(context, for_metrics=True),
        )
        self._scraping = asyncio.Lock()  # However many scrapers there are, only one competes with decisions.

    async def alive(self, _: web.Request) -> web.Response:
        context = self._context
        restoring = context.durable is None and context.engine_lock.locked()  # It takes as long as it takes.
        if context.health.alive or restoring:
            return web.Response(text="ok\n")
        return web.Response(status=503, text="stalled\n")

    async def ready(self, _: web.Request) -> web.Response:
        health = self._context.health
        if health.ready:
            return web.Response(text="ok\n")
        return web.Response(status=503, text=f"not ready: {health.status}\n")

    async def metrics(self, _: web.Request) -> web.Response:
        async with self._scraping:
            body = await _join_yielding(
                metrics.exposition(self._context, await self._metrics_summaries.refresh())
            )
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def page_data(self, request: web.Request) -> web.Response:
        try:
            view = msgspec.convert(dict(request.query), page.View, strict=False)
        except msgspec.ValidationError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
        data = await page.data(self._context, self._page_summaries, view)
        return web.Response(body=msgspec.json.encode(data), content_type="application/json")


async def _join_yielding(slices: Iterator[bytes]) -> bytes:
    """Yield after each slice, but keep a quarter of the time, so that a busy daemon can be scraped."""
    texts, burst_end = [], 0.0
    for text in slices:
        texts.append(text)
        if (paused := time.monotonic()) >= burst_end:
            await asyncio.sleep(0)
            resumed = time.monotonic()
            burst_end = resumed + min((resumed - paused) / 3, LONGEST_BURST_S)
    return b"".join(texts)


def _constant(body: bytes, media_type: str) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=media_type, charset="utf-8")

    return handle


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
