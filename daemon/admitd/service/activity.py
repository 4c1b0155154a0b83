"""What the daemon has done since it started, for the metrics and the status page."""

from bisect import bisect_left
from collections import Counter, defaultdict

from admitd.core.events import Event

LATENCY_BOUNDS_US = (100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 100_000, 250_000, 1_000_000, 10_000_000)


class ResourceActivity:
    """One resource's counts."""

    def __init__(self) -> None:
        self.outcomes: Counter[str] = Counter()  # "accepted", or the reason.
        self.endings = dict.fromkeys(("on_time", "late", "failed", "cancelled", "shed", "requeued"), 0)
        self.unclaimed_since: int | None = None  # When a worker first had cause to ask, and has not since.

    def record_event(self, event: Event) -> None:
        how: str = event.type
        if how == "started":
            self.unclaimed_since = None
        elif how == "finished":
            self.endings["late" if event.late_by else "on_time"] += 1
            self.unclaimed_since = event.at
        elif how in self.endings:
            self.endings[how] += 1
            self.expect_worker(event.at)

    def expect_worker(self, at: int) -> None:
        if self.unclaimed_since is None:
            self.unclaimed_since = at


_NO_ACTIVITY = ResourceActivity()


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
        self._resources: defaultdict[str, ResourceActivity] = defaultdict(ResourceActivity)
        self.errors = 0
        self.deciding = Latencies()
        self.committing = Latencies()

    def of(self, name: str) -> ResourceActivity:
        """For reading."""
        return self._resources.get(name, _NO_ACTIVITY)

    def forget(self, name: str) -> None:
        self._resources.pop(name, None)

    def record_event(self, name: str, event: Event) -> None:
        self._resources[name].record_event(event)

    def record_batch(self, name: str, at: int, accepted: int, reasons: list[str]) -> None:
        """`reasons` has one for each rejected job."""
        resource = self._resources[name]
        resource.expect_worker(at)
        resource.outcomes["accepted"] += accepted
        if reasons:
            resource.outcomes.update(reasons)
