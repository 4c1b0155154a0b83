"""The daemon's retained status: joining a broker, leaving it, and detecting a conflicting daemon."""

import secrets
from contextlib import suppress

import msgspec
import structlog

from admitd.bus.errors import BusError, DeniedError
from admitd.bus.link import Link
from admitd.bus.packets import Delivery
from admitd.bus.wire import Session
from admitd.config import Config
from admitd.core.errors import InputError
from admitd.protocol import topics
from admitd.protocol.answers import DaemonStatus
from admitd.protocol.times import SECOND, seconds
from admitd.service.clock import SystemClock

_ECHO_TIMEOUT_US = 30 * SECOND
_LEAVE_TIMEOUT_US = 2 * SECOND
_DUPLICATE_WAIT_US = 3 * SECOND
_STANDBY_DUPLICATE_WAIT_US = SECOND  # It delays each takeover from an owner that froze or lost its host.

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
        self._status_echoed = False
        self.probed = False  # A newcomer with our name wants to know whether we are serving.
        self.topic = f"{config.prefix}/{topics.DAEMONS}/{config.name}"
        self.filter = f"{config.prefix}/{topics.DAEMONS}/+"
        client_id = f"{config.prefix.replace('/', '-')}-{config.name}"
        self.session = Session(
            client_id, self.topic, msgspec.json.encode(DaemonStatus("offline")), self.filter.removesuffix("+")
        )

    @property
    def established(self) -> bool:
        return self._status_echoed

    @property
    def status(self) -> bytes:
        return msgspec.json.encode(self._online)

    def begin(self, now: int) -> None:
        self._status_echoed = False
        self._online = DaemonStatus("online", self._claims, self.instance, seconds(now))

    def announce(self, link: Link) -> None:
        self.probed = False
        link.publish(self.topic, self.status, retain=True)

    def probe_for_duplicate(self, link: Link) -> None:
        """A status that claims nothing. A daemon that has our name answers it with its own."""
        link.publish(self.topic, msgspec.json.encode(DaemonStatus("online", [], self.instance)))

    def withdraw(self, link: Link) -> None:
        link.publish(self.topic, msgspec.json.encode(DaemonStatus("stopped")), retain=True)

    def read_notices(self, link: Link) -> None:
        while link.notices:
            self._read_notice(link, link.notices.popleft())

    def _read_notice(self, link: Link, delivery: Delivery) -> None:
        name = delivery.topic.rpartition("/")[2]
        if name in topics.REQUEST_KINDS:
            return  # An ACL that lets producers write to +/submit lets them write here.
        if (status := read_status(delivery)) is None:
            return
        if name == self.name:
            self._read_own_status(link, status, delivery.retained)
        elif status.state == "online" and (shared := self._shared_claim(status)):
            if not self._status_echoed or (status.since or 0) < (self._online.since or 0):
                raise OverlapError(
                    f"the daemon {name!r} already answers for {shared!r}; give each its own --resources. "
                    f"If it is gone for good, clear the retained message on {delivery.topic!r}"
                )
            log.warning("a newer daemon claims some of our resources, and should give way", daemon=name)
            self.announce(link)  # Some brokers did not send it our retained status.

    def _read_own_status(self, link: Link, status: DaemonStatus, retained: bool) -> None:
        if status == self._online:
            self._status_echoed = True
        elif self._status_echoed and not retained and status.state != "online":
            self.announce(link)  # The will of an earlier connection came late.
        elif not retained and status.state == "online" and status.instance != self.instance:
            self.probed = True

    def _shared_claim(self, status: DaemonStatus) -> str | None:
        theirs = filter(topics.is_claim, status.resources)
        return next(
            (claim for claim in theirs if any(topics.overlap(claim, ours) for ours in self._claims)), None
        )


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
        self._presence.read_notices(self._link)
        self._presence.announce(self._link)
        await self._await_own_status()

    async def back_out(self) -> None:
        """Leave no subscription behind, or the broker would keep another daemon's requests for us."""
        with suppress(BusError):
            await self._link.unsubscribe(self._filters)
            await self.leave()
            await self._link.close()

    async def leave(self) -> None:
        self._presence.withdraw(self._link)
        deadline = self._clock.elapsed() + _LEAVE_TIMEOUT_US
        while not self._link.settled and self._clock.elapsed() < deadline:
            await self._link.wait(0.05)

    async def _await_own_status(self) -> None:
        """It may be behind a backlog, so only silence counts, and time since the broker confirmed it."""
        deadline: list[int] = []
        self._link.when_confirmed(lambda: deadline.append(self._clock.elapsed() + _ECHO_TIMEOUT_US))
        while not self._presence.established:
            if self._link.silent or (deadline and self._clock.elapsed() > deadline[0]):
                topic = self._presence.topic
                raise BusError(f"our message on {topic} never came back; let this user read and write there")
            await self._link.wait(0.05)
            self._presence.read_notices(self._link)


class DuplicateDaemonError(InputError):
    """A daemon with our name, and so with another state, is serving on this broker."""


async def check_for_duplicate_daemon(
    link: Link, presence: Presence, clock: SystemClock, may_be_standby: bool
) -> None:
    """Before we take over the MQTT session of our name, find out whether another daemon is using it.

    `link` has no session. A retained `online` may be a dead daemon's, so only a fresh one counts.
    A daemon answers only while it owns its state. We own ours, so one that answers has another.
    """
    link.notices_prefix = ""  # So that all is acknowledged at once. amqtt waits for that.
    await link.subscribe([presence.topic], qos=0)
    pongs: list[bool] = []
    link.ping(pongs.append)  # A retained status comes before the answer.
    while not pongs:
        if link.silent:
            raise BusError("the broker does not answer")
        await link.wait(0.05)
    if not _saw_duplicate(link, presence, with_retained=True):
        return
    presence.probe_for_duplicate(link)
    deadline = clock.elapsed() + (_STANDBY_DUPLICATE_WAIT_US if may_be_standby else _DUPLICATE_WAIT_US)
    while clock.elapsed() < deadline:
        await link.wait(0.05)
        if _saw_duplicate(link, presence, with_retained=False):
            raise DuplicateDaemonError(
                f"a daemon with another state is already serving as {presence.name!r} on this broker; stop "
                "it, or give this one its own --name and --resources. A standby needs the same --state"
            )


def _saw_duplicate(link: Link, presence: Presence, with_retained: bool) -> bool:
    statuses = [
        read_status(delivery)
        for delivery in link.notices
        if delivery.topic == presence.topic and (with_retained or not delivery.retained)
    ]
    link.notices.clear()
    return any(status and status.resources and status.instance != presence.instance for status in statuses)
