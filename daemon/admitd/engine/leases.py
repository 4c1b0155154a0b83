"""Each report renews its worker's lease. That stays in memory: only what an expiry causes is journaled."""

from collections import deque
from collections.abc import Iterator

from admitd.core.execute import runs
from admitd.core.resource import Resource
from admitd.core.settings import MAX_LANES

_MOST_WORKERS = 4 * MAX_LANES  # For each resource, counting those that wait for a lane.
_MOST_OUTAGES = 64  # A worker that stays silent between so many is given no more time.


class Leases:
    """On the wall clock, a worker is not blamed for a time in which the daemon could not have heard it."""

    def __init__(self) -> None:
        self.trusted_until: int | None = None  # Whatever was sent up to this time has been heard.
        self._outages: deque[tuple[int, int]] = deque(maxlen=_MOST_OUTAGES)
        self._heard: dict[str, dict[str, int]] = {}

    def extend_all(self, now: int, since: int = 0) -> None:
        """Count no silence between two times. With no `since`, every silence starts again."""
        while self._outages and self._outages[-1][1] >= since:
            since = min(since, self._outages.pop()[0])
        self._outages.append((since, now))

    def apply_to(self, resource: Resource) -> bool:
        return resource.settings.execution == "reported"

    def heard(self, name: str) -> dict[str, int]:
        return self._heard.get(name, {})

    def resources(self) -> list[str]:
        """Those that have, or lately had, a named worker."""
        return list(self._heard)

    def renew(self, name: str, resource: Resource, worker: str, now: int) -> None:
        heard = self._heard.setdefault(name, {})
        heard[worker] = max(now, heard.pop(worker, now))
        if len(heard) > _MOST_WORKERS:
            holders = {lane.state.worker for lane in resource.lanes}
            del heard[next(oldest for oldest in heard if oldest not in holders)]

    def release(self, name: str, worker: str) -> None:
        self.heard(name).pop(worker, None)

    def forget(self, name: str) -> None:
        self._heard.pop(name, None)

    def expired(self, name: str, resource: Resource, now: int) -> list[str]:
        certain = self._certain_until(resource, now)
        return [worker for worker, due in self._expiries(name, resource) if due <= certain]

    def overdue(self, resource: Resource, now: int) -> list[str]:
        """The jobs that named workers have held past their time limit."""
        return [job_id for job_id, _ in self._overruns(resource, now)]

    def spared(self, resource: Resource, now: int) -> list[str]:
        """The overdue jobs that may have ended unheard."""
        return [
            job_id
            for job_id, due in self._overruns(resource, now)
            if due > self._certain_until(resource, now)
        ]

    def next_due(self, name: str, resource: Resource) -> int | None:
        """When a worker will be silent or over a time limit. None while that is beyond `trusted_until`."""
        due = self.earliest_expiry(name, resource) if self.apply_to(resource) else None
        return due if due is not None and due <= self._certain_until(resource, due) else None

    def earliest_expiry(self, name: str, resource: Resource) -> int | None:
        """`next_due`, were everything heard."""
        silence = min((due for _, due in self._expiries(name, resource)), default=None)
        if silence is None:
            return None
        return min([silence, *(due for _, due in self._overruns(resource, silence))])

    def _expiries(self, name: str, resource: Resource) -> Iterator[tuple[str, int]]:
        for lane in resource.lanes:
            if worker := lane.state.worker:
                heard = self._heard.setdefault(name, {}).setdefault(worker, resource.now)
                yield worker, self._expiry(resource, heard)

    def _overruns(self, resource: Resource, before: int) -> Iterator[tuple[str, int]]:
        """Each named worker's job whose limit comes before a time, and when to enforce that."""
        for lane in resource.lanes:
            run = lane.state.run
            # Closures only put a limit off, so the calendar is seldom needed.
            if run and run.terms.time_limit and run.start + run.terms.time_limit < before:
                limit = runs.allowed_until(resource, run)
                if lane.state.worker and limit is not None and limit < before:
                    yield run.id, max(limit + 1, self._end_of_extension(resource, limit))

    def _expiry(self, resource: Resource, since: int) -> int:
        """When `worker_timeout` will have passed, leaving out the outages."""
        expiry = since + resource.settings.worker_timeout
        for start, end in self._outages if resource.settings.clock == "wall" else ():
            if start < expiry and end > since:
                expiry += end - max(start, since)
        return expiry

    def _end_of_extension(self, resource: Resource, limit: int) -> int:
        """A job may have ended unheard in the last outage that began before its limit."""
        end = max((end for start, end in self._outages if start <= limit), default=0)
        return self._expiry(resource, end) if end and resource.settings.clock == "wall" else 0

    def _certain_until(self, resource: Resource, now: int) -> int:
        if resource.settings.clock == "wall" and self.trusted_until is not None:
            return min(now, self.trusted_until)
        return now
