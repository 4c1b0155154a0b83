"""What the daemon has done since it started, for the metrics and the status page."""

from bisect import bisect_left
from collections import Counter, defaultdict, deque

from msgspec import Struct

from admitd.core.admission import Outcome
from admitd.service.durable import Turn

LATENCY_BOUNDS_US = (100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 100_000, 250_000, 1_000_000, 10_000_000)
_RECENT_REJECTIONS = 2000
_REJECTIONS_PER_BATCH = 10


class RecentRejection(Struct, gc=False):
    """Times are microseconds. `max_duration` is negative where there is no counter-offer."""

    resource: str
    at: int
    job: str
    reason: str
    duration: int
    deadline: int
    max_duration: int
    earliest_deadline: int


class Latencies:
    """Microseconds, counted by bucket. Unlike prometheus-client's histogram, it takes no lock."""

    def __init__(self) -> None:
        self.counts = [0] * (len(LATENCY_BOUNDS_US) + 1)
        self.total = 0

    def observe(self, took: int) -> None:
        self.counts[bisect_left(LATENCY_BOUNDS_US, took)] += 1
        self.total += took


class Activity:
    def __init__(self) -> None:
        self.jobs: defaultdict[str, Counter[str]] = defaultdict(Counter)  # "accepted", or the reason.
        self.accepted = 0
        self.rejected = 0
        self.errors = 0
        self.rejections: deque[RecentRejection] = deque(maxlen=_RECENT_REJECTIONS)
        self.deciding = Latencies()
        self.committing = Latencies()

    def note(self, turn: Turn) -> None:
        if turn.committing is not None:
            self.committing.observe(turn.committing)
        for effect, took in zip(turn.effects, turn.deciding, strict=True):
            self.deciding.observe(took)
            if effect.outcome:
                self._note_batch(effect.resource, effect.steps[-1].change.head.now, effect.outcome)
            elif effect.messages and effect.messages[-1][0] == "error":
                self.errors += 1

    def _note_batch(self, name: str, at: int, outcome: Outcome) -> None:
        jobs, accepted = self.jobs[name], len(outcome.accepted)
        jobs["accepted"] += accepted
        self.accepted += accepted
        self.rejected += len(outcome.rejected)
        for offer in outcome.rejected:
            jobs[offer.reason or ""] += 1
        for offer in outcome.rejected[-_REJECTIONS_PER_BATCH:]:
            self.rejections.append(
                RecentRejection(
                    name,
                    at,
                    offer.id,
                    offer.reason or "",
                    offer.duration,
                    offer.deadline,
                    offer.max_duration,
                    offer.earliest_deadline,
                )
            )
