"""Messages that the broker would not pass on, though it kept the connection."""

import structlog

from admitd.bus.link import Link
from admitd.bus.packets import Delivery, Outgoing
from admitd.bus.sizes import ALWAYS_CARRIED_BYTES
from admitd.protocol.times import SECOND
from admitd.service.presence import Presence

_RETRY_US = SECOND
_RETRIED_TOPICS = 16
_WATCHED_REQUESTS = 256

log = structlog.get_logger()


class BrokerRefusals:
    """MQTT 5 brokers say when they refuse a message, as for want of a permission.

    From the first refusal on, this connection counts no step as published. Other topics are still served,
    and a few refused messages are tried again. Once one passes, a new connection publishes all that is owed.
    """

    def __init__(self, link: Link, prefix: str) -> None:
        self.cause: str | None = None
        self.resolved = False
        self._link = link
        self._own_topics = f"{prefix}/"
        self._samples: dict[str, Outgoing] = {}
        self._next_retry = 0
        link.on_refusal = self._note

    def retry(self, elapsed: int) -> None:
        if not self._samples or elapsed < self._next_retry or not self._link.settled:
            return
        self._next_retry = elapsed + _RETRY_US
        samples, self._samples = self._samples, {}
        for sample in samples.values():
            self._link.publish(sample.topic, sample.payload, sample.retain)

        def check_retries() -> None:
            self.resolved |= not samples.keys() <= self._samples.keys()

        self._link.when_confirmed(check_retries)

    def _note(self, message: Outgoing, reason: str) -> None:
        if not message.topic.startswith(self._own_topics):  # A sender chose it, and the answer is out.
            log.warning("the broker refused a response topic", topic=message.topic, cause=reason)
            return
        if self.cause is None:
            self.cause = f"the broker refuses our messages on {message.topic} ({reason}); check its ACL"
            log.error("the broker refused a message, which stays owed", topic=message.topic, cause=reason)
        if len(self._samples) < _RETRIED_TOPICS:
            self._samples.setdefault(message.topic, message)


class DropCheck:
    """Under MQTT 3.1.1 a broker may confirm a large message and drop it. The only sign is a repeated request.

    We then send ourselves our status, padded to the answer's size, and after it one with a single space.
    If the second comes back alone, the first was dropped.
    """

    def __init__(self, link: Link, presence: Presence) -> None:
        self._link = link
        self._presence = presence
        self._proven_bytes = ALWAYS_CARRIED_BYTES
        self._answered: dict[int, None] = {}  # Hashes of the requests whose answers were larger.
        self._suspect: Outgoing | None = None

    def note_answer(self, request: Delivery, answer: Outgoing) -> None:
        status = self._presence.status
        if self._suspect or len(answer.payload) <= max(self._proven_bytes, len(status) + 1):
            return
        key = hash((request.topic, request.payload))
        if key in self._answered:
            self._suspect = answer
            self._link.publish(self._presence.topic, status.ljust(len(answer.payload)))
            self._link.publish(self._presence.topic, status + b" ")
        self._answered[key] = None
        if len(self._answered) > _WATCHED_REQUESTS:
            del self._answered[next(iter(self._answered))]

    def read_notice(self, delivery: Delivery) -> None:
        if self._suspect is None or delivery.topic != self._presence.topic:
            return
        size = len(self._suspect.payload)
        if len(delivery.payload) == size:
            self._proven_bytes = size
        elif delivery.payload == self._presence.status + b" ":
            if self._proven_bytes < size:
                log.error(
                    "the broker drops large messages without a word; set mqtt.max_packet_bytes to its limit",
                    topic=self._suspect.topic,
                    bytes=size,
                )
                self._link.limit.note_refused(self._suspect.size)
            self._suspect = None
