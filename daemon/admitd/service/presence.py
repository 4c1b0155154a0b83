"""The daemon's retained status, and what other daemons' statuses mean for it."""

import secrets

import msgspec
import structlog

from admitd.bus.link import Link
from admitd.bus.packets import Delivery
from admitd.bus.wire import Session
from admitd.config import Config
from admitd.core.errors import InputError
from admitd.protocol import topics
from admitd.protocol.answers import DaemonStatus
from admitd.protocol.times import seconds

log = structlog.get_logger()


class OverlapError(InputError):
    """Another daemon already answers for a resource that this one claims."""


def read_status(delivery: Delivery) -> DaemonStatus | None:
    try:
        return msgspec.json.decode(delivery.payload, type=DaemonStatus)
    except (ValueError, RecursionError):
        return None  # Cleared by an operator, or not a daemon's.


class Presence:
    """A daemon answers nothing until it has heard its own `online` come back.

    The broker gives every daemon the statuses in one order, so of two that overlap, the later hears the
    earlier first and gives way.
    """

    def __init__(self, config: Config) -> None:
        self.name = config.name
        self._claims = config.claims
        self.instance = secrets.token_hex(8)
        self._online = DaemonStatus("online")
        self._heard_self = False
        self.challenged = False  # A newcomer with our name wants to know whether we are at work.
        self.topic = f"{config.prefix}/{topics.DAEMONS}/{config.name}"
        self.filter = f"{config.prefix}/{topics.DAEMONS}/+"
        client_id = f"{config.prefix.replace('/', '-')}-{config.name}"
        self.session = Session(
            client_id, self.topic, msgspec.json.encode(DaemonStatus("offline")), self.filter.removesuffix("+")
        )

    @property
    def established(self) -> bool:
        return self._heard_self

    @property
    def status(self) -> bytes:
        return msgspec.json.encode(self._online)

    def begin(self, now: int) -> None:
        self._heard_self = False
        self._online = DaemonStatus("online", self._claims, self.instance, seconds(now))

    def announce(self, link: Link) -> None:
        self.challenged = False
        link.publish(self.topic, self.status, retain=True)

    def ask_for_namesake(self, link: Link) -> None:
        """A status that claims nothing. A daemon that has our name answers it with its own."""
        link.publish(self.topic, msgspec.json.encode(DaemonStatus("online", [], self.instance)))

    def withdraw(self, link: Link) -> None:
        link.publish(self.topic, msgspec.json.encode(DaemonStatus("stopped")), retain=True)

    def hear_notices(self, link: Link) -> None:
        while link.notices:
            self._hear(link, link.notices.popleft())

    def _hear(self, link: Link, delivery: Delivery) -> None:
        name = delivery.topic.rpartition("/")[2]
        if name in topics.REQUEST_KINDS:
            return  # An ACL that lets producers write to +/submit lets them write here.
        if (status := read_status(delivery)) is None:
            return
        if name == self.name:
            self._hear_own(link, status, delivery.retained)
        elif status.state == "online" and (shared := self._shared_claim(status)):
            if not self._heard_self or (status.since or 0) < (self._online.since or 0):
                raise OverlapError(
                    f"the daemon {name!r} already answers for {shared!r}; give each its own --resources. "
                    f"If it is gone for good, clear the retained message on {delivery.topic!r}"
                )
            log.warning("a newer daemon claims some of our resources, and should give way", daemon=name)
            self.announce(link)  # Some brokers did not send it our retained status.

    def _hear_own(self, link: Link, status: DaemonStatus, retained: bool) -> None:
        if status == self._online:
            self._heard_self = True
        elif self._heard_self and not retained and status.state != "online":
            self.announce(link)  # The will of an earlier connection came late.
        elif not retained and status.state == "online" and status.instance != self.instance:
            self.challenged = True

    def _shared_claim(self, status: DaemonStatus) -> str | None:
        theirs = filter(topics.is_claim, status.resources)
        return next(
            (claim for claim in theirs if any(topics.overlap(claim, ours) for ours in self._claims)), None
        )
