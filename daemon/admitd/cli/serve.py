"""`admitd serve`."""

import asyncio
import gc
import signal
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial
from typing import Any

import click
import structlog

from admitd.bus.credentials import check_credentials
from admitd.cli import logs, options
from admitd.config import Config
from admitd.config.addresses import parse_listen_address
from admitd.core import COMPILED
from admitd.core.errors import InputError
from admitd.service.context import Context
from admitd.service.daemon import Daemon
from admitd.service.reloading import log_hours

_ALLOCATIONS_PER_COLLECTION = 20_000  # At Python's 700, each large batch is walked several times.
_KEPT_HEAP_BYTES = 8 * 2**20

log = structlog.get_logger()


@click.command()
@options.config_file
@options.broker
@click.option(
    "--listen", metavar="HOST:PORT", help="Where the embedded broker listens.  [default: 127.0.0.1:1883]"
)
@click.option("--state", metavar="DIR|URL", help="A directory, or postgresql://...  [default: admitd-state]")
@options.name
@click.option("--resources", metavar="LIST", help="Answer only for these, such as 'gpu-*,cnc'.  [default: *]")
@options.clock
@click.option(
    "--rewind", is_flag=True, default=None, help="Set time back to the system clock, after it was ahead."
)
@options.resource_settings("serve")
@click.option(
    "--http", metavar="HOST:PORT|off", help="Status page, probes and metrics.  [default: 127.0.0.1:9183]"
)
@click.option("--api/--no-api", default=None, help="Take requests over HTTP too, under /v1.")
@click.option(
    "--api-token-file", metavar="FILE", help="The API's bearer token. Only loopback may go without."
)
def serve(config_file: str | None, **flags: Any) -> None:
    """Run the daemon. With no broker named, it starts its own. SIGHUP reads the resource settings again.

    \b
    Examples:
      admitd serve
      admitd serve --broker mqtt://127.0.0.1:1883 --state /var/lib/admitd
      admitd serve --config admitd.toml --name gpus --resources 'gpu-*'
    """
    load = partial(options.load_config, config_file, **flags)
    config = load()
    check_credentials(config.brokers, config.mqtt)
    if config.mqtt.version == "5" and not config.brokers:
        raise InputError("mqtt.version: the embedded broker speaks only 3.1.1; name another with --broker")
    logs.configure(config.log)
    if not COMPILED:
        log.warning("the core is interpreted, which is the slow path; reinstall admitd with a C compiler")
    log_hours(config)
    asyncio.run(_serve(config, load))


async def _serve(config: Config, load: Callable[[], Config]) -> None:
    context = Context(config)
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop_signal, context.stop)
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, context.reload, load)
    async with AsyncExitStack() as running:
        brokers = config.brokers
        if not brokers:
            from admitd.bus.embedded import embedded_broker

            brokers = [
                await running.enter_async_context(
                    embedded_broker(*parse_listen_address(config.listen, "listen"))
                )
            ]
            log.warning(
                "started the embedded broker, which is for one host: it has no logins and keeps no messages; "
                "name a real one with --broker",
                broker=str(brokers[0]),
            )
        if config.http != "off":
            from admitd.api import open_api
            from admitd.web.server import http_server

            api = await running.enter_async_context(open_api(config, brokers)) if config.api else None
            await running.enter_async_context(http_server(context, api))
        _tune_memory()
        await Daemon(context, brokers).run()
    log.info("stopped")


def _tune_memory() -> None:
    gc.freeze()
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    # Once glibc has freed a block this large it keeps twice as much, so each batch need not fault it in anew.
    bytes(_KEPT_HEAP_BYTES // 2)
