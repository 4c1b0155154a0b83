"""Snapshots and retention, done in slices between requests."""

from collections.abc import Callable, Generator

import structlog

from admitd.config.model import Storage
from admitd.engine.engine import Engine
from admitd.protocol.times import SECOND
from admitd.store import retention
from admitd.store.database import Database
from admitd.store.history import History
from admitd.store.journal import Journal
from admitd.store.snapshots import Snapshots

Task = Generator[None, None, None]  # Each slice is one transaction.

_GROWTH_PER_SNAPSHOT = 3  # Such a tail takes about twice as long to restore as the snapshot does.
_GROWTH_WHILE_CHEAP = 12
_CHEAP_TAILS_BYTES = 32 * 2**20  # While all tails together restore in half a second, each may be longer.
_SNAPSHOTS_KEPT = 16  # Of a large resource, over the time for which its history is kept.
_SMALL_SNAPSHOT_BYTES = 4096
_SWEEPS_PER_KEEP = 8
_RESOURCES_PER_SLICE = 64

log = structlog.get_logger()


class Compactor:
    """A resource is snapshotted when its journal has grown by a few times what a snapshot of it would take.

    That bounds both the tail that a restart must apply and the share of writes spent on snapshots.
    `on_forget` is told of a resource just before the last of its history is deleted.
    """

    def __init__(
        self,
        storage: Storage,
        database: Database,
        journal: Journal,
        history: History,
        engine: Engine,
        age: Callable[[], int],
        on_forget: Callable[[str], None],
    ) -> None:
        self._database = database
        self._journal = journal
        self._snapshots = Snapshots(database)
        self._history = history
        self._engine = engine
        self._age = age
        self._on_forget = on_forget
        self._least_growth = storage.snapshot_bytes
        self._keep_ids_us = storage.keep_request_ids_us
        self._keep_us = max(storage.keep_journal_us, self._keep_ids_us)
        self._growth: dict[str, int] = {}
        self._all_growth = 0
        self._snapshot_size: dict[str, int] = {}
        self._snapshots_due: dict[str, None] = {}
        self._journal_task: Task | None = None
        self._sweep_task: Task | None = None  # It may be long, so snapshots do not wait for it.
        self._reading: str | None = None  # The resource that the journal task is at.
        self._next_prune = self._next_sweep = 0
        self.snapshot_ages = self._snapshots.newest_ages()

    def note_restored(self, name: str, snapshot_size: int, tail_size: int, damaged: bool) -> None:
        self._snapshot_size[name] = snapshot_size
        self.note_growth(name, tail_size - self._growth.get(name, 0))
        if damaged:
            self._snapshots_due[name] = None

    def note_growth(self, name: str, size: int) -> None:
        growth = self._growth[name] = self._growth.get(name, 0) + size
        self._all_growth += size
        times = _GROWTH_WHILE_CHEAP if self._all_growth < _CHEAP_TAILS_BYTES else _GROWTH_PER_SNAPSHOT
        if growth >= self._least_growth and growth >= times * self._snapshot_size.get(name, 0):
            self._snapshots_due[name] = None

    @property
    def pending(self) -> bool:
        if self._sweep_task or self._age() >= self._next_sweep or self._history.is_too_large:
            return True
        if self._journal_task:
            return not self._must_wait()
        return self._next_snapshot() is not None or self._age() >= self._next_prune

    def run_slice(self) -> None:
        age = self._age()
        if self._journal_task is None and age >= self._next_prune:
            self._next_prune = age + min(max(self._keep_us // 10, SECOND), 60 * SECOND)
            self._journal_task = self._prune(age - self._keep_us)
        elif self._journal_task is None and (name := self._next_snapshot()):
            self._journal_task = self._while_reading(name, self._snapshot_and_thin(name))
        if self._sweep_task is None and age >= self._next_sweep:
            self._next_sweep = age + max(self._keep_ids_us // _SWEEPS_PER_KEEP, SECOND)
            self._sweep_task = self._sweep(age - self._keep_ids_us)
        try:
            with self._database.transaction():
                if self._journal_task and not self._must_wait() and next(self._journal_task, True):
                    self._journal_task = None
                if self._sweep_task and next(self._sweep_task, True):
                    self._sweep_task = None
                if self._history.is_too_large:
                    self._history.shrink()
        except BaseException:
            self.cancel_tasks()  # The slice was rolled back, so no task can go on from it.
            raise
        self._history.confirm()

    def cancel_tasks(self) -> None:
        for task in filter(None, (self._journal_task, self._sweep_task)):
            task.close()
        self._journal_task = self._sweep_task = None

    def snapshot_all(self) -> None:
        self.cancel_tasks()
        with self._database.transaction():
            for name in self._engine.resources:
                if self._growth.get(name) and not self._engine.is_deciding(name):
                    for _ in self._snapshot(name):
                        pass

    def _next_snapshot(self) -> str | None:
        return next((name for name in self._snapshots_due if not self._engine.is_deciding(name)), None)

    def _must_wait(self) -> bool:
        return self._reading is not None and self._engine.is_deciding(self._reading)

    def _while_reading(self, name: str, task: Task) -> Task:
        """The task is not resumed while a request to that resource is half decided."""
        self._reading = name
        try:
            yield from task
        finally:
            self._reading = None

    def _snapshot(self, name: str) -> Task:
        resource, covered, age = self._engine.resources[name], self._growth[name], self._age()
        seq = resource.seq
        self._snapshot_size[name] = yield from self._snapshots.write(name, resource, age)
        self.snapshot_ages[name] = age
        self._snapshots_due.pop(name, None)
        self.note_growth(name, -covered)
        log.debug("snapshot taken", resource=name, seq=seq, bytes=self._snapshot_size[name])

    def _snapshot_and_thin(self, name: str) -> Task:
        yield from self._snapshot(name)
        if self._snapshot_size[name] > _SMALL_SNAPSHOT_BYTES:
            yield from retention.thin(self._database, name, self._keep_us // _SNAPSHOTS_KEPT)

    def _sweep(self, before_age: int) -> Task:
        yield from retention.sweep(self._database, before_age)
        yield from self._history.sweep(before_age)

    def _prune(self, before_age: int) -> Task:
        yield from retention.prune(self._database, self._journal, before_age)
        for count, name in enumerate(list(self._engine.resources), 1):
            if self._is_unused(name, before_age):
                yield from self._while_reading(name, self._forget(name))
            elif count % _RESOURCES_PER_SLICE == 0:
                yield

    def _is_unused(self, name: str, before_age: int) -> bool:
        resource = self._engine.resources[name]
        return (
            not self._engine.is_deciding(name)
            and resource.is_empty
            and not resource.settings.overrides
            and not any(lane.state.worker for lane in resource.lanes)
            and not self._journal.has_recent_step(name, resource.seq, before_age)
        )

    def _forget(self, name: str) -> Task:
        """Its history may be long. A last snapshot keeps it whole while that goes, a slice at a time."""
        seq = self._engine.resources[name].seq
        yield from self._snapshot(name)
        yield from retention.cut_back(self._database, name, seq)
        if self._engine.resources[name].seq == seq:
            self._on_forget(name)
            retention.delete_history(self._database, name)
            for notes in (self._growth, self._snapshot_size, self.snapshot_ages):
                del notes[name]
        yield
