"""Finding out, before we take over a daemon's MQTT session, whether that daemon is still at work."""

from admitd.bus.errors import BusError
from admitd.bus.link import Link
from admitd.core.errors import InputError
from admitd.protocol.times import SECOND
from admitd.service.clock import SystemClock
from admitd.service.presence import Presence, read_status

PATIENCE_US = 3 * SECOND
STANDBY_PATIENCE_US = SECOND  # It delays each takeover from an owner that froze or lost its host.


class NamesakeError(InputError):
    """A daemon with our name, and so with another state, is serving on this broker."""


async def rule_out_namesake(link: Link, presence: Presence, clock: SystemClock, patience_us: int) -> None:
    """`link` has no session. A retained `online` may be a dead daemon's, so only a fresh one counts.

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
    if not _heard_another(link, presence, with_retained=True):
        return
    presence.ask_for_namesake(link)
    give_up = clock.elapsed() + patience_us
    while clock.elapsed() < give_up:
        await link.wait(0.05)
        if _heard_another(link, presence, with_retained=False):
            raise NamesakeError(
                f"a daemon with another state is already serving as {presence.name!r} on this broker; stop "
                "it, or give this one its own --name and --resources. A standby needs the same --state"
            )


def _heard_another(link: Link, presence: Presence, with_retained: bool) -> bool:
    statuses = [
        read_status(delivery)
        for delivery in link.notices
        if delivery.topic == presence.topic and (with_retained or not delivery.retained)
    ]
    link.notices.clear()
    return any(status and status.resources and status.instance != presence.instance for status in statuses)
