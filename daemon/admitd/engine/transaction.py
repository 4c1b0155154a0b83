"""One step or reading while it is under way. Nothing here knows whether it is lived or replayed."""

from collections.abc import Callable

from msgspec import Struct
from msgspec.structs import replace

from admitd.core.admit.batch import Outcome
from admitd.core.events import Ending, Progress, endings_among
from admitd.core.execute import lifecycle
from admitd.core.execute.reconfiguration import reconfigure, rewind
from admitd.core.resource import Resource
from admitd.core.settings import Settings
from admitd.engine import event_pages
from admitd.engine.step import CONFIGURE, TICK, USUAL, Conditions, Message, Step
from admitd.protocol.answers import VERSION, Rejected, Rules
from admitd.protocol.requests import Limits
from admitd.protocol.settings import rules_of
from admitd.protocol.times import seconds

EndingOf = Callable[[str, str], Ending | None]  # Takes a resource's name and a job's id.
RejectionOf = Callable[[str, str], Rejected | None]  # Likewise. None if the job has been heard of since.


class BehindError(Exception):
    """There is more to catch up on than one step may do, so the request must wait."""


class Transaction(Struct):
    name: str
    resource: Resource
    now: int
    conditions: Conditions
    progress: Progress
    limits: Limits
    largest_message: int | None
    wall_clock: bool  # Whether the request's times must be Unix times.
    ending_of: EndingOf
    rejection_of: RejectionOf
    is_step: bool = True  # Otherwise it is a reading, and is undone once answered.
    answers: list[Message] = []
    outcome: Outcome | None = None

    @property
    def seq(self) -> int:
        return self.resource.seq + self.is_step

    def heading(self, request_id: str | int) -> tuple[int, str, str, int, float]:
        """The fields with which every reply begins."""
        return VERSION, self.name, str(request_id), self.seq, seconds(self.now)

    def stated_settings(self) -> Rules | None:
        return rules_of(self.resource.settings, self.seq <= 1)

    def pass_time(self) -> None:
        lifecycle.advance(self.resource, self.now, self.progress)
        lifecycle.supervise(self.resource, self.conditions.lost, self.conditions.spared, self.progress)

    def settle(self, is_poll: bool = False) -> None:
        lifecycle.settle(self.resource, self.progress, is_poll)

    def ending(self, job_id: str) -> Ending | None:
        """Of a job that no longer waits or runs. It may have ended in this very transaction."""
        if self.progress.events:
            own = [event for event in self.progress.events if event.job == job_id]
            if endings := endings_among(own):
                return endings[-1]
        return self.ending_of(self.name, job_id)

    def require_caught_up(self) -> None:
        if self.progress.cut_short:
            raise BehindError

    def tick(self) -> None:
        self.pass_time()
        self.settle()

    def has_changed(self) -> bool:
        return bool(self.resource.is_changed or self.progress.events or self.conditions.lost)

    def configure(self, settings: Settings) -> Step:
        """Run on under the old settings, then take on the new. If it cannot catch up, it is only a tick."""
        if self.conditions.rewound:
            rewind(self.resource, self.now)
        lifecycle.advance(self.resource, self.now, self.progress)
        caught_up = not self.progress.cut_short
        if caught_up and settings != self.resource.settings:
            reconfigure(self.resource, settings)
        self.tick()
        return self.end(CONFIGURE if caught_up else TICK)

    def end(self, kind: str, request_id: str | None = None, payload: bytes = b"") -> Step:
        """Make it the resource's next step, whose events go out before its answers."""
        resource, events, conditions, messages = (
            self.resource,
            self.progress.events,
            self.conditions,
            self.answers,
        )
        resource.waiting.restore_edf()
        reordered = resource.waiting.reordered
        change = resource.end_step()
        resource.behind = self.progress.cut_short
        if conditions.limit and not resource.behind:  # A limit that was not reached made no difference.
            conditions = replace(conditions, limit=None)
        # A step that answers nobody always says so, which keeps seq unbroken in a recording.
        if events or reordered or not messages or conditions != USUAL:
            restated = kind == CONFIGURE or conditions.revision is not None
            heading = event_pages.heading(self.name, resource, request_id, conditions, restated)
            heading.reordered = sorted(set(reordered))
            pages, size = event_pages.render(heading, resource, events, conditions.page, self.largest_message)
            conditions, messages = replace(conditions, page=size), pages + messages
        return Step(self.name, kind, request_id, payload, change, messages, conditions)
