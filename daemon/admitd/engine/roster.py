"""When each worker was last heard. That stays in memory: only what follows from a silence is journaled."""

from collections.abc import Iterator

from admitd.core import runs
from admitd.core.resource import Resource
from admitd.core.settings import MAX_LANES

_MOST_WORKERS = 4 * MAX_LANES  # For each resource, counting those that wait for a lane.


class Roster:
    """On the wall clock, a worker is not blamed for a time in which the daemon could not have heard it."""

    def __init__(self) -> None:
        self.trusted_until: int | None = None  # Whatever was sent up to this time has been heard.
        self._excused_at = 0
        self._heard: dict[str, dict[str, int]] = {}

    def excuse(self, now: int) -> None:
        """Start every silence again."""
        self._excused_at = now

    def heard(self, name: str) -> dict[str, int]:
        return self._heard.get(name, {})

    def resources(self) -> list[str]:
        """Those that have, or lately had, a named worker."""
        return list(self._heard)

    def hear(self, name: str, resource: Resource, worker: str, now: int) -> None:
        heard = self._heard.setdefault(name, {})
        heard[worker] = max(now, heard.pop(worker, now))
        if len(heard) > _MOST_WORKERS:
            holders = {lane.state.worker for lane in resource.lanes}
            del heard[next(oldest for oldest in heard if oldest not in holders)]

    def dismiss(self, name: str, worker: str) -> None:
        self.heard(name).pop(worker, None)

    def forget(self, name: str) -> None:
        self._heard.pop(name, None)

    def silent(self, name: str, resource: Resource, now: int) -> list[str]:
        return [
            worker for worker, due in self._silences(name, resource) if self._has_come(resource, due, now)
        ]

    def overdue(self, resource: Resource, now: int) -> list[str]:
        """The jobs that named workers have held past their time limit."""
        return [job_id for job_id, limit, _ in self._limits(resource) if limit < now]

    def spared(self, resource: Resource, now: int) -> list[str]:
        """The overdue jobs that may have ended unheard."""
        return [
            job_id
            for job_id, limit, due in self._limits(resource)
            if limit < now and not self._has_come(resource, due, now)
        ]

    def next_due(self, name: str, resource: Resource) -> int | None:
        """When a worker will be silent or over a time limit. None while that is beyond `trusted_until`."""
        due = self.first_doubt(name, resource)
        return due if due is not None and self._has_come(resource, due, due) else None

    def first_doubt(self, name: str, resource: Resource) -> int | None:
        """`next_due`, were everything heard."""
        silences = [due for _, due in self._silences(name, resource)]
        return min(silences + [due for *_, due in self._limits(resource)], default=None)

    def _silences(self, name: str, resource: Resource) -> Iterator[tuple[str, int]]:
        for lane in resource.lanes:
            if worker := lane.state.worker:
                heard = self._heard.setdefault(name, {}).setdefault(worker, resource.now)
                yield worker, max(heard + resource.settings.worker_timeout, self._end_of_excuse(resource))

    def _limits(self, resource: Resource) -> Iterator[tuple[str, int, int]]:
        """Each named worker's job that has a limit, that limit, and when to enforce it."""
        for lane in resource.lanes:
            run = lane.state.run
            if run and lane.state.worker and (limit := runs.allowed_until(resource, run)) is not None:
                yield run.id, limit, max(limit + 1, self._end_of_excuse(resource))

    def _end_of_excuse(self, resource: Resource) -> int:
        excused = resource.settings.clock == "wall" and self._excused_at
        return self._excused_at + resource.settings.worker_timeout if excused else 0

    def _has_come(self, resource: Resource, due: int, now: int) -> bool:
        if resource.settings.clock == "wall" and self.trusted_until is not None:
            now = min(now, self.trusted_until)
        return due <= now
