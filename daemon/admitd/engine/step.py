"""What the engine returns: first what to record, then what to publish."""

from typing import Any

from msgspec import Struct

from admitd.core.admit.batch import Outcome
from admitd.core.events import Ending, Event, endings_among
from admitd.core.resource import Change
from admitd.core.settings import Settings

Message = tuple[str, bytes]  # The last level of the topic, and the payload.

TICK = "tick"
CONFIGURE = "configure"


class Revision(Struct, frozen=True, array_like=True):
    """What a control makes of the settings. That takes the configuration and the zone database to tell."""

    settings: Settings
    configured: dict[str, Any]  # For the reply to state.


class Conditions(Struct, frozen=True, array_like=True):
    """What a step depends on besides its request, its time and the settings. A replay is given the same."""

    lost: list[str] = []  # Workers that were found silent.
    limit: int | None = None  # The step's allowance of work. It is recorded only if it was used up.
    rewound: bool = False  # The clock is set back to the step's time.
    spared: list[str] = []  # Jobs past their time limit, whose end may just not have been heard yet.
    page: int | None = None  # Events to a message, where the usual number would be too large.
    bad_result: str | None = None  # Why a report's result is over the daemon's limits.
    revision: Revision | None = None


USUAL = Conditions()


class Step(Struct, array_like=True):
    """One entry of the journal: the input, its effect, and the messages it gave. Stored by position."""

    resource: str
    kind: str  # A request's kind, TICK or CONFIGURE.
    request_id: str | None
    request: bytes
    change: Change  # Its head holds the step's seq and time, and the settings if they are new.
    messages: list[Message]
    conditions: Conditions

    @property
    def seq(self) -> int:
        return self.change.head.seq

    @property
    def answers(self) -> list[Message]:
        return [message for message in self.messages if message[0] != "event"]


class Effect(Struct):
    """The steps must be durable before any of the messages is published."""

    resource: str
    steps: list[Step] = []
    messages: list[Message] = []
    outcome: Outcome | None = None  # Of a batch that was recorded, for the metrics and the status page.
    events: list[Event] = []
    deferred: bool = False  # There was too much to do at once. Make the same call again.

    @property
    def endings(self) -> list[Ending]:
        return endings_among(self.events)
