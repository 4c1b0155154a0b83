"""Everything that the daemon publishes for its resources over one connection."""

import re

import msgspec
import structlog

from admitd.bus.link import Delivery, Link
from admitd.config import Config
from admitd.engine import views
from admitd.engine.step import Effect, Message
from admitd.service.clock import SystemClock
from admitd.service.durable import DurableEngine
from admitd.service.timetable import Timetable

SCHEDULE_INTERVAL_US = 100_000
_SCHEDULE_DELAY_US = 3000  # So that the answer has the processor and the broker to itself.
_SCHEDULES_PER_TURN = 16
_MAIN_ANSWERS = ("decision", "reply", "error")
# A broker disconnects a client that publishes to a topic it dislikes, and would then redeliver the request.
_PUBLISHABLE = re.compile(r"[^/+#\x00-\x1f]{0,256}(/[^/+#\x00-\x1f]{0,256}){0,63}")

log = structlog.get_logger()


class Publisher:
    def __init__(self, config: Config, durable: DurableEngine, link: Link, clock: SystemClock) -> None:
        self._config = config
        self._durable = durable
        self._link = link
        self._clock = clock
        self._last_schedule: dict[str, int] = {}
        self.schedules = Timetable()

    def send(self, resource: str, messages: list[Message]) -> None:
        for kind, payload in messages:
            self._link.publish(f"{self._config.prefix}/{resource}/{kind}", payload)
            if kind == "decision":
                self._link.flush()  # The sender is waiting for this one.

    def send_effect(self, effect: Effect, request: Delivery | None = None) -> None:
        self.send(effect.resource, effect.messages)
        if request and request.response_topic:
            self._respond(request.response_topic, request.correlation, effect.messages)
        if effect.steps:
            self.schedule_changed(effect.resource)

    def schedule_changed(self, name: str) -> None:
        if name not in self.schedules:
            allowed = self._last_schedule.get(name, -SCHEDULE_INTERVAL_US) + SCHEDULE_INTERVAL_US
            self.schedules.set(name, max(allowed, self._clock.elapsed() + _SCHEDULE_DELAY_US))

    def send_due_schedules(self) -> None:
        for name in self.schedules.pop_due(self._clock.elapsed(), _SCHEDULES_PER_TURN):
            schedule = views.schedule(
                name, self._durable.engine.resources[name], 0, self._config.schedule_jobs
            )
            self._link.publish(
                f"{self._config.prefix}/{name}/schedule", msgspec.json.encode(schedule), retain=True
            )
            self._last_schedule[name] = self._clock.elapsed()

    def _respond(self, topic: str, correlation: bytes | None, messages: list[Message]) -> None:
        allowed = self._config.mqtt.response_prefix
        if not allowed or not topic.startswith(f"{allowed}/") or not _PUBLISHABLE.fullmatch(topic):
            log.debug("ignored a response topic outside mqtt.response_prefix", topic=topic)
            return
        for kind, payload in messages:
            if kind in _MAIN_ANSWERS:
                self._link.publish(topic, payload, correlation=correlation)
