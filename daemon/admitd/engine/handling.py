"""One step or reading while it is under way."""

from msgspec import Struct
from msgspec.structs import replace

from admitd.core import lifecycle
from admitd.core.admission import Outcome
from admitd.core.events import Progress
from admitd.core.resource import Resource
from admitd.engine import event_pages
from admitd.engine.step import CONFIGURE, USUAL, Conditions, Message, Step
from admitd.protocol.requests import Limits


class BehindError(Exception):
    """There is more to catch up on than one step may do, so the request must wait."""


class Handling(Struct):
    name: str
    resource: Resource
    now: int
    wall_clock: bool  # Whether the request's times must be Unix times.
    limits: Limits
    step_limit: int | None
    largest_message: int | None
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

    def end(self, kind: str, request_id: str | None, payload: bytes, answers: list[Message]) -> Step:
        """Make it the resource's next step, whose events go out before its answers."""
        resource, events, conditions = self.resource, self.progress.events, self.conditions
        change = resource.end_step()
        resource.behind = self.progress.cut_short
        if resource.behind or conditions.limit:
            limit = conditions.limit or self.step_limit
            conditions = replace(conditions, limit=limit if resource.behind else None)
        messages = answers
        # A step that answers nobody always says so, which keeps seq unbroken in a recording.
        if events or not answers or conditions != USUAL:
            heading = event_pages.heading(self.name, resource, request_id, conditions, kind == CONFIGURE)
            pages, size = event_pages.render(heading, resource, events, conditions.page, self.largest_message)
            conditions = replace(conditions, page=size)
            messages = pages + answers
        return Step(self.name, kind, request_id, payload, change, messages, conditions)
