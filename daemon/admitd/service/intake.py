"""Which requests go into the next turn."""

import re
from collections import deque

from admitd.bus.link import INBOX_BYTES, INBOX_MESSAGES, Link
from admitd.bus.packets import Delivery
from admitd.config import Config
from admitd.protocol import topics
from admitd.service.timers import Timers
from admitd.service.turn import Incoming

_GROUP_MESSAGES = 256
_GROUP_BYTES = 2**20
_ANSWERABLE = re.compile(r"[^+#\x00-\x1f\x7f-\x9f]{0,1000}")  # With any other name, MQTT has no error topic.

Received = tuple[Incoming, Delivery]


class Intake:
    """A deferred request is held, unacknowledged, and its resource's later ones behind it.

    The held resources take turns to be tried again, between the new requests of all others.
    """

    def __init__(self, config: Config, link: Link, timers: Timers) -> None:
        self.held: dict[str, deque[Received]] = {}
        self._prefix, self._claims = config.prefix, config.claims
        self._link = link
        self._timers = timers
        self._held_count = self._held_bytes = 0

    def take_new(self) -> list[Received]:
        group = []
        if self._held_count < INBOX_MESSAGES and self._held_bytes < INBOX_BYTES:
            for delivery in self._link.take(_GROUP_MESSAGES, _GROUP_BYTES):
                if (incoming := self._parse(delivery)) is None:
                    self._link.acknowledge([delivery])
                elif incoming.resource in self.held:
                    incoming.trusted_until = self._timers.trusted_until
                    self.held[incoming.resource].append((incoming, delivery))
                    self._count(incoming, 1)
                else:
                    group.append((incoming, delivery))
        return group

    def take_held(self) -> list[Received]:
        """The next resource's. One that the engine has begun on goes alone: it may be deferred again."""
        name = next(iter(self.held))
        queue, group, floor = self.held.pop(name), list[Received](), self._held_bytes - _GROUP_BYTES
        most = 1 if queue[0][0].deferred else _GROUP_MESSAGES
        while queue and len(group) < most and self._held_bytes > floor:
            group.append(queue.popleft())
            self._count(group[-1][0], -1)
        if queue:
            self.held[name] = queue
        return group

    def put_back(self, deferred: list[Received], taken: list[Received]) -> None:
        """Of the requests `taken`, these are not answered. They are older than any that are still held."""
        for incoming, delivery in reversed(deferred):
            if incoming.trusted_until is None:
                incoming.trusted_until = self._timers.trusted_until
            self.held.setdefault(incoming.resource, deque()).appendleft((incoming, delivery))
            self._count(incoming, 1)
        for name in {incoming.resource: None for incoming, _ in taken}:
            self._timers.set_held(name, name in self.held)

    def _count(self, incoming: Incoming, change: int) -> None:
        self._held_count += change
        self._held_bytes += change * len(incoming.payload)

    def _parse(self, delivery: Delivery) -> Incoming | None:
        """Every topic is checked: an old session, or amqtt, sends what we did not subscribe to."""
        name, kind = topics.split(self._prefix, delivery.topic) or ("", "")
        if (
            kind in topics.REQUEST_KINDS
            and _ANSWERABLE.fullmatch(name)
            and topics.is_claimed(self._claims, name)
        ):
            return Incoming(name, kind, delivery.payload, delivery.retained)
        return None
