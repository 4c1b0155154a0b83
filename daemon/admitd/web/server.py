"""The listening socket, and its life beside the daemon's."""

import errno
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import structlog
from aiohttp import web
from aiohttp.http import HttpProcessingError

from admitd.api import Api
from admitd.api.connections import Connections
from admitd.config.addresses import host_and_port, parse_listen_address
from admitd.config.model import DEFAULT_HTTP
from admitd.core.errors import InputError
from admitd.service.context import Context
from admitd.web.hosts import HostGuard
from admitd.web.routes import application

_CURE = "choose another address with --http HOST:PORT, or use --http off"

log = structlog.get_logger()


@asynccontextmanager
async def http_server(context: Context, api: Api | None = None) -> AsyncIterator[None]:
    """Port 0 takes a free one. Only an address that the user chose is worth failing for."""
    host, port = parse_listen_address(context.config.http or DEFAULT_HTTP, "http")
    guard = HostGuard(host)
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    app, connections = application(context, guard), Connections()
    app.middlewares.append(connections.middleware)
    if api:
        api.mount(app)
    runner = web.AppRunner(
        app, access_log=None, handler_cancellation=True, shutdown_timeout=0.5, auto_decompress=False
    )
    await runner.setup()
    try:
        try:
            addresses = await connections.listen(runner, host, port)
        except (OSError, UnicodeError) as error:
            problem = f"cannot listen on {host_and_port(host, port)}: {_cause(error)}"
            if context.config.http is not None or api:
                raise InputError(f"http: {problem}; {_CURE}") from None
            log.warning("going on without HTTP", cause=problem, cure=_CURE)
        else:
            guard.note_bound(bound for bound, _ in addresses)
            log.info("serving HTTP", url=f"http://{host_and_port(*addresses[0])}/")
        yield
    finally:
        connections.stop_listening()
        await runner.cleanup()


def _cause(error: OSError | UnicodeError) -> str:
    if isinstance(error, UnicodeError):
        return "that is not a host name"
    if error.errno == errno.EADDRINUSE:
        return "it is taken"
    return os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or str(error)


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp logs a traceback for every malformed request, besides answering it with 400."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
