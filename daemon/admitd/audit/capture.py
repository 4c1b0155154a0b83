"""Recording everything that passes under a prefix.

Lines are numbered, and a number is skipped wherever messages may have been missed.
"""

import asyncio
import itertools
import time
from collections.abc import Callable
from typing import NoReturn

from admitd.audit.recording import render
from admitd.audit.state_fetcher import StateFetcher
from admitd.bus.backoff import Backoff
from admitd.bus.errors import BusError, LoginError
from admitd.bus.link import INBOX_MESSAGES, Link, connect
from admitd.config import Config
from admitd.protocol.wording import counted

_IDLE_S = 1


class Capture:
    """Unless `passive`, it asks for the state of each resource whose earlier steps it has not seen."""

    def __init__(
        self, config: Config, write: Callable[[bytes], None], note: Callable[[str], None], passive: bool
    ) -> None:
        self._config = config
        self._write = write
        self._note = note
        self._state_fetcher = None if passive else StateFetcher(config.prefix, note)
        self._numbers = itertools.count()

    async def run(self) -> NoReturn:
        """Until cancelled, or refused a login."""
        backoff, brokers, warned = Backoff(longest_s=2), itertools.cycle(self._config.brokers), False
        while True:
            address = next(brokers)
            try:
                async with connect(address, self._config.mqtt) as link:
                    next(self._numbers)
                    try:
                        # One filter, because a broker need not keep order between two.
                        await link.subscribe([f"{self._config.prefix}/#"])
                        self._note(f"listening to {self._config.prefix}/# on {address}")
                        backoff.reset()
                        warned = False
                        await self._listen(link)
                    finally:
                        self._write_deliveries(link)
            except LoginError as error:
                raise LoginError(f"{address} refused the login: {error}") from None
            except BusError as error:
                if not warned:
                    self._note(f"no connection to {address} ({error}); messages are missed until it is back")
                warned = True
            await asyncio.sleep(backoff.next_delay())

    async def _listen(self, link: Link) -> NoReturn:
        while True:
            await link.wait(_IDLE_S)
            self._write_deliveries(link)
            if self._state_fetcher:
                for topic, query in self._state_fetcher.queries(time.monotonic()):
                    link.publish(topic, query)
                link.flush()

    def _write_deliveries(self, link: Link) -> None:
        deliveries, now, lines = link.take(INBOX_MESSAGES), time.time_ns() // 1000, []
        for each in deliveries:
            # amqtt also sends retained messages that were not asked for.
            if each.topic.startswith(f"{self._config.prefix}/"):
                lines.append(render(each.topic, now, each.payload, each.retained, next(self._numbers)))
                if self._state_fetcher:
                    self._state_fetcher.observe(each.topic, each.payload)
        if lines:
            self._write(b"".join(lines))
        link.acknowledge(deliveries)
        if link.dropped:
            self._note(
                f"missed {counted(link.dropped, 'message')}, which came faster than they could be written"
            )
            link.dropped = 0
            next(self._numbers)
