"""The daemon's life: own the state, restore it, serve over one connection after another, and stop."""

import asyncio
import itertools
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, suppress
from functools import partial
from typing import TypeVar

import structlog

from admitd.bus import link as bus
from admitd.bus.backoff import Backoff
from admitd.bus.errors import BusError, LoginError, OversizeError
from admitd.bus.link import Link
from admitd.bus.sizes import SizeLimit
from admitd.bus.wire import Session
from admitd.config import Mqtt
from admitd.config.addresses import BrokerAddress
from admitd.protocol.times import SECOND
from admitd.service.context import Context
from admitd.service.dispatcher import Dispatcher
from admitd.service.durable import DurableEngine
from admitd.service.health import watching_store
from admitd.service.presence import Presence, check_for_duplicate_daemon
from admitd.store import open_state
from admitd.store.database import Database, OwnershipError, StoreError

Connect = Callable[[BrokerAddress, Mqtt, Session | None, SizeLimit | None], AbstractAsyncContextManager[Link]]
Result = TypeVar("Result")

_STANDBY_POLL_S = 0.5
_RESTORE_RETRY_S = 5
_STEADY_CONNECTION_US = 10 * SECOND

log = structlog.get_logger()


class Daemon:
    def __init__(
        self,
        context: Context,
        brokers: list[BrokerAddress],
        connect: Connect = bus.connect,
        open_database: Callable[[], Database] | None = None,
    ) -> None:
        config = context.config
        self._context = context
        context.broker = brokers[0]
        self._health = context.health
        self._brokers = itertools.cycle(brokers)
        self._connect = connect
        self._open_database = open_database or partial(
            open_state, config.state, config.name, "own", config.storage.lease
        )
        self._presence = Presence(config)
        self._size_limit = SizeLimit(config.mqtt.max_packet_bytes)

    async def run(self) -> None:
        """Until `context.stop()`. Without the database's lock it stands by, and tries again."""
        context = self._context
        while not context.stopping:
            try:
                database = await self._feeding_watchdog(asyncio.to_thread(self._open_database))
                with database, watching_store(self._health, database, lambda: context.stopping):
                    await self._own(database)
            except OwnershipError as error:
                if self._health.describe(f"standing by: {error}"):
                    log.warning("standing by", cause=str(error))
                self._health.notify("READY=1")
                await context.sleep(_STANDBY_POLL_S)
            finally:
                self._health.active = self._health.store_writable = False
                context.durable = None

    async def _own(self, database: Database) -> None:
        context = self._context
        self._health.describe("restoring the state")
        try:
            durable = await self._feeding_watchdog(context.in_thread(partial(self._restore, database)))
        except OwnershipError:
            raise
        except StoreError as error:  # Such as a full disk. Exiting would use up a supervisor's restarts.
            log.error("cannot commit, so the start waits", cause=str(error))
            self._health.describe(f"not answering: {error}")
            self._health.notify("READY=1")
            await context.sleep(_RESTORE_RETRY_S)
            return
        context.durable = durable
        self._health.active = self._health.store_writable = True
        self._health.notify("READY=1")
        resources = durable.engine.resources.values()
        waiting = sum(len(resource.waiting) for resource in resources)
        log.info("state restored", state=database.location, resources=len(resources), waiting=waiting)
        await self._stay_connected(durable)
        self._health.notify("STOPPING=1")
        try:
            await context.in_thread(durable.save_progress)
            await context.in_thread(durable.compactor.snapshot_all)
        except StoreError as error:
            log.warning("no snapshot was taken at shutdown; the journal is whole", cause=str(error))

    async def _feeding_watchdog(self, work: Awaitable[Result]) -> Result:
        """A standby is already under the watchdog, and a large state is slow to upgrade and to restore."""
        task = asyncio.ensure_future(work)
        while not task.done():
            self._health.feed_watchdog()
            await asyncio.wait([task], timeout=1)
        return task.result()

    def _restore(self, database: Database) -> DurableEngine:
        durable = DurableEngine(self._context.config, database, self._context.clock)
        durable.restore()
        return durable

    async def _stay_connected(self, durable: DurableEngine) -> None:
        context, backoff = self._context, Backoff(longest_s=2)
        drops = 0  # Connections in a row that worked, and were soon ended by the other side.
        while not context.stopping:
            address, began = next(self._brokers), context.clock.elapsed()
            try:
                await self._serve_on(address, durable)
                backoff.reset()
            except OversizeError as error:
                self._health.describe(f"no broker at {address}: {error}")
                log.warning("a large message ended the connection", broker=str(address), cause=str(error))
                backoff.reset()
            except BusError as error:
                if self._health.describe(f"no broker at {address}: {error}"):
                    log.warning(
                        "no connection to the broker; trying again", broker=str(address), cause=str(error)
                    )
                drops = drops + 1 if self._health.broker_connected else 0
                if drops and context.clock.elapsed() - began > _STEADY_CONNECTION_US:
                    drops = 1
                    backoff.reset()
                if drops > 1:
                    log.error(
                        "the broker keeps ending our connection; "
                        "probably another client is using our client id",
                        client_id=self._presence.session.client_id,
                    )
            finally:
                context.link, self._health.broker_connected = None, False
            await context.sleep(backoff.next_delay())

    async def _serve_on(self, address: BrokerAddress, durable: DurableEngine) -> None:
        context = self._context
        mqtt, database = context.config.mqtt, durable.database
        # Connecting takes over the MQTT session, which only the one owner of the name's state may do.
        await context.in_thread(database.check_ownership)
        with suppress(LoginError):  # The broker may allow this login only the daemon's own client id.
            async with self._connect(address, mqtt, None, None) as link:
                await check_for_duplicate_daemon(link, self._presence, context.clock, database.remote)
        await context.in_thread(database.check_ownership)
        async with self._connect(address, mqtt, self._presence.session, self._size_limit) as link:
            context.link, context.broker = link, address
            self._health.connections += 1
            dispatcher = Dispatcher(context, durable, self._presence, link, str(address))
            await self._feeding_watchdog(dispatcher.begin())
            log.info("online", broker=str(address), resources=context.config.claims)
            await dispatcher.work()
