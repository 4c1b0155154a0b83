"""The engine and its journal, kept in step: nothing leaves here that is not committed."""

from collections.abc import Iterator
from itertools import islice

import structlog
from msgspec import Struct

from admitd.config import Config
from admitd.config.resources import duration_of
from admitd.core.events import Ending
from admitd.engine.engine import STEP_LIMIT, Engine
from admitd.engine.step import Effect, Step
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import salvage_id
from admitd.protocol.topics import is_claimed
from admitd.service.clock import SystemClock
from admitd.service.compactor import Compactor
from admitd.service.timekeeper import Timekeeper
from admitd.service.timetable import Timetable
from admitd.store import endings
from admitd.store.database import Database, StoreError
from admitd.store.journal import Journal
from admitd.store.recovery import recover
from admitd.store.snapshots import Snapshots

_TICKS_PER_TURN = 256
_TICKING_PER_TURN_US = 5000
_SHORT_REQUEST_BYTES = 4096  # Its id is read twice for less than it costs to look that id up alone.

log = structlog.get_logger()


class Incoming(Struct, gc=False):
    resource: str
    kind: str
    payload: bytes
    retained: bool = False
    broke_the_engine: bool = False


class Turn(Struct):
    """The effects of a group of requests, one for each, and of the timers, under one commit.

    Once a request is deferred, so are the later ones of its resource.
    """

    effects: list[Effect]
    ticks: list[Effect]
    deciding: list[int]  # Microseconds for each request.
    committing: int | None


