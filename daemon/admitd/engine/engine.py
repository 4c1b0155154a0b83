"""The living engine: it observes the world into `Conditions`, and runs a transaction under them."""

from collections.abc import Callable, Generator, Iterator
from functools import partial

from msgspec import Struct
from msgspec.json import encode
from msgspec.structs import replace

from admitd.core.events import Ending, Progress
from admitd.core.execute import lifecycle
from admitd.core.resource import Resource
from admitd.core.settings import Settings
from admitd.engine import checks, control, handlers, reports
from admitd.engine.checks import SettingsFor
from admitd.engine.control import Revise, without_configuration
from admitd.engine.leases import Leases
from admitd.engine.projection import Projection
from admitd.engine.states import StateCursors
from admitd.engine.step import TICK, Conditions, Effect, Step
from admitd.engine.transaction import BehindError, EndingOf, RejectionOf, Transaction
from admitd.protocol import requests
from admitd.protocol.answers import VERSION, Error, Rejected
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import Cancel, Control, Limits, Query, Report, Request, Submit
from admitd.protocol.wording import quoted

STEP_LIMIT = 100  # Among a million jobs, this many events take about five milliseconds with their commit.

Recall = Callable[[str, str], Step | None]  # The step that a resource recorded for a request id.


class Command(Struct):
    """A request as it came, and as it was read."""

    kind: str
    payload: bytes
    request: Request


class _Unfinished(Struct):
    command: Command
    transaction: Transaction
    slices: Iterator[None]


class _Configuring(Struct):
    transaction: Transaction
    slices: Generator[None, None, Step]


