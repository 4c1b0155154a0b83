"""What goes into one commit, and what comes of it."""

from itertools import chain
from operator import attrgetter

from msgspec import Struct

from admitd.engine.step import Effect
from admitd.service.activity import Activity

_reason_of = attrgetter("reason")


class Incoming(Struct, gc=False):
    resource: str
    kind: str
    payload: bytes
    retained: bool = False
    crashed_engine: bool = False
    deferred: bool = False  # The engine has begun on it.
    trusted_until: int | None = None  # If it was held: all that was sent up to this time came before it.
    deciding: int = 0  # Microseconds, of all its slices.


class Turn(Struct):
    """The effects of a group of requests, one for each, and of the timers, under one commit.

    Once a request is deferred, so are the later ones of its resource.
    """

    effects: list[Effect]
    ticks: list[Effect]
    deciding: list[int]  # Microseconds for each request.
    committing: int | None

    def record_in(self, activity: Activity) -> None:
        if self.committing is not None:
            activity.committing.observe(self.committing)
        for effect in chain(self.ticks, self.effects):
            for event in effect.events:
                activity.record_event(effect.resource, event)
        for effect, took in zip(self.effects, self.deciding, strict=True):
            if effect.deferred:
                continue
            activity.deciding.observe(took)
            if outcome := effect.outcome:
                at, reasons = effect.steps[-1].change.head.now, list(map(_reason_of, outcome.rejected))
                activity.record_batch(effect.resource, at, len(outcome.accepted), reasons)
            elif effect.messages and effect.messages[-1][0] == "error":
                activity.errors += 1
