"""What the engine returns: first what to record, then what to publish."""

from msgspec import Struct

from admitd.core.admission import Outcome
from admitd.core.resource import Change

Message = tuple[str, bytes]  # The last level of the topic, and the payload.

TICK = "tick"
CONFIGURE = "configure"


class Step(Struct, array_like=True):
    """One entry of the journal: the input, its effect, and the messages it gave. Stored by position."""

    resource: str
    kind: str  # A request's kind, TICK or CONFIGURE.
    request_id: str | None
    request: bytes
    change: Change  # Its head holds the step's seq and time, and the settings in force.
    messages: list[Message]

    @property
    def seq(self) -> int:
        return self.change.head.seq

    @property
    def answers(self) -> list[Message]:
        return [message for message in self.messages if message[0] != "event"]


class Effect(Struct):
    """The steps must be durable before any of the messages is published."""

    resource: str
    steps: list[Step]
    messages: list[Message]
    outcome: Outcome | None = None  # Of a batch that was recorded, for the metrics and the status page.
