"""How a daemon joins a broker, and how it leaves."""

from contextlib import suppress

import structlog

from admitd.bus.errors import BusError, DeniedError
from admitd.bus.link import Link
from admitd.config import Config
from admitd.protocol import topics
from admitd.protocol.times import SECOND
from admitd.service.clock import SystemClock
from admitd.service.presence import Presence

_ECHO_TIMEOUT_US = 30 * SECOND
_FAREWELL_US = 2 * SECOND

log = structlog.get_logger()


class Handshake:
    def __init__(self, config: Config, presence: Presence, link: Link, clock: SystemClock) -> None:
        self._filters = topics.request_filters(config.prefix, config.claims)
        self._presence = presence
        self._link = link
        self._clock = clock

    async def join(self) -> None:
        """Subscribe, and prove the round trip. Raises OverlapError if another daemon came first."""
        self._presence.begin(self._clock.now())
        # At QoS 0, statuses are not held up behind a window full of unacknowledged requests.
        await self._link.subscribe([self._presence.filter], qos=0)
        controls = [topic for topic in self._filters if topic.endswith("/control")]
        await self._link.subscribe([topic for topic in self._filters if topic not in controls])
        try:
            await self._link.subscribe(controls)
        except DeniedError as error:  # An ACL from before there was a control topic.
            log.warning("resources cannot be paused or resumed", cause=str(error))
        self._presence.hear_notices(self._link)
        self._presence.announce(self._link)
        await self._hear_own_status()

    async def give_way(self) -> None:
        """Leave no subscription behind, or the broker would keep another daemon's requests for us."""
        with suppress(BusError):
            await self._link.unsubscribe(self._filters)
            await self.say_stopped()
            await self._link.close()

    async def say_stopped(self) -> None:
        self._presence.withdraw(self._link)
        give_up = self._clock.elapsed() + _FAREWELL_US
        while not self._link.settled and self._clock.elapsed() < give_up:
            await self._link.wait(0.05)

    async def _hear_own_status(self) -> None:
        """It may be behind a backlog, so only silence counts, and time since the broker confirmed it."""
        give_up: list[int] = []
        self._link.when_confirmed(lambda: give_up.append(self._clock.elapsed() + _ECHO_TIMEOUT_US))
        while not self._presence.established:
            if self._link.silent or (give_up and self._clock.elapsed() > give_up[0]):
                topic = self._presence.topic
                raise BusError(f"our message on {topic} never came back; let this user read and write there")
            await self._link.wait(0.05)
            self._presence.hear_notices(self._link)
