"""A connection that reconnects by itself, and restores its subscriptions."""

import asyncio
import itertools
import logging
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from admitd.bus.backoff import Backoff
from admitd.bus.errors import BusError, LoginError, VersionError
from admitd.bus.link import Link, connect
from admitd.bus.packets import Delivery, Outgoing
from admitd.bus.sizes import SizeLimit
from admitd.config import Mqtt
from admitd.config.addresses import BrokerAddress
from admitd.core.errors import AdmitdError, InputError

_IDLE_FILTERS = 1000
_CHECK_EVERY_S = 0.5
_MAX_SILENT_CHECKS = 10  # Counted, since a blocked event loop also makes for a long silence.

_log = logging.getLogger("admitd.client")


class Connection:
    """Calls `deliver` for each message, and `lost` when messages may have been missed."""

    def __init__(
        self,
        brokers: list[BrokerAddress],
        mqtt: Mqtt,
        deliver: Callable[[Delivery], None],
        lost: Callable[[], None],
    ) -> None:
        self._brokers = itertools.cycle(brokers)
        self._mqtt = mqtt
        self._deliver = deliver
        self._lost = lost
        self._link: Link | None = None
        self._task: asyncio.Task[None] | None = None
        self._changed = asyncio.Event()
        self._in_use: Counter[str] = Counter()
        self._idle: dict[str, None] = {}  # Still subscribed for the next request, oldest first.
        self._subscribed: set[str] = set()
        self._to_subscribe: set[str] = set()
        self._to_unsubscribe: set[str] = set()
        self.failure: AdmitdError | None = None  # Why there is no link, if an attempt has failed.
        self.refusal: str | None = None  # Of the last message that the broker refused on this link.
        self.limit = SizeLimit(mqtt.max_packet_bytes)

    def open(self) -> None:
        if self._task:
            raise RuntimeError("the client is already open")
        self._changed, self.failure = asyncio.Event(), None  # An event belongs to one event loop.
        self._task = asyncio.create_task(self._stay_connected())

    async def close(self) -> None:
        task, self._task = self._task, None
        if task is None:
            return
        if self._link:
            self._link.wake()
            await asyncio.wait([task], timeout=1)
        task.cancel()
        await asyncio.wait([task])
        self._notify_waiters()
        self._lost()

    @contextmanager
    def subscribed(self, filters: list[str], resubscribe: bool = False) -> Iterator[None]:
        """`resubscribe` subscribes even if we already are, to be sent the retained messages."""
        self._in_use.update(filters)
        for topic in filters:
            self._idle.pop(topic, None)
            self._to_unsubscribe.discard(topic)
            if resubscribe or topic not in self._subscribed:
                self._subscribed.discard(topic)
                self._to_subscribe.add(topic)
        self._wake_if_needed()
        try:
            yield
        finally:
            for topic in filters:
                self._release(topic, keep=not resubscribe)
            self._wake_if_needed()

    def is_subscribed(self, topic: str) -> bool:
        return topic in self._subscribed

    @contextmanager
    def watchdog(self) -> Iterator[None]:
        """Reconnect if the broker stops confirming. MQTT's keepalive takes longer than a worker's lease."""

        async def check() -> None:
            silent_checks = 0
            while True:
                await asyncio.sleep(_CHECK_EVERY_S)
                silent_checks = (
                    silent_checks + 1 if self._link and self._link.is_unresponsive(_CHECK_EVERY_S) else 0
                )
                if self._link and silent_checks >= _MAX_SILENT_CHECKS:
                    self._link.abandon()

        checking = asyncio.create_task(check())
        try:
            yield
        finally:
            checking.cancel()

    async def ready(self, filters: list[str]) -> Link:
        """A link with room to publish, subscribed to `filters`. Raises what no retry would cure."""
        while True:
            if self._task is None:
                raise RuntimeError("the client is not open; use it inside `async with`")
            if self._link and not self._link.congested and self._subscribed.issuperset(filters):
                return self._link
            await self._changed.wait()
            if isinstance(self.failure, LoginError | VersionError | InputError):
                raise self.failure

    async def _stay_connected(self) -> None:
        backoff = Backoff(longest_s=1)  # A worker must be back well within its worker_timeout.
        while self._task:
            address = next(self._brokers)
            try:
                async with connect(address, self._mqtt, limit=self.limit) as link:
                    self._link, self.failure, self.refusal = link, None, None
                    link.receiver, link.on_refusal = self._deliver, self._note_refusal
                    self._to_subscribe, self._to_unsubscribe = set(self._in_use), set()
                    await self._keep_subscribed(link, backoff)
                    return
            except (BusError, InputError) as error:
                if self._link:
                    _log.warning("lost the connection to %s (%s); reconnecting", address, error)
                self.failure = type(error)(f"no connection to {address}: {error}")
            finally:
                self._link = None
                self._subscribed.clear()
                self._idle.clear()
            self._notify_waiters()
            self._lost()
            await asyncio.sleep(backoff.next_delay())

    async def _keep_subscribed(self, link: Link, backoff: Backoff) -> None:
        """Until the link ends, or we are closed. Neither waits for a change that is under way."""
        changing: asyncio.Task[None] | None = None
        try:
            while self._task:
                if changing and changing.done():
                    changing.result()
                    changing = None
                if not changing and (self._to_subscribe or self._to_unsubscribe):
                    changing = asyncio.create_task(self._change_subscriptions(link, backoff))
                    changing.add_done_callback(lambda _: link.wake())
                self._notify_waiters()
                await link.wait(60, until_settled=False)
        finally:
            if changing:
                changing.cancel()  # This also keeps asyncio from logging that it failed with the link.

    async def _change_subscriptions(self, link: Link, backoff: Backoff) -> None:
        if self._to_unsubscribe:
            filters, self._to_unsubscribe = self._to_unsubscribe, set()
            self._subscribed -= filters
            self._to_subscribe |= filters & self._in_use.keys()
            await link.unsubscribe(sorted(filters))
        if self._to_subscribe:
            filters, self._to_subscribe = self._to_subscribe, set()
            await link.subscribe(sorted(filters))
            self._subscribed |= filters
            backoff.reset()

    def _note_refusal(self, message: Outgoing, reason: str) -> None:
        earlier, self.refusal = self.refusal, f"the broker refused to carry {message.topic} ({reason})"
        if self.refusal != earlier:
            _log.warning("%s; check its ACL", self.refusal)

    def _release(self, topic: str, keep: bool) -> None:
        self._in_use[topic] -= 1
        if self._in_use[topic]:
            return
        del self._in_use[topic]
        if keep:
            self._idle[topic] = None
            if len(self._idle) <= _IDLE_FILTERS:
                return
            del self._idle[topic := next(iter(self._idle))]
        self._to_subscribe.discard(topic)
        self._to_unsubscribe.add(topic)

    def _wake_if_needed(self) -> None:
        if self._link and (self._to_subscribe or self._to_unsubscribe):
            self._link.wake()

    def _notify_waiters(self) -> None:
        self._changed.set()
        self._changed.clear()
