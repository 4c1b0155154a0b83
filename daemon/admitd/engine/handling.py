"""One step or reading while it is under way."""

from msgspec import Struct

from admitd.core import lifecycle
from admitd.core.admission import Outcome
from admitd.core.events import Progress
from admitd.core.resource import Resource
from admitd.engine.step import Conditions
from admitd.protocol.requests import Limits


class BehindError(Exception):
    """There is more to catch up on than one step may do, so the request must wait."""


class Handling(Struct):
    name: str
    resource: Resource
    now: int
    wall_clock: bool  # Whether the request's times must be Unix times.
    limits: Limits
    conditions: Conditions
    progress: Progress
    is_step: bool = True  # A handler clears this where there is nothing to record.
    outcome: Outcome | None = None

    @property
    def seq(self) -> int:
        return self.resource.seq + self.is_step

    def pass_time(self) -> None:
        lifecycle.advance(self.resource, self.now, self.progress)
        lifecycle.supervise(self.resource, self.conditions.lost, self.conditions.spared, self.progress)

    def settle(self) -> None:
        lifecycle.settle(self.resource, self.progress)

    def require_caught_up(self) -> None:
        if self.progress.cut_short:
            raise BehindError
