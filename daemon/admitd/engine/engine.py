"""The engine: every resource's state, and the one way in which it changes."""

from collections.abc import Callable
from functools import partial

from msgspec.json import encode

from admitd.core import lifecycle
from admitd.core.events import Ending, Progress
from admitd.core.reconfiguration import reconfigure, rewind
from admitd.core.resource import Resource
from admitd.core.settings import Settings
from admitd.engine import checks, handlers, reports
from admitd.engine.checks import SettingsFor
from admitd.engine.handlers import EndingOf
from admitd.engine.handling import BehindError, Handling
from admitd.engine.projection import Projection
from admitd.engine.roster import Roster
from admitd.engine.states import StateCursors
from admitd.engine.step import CONFIGURE, READING, TICK, USUAL, Conditions, Effect, Message, Step
from admitd.protocol import requests
from admitd.protocol.answers import VERSION, Error
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import Cancel, Control, Limits, Query, Report, Request, Submit
from admitd.protocol.wording import quoted

STEP_LIMIT = 100  # Among a million jobs, this many events take about five milliseconds with their commit.

Recall = Callable[[str, str], Step | None]  # The step that a resource recorded for a request id.


class Engine:
    """With `replaying`, times come from a recording: they may count from 0, and `at` is always allowed.

    A method that is `given` conditions repeats a recorded step. Otherwise the engine finds them by itself.
    """

    def __init__(
        self,
        settings_for: SettingsFor,
        limits: Limits,
        recall: Recall,
        replaying: bool = False,
        ending_of: EndingOf = lambda _resource, _job: None,
        step_limit: int | None = None,
    ) -> None:
        self.resources: dict[str, Resource] = {}
        self.roster = Roster()
        self.largest_message: int | None = None
        self._settings_for = settings_for
        self._limits = limits
        self._recall = recall
        self._replaying = replaying
        self._ending_of = ending_of
        self._step_limit = step_limit
        self._projections: dict[str, Projection] = {}
        self._cursors = StateCursors()

    def handle(
        self, name: str, kind: str, payload: bytes, now: int, given: Conditions | None = None
    ) -> Effect:
        """Answer one request that arrived at `now`."""
        effect = Effect(name)
        try:
            resource = self.resources.get(name) or checks.new_resource(
                name, self._settings_for, len(self.resources), self._limits
            )
            if given is None and self._step_limit and self._is_busy(effect, resource, payload):
                effect.deferred = True
                return effect
            request = requests.decode(kind, payload, self._limits)
            earlier = None if isinstance(request, Query) else self._recall(name, str(request.id))
            if earlier is None:
                self._run(effect, resource, kind, payload, request, now, given)
            elif earlier.kind == kind and requests.same_content(kind, earlier.request, payload):
                effect.messages += earlier.answers
            else:
                raise RefusalError(
                    "id_reused",
                    f"id: {quoted(str(request.id))} was used for a different request; choose a new one",
                )
        except RefusalError as refusal:
            effect.messages += self.refuse(name, payload, refusal).messages
        return effect

    def refuse(self, name: str, payload: bytes, refusal: RefusalError) -> Effect:
        error = Error(VERSION, name, requests.salvage_id(payload, self._limits), refusal.code, str(refusal))
        return Effect(name, [], [("error", encode(error))])

    def tick(self, name: str, now: int, given: Conditions | None = None) -> Effect:
        """Let time pass. This is a step only if something happens."""
        effect = Effect(name)
        self._tick(effect, self.resources[name], now, given)
        return effect

    def configure(self, name: str, settings: Settings, now: int, given: Conditions | None = None) -> Effect:
        """Run to `now` under the old settings, then take on the new ones."""
        effect, resource = Effect(name), self.resources[name]
        if given and given.rewound:
            rewind(resource, now)
            self.roster.forget(name)
        # Settings change as a daemon starts, before it can have heard any worker.
        given = given or Conditions(limit=self._step_limit, spared=self.roster.overdue(resource, now))
        handling = self._begin(name, resource, now, given)
        lifecycle.advance(resource, now, handling.progress)
        effect.deferred = handling.progress.cut_short
        if not effect.deferred and settings != resource.settings:
            reconfigure(resource, settings)
        handling.pass_time()
        handling.settle()
        self._record(effect, handling, handling.end(TICK if effect.deferred else CONFIGURE, None, b"", []))
        return effect

    def next_due(self, name: str) -> int | None:
        """When `tick` will next have something to do."""
        resource = self.resources[name]
        due = lifecycle.next_due(resource)
        if resource.settings.execution == "reported" and (overdue := self.roster.next_due(name, resource)):
            return overdue if due is None else min(due, overdue)
        return due

    def is_deciding(self, name: str) -> bool:
        """Whether a request is half decided. Until it is not, only `handle` with that request may go on."""
        return False

    def unload(self, name: str) -> None:
        """Drop a resource and any request to it that is half decided. Its workers' leases stay."""
        self.resources.pop(name, None)
        self._projections.pop(name, None)

    def forget(self, name: str) -> None:
        self.unload(name)
        self.roster.forget(name)

    def _is_busy(self, effect: Effect, resource: Resource, payload: bytes) -> bool:
        """Carry on with whatever was cut short, before a request that may be long is read once more."""
        if projection := self._projections.get(effect.resource):
            if projection.serves(resource, payload):
                return projection.work_a_slice()
            del self._projections[effect.resource]
        return resource.behind and self._tick(effect, resource, resource.now, None)

    def _run(
        self,
        effect: Effect,
        resource: Resource,
        kind: str,
        payload: bytes,
        request: Request,
        now: int,
        given: Conditions | None,
    ) -> None:
        name, exists = effect.resource, resource.seq > 0
        now = checks.time_of(request, resource, now, self._replaying)
        if isinstance(request, Submit) and not self._replaying:
            checks.listed_settings(name, self._settings_for)
        elif isinstance(request, Report):
            reports.check(resource, request)
        if exists and given is None and self._time_passes_first(name, resource, request, now):
            effect.deferred = self._tick(effect, resource, now, None)
            if effect.deferred:
                return

        projection = self._projections.pop(name, None)
        handling = self._begin(name, projection.resource if projection else resource, now, given)
        # A mistyped cancel should not make a resource. Old recordings hold such steps, which are repeated.
        handling.is_step = (
            exists or not isinstance(request, Cancel) or not (given is None or given is READING)
        )
        try:
            answers = self._answer(handling, request, effect)
        except BehindError:
            self._defer(effect, handling, payload)
            return
        if self.largest_message and not isinstance(request, Report):
            checks.undo_if_too_large(handling.resource, answers, self.largest_message)
        if handling.is_step:
            self.resources[name], effect.outcome = resource, handling.outcome
            self._record(effect, handling, handling.end(kind, str(request.id), payload, answers))
        else:
            handling.resource.undo()
            effect.messages += answers
        if isinstance(request, Report):
            reports.note_answered(self.roster, name, resource, request, now)

    def _time_passes_first(self, name: str, resource: Resource, request: Request, now: int) -> bool:
        """Whether what is due needs a step of its own, because the request may not be one."""
        if isinstance(request, Submit):
            return request.dry_run and request.at is None
        if isinstance(request, Report):
            return reports.note_arrival(self.roster, name, resource, request, now, self._limits)
        return isinstance(request, Query)

    def _answer(self, handling: Handling, request: Request, effect: Effect) -> list[Message]:
        match request:
            case Submit():
                return handlers.submit(handling, request)
            case Report():
                return reports.report(handling, request)
            case Cancel():
                return handlers.cancel(handling, request)
            case Control():
                return handlers.control(handling, request)
            case Query(state=int(number)):
                return handlers.state_page(handling, request, number, self._cursors)
            case Query():
                return handlers.query(handling, request, partial(self._latest_ending, effect))

    def _latest_ending(self, effect: Effect, name: str, job: str) -> Ending | None:
        """The job may have ended in the time that this very request let pass."""
        return next((end for end in effect.endings if end.job == job), None) or self._ending_of(name, job)

    def _defer(self, effect: Effect, handling: Handling, payload: bytes) -> None:
        effect.deferred = True
        if handling.is_step:
            self._record(effect, handling, handling.end(TICK, None, b"", []))
        elif self._step_limit:
            handling.resource.undo()
            self._projections[handling.name] = Projection(
                handling.resource, payload, handling.now, self._step_limit
            )

    def _tick(self, effect: Effect, resource: Resource, now: int, given: Conditions | None) -> bool:
        """Return whether the step was cut short."""
        if given is None and (
            (due := self.next_due(effect.resource)) is None or due > max(now, resource.now)
        ):
            resource.behind = False
            return False
        handling = self._begin(effect.resource, resource, now, given)
        handling.pass_time()
        handling.settle()
        self._record(effect, handling, handling.end(TICK, None, b"", []))
        return handling.progress.cut_short

    def _begin(self, name: str, resource: Resource, now: int, given: Conditions | None) -> Handling:
        now, conditions = max(now, resource.now), given or USUAL
        if given is None and resource.settings.execution == "reported":
            lost, spared = self.roster.silent(name, resource, now), self.roster.spared(resource, now)
            conditions = Conditions(lost, spared=spared) if lost or spared else USUAL
        elif given is READING:  # It failed no job, or it would have been a step.
            conditions = Conditions(spared=self.roster.overdue(resource, now))
        wall_clock = resource.settings.clock == "wall" and not self._replaying
        progress = Progress(given.limit if given else self._step_limit)
        return Handling(
            name,
            resource,
            now,
            wall_clock,
            self._limits,
            self._step_limit,
            self.largest_message,
            conditions,
            progress,
        )

    def _record(self, effect: Effect, handling: Handling, step: Step) -> None:
        for worker in step.conditions.lost:
            self.roster.dismiss(handling.name, worker)
        effect.steps.append(step)
        effect.messages += step.messages
        effect.events += handling.progress.events