class Engine:
    """With a `step_limit`, long work is done in slices: a call that is `deferred` must be made again."""

    _TAKES_ANY_TIME = False

    def __init__(
        self,
        settings_for: SettingsFor,
        limits: Limits,
        recall: Recall,
        ending_of: EndingOf = lambda _resource, _job: None,
        step_limit: int | None = None,
        rejection_of: RejectionOf = lambda _resource, _job: None,
        revise: Revise = without_configuration,
    ) -> None:
        self.resources: dict[str, Resource] = {}
        self.leases = Leases()
        self.largest_message: int | None = None
        self._settings_for = settings_for
        self._limits = limits
        self._recall = recall
        self._ending_of = ending_of
        self._rejection_of = rejection_of
        self._step_limit = step_limit
        self._revise = revise
        self._calm = Conditions(limit=step_limit)
        self._projections: dict[str, Projection] = {}
        self._unfinished: dict[str, _Unfinished | _Configuring] = {}
        self._cursors = StateCursors()

    def handle(self, name: str, kind: str, payload: bytes, now: int) -> Effect:
        """Answer one request that arrived at `now`."""
        effect = Effect(name)
        try:
            if self._unfinished and self._resumes(effect, payload):
                return effect
            resource = self._resource(name)
            if self._step_limit and self._is_busy(effect, resource, payload):
                effect.deferred = True
            elif command := self._read(effect, resource, kind, payload):
                self._live(effect, resource, command, now)
        except RefusalError as refusal:
            effect.messages += self.refuse(name, payload, refusal).messages
        return effect

    def refuse(self, name: str, payload: bytes, refusal: RefusalError) -> Effect:
        error = Error(VERSION, name, requests.salvage_id(payload, self._limits), refusal.code, str(refusal))
        return Effect(name, [], [("error", encode(error))])

    def tick(self, name: str, now: int) -> Effect:
        """Let time pass. This is a step only if something happens."""
        effect = Effect(name)
        self._abandon(name)
        self._tick(effect, self.resources[name], now)
        return effect

    def configure(self, name: str, settings: Settings, now: int) -> Effect:
        """Run to `now` under the old settings, then take on the new ones."""
        self._abandon(name)
        return self._configure(name, settings, now, self._sparing_all(name, now))

    def configure_in_slices(self, name: str, settings: Settings, now: int) -> Effect:
        """As `configure`. While it `is_configuring`, `resume_configuring` or any request does a slice."""
        effect, resource = Effect(name, deferred=True), self.resources[name]
        if not control.is_slow(resource, settings):
            return self.configure(name, settings, now)
        self._abandon(name)
        if not self._tick(effect, resource, now):
            transaction = self._begin(effect, resource, now, self._sparing_all(name, now))
            self._unfinished[name] = _Configuring(transaction, control.configure(transaction, settings))
        return effect

    def is_configuring(self, name: str) -> bool:
        return isinstance(self._unfinished.get(name), _Configuring)

    def resume_configuring(self, name: str) -> Effect:
        effect = Effect(name)
        self._resumes(effect, b"")
        return effect

    def rewind(self, name: str, settings: Settings, now: int) -> Effect:
        """Set the resource's clock back to `now`, and take on these settings."""
        self._abandon(name)
        return self._configure(name, settings, now, Conditions(rewound=True))

    def next_due(self, name: str) -> int | None:
        """When `tick` will next have something to do."""
        resource = self.resources[name]
        due = lifecycle.next_due(resource)
        if overdue := self.leases.next_due(name, resource):
            return overdue if due is None else min(due, overdue)
        return due

    def is_deciding(self, name: str) -> bool:
        """Whether a request is half decided. Nothing may read the resource until it is not."""
        return name in self._unfinished

    def _abandon(self, name: str) -> None:
        """Take back a half-decided request. If it comes again, it starts afresh."""
        if unfinished := self._unfinished.pop(name, None):
            unfinished.transaction.resource.undo()

    def unload(self, name: str) -> None:
        """Drop a resource and any request to it that is half decided. Its workers' leases stay."""
        self.resources.pop(name, None)
        self._projections.pop(name, None)
        self._unfinished.pop(name, None)

    def forget(self, name: str) -> None:
        self.unload(name)
        self.leases.forget(name)

    # Observing.

    def _live(self, effect: Effect, resource: Resource, command: Command, now: int) -> None:
        name, request, exists = effect.resource, command.request, resource.seq > 0
        now = self._time_of(name, resource, request, now)
        if exists and self._time_passes_first(name, resource, request, now):
            effect.deferred = self._tick(effect, resource, now)
            if effect.deferred:
                return
        if projection := self._projections.pop(name, None):
            resource = projection.resource
        conditions = self._observe(name, resource, now)
        if isinstance(request, Report) and request.result:
            conditions = replace(conditions, bad_result=reports.bad_result(request, self._limits))
        elif isinstance(request, Control) and request.revises:
            conditions = replace(conditions, revision=self._revise(name, resource, request, now))
        transaction = self._begin(effect, resource, now, conditions)
        # A mistyped cancel should not make a resource.
        transaction.is_step = not handlers.only_reads(request) and (exists or not isinstance(request, Cancel))
        self._run(effect, command, transaction, handlers.answer(transaction, request, self._cursors))

    def _observe(self, name: str, resource: Resource, now: int) -> Conditions:
        if not self.leases.apply_to(resource):
            return self._calm
        now = max(now, resource.now)
        lost, spared = self.leases.expired(name, resource, now), self.leases.spared(resource, now)
        return Conditions(lost, self._step_limit, spared=spared) if lost or spared else self._calm

    def _sparing_all(self, name: str, now: int) -> Conditions:
        """Settings change as a daemon starts, before it can have heard any worker."""
        return Conditions(limit=self._step_limit, spared=self.leases.overdue(self.resources[name], now))

    def _time_passes_first(self, name: str, resource: Resource, request: Request, now: int) -> bool:
        """Whether what is due needs a step of its own, because the request may not be one."""
        if isinstance(request, Submit | Report) and request.dry_run:
            return request.at is None
        if isinstance(request, Control):  # New settings may be taken on by a copy.
            return request.at is None and (request.dry_run or request.revises)
        if isinstance(request, Report):
            return reports.note_arrival(self.leases, name, resource, request, now, self._limits)
        return isinstance(request, Query)

    def _tick(self, effect: Effect, resource: Resource, now: int) -> bool:
        """Return whether the step was cut short."""
        due = self.next_due(effect.resource)
        if due is None or due > max(now, resource.now):
            resource.behind = False
            return False
        transaction = self._begin(effect, resource, now, self._observe(effect.resource, resource, now))
        transaction.tick()
        if transaction.has_changed() or not resource.version.skips_empty_ticks:
            self._record(effect, transaction, transaction.end(TICK))
        else:
            resource.undo()
            resource.behind, resource.looked_at = False, transaction.now
        return resource.behind

    # Slicing.

    def _resumes(self, effect: Effect, payload: bytes) -> bool:
        """Go on with the half-decided request, if this is it."""
        if not (unfinished := self._unfinished.get(effect.resource)):
            return False
        if isinstance(unfinished, _Configuring):  # The request waits for the new settings.
            effect.deferred = True
            self._configure_a_slice(effect, unfinished)
            return True
        if payload != unfinished.command.payload:
            self._abandon(effect.resource)
            return False
        del self._unfinished[effect.resource]
        self._run(effect, unfinished.command, unfinished.transaction, unfinished.slices)
        return True

    def _configure_a_slice(self, effect: Effect, unfinished: _Configuring) -> None:
        try:
            next(unfinished.slices)
        except StopIteration as end:
            del self._unfinished[effect.resource]
            self.resources[effect.resource] = unfinished.transaction.resource
            self._record(effect, unfinished.transaction, end.value)

    def _is_busy(self, effect: Effect, resource: Resource, payload: bytes) -> bool:
        """Carry on with whatever was cut short, before a request that may be long is read once more."""
        if projection := self._projections.get(effect.resource):
            if projection.serves(resource, payload):
                return projection.work_a_slice()
            del self._projections[effect.resource]
        return resource.behind and self._tick(effect, resource, resource.now)

    def _catch_up_first(self, effect: Effect, transaction: Transaction, payload: bytes) -> None:
        effect.deferred = True
        if transaction.is_step:
            transaction.conditions = replace(transaction.conditions, revision=None)  # It is not applied yet.
            self._record(effect, transaction, transaction.end(TICK))
        elif self._step_limit:
            transaction.resource.undo()
            self._projections[transaction.name] = Projection(
                transaction.resource, payload, transaction.now, self._step_limit
            )

    # Applying, which a replay shares.

    def _resource(self, name: str) -> Resource:
        return self.resources.get(name) or checks.new_resource(
            name, self._settings_for, len(self.resources), self._limits
        )

    def _read(self, effect: Effect, resource: Resource, kind: str, payload: bytes) -> Command | None:
        """None for a repeat, whose first answers are added to the effect."""
        request = requests.decode(kind, payload, self._limits, resource.version.takes_new_fields)
        earlier = None if isinstance(request, Query) else self._recall(effect.resource, str(request.id))
        if earlier is None:
            return Command(kind, payload, request)
        if earlier.kind != kind or not requests.same_content(kind, earlier.request, payload):
            raise RefusalError(
                "id_reused",
                f"id: {quoted(str(request.id))} was used for a different request; choose a new one",
            )
        effect.messages += earlier.answers
        return None

    def _time_of(self, name: str, resource: Resource, request: Request, now: int) -> int:
        """When a request takes effect, unless it is one that the resource refuses at any time."""
        now = checks.time_of(request, resource, now, self._TAKES_ANY_TIME)
        if isinstance(request, Submit) and not self._TAKES_ANY_TIME:
            checks.listed_settings(name, self._settings_for)
        elif isinstance(request, Report):
            reports.check(resource, request)
        return now

    def _begin(self, effect: Effect, resource: Resource, now: int, conditions: Conditions) -> Transaction:
        return Transaction(
            effect.resource,
            resource,
            now if conditions.rewound else max(now, resource.now),
            conditions,
            Progress(conditions.limit),
            self._limits,
            self.largest_message,
            resource.settings.clock == "wall" and not self._TAKES_ANY_TIME,
            partial(self._latest_ending, effect) if effect.events else self._ending_of,
            partial(self._latest_rejection, effect) if effect.events else self._rejection_of,
        )

    def _latest_ending(self, effect: Effect, name: str, job: str) -> Ending | None:
        """The job may have ended in the time that this very request let pass."""
        return next((end for end in effect.endings if end.job == job), None) or self._ending_of(name, job)

    def _latest_rejection(self, effect: Effect, name: str, job: str) -> Rejected | None:
        """A job with an event in that time was accepted after any rejection that is stored."""
        return None if any(event.job == job for event in effect.events) else self._rejection_of(name, job)

    def _run(
        self, effect: Effect, command: Command, transaction: Transaction, slices: Iterator[None]
    ) -> None:
        name, resource, request = effect.resource, transaction.resource, command.request
        try:
            for _ in slices:
                if self._step_limit:
                    self._unfinished[name], effect.deferred = _Unfinished(command, transaction, slices), True
                    return
            if self.largest_message and not isinstance(request, Report):
                checks.require_carried(transaction.answers, self.largest_message)
        except BehindError:
            self._catch_up_first(effect, transaction, command.payload)
            return
        except RefusalError:
            resource.undo()
            raise
        if transaction.is_step:
            self.resources[name], effect.outcome = transaction.resource, transaction.outcome
            self._record(effect, transaction, transaction.end(command.kind, str(request.id), command.payload))
        else:
            resource.undo()
            effect.messages += transaction.answers
        if isinstance(request, Report):
            reports.note_answered(self.leases, name, resource, request, transaction.now)

    def _configure(self, name: str, settings: Settings, now: int, conditions: Conditions) -> Effect:
        effect = Effect(name)
        if conditions.rewound:
            self.leases.forget(name)
        transaction = self._begin(effect, self.resources[name], now, conditions)
        step = transaction.configure(settings)
        effect.deferred = step.kind == TICK
        self._record(effect, transaction, step)
        return effect

    def _record(self, effect: Effect, transaction: Transaction, step: Step) -> None:
        for worker in step.conditions.lost:
            self.leases.release(transaction.name, worker)
        effect.steps.append(step)
        effect.messages += step.messages
        effect.events += transaction.progress.events
