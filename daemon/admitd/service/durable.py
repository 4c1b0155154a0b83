"""The engine and its journal, kept in step: nothing leaves here that is not committed."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import structlog

from admitd.config import Config
from admitd.config.overrides import LiveSettings
from admitd.engine.engine import STEP_LIMIT, Engine
from admitd.engine.step import Effect, Step
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import salvage_id
from admitd.protocol.topics import is_claimed
from admitd.service.clock import ClockSync, SystemClock
from admitd.service.compactor import Compactor
from admitd.service.history import RequestHistory
from admitd.service.reloading import SettingsSync
from admitd.service.timers import Timers
from admitd.service.turn import Incoming, Turn
from admitd.store.database import Database, StoreError
from admitd.store.journal import Journal
from admitd.store.recovery import recover
from admitd.store.snapshots import Snapshots

_TICKS_PER_TURN = 256
_TICKING_PER_TURN_US = 5000

log = structlog.get_logger()


class DurableEngine:
    def __init__(self, config: Config, database: Database, clock: SystemClock) -> None:
        self.database = database
        self.journal = Journal(database)
        self.history = RequestHistory(config, database, self.journal, self.age)
        settings = LiveSettings(config)
        self.engine = Engine(
            settings.of_new,
            config.limits,
            self._recall,
            ending_of=self.history.ending_of,
            step_limit=STEP_LIMIT,
            rejection_of=self.history.rejection_of,
            revise=settings.revise,
        )
        self.settings_sync = SettingsSync(settings, self.engine)
        self.timers = Timers(config, self.engine, clock)
        self.published = self.journal.published
        self._config = config
        self._clock = clock
        self._age_offset = self.journal.age - clock.elapsed()
        self._dirty: set[str] = set()  # Resources whose memory may not match the journal.
        self._half_decided: set[str] = set()
        self._uncommitted: Effect | None = None  # What `run_slice` has left for the next turn.
        self.compactor = Compactor(
            config.storage, database, self.journal, self.history.jobs, self.engine, self.age, self._on_forget
        )
        self._clock_sync = ClockSync(config, self.engine, clock, self.settings_sync)

    def age(self) -> int:
        return self._age_offset + self._clock.elapsed()

    def restore(self) -> None:
        """Rebuild every claimed resource, then record any change of settings as a step."""
        claims = self._config.claims
        self.history.jobs.restore()
        for name, head_seq in self.journal.heads().items():
            if is_claimed(claims, name):
                self._reload(name, head_seq)
            else:
                log.warning(
                    "the state holds a resource outside this daemon's claims; it is left as it is",
                    resource=name,
                )
        now = self._clock.now() if self._config.clock == "wall" else 0
        self._commit_alone(self._clock_sync.take_over(now))

    def roll_back(self) -> bool:
        """Undo what is half decided, so that those requests begin again or never. Returns True once done."""
        self._dirty |= self._half_decided
        self._reload_dirty()
        return True

    def clock_has_jumped(self) -> bool:
        return self._clock_sync.has_jumped()

    def follow_clock(self) -> bool:
        """Follow a jump of the clock. Returns True once done; any steps are then still to be published."""
        self.roll_back()
        self._dirty.update(names := self._clock_sync.to_rewind())
        self._commit_alone(self._clock_sync.rewind(names))
        self._dirty.clear()
        self._clock_sync.note_followed()
        self.timers.renew_all()
        return True

    def compact(self) -> list[str]:
        """Do a slice of the compactor's work. Returns the resources that it has forgotten."""
        self._reload_dirty()
        self.compactor.run_slice()
        forgotten = list(self._dirty)
        self._dirty.clear()
        return forgotten

    def run_slice(self, request: Incoming) -> bool:
        """Go on with a half-decided request, uncommitted. On False, the next `turn` must be its own."""
        try:
            effect = self._decide(request)
        except (_EngineFailedError, StoreError):
            self._dirty.add(request.resource)
            self._unload_dirty()
            return False
        if effect.deferred and not effect.steps and self.engine.is_deciding(request.resource):
            return True
        self._dirty.add(request.resource)
        self._uncommitted = effect
        return False

    def turn(self, requests: list[Incoming], with_timers: bool) -> Turn:
        """Decide and commit. After a StoreError, call it again with the same requests."""
        while True:
            decided, self._uncommitted = self._uncommitted, None
            if decided is None:
                self._reload_dirty()
            try:
                return self._try_turn(requests, with_timers, decided)
            except _EngineFailedError:
                continue
            finally:
                self.history.end_turn()
                self._unload_dirty()

    def unpublished(self) -> Iterator[Step]:
        return (
            step
            for step in self.journal.steps_after(self.published)
            if step.resource in self.engine.resources
        )

    def save_progress(self) -> None:
        """Record what is published and how long we have run. It also proves the store writable."""
        self._reload_dirty()
        self._commit([])

    def _try_turn(self, requests: list[Incoming], with_timers: bool, decided: Effect | None) -> Turn:
        turn, deferred = Turn([], [], [], None), set[str]()
        if len(requests) > 1:
            self.history.prefetch(requests)
        if with_timers:
            turn.ticks = list(islice(self._ticks(), _TICKS_PER_TURN))
        for request in requests:
            self._dirty.add(request.resource)
            queued = request.resource in deferred
            effect = Effect(request.resource, deferred=True) if queued else decided or self._decide(request)
            if effect.deferred:
                deferred.add(request.resource)
            turn.deciding.append(request.deciding)
            turn.effects.append(effect)
            self.history.add(effect)
        if self.history.uncommitted:
            started = self._clock.elapsed()
            self._commit([*turn.ticks, *turn.effects])
            turn.committing = self._clock.elapsed() - started
        elif not turn.effects or not all(effect.deferred for effect in turn.effects):
            self.database.check_ownership()  # A former owner must not answer even a query.
        for effect in turn.ticks:
            if not effect.steps:  # Its timer has fired, and no commit has renewed it.
                self.timers.renew(effect.resource)
        self._dirty.clear()
        return turn

    def _ticks(self) -> Iterator[Effect]:
        now, stop = self._clock.now(), self._clock.elapsed() + _TICKING_PER_TURN_US
        engine_time = now if self._config.clock == "wall" else 0

        def has_time() -> bool:
            return self._clock.elapsed() <= stop

        for effect in self.settings_sync.steps(engine_time, has_time, self._dirty.add):
            if self.engine.is_deciding(effect.resource):  # A tick would take back what has been done.
                self.timers.renew(effect.resource)
            self.history.add(effect)
            yield effect
        while has_time() and (due := self.timers.due.pop_due(now, 1)):
            self._dirty.update(due)
            effect = self.engine.tick(due[0], engine_time)
            self.history.add(effect)
            yield effect

    def _decide(self, request: Incoming) -> Effect:
        name, started = request.resource, self._clock.elapsed()
        if request.trusted_until is None:
            effect = self._handle(request)
        else:
            with self.timers.trusting_only_until(request.trusted_until):
                effect = self._handle(request)
        request.deferred = effect.deferred
        request.deciding += self._clock.elapsed() - started
        if self.engine.is_deciding(name) != (name in self._half_decided):
            self._half_decided ^= {name}
            self.timers.renew(name)
        return effect

    def _handle(self, request: Incoming) -> Effect:
        name, payload = request.resource, request.payload
        if request.crashed_engine:
            return self.engine.refuse(
                name, payload, RefusalError("internal", "admitd failed on this request; see its log")
            )
        try:
            if not request.retained:
                return self.engine.handle(name, request.kind, payload, self._clock.now())
            # The broker repeats a retained request at each subscription, long after its id is forgotten.
            request_id = salvage_id(payload, self._config.limits)
            if request_id and self._recall(name, request_id):
                return Effect(name, [], [])
            cure = "the broker had retained this request, so it is not run; publish without the retain flag"
            return self.engine.refuse(name, payload, RefusalError("retained", cure))
        except StoreError:
            raise
        except Exception as error:
            log.exception("a request broke the engine", resource=name, kind=request.kind)
            request.crashed_engine = True
            raise _EngineFailedError from error

    def _commit_alone(self, effects: list[Effect]) -> None:
        """Outside a turn."""
        try:
            for effect in effects:
                self.history.add(effect)
            self._commit(effects)
        finally:
            self.history.end_turn()

    def _commit(self, effects: list[Effect]) -> None:
        steps = [step for effect in effects for step in effect.steps]
        age = self.age()
        self.history.jobs.reread()  # A slice of the compactor may have failed since the turn began.
        record = partial(self.history.record, self.engine.resources, age)
        growth = self.journal.commit(steps, self.published, age, record)
        self.history.jobs.confirm()
        for name, size in growth.items():
            self.compactor.note_growth(name, size)
            self.timers.renew(name)

    def _on_forget(self, name: str) -> None:
        self._dirty.add(name)  # Until the deletion is committed.
        self.engine.forget(name)
        self.timers.renew(name)

    def _recall(self, name: str, request_id: str) -> Step | None:
        return self.history.step_of(name, request_id) if name in self.engine.resources else None

    def _unload_dirty(self) -> None:
        self._uncommitted = None
        for name in self._dirty:
            self.engine.unload(name)
            self._half_decided.discard(name)

    def _reload_dirty(self) -> None:
        """Rebuild from the journal whatever a failed turn touched. Only it knows if the commit happened."""
        self.history.jobs.reread()
        if not self._dirty:
            return
        self.compactor.cancel_tasks()
        self._unload_dirty()
        self.journal.reread()
        for name, head_seq in self.journal.heads(self._dirty).items():
            self._reload(name, head_seq)
        for name in self._dirty - self.engine.resources.keys():
            self.timers.renew(name)
        self._dirty.clear()

    def _reload(self, name: str, head_seq: int) -> None:
        found = recover(self.journal, Snapshots(self.database), name, head_seq)
        for cause in found.damage:
            log.warning("a damaged snapshot was passed over", cause=cause)
        self.engine.resources[name] = found.resource
        self.compactor.note_restored(name, found.snapshot_size, found.tail_size, bool(found.damage))
        self.timers.renew(name)


class _EngineFailedError(Exception):
    """The turn is run again, with an error in place of the request that failed."""
