"""What goes into one commit, and what comes of it."""

from itertools import chain

from msgspec import Struct

from admitd.core.admit.batch import Outcome
from admitd.engine.step import Effect
from admitd.service.activity import Activity, RecentRejection

_REJECTIONS_PER_BATCH = 10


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
            if effect.outcome:
                _record_batch(activity, effect.resource, effect.steps[-1].change.head.now, effect.outcome)
            elif effect.messages and effect.messages[-1][0] == "error":
                activity.errors += 1


def _record_batch(activity: Activity, name: str, at: int, outcome: Outcome) -> None:
    activity.record_batch(name, at, len(outcome.accepted), [offer.reason or "" for offer in outcome.rejected])
    for offer in outcome.rejected[-_REJECTIONS_PER_BATCH:]:
        asked, counter_offer = (offer.duration, offer.deadline), (offer.max_duration, offer.earliest_deadline)
        activity.rejections.append(
            RecentRejection(name, at, offer.id, offer.reason or "", *asked, *counter_offer, outcome.cautious)
        )
