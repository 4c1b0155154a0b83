"""What the daemon has done since it started, for the metrics and the status page."""

from collections import Counter, deque
from operator import attrgetter

from msgspec import Struct
from prometheus_client import Histogram

from admitd.core.admission import Outcome
from admitd.protocol.times import SECOND
from admitd.service.ledger import Turn

RECENT_REJECTIONS = 200
_REJECTIONS_PER_BATCH = 10
_BUCKETS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10)
_REASON = attrgetter("reason")


class RecentRejection(Struct, gc=False):
    """Times are microseconds. `max_duration` is negative where there is no counter-offer."""

    resource: str
    at: int
    origin: int
    job: str
    reason: str
    duration: int
    deadline: int
    max_duration: int
    earliest_deadline: int
    threshold: int


class Activity:
    def __init__(self) -> None:
        self.jobs: Counter[tuple[str, str]] = Counter()  # By resource, and "accepted" or the reason.
        self.errors = 0
        self.rejections: deque[RecentRejection] = deque(maxlen=RECENT_REJECTIONS)
        self.deciding = Histogram(
            "admitd_decision_seconds", "Time to decide one request.", buckets=_BUCKETS, registry=None
        )
        self.committing = Histogram(
            "admitd_commit_seconds", "Time to commit one group of steps.", buckets=_BUCKETS, registry=None
        )

    def note(self, turn: Turn) -> None:
        if turn.committing is not None:
            self.committing.observe(turn.committing / SECOND)
        for effect, took in zip(turn.effects, turn.deciding, strict=True):
            self.deciding.observe(took / SECOND)
            if effect.outcome:
                self._note_batch(effect.resource, effect.steps[-1].change.head.now, effect.outcome)
            elif effect.messages and effect.messages[-1][0] == "error":
                self.errors += 1

    def _note_batch(self, name: str, at: int, outcome: Outcome) -> None:
        self.jobs[name, "accepted"] += len(outcome.accepted)
        if not outcome.rejected:
            return
        for reason, count in Counter(map(_REASON, outcome.rejected)).items():
            self.jobs[name, reason] += count
        self.rejections.extend(
            RecentRejection(
                name,
                at,
                outcome.origin,
                offer.id,
                str(offer.reason),
                offer.duration,
                offer.deadline,
                offer.max_duration,
                offer.earliest_deadline,
                offer.threshold,
            )
            for offer in outcome.rejected[-_REJECTIONS_PER_BATCH:]
        )
