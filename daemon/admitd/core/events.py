"""What happens to promises in one step, and how much one step may do."""

from typing import Literal, get_args

from msgspec import Struct

How = Literal["finished", "failed", "cancelled", "shed"]
EventType = Literal[How, "started", "at_risk", "requeued", "moved"]
Requeue = Literal["lost", "returned", "taken_over", "retry"]

ENDINGS = frozenset(get_args(How))


class Event(Struct, gc=False):
    type: EventType
    job: str
    at: int
    late_by: int = 0  # Of an ending, or as forecast by at_risk.
    detail: str | None = None
    lane: int | None = None
    worker: str | None = None
    result: bytes | None = None  # JSON, from the worker of a job that has finished.
    by_hand: bool = False
    # For the history only. No message states these.
    ran_on: str | None = None  # The worker of a run that is over.
    cause: Requeue | None = None


class Ending(Struct, gc=False):
    """What became of a job."""

    job: str
    how: str
    at: int
    late_by: int
    detail: str | None
    result: bytes | None = None


def endings_among(events: list[Event]) -> list[Ending]:
    return [
        Ending(event.job, event.type, event.at, event.late_by, event.detail, event.result)
        for event in events
        if event.type in ENDINGS
    ]


class Progress(Struct):
    """A step under way. Work that grows with the backlog is paid for from `allowance`, where there is one."""

    allowance: int | None = None
    events: list[Event] = []
    cut_short: bool = False  # Some work was left for the next step.

    def affords(self, cost: int) -> bool:
        """Pay for a piece of work. The last one may overdraw, so that every step gets somewhere."""
        if self.allowance is not None:
            self.cut_short = self.allowance <= 0
            self.allowance -= cost
        return not self.cut_short
