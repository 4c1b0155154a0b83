"""Writing down everything that passes under a prefix."""

import asyncio
import itertools
import time
from collections.abc import Callable
from typing import NoReturn

from admitd.audit.comparison import counted
from admitd.audit.recording import render
from admitd.bus.backoff import Backoff
from admitd.bus.link import INBOX_MESSAGES, BusError, Link, LoginError, connect
from admitd.config import Config

_IDLE_SECONDS = 1


async def capture(config: Config, write: Callable[[bytes], None], note: Callable[[str], None]) -> NoReturn:
    """Until cancelled, or refused a login."""
    backoff, brokers, complained = Backoff(longest=2), itertools.cycle(config.brokers), False
    while True:
        address = next(brokers)
        try:
            async with connect(address, config.mqtt) as link:
                try:
                    # One filter, because a broker need not keep order between two.
                    await link.subscribe([f"{config.prefix}/#"])
                    note(f"listening to {config.prefix}/# on {address}")
                    backoff.reset()
                    complained = False
                    while True:
                        await link.wait(_IDLE_SECONDS)
                        _write_down(link, config.prefix, write, note)
                finally:
                    _write_down(link, config.prefix, write, note)
        except LoginError as error:
            raise LoginError(f"{address} refused the login: {error}") from None
        except BusError as error:
            if not complained:
                note(f"no connection to {address} ({error}); messages are missed until it is back")
            complained = True
        await asyncio.sleep(backoff.next_delay())


def _write_down(link: Link, prefix: str, write: Callable[[bytes], None], note: Callable[[str], None]) -> None:
    deliveries, now = link.take(INBOX_MESSAGES), time.time_ns() // 1000
    # amqtt also sends retained messages that were not asked for.
    ours = [delivery for delivery in deliveries if delivery.topic.startswith(f"{prefix}/")]
    if ours:
        write(b"".join(render(each.topic, now, each.payload, each.retained) for each in ours))
    link.acknowledge(deliveries)
    if link.dropped:
        note(f"missed {counted(link.dropped, 'message')}, which came faster than they could be written")
        link.dropped = 0
