"""Everything that the daemon publishes for its resources over one connection."""

import re

import msgspec
import structlog
from msgspec import Struct

from admitd.bus.link import Link
from admitd.bus.packets import Delivery, Outgoing
from admitd.config import Config
from admitd.engine import views
from admitd.engine.step import Effect, Message
from admitd.protocol.answers import VERSION, Error, Schedule
from admitd.protocol.times import seconds
from admitd.service.clock import SystemClock
from admitd.service.durable import DurableEngine
from admitd.service.timers import TimerQueue
from admitd.service.undelivered import DropCheck

SCHEDULE_INTERVAL_US = 100_000
_SCHEDULE_DELAY_US = 3000  # So that the answer has the processor and the broker to itself.
_SCHEDULES_PER_TURN = 16
_MAIN_ANSWERS = ("decision", "reply", "error")
_LONGEST_LEVELS = f"{'R' * 64}/certificate"
# A broker disconnects a client that publishes to a topic it dislikes, and would then redeliver the request.
_PUBLISHABLE = re.compile(r"[^/+#\x00-\x1f]{0,256}(/[^/+#\x00-\x1f]{0,256}){0,63}")

log = structlog.get_logger()


class _Heading(Struct):
    id: str | None = None
    seq: int = 0
    dry_run: bool = False
    unchanged: bool = False


class Publisher:
    def __init__(
        self, config: Config, durable: DurableEngine, link: Link, clock: SystemClock, drops: DropCheck
    ) -> None:
        self._config = config
        self._durable = durable
        self._link = link
        self._clock = clock
        self._drops = drops
        self._last_schedule: dict[str, int] = {}
        self._postponed: set[str] = set()  # Their schedules fell due while a request was half decided.
        self._packet_overhead = Outgoing(f"{config.prefix}/{_LONGEST_LEVELS}", b"").size
        self.schedules = TimerQueue()

    @property
    def largest_message(self) -> int | None:
        """The payload that fits on any of our topics, if the broker has a limit."""
        limit = self._link.limit
        return limit.bytes - self._packet_overhead if limit.known else None

    def send(
        self,
        resource: str,
        messages: list[Message],
        request: Delivery | None = None,
        flush_early: bool = False,
    ) -> None:
        """With `flush_early`, a decision is written before the messages after it are made ready."""
        for kind, payload in messages:
            message = Outgoing(f"{self._config.prefix}/{resource}/{kind}", payload)
            if not (carried := self._link.carries(message)):
                message = self._too_large_error(resource, kind, message, request)
            if carried or self._link.carries(message):
                self._link.publish(message.topic, message.payload)
            if kind == "decision" and flush_early:
                self._link.flush()
            if request and kind in _MAIN_ANSWERS:
                if self._config.mqtt.version != "5":
                    self._drops.note_answer(request, message)
                elif request.response_topic:
                    self._respond(
                        Outgoing(request.response_topic, message.payload, False, request.correlation)
                    )

    def send_effect(self, effect: Effect, request: Delivery | None = None, flush_early: bool = False) -> None:
        self.send(effect.resource, effect.messages, request, flush_early)
        if effect.resource in self._postponed and not effect.deferred:
            self._postponed.remove(effect.resource)
            self.schedules.set(effect.resource, self._clock.elapsed())  # Before the next request can begin.
        elif effect.steps:
            self.schedule_changed(effect.resource)

    def schedule_changed(self, name: str) -> None:
        if name not in self.schedules:
            allowed = self._last_schedule.get(name, -SCHEDULE_INTERVAL_US) + SCHEDULE_INTERVAL_US
            self.schedules.set(name, max(allowed, self._clock.elapsed() + _SCHEDULE_DELAY_US))

    def send_due_schedules(self) -> None:
        for name in self.schedules.pop_due(self._clock.elapsed(), _SCHEDULES_PER_TURN):
            if self._durable.engine.is_deciding(name):
                self._postponed.add(name)
            elif name in self._durable.engine.resources:
                self._send_schedule(name, self._config.schedule_jobs)
                self._last_schedule[name] = self._clock.elapsed()

    def clear_schedule(self, name: str) -> None:
        """An empty message would break subscribers that read each one as JSON, so it must be asked for."""
        at = seconds(self._clock.now()) if self._config.clock == "wall" else 0
        unused = msgspec.json.encode(Schedule(VERSION, name, 0, at, at, None, 0, 0, None, []))
        payload = b"" if self._config.mqtt.clear_forgotten else unused
        self._link.publish(f"{self._config.prefix}/{name}/schedule", payload, retain=True)
        self._last_schedule.pop(name, None)

    def _send_schedule(self, name: str, jobs: int) -> None:
        """With as many jobs as the broker carries."""
        schedule = views.schedule(name, self._durable.engine.resources[name], 0, jobs)
        message = Outgoing(f"{self._config.prefix}/{name}/schedule", msgspec.json.encode(schedule))
        if self._link.carries(message):
            self._link.publish(message.topic, message.payload, retain=True)
        elif jobs:
            self._send_schedule(name, jobs // 2)

    def _too_large_error(
        self, resource: str, kind: str, message: Outgoing, request: Delivery | None
    ) -> Outgoing:
        """The error that goes out in place of a message that is too large."""
        heading = msgspec.json.decode(message.payload, type=_Heading)
        log.error(
            "the broker will not carry a message, so it is set aside; "
            "raise the broker's limit, or set mqtt.max_packet_bytes to refuse such requests",
            topic=message.topic,
            seq=heading.seq,
            bytes=message.size,
        )
        problem = f"the {kind} takes {message.size:,} bytes, which is more than the broker carries"
        is_query = request is not None and request.topic.endswith("/query")
        if kind != "event" and (is_query or heading.dry_run or heading.unchanged):
            code, text = "too_large", f"{problem}; ask for less at a time"
        else:
            code = "answer_too_large"
            text = (
                f"{problem}, but step {heading.seq} stands. Read the plan with `admitd schedule {resource}` "
                "or queries; or raise the broker's limit, and repeat the request with the same id"
            )
        # An event goes out before the answer, whose sender must not take this for it.
        error = Error(VERSION, resource, None if kind == "event" else heading.id, code, text)
        return Outgoing(f"{self._config.prefix}/{resource}/error", msgspec.json.encode(error))

    def _respond(self, response: Outgoing) -> None:
        allowed, topic = self._config.mqtt.response_prefix, response.topic
        if not allowed or not topic.startswith(f"{allowed}/") or not _PUBLISHABLE.fullmatch(topic):
            log.debug("ignored a response topic outside mqtt.response_prefix", topic=topic)
        elif self._link.carries(response):
            self._link.publish(topic, response.payload, correlation=response.correlation)
        else:
            log.warning("an answer is too large for the broker with its response topic", topic=topic)
