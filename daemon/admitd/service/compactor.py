"""Snapshots and retention, done in slices between requests."""

from collections.abc import Callable, Generator

import structlog

from admitd.config.model import Storage
from admitd.config.resources import duration_of
from admitd.core.resource import Resource
from admitd.protocol.times import SECOND
from admitd.store.database import Database
from admitd.store.journal import Journal
from admitd.store.retention import prune
from admitd.store.snapshots import Snapshots

log = structlog.get_logger()


class Compactor:
    """A resource is snapshotted when its journal has grown by more than a snapshot of it would take.

    That bounds both the tail that a restart must apply and the share of writes spent on snapshots.
    """

    def __init__(
        self,
        storage: Storage,
        database: Database,
        journal: Journal,
        resources: dict[str, Resource],
        age: Callable[[], int],
    ) -> None:
        self._database = database
        self._journal = journal
        self._snapshots = Snapshots(database)
        self._resources = resources
        self._age = age
        self._least_growth = storage.snapshot_bytes
        self._keep = max(duration_of(storage.keep_journal, ""), duration_of(storage.keep_request_ids, ""))
        self._growth: dict[str, int] = {}
        self._snapshot_size: dict[str, int] = {}
        self._wanted: dict[str, None] = {}
        self._job: Generator[None, None, None] | None = None
        self._next_prune = 0
        self.snapshot_ages = self._snapshots.newest_ages()

    def note_restored(self, name: str, snapshot_size: int, tail_size: int, damaged: bool) -> None:
        self._snapshot_size[name], self._growth[name] = snapshot_size, 0
        self.note_growth(name, tail_size)
        if damaged:
            self._wanted[name] = None

    def note_growth(self, name: str, size: int) -> None:
        growth = self._growth[name] = self._growth.get(name, 0) + size
        if growth >= self._least_growth and growth >= self._snapshot_size.get(name, 0):
            self._wanted[name] = None

    @property
    def pending(self) -> bool:
        return bool(self._job or self._wanted) or self._age() >= self._next_prune

    def work_a_slice(self) -> None:
        if self._job is None:
            self._job = (
                self._prune() if self._age() >= self._next_prune else self._snapshot(next(iter(self._wanted)))
            )
        try:
            with self._database.transaction():
                if next(self._job, True):
                    self._job = None
        except BaseException:
            self.abandon()  # The slice was rolled back, so the job cannot go on from it.
            raise

    def abandon(self) -> None:
        if self._job:
            self._job.close()
            self._job = None

    def snapshot_all(self) -> None:
        self.abandon()
        with self._database.transaction():
            for name in self._resources:
                if self._growth.get(name):
                    for _ in self._snapshot(name):
                        pass

    def _snapshot(self, name: str) -> Generator[None, None, None]:
        resource, covered, age = self._resources[name], self._growth[name], self._age()
        seq = resource.seq
        self._snapshot_size[name] = yield from self._snapshots.write(name, resource, age)
        self.snapshot_ages[name] = age
        self._wanted.pop(name, None)
        self.note_growth(name, -covered)
        log.debug("snapshot taken", resource=name, seq=seq, bytes=self._snapshot_size[name])

    def _prune(self) -> Generator[None, None, None]:
        self._next_prune = self._age() + min(max(self._keep // 10, SECOND), 60 * SECOND)
        yield from prune(self._database, self._journal, self._age() - self._keep)
