"""Which requests go into the next turn."""

import re
from collections import deque

from admitd.bus.link import INBOX_BYTES, INBOX_MESSAGES, Link
from admitd.bus.packets import Delivery
from admitd.config import Config
from admitd.protocol import topics
from admitd.service.turn import Incoming

_GROUP_MESSAGES = 256
_GROUP_BYTES = 2**20
_ANSWERABLE = re.compile(r"[^+#\x00-\x1f\x7f-\x9f]{0,1000}")  # With any other name, MQTT has no error topic.

Received = tuple[Incoming, Delivery]


class Intake:
    """A deferred request is held, unacknowledged, and its resource's later ones behind it.

    A turn takes the new requests of all other resources, and may give one held resource another try.
    """

    def __init__(self, config: Config, link: Link) -> None:
        self.held: dict[str, deque[Received]] = {}
        self.reports_held = 0
        self._prefix, self._claims = config.prefix, config.claims
        self._link = link
        self._held_count = self._held_bytes = 0

    def next_group(self, with_held: bool) -> list[Received]:
        group = []
        if self._held_count < INBOX_MESSAGES and self._held_bytes < INBOX_BYTES:
            for delivery in self._link.take(_GROUP_MESSAGES, _GROUP_BYTES):
                if (incoming := self._parse(delivery)) is None:
                    self._link.acknowledge([delivery])
                elif incoming.resource in self.held:
                    self.held[incoming.resource].append((incoming, delivery))
                    self._count(incoming, 1)
                else:
                    group.append((incoming, delivery))
        return group + self._retries() if with_held and self.held else group

    def hold(self, deferred: list[Received]) -> None:
        """These are older than any that their resources still have held."""
        for incoming, delivery in reversed(deferred):
            self.held.setdefault(incoming.resource, deque()).appendleft((incoming, delivery))
            self._count(incoming, 1)

    def _retries(self) -> list[Received]:
        name = next(iter(self.held))
        queue, retries, floor = self.held.pop(name), list[Received](), self._held_bytes - _GROUP_BYTES
        while queue and len(retries) < _GROUP_MESSAGES and self._held_bytes > floor:
            retries.append(queue.popleft())
            self._count(retries[-1][0], -1)
        if queue:
            self.held[name] = queue
        return retries

    def _count(self, incoming: Incoming, change: int) -> None:
        self._held_count += change
        self._held_bytes += change * len(incoming.payload)
        self.reports_held += change * (incoming.kind == "report")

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
