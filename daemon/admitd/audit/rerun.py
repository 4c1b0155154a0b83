"""What the two kinds of replay share: the daemon's engine, the choice of settings, and the output."""

from collections.abc import Callable
from functools import lru_cache

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from admitd.audit import what_if
from admitd.audit.recording import Line, render
from admitd.config import Config
from admitd.config.overrides import LiveSettings
from admitd.core.events import Ending
from admitd.core.resource import Resource
from admitd.core.settings import Settings
from admitd.engine import states
from admitd.engine.engine import Recall
from admitd.engine.replayer import Replayer, finished_jobs_in
from admitd.engine.step import TICK, USUAL, Conditions, Effect, Message, Revision
from admitd.engine.transaction import EndingOf, RejectionOf
from admitd.protocol.requests import Control, Limits
from admitd.protocol.settings import overrides_of
from admitd.protocol.topics import is_claimed


class ReplayOptions(Struct, kw_only=True):
    """What to replay, and how. `config` supplies the settings that are not recorded, or are `overridden`."""

    config: Config
    overridden: list[str] = []  # By flags.
    replaces_file: bool = False  # `config` stands in for the daemon's, under what an operator had set.
    resources: list[str] = []  # Names and patterns; all if empty.
    until: int | None = None
    until_seq: int | None = None
    check: bool = False
    write: Callable[[bytes], object]  # Takes the lines of one request or timer step.
    note: Callable[[str], object]

    def covers(self, name: str) -> bool:
        return not self.resources or is_claimed(self.resources, name)

    def ends_before(self, seq: int, time: int) -> bool:
        return (self.until_seq is not None and seq > self.until_seq) or (
            self.until is not None and time > self.until
        )


class Rerun:
    """In its methods `base` is a resource's topic without the last level."""

    def __init__(
        self,
        options: ReplayOptions,
        limits: Limits,
        recall: Recall,
        ending_of: EndingOf = lambda _name, _job: None,
        rejection_of: RejectionOf = lambda _name, _job: None,
    ) -> None:
        self.engine = Replayer(
            self._first_settings, limits, recall, ending_of, rejection_of=rejection_of, revise=self._revise
        )
        self.recorded: dict[str, Settings] = {}  # Each resource's latest.
        self._options = options
        self._configured = LiveSettings(options.config)
        self._chosen = lru_cache(maxsize=256)(self._choose)
        self._what_if = False

    def begin(self, base: str, name: str, resource: Resource) -> None:
        """Continue from a state. It is written out, so that the output can be replayed and verified too."""
        self.engine.forget(name)
        self.engine.resources[name], self.recorded[name] = resource, resource.settings
        for page in () if self._options.check else states.pages(name, resource):
            self._options.write(_lines(base, [("reply", msgspec.json.encode(page))]))

    def follow(self, base: str, name: str, recorded: Settings) -> Effect | None:
        """Switch to the settings under which a request was recorded."""
        self.recorded[name], resource = recorded, self.engine.resources.get(name)
        if resource is None or resource.settings == self._chosen(name, recorded):
            return None
        return self.timer(base, name, recorded, resource.now, USUAL, True)

    def repeat(self, name: str, kind: str, payload: bytes, now: int, given: Conditions | None) -> Effect:
        revision = given.revision if given else None
        if given and revision:
            if name not in self.engine.resources:
                self.recorded[name] = revision.settings
            given = replace(given, revision=replace(revision, settings=self._chosen(name, revision.settings)))
        effect = self.engine.repeat(name, kind, payload, now, given and self._adapted(given))
        if revision and effect.steps:
            self.recorded[name] = revision.settings
        return effect

    def timer(
        self, base: str, name: str, recorded: Settings, now: int, given: Conditions, restated: bool
    ) -> Effect:
        """A step with no request. A what-if leaves it out if it has nothing to do."""
        resource, settings = self.engine.resources[name], self._chosen(name, recorded)
        self.recorded[name], given, due = recorded, self._adapted(given), self.engine.next_due(name)
        if (recorded.clock, settings.clock) == ("wall", "logical"):
            now = resource.now
        if restated or given.rewound or settings != resource.settings:
            effect = self.engine.repeat_configure(name, settings, now, given)
        elif given.lost or not self._what_if or (due is not None and due <= now):
            effect = self.engine.repeat_tick(name, now, given)
        else:
            effect = Effect(name)
        self._options.write(b"" if self._options.check else _lines(base, effect.messages))
        return effect

    def predecessor(self, answer: bytes, job_id: str, own: Ending | None) -> Ending | None:
        """The ending that a recorded answer rests on. A what-if knows its own better."""
        return own if own and self._what_if else finished_jobs_in(answer).get(job_id)

    def show(self, request: Line, effect: Effect) -> None:
        if self._options.check:
            self._options.write(b"")
            return
        # A query may find a timer due. That step is not its answer, so it goes first.
        timed = sum(len(step.messages) for step in effect.steps if step.kind == TICK)
        base, line = request.base, render(f"{request.base}/{request.kind}", request.at, request.payload)
        self._options.write(
            _lines(base, effect.messages[:timed]) + line + _lines(base, effect.messages[timed:])
        )

    def _adapted(self, given: Conditions) -> Conditions:
        """A what-if has other work to catch up on, so its steps are not cut short."""
        return replace(given, limit=None) if self._what_if and given.limit else given

    def _revise(self, name: str, resource: Resource, request: Control, now: int) -> Revision:
        """For a control with no recorded answer. What it leaves alone stays as recorded."""
        revision = self._configured.revise(name, resource, request, now)
        before = self._configured.under(name, overrides_of(resource.settings))
        kept = {
            field: getattr(resource.settings, field)
            for field in Settings.__struct_fields__
            if getattr(revision.settings, field) == getattr(before, field)
            and field not in (request.set or ())
        }
        return replace(revision, settings=replace(revision.settings, **kept))

    def _first_settings(self, name: str) -> Settings | None:
        if name in self.recorded:
            return self._chosen(name, self.recorded[name])
        return self._options.config.settings_if_allowed(name)

    def _choose(self, name: str, recorded: Settings) -> Settings:
        options = self._options
        if not (options.replaces_file or options.overridden):
            return recorded
        chosen = what_if.settings(name, recorded, options.config, options.overridden, options.replaces_file)
        if not self._what_if and replace(chosen, clock=recorded.clock) != recorded:
            is_raised = chosen.rules != recorded.rules and "rules" not in options.overridden
            raised = f", and these need rules {chosen.rules}" if is_raised else ""
            options.note(f"this is a what-if: {name} was recorded under other settings{raised}")
        self._what_if |= chosen != recorded
        return chosen


def _lines(base: str, messages: list[Message]) -> bytes:
    topic = msgspec.json.encode(base)[:-1]
    return b"".join(
        b'{"topic":%s/%s","payload":%s}\n' % (topic, kind.encode(), payload) for kind, payload in messages
    )
