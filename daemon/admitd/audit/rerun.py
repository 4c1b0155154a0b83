"""What the two kinds of replay share: the daemon's engine, the choice of settings, and the output."""

from collections.abc import Callable

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from admitd.audit.recording import Line, render
from admitd.config import Config
from admitd.core.resource import Resource
from admitd.core.settings import Settings
from admitd.engine import states
from admitd.engine.engine import Engine, Recall
from admitd.engine.step import TICK, Effect, Message
from admitd.protocol.requests import Limits
from admitd.protocol.topics import is_claimed


class Plan(Struct, kw_only=True):
    """What to replay, and how. `config` supplies the settings that are not recorded, or are `overridden`."""

    config: Config
    overridden: list[str] = []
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

    def __init__(self, plan: Plan, limits: Limits, recall: Recall) -> None:
        self.engine = Engine(self._first_settings, limits, recall, replaying=True)
        self._plan = plan
        self._expected: dict[str, Settings] = {}
        self._what_if = False

    def begin(self, base: str, name: str, resource: Resource) -> None:
        """Go on from a state. It is written out, so that the output can itself be replayed and verified."""
        self.engine.resources[name] = resource
        for page in () if self._plan.check else states.pages(name, resource):
            self._plan.write(_lines(base, [page]))

    def expect(self, name: str, recorded: Settings) -> None:
        """Should the resource not exist yet, these are the settings that it will begin with."""
        if name not in self.engine.resources:
            self._expected[name] = self._chosen(name, recorded)

    def follow(self, base: str, name: str, recorded: Settings) -> Effect | None:
        """Take on the settings under which a request was recorded."""
        self.expect(name, recorded)
        resource = self.engine.resources.get(name)
        if resource is None or resource.settings == self._chosen(name, recorded):
            return None
        return self.timer(base, name, recorded, resource.now, always=True)

    def timer(self, base: str, name: str, recorded: Settings, now: int, always: bool) -> Effect:
        """A step with no request. Unless `always`, there is none if nothing is due and no setting changes."""
        resource, settings = self.engine.resources[name], self._chosen(name, recorded)
        if (recorded.clock, settings.clock) == ("wall", "logical"):
            now = resource.now
        if always or settings != resource.settings:
            effect = self.engine.configure(name, settings, now)
        else:
            effect = self.engine.tick(name, now)
        self._plan.write(b"" if self._plan.check else _lines(base, effect.messages))
        return effect

    def show(self, request: Line, effect: Effect) -> None:
        if self._plan.check:
            self._plan.write(b"")
            return
        # A query may find a timer due. That step is not its answer, so it goes first.
        timed = sum(len(step.messages) for step in effect.steps if step.kind == TICK)
        base, line = request.base, render(f"{request.base}/{request.kind}", request.at, request.payload)
        self._plan.write(_lines(base, effect.messages[:timed]) + line + _lines(base, effect.messages[timed:]))

    def _first_settings(self, name: str) -> Settings | None:
        return self._expected.get(name) or self._plan.config.settings_if_allowed(name)

    def _chosen(self, name: str, recorded: Settings) -> Settings:
        if not self._plan.overridden:
            return recorded
        given = self._plan.config.settings_of(name)
        chosen = replace(recorded, **{field: getattr(given, field) for field in self._plan.overridden})
        if not self._what_if and replace(chosen, clock=recorded.clock) != recorded:
            self._what_if = True
            self._plan.note(f"this is a what-if: {name} was recorded under other settings")
        return chosen


def _lines(base: str, messages: list[Message]) -> bytes:
    topic = msgspec.json.encode(base)[:-1]
    return b"".join(
        b'{"topic":%s/%s","payload":%s}\n' % (topic, kind.encode(), payload) for kind, payload in messages
    )
