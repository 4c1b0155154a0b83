"""What the parts of one running daemon share."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from admitd.bus.link import Link
from admitd.config import Config
from admitd.config.addresses import BrokerAddress
from admitd.service.activity import Activity
from admitd.service.clock import SystemClock
from admitd.service.durable import DurableEngine
from admitd.service.health import Health
from admitd.service.reloading import reread

Result = TypeVar("Result")


class Context:
    def __init__(self, config: Config, clock: SystemClock | None = None) -> None:
        self.config = config
        self.clock = clock or SystemClock(config.rewind)
        self.health = Health()
        self.activity = Activity()
        self.durable: DurableEngine | None = None  # None until the state is restored, and on a standby.
        self.engine_lock = asyncio.Lock()  # Hold it to read the engine, which another thread may be changing.
        self.link: Link | None = None
        self.broker: BrokerAddress | None = None  # The one in use, or last used.
        self._stop = asyncio.Event()

    @property
    def stopping(self) -> bool:
        return self._stop.is_set()

    def stop(self) -> None:
        self._stop.set()
        if self.link:
            self.link.wake()

    def reload(self, load: Callable[[], Config]) -> None:
        """Read the resource settings again. A standby keeps them for when it takes over."""
        self.config = reread(self.config, load, self.durable.engine.resources if self.durable else {})
        if self.link:
            self.link.wake()

    async def sleep(self, seconds: float) -> None:
        """Sleep, feeding the watchdog, until the time is up or the daemon is told to stop."""
        while seconds > 0 and not self.stopping:
            self.health.feed_watchdog()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stop.wait(), min(seconds, 0.5))
            seconds -= 0.5

    async def in_thread(self, work: Callable[[], Result]) -> Result:
        """Run slow work on the engine in a thread, so that keep-alives and probes are still answered."""
        async with self.engine_lock:
            return await asyncio.to_thread(work)
