"""The engine: every resource's state, and the one way in which it changes."""

from collections.abc import Callable

from msgspec.json import encode

from admitd.core import lifecycle
from admitd.core.lifecycle import Event
from admitd.core.resource import Resource
from admitd.core.settings import Settings
from admitd.engine import handlers, views
from admitd.engine.step import CONFIGURE, TICK, Effect, Message, Step
from admitd.protocol import requests
from admitd.protocol.answers import VERSION, Error
from admitd.protocol.errors import RefusalError, quoted
from admitd.protocol.requests import Cancel, Limits, Query, Report, Request, Submit
from admitd.protocol.times import parse_instant
from admitd.protocol.topics import NAME_RULE, is_name

SettingsFor = Callable[[str], Settings | None]  # None for a resource that is not allowed.
Recall = Callable[[str, str], Step | None]  # The step that a resource recorded for a request id.


class Engine:
    """With `replaying`, times come from a recording: they may count from 0, and `at` is always allowed."""

    def __init__(
        self, settings_for: SettingsFor, limits: Limits, recall: Recall, replaying: bool = False
    ) -> None:
        self.resources: dict[str, Resource] = {}
        self._settings_for = settings_for
        self._limits = limits
        self._recall = recall
        self._replaying = replaying

    def handle(self, name: str, kind: str, payload: bytes, now: int) -> Effect:
        """Answer one request that arrived at `now`."""
        effect = Effect(name, [], [])
        try:
            resource = self.resources.get(name) or self._new_resource(name)
            request = requests.decode(kind, payload, self._limits)
            earlier = None if isinstance(request, Query) else self._recall(name, str(request.id))
            if earlier is None:
                self._run(effect, resource, kind, payload, request, now)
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

    def tick(self, name: str, now: int) -> Effect:
        """Let time pass. This is a step only if something happens."""
        effect, resource = Effect(name, [], []), self.resources[name]
        due = lifecycle.next_due(resource)
        if due is not None and due <= now:
            events = lifecycle.advance(resource, now) + lifecycle.face_lateness(resource)
            self._record(effect, resource, TICK, None, b"", events, [])
        return effect

    def configure(self, name: str, settings: Settings, now: int) -> Effect:
        """Run to `now` under the old settings, then take on the new ones."""
        effect, resource = Effect(name, [], []), self.resources[name]
        events = lifecycle.advance(resource, now)
        resource.configure(settings)
        events += lifecycle.advance(resource, now) + lifecycle.face_lateness(resource)
        self._record(effect, resource, CONFIGURE, None, b"", events, [])
        return effect

    def _new_resource(self, name: str) -> Resource:
        if not is_name(name):
            raise RefusalError(
                "bad_resource", f"the topic: {quoted(name)} is not a resource name; use {NAME_RULE}"
            )
        settings = self._settings_for(name)
        if settings is None:
            raise RefusalError(
                "unknown_resource", f"the topic: {name} is not in the configuration; add [resource.{name}]"
            )
        if len(self.resources) >= self._limits.resources:
            raise RefusalError(
                "too_many_resources",
                f"the topic: there are {len(self.resources)} resources; use one, or raise limits.resources",
            )
        return Resource.new(settings)

    def _run(
        self, effect: Effect, resource: Resource, kind: str, payload: bytes, request: Request, now: int
    ) -> None:
        name = effect.resource
        wall_clock = resource.settings.clock == "wall" and not self._replaying
        given_at = None if isinstance(request, Query) else request.at
        if given_at is not None:
            now = _logical_time(given_at, wall_clock)
        elif resource.settings.clock == "logical":
            now = resource.now
        now = max(now, resource.now)

        read_only = isinstance(request, Query) or (isinstance(request, Submit) and request.dry_run)
        if read_only and given_at is None and name in self.resources:
            passed = self.tick(name, now)  # Time has really passed, whatever becomes of the request.
            effect.steps += passed.steps
            effect.messages += passed.messages
        match request:
            case Submit():
                (events, answers), outcome = handlers.submit(
                    name, resource, request, now, wall_clock, self._limits
                )
                effect.outcome = None if read_only else outcome
            case Cancel():
                events, answers = handlers.cancel(name, resource, request, now, self._limits)
            case Report():
                events, answers = handlers.report(name, resource, request, now)
            case Query():
                events, answers = handlers.query(name, resource, request, now, self._limits)
        if read_only:
            resource.undo()
            effect.messages += answers
        else:
            self.resources[name] = resource
            self._record(effect, resource, kind, str(request.id), payload, events, answers)

    def _record(
        self,
        effect: Effect,
        resource: Resource,
        kind: str,
        request_id: str | None,
        payload: bytes,
        events: list[Event],
        answers: list[Message],
    ) -> None:
        change = resource.end_step()
        # A step that answers nobody always says so, which keeps seq unbroken in a recording.
        firsts = range(0, len(events), views.EVENTS_PER_MESSAGE) if events or answers else [0]
        pages = (events[first : first + views.EVENTS_PER_MESSAGE] for first in firsts)
        messages = [
            views.event_message(effect.resource, resource, page, request_id) for page in pages
        ] + answers
        effect.steps.append(Step(effect.resource, kind, request_id, payload, change, messages))
        effect.messages += messages


def _logical_time(given: float | str, wall_clock: bool) -> int:
    if wall_clock:
        raise RefusalError(
            "bad_request", "at: this daemon keeps wall time; leave it out, or serve with --clock logical"
        )
    try:
        return parse_instant(given, wall_clock=False)
    except ValueError as error:
        raise RefusalError("bad_request", f"at: {error}") from None