class DurableEngine:
    def __init__(self, config: Config, database: Database, clock: SystemClock) -> None:
        self.database = database
        self.journal = Journal(database)
        self.engine = Engine(
            config.settings_if_allowed,
            config.limits,
            self._recall,
            ending_of=self.ending_of,
            step_limit=STEP_LIMIT,
        )
        self.engine.roster.trusted_until = 0
        self.timers = Timetable()
        self._doubts = Timetable()  # When a worker may first be silent. Renewals leave these too early.
        self._deferring: set[str] = set()  # Their timers are off, since the request that waits drives them.
        self.published = self.journal.published
        self._config = config
        self._clock = clock
        self._age_offset = self.journal.age - clock.elapsed()
        self._keep_request_ids = duration_of(config.storage.keep_request_ids, "")
        self._uncommitted: dict[tuple[str, str | None], Step] = {}
        self._uncommitted_endings: dict[tuple[str, str], Ending] = {}
        self._new_ids: set[tuple[str, str]] = set()  # Among this turn's, those that the journal lacks.
        self._ahead: set[str] = set()  # Resources whose memory may not match the journal.
        self.compactor = Compactor(
            config.storage, database, self.journal, self.engine, self.age, self._let_go
        )
        self._timekeeper = Timekeeper(config, self.engine, clock)

    def age(self) -> int:
        return self._age_offset + self._clock.elapsed()

    def restore(self) -> None:
        """Rebuild every claimed resource, then record any change of settings as a step."""
        claims = self._config.claims
        for name, head_seq in self.journal.heads().items():
            if is_claimed(claims, name):
                self._reload(name, head_seq)
            else:
                log.warning(
                    "the state holds a resource outside this daemon's claims; it is left as it is",
                    resource=name,
                )
        now = self._clock.now() if self._config.clock == "wall" else 0
        self._commit(self._timekeeper.take_over(now))

    def clock_has_jumped(self) -> bool:
        return self._timekeeper.has_jumped()

    def follow_clock(self) -> bool:
        """Meet a jump of the clock. Returns True once done; any steps are then still to be published."""
        self._catch_up()
        self._ahead.update(names := self._timekeeper.to_rewind())
        self._commit(self._timekeeper.rewind(names))
        self._ahead.clear()
        self._timekeeper.note_followed()
        self.set_all_timers()
        return True

    @property
    def has_workers(self) -> bool:
        return self._doubts.earliest() is not None

    def trust_until(self, time: int) -> None:
        """Whatever was sent up to `time` has been decided, so a silence that ends before it is real."""
        if time > self._clock.now():  # The proof is from before the clock was set back.
            return
        roster = self.engine.roster
        roster.trusted_until = time = max(time, roster.trusted_until or 0)
        for name in self._doubts.pop_due(time, _TICKS_PER_TURN):
            self._set_timer(name)

    def set_all_timers(self) -> None:
        self._deferring.clear()
        for name in self.engine.resources:
            self._set_timer(name)

    def compact(self) -> list[str]:
        """Do a slice of the compactor's work. Returns the resources that it has forgotten."""
        self._catch_up()
        self.compactor.work_a_slice()
        forgotten = list(self._ahead)
        self._ahead.clear()
        return forgotten

    def ending_of(self, name: str, job: str) -> Ending | None:
        ending = self._uncommitted_endings.get((name, job))
        return ending or endings.find(self.database, name, job, self._oldest_remembered())

    def recent_failures(self, name: str, most: int) -> list[Ending]:
        return endings.recent_failures(self.database, name, self._oldest_remembered(), most)

    def turn(self, requests: list[Incoming], with_timers: bool) -> Turn:
        """Decide and commit. After a StoreError, call it again with the same requests."""
        while True:
            self._catch_up()
            try:
                return self._try_turn(requests, with_timers)
            except _EngineFailedError:
                continue
            finally:
                self._uncommitted.clear()
                self._uncommitted_endings.clear()
                self._new_ids.clear()
                for name in self._ahead:
                    self.engine.resources.pop(name, None)

    def unpublished(self) -> Iterator[Step]:
        return (
            step
            for step in self.journal.steps_after(self.published)
            if step.resource in self.engine.resources
        )

    def save_progress(self) -> None:
        """Record what is published and how long we have run. It also proves the store writable."""
        self._catch_up()
        self._commit([])

    def _try_turn(self, requests: list[Incoming], with_timers: bool) -> Turn:
        turn, deferred = Turn([], [], [], None), set[str]()
        if len(requests) > 1:
            self._new_ids = self.journal.never_seen(self._ids_among(requests))
        if with_timers:
            turn.ticks = list(islice(self._ticks(), _TICKS_PER_TURN))
        for request in requests:
            self._ahead.add(request.resource)
            started = self._clock.elapsed()
            in_line = request.resource in deferred
            effect = Effect(request.resource, deferred=True) if in_line else self._decide(request)
            if effect.deferred:
                deferred.add(request.resource)
            turn.deciding.append(self._clock.elapsed() - started)
            turn.effects.append(effect)
            self._remember(effect)
        if self._uncommitted:
            started = self._clock.elapsed()
            self._commit([*turn.ticks, *turn.effects])
            turn.committing = self._clock.elapsed() - started
        else:
            self.database.check_ownership()  # A former owner must not answer even a query.
        resumed = (self._deferring & self._ahead) - deferred
        self._deferring = (self._deferring | deferred) - resumed
        for name in resumed | deferred | {effect.resource for effect in turn.ticks if not effect.steps}:
            self._set_timer(name)
        self._ahead.clear()
        return turn

    def _ticks(self) -> Iterator[Effect]:
        now, stop = self._clock.now(), self._clock.elapsed() + _TICKING_PER_TURN_US
        engine_time = now if self._config.clock == "wall" else 0
        while self._clock.elapsed() <= stop and (due := self.timers.pop_due(now, 1)):
            self._ahead.update(due)
            effect = self.engine.tick(due[0], engine_time)
            self._remember(effect)
            yield effect

    def _decide(self, request: Incoming) -> Effect:
        name, payload = request.resource, request.payload
        if request.broke_the_engine:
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
            request.broke_the_engine = True
            raise _EngineFailedError from error

    def _ids_among(self, requests: list[Incoming]) -> list[tuple[str, str]]:
        limits = self._config.limits
        return [
            (request.resource, request_id)
            for request in requests
            if len(request.payload) < _SHORT_REQUEST_BYTES
            and (request_id := salvage_id(request.payload, limits))
        ]

    def _remember(self, effect: Effect) -> None:
        """For the later requests of the same turn."""
        for step in effect.steps:
            self._uncommitted[step.resource, step.request_id] = step
        for ending in effect.endings if effect.events else ():
            self._uncommitted_endings[effect.resource, ending.job] = ending

    def _commit(self, effects: list[Effect]) -> None:
        steps = [step for effect in effects for step in effect.steps]
        ended = {
            (effect.resource, ending.job): ending
            for effect in effects
            if effect.events
            for ending in effect.endings
        }
        for name, size in self.journal.commit(steps, self.published, self.age(), ended).items():
            self.compactor.note_growth(name, size)
            self._set_timer(name)

    def _oldest_remembered(self) -> int:
        return self.age() - self._keep_request_ids

    def _let_go(self, name: str) -> None:
        self._ahead.add(name)
        self.engine.forget(name)
        self._set_timer(name)

    def _recall(self, name: str, request_id: str) -> Step | None:
        if name not in self.engine.resources:
            return None
        key = name, request_id
        if key in self._uncommitted or key in self._new_ids:
            return self._uncommitted.get(key)
        return self.journal.recall(name, request_id, self._oldest_remembered())

    def _catch_up(self) -> None:
        """Rebuild from the journal whatever a failed turn touched. Only it knows if the commit happened."""
        if not self._ahead:
            return
        self.compactor.abandon()
        self.journal.reread()
        for name, head_seq in self.journal.heads(self._ahead).items():
            self._reload(name, head_seq)
        self._ahead.clear()

    def _reload(self, name: str, head_seq: int) -> None:
        found = recover(self.journal, Snapshots(self.database), name, head_seq)
        for cause in found.damage:
            log.warning("a damaged snapshot was passed over", cause=cause)
        self.engine.resources[name] = found.resource
        self.compactor.note_restored(name, found.snapshot_size, found.tail_size, bool(found.damage))
        self._set_timer(name)

    def _set_timer(self, name: str) -> None:
        due = doubt = None
        if resource := self.engine.resources.get(name):
            on_wall, due = self._config.clock == "wall", self.engine.next_due(name)
            if due is not None and due <= resource.now:  # A step was cut short. It goes on behind the others.
                due = self._clock.now()
            elif not on_wall:
                due = None
            if on_wall and resource.settings.execution == "reported":
                doubt = self.engine.roster.first_doubt(name, resource)
        self.timers.set(name, None if name in self._deferring else due)
        self._doubts.set(name, doubt)


class _EngineFailedError(Exception):
    """The turn is run again, with an error in place of the request that failed."""
