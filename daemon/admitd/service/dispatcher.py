"""The work of one connection to the broker: decide, commit, publish, acknowledge, in that order."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import TypeVar

import structlog

from admitd.bus.backoff import Backoff
from admitd.bus.errors import BusError, DeniedError, FloodError
from admitd.bus.link import Delivery, Link
from admitd.protocol import topics
from admitd.protocol.times import SECOND
from admitd.service.context import Context
from admitd.service.durable import DurableEngine, Incoming
from admitd.service.presence import OverlapError, Presence
from admitd.service.publisher import Publisher
from admitd.service.undelivered import DropCheck, Refusals
from admitd.store.database import OwnershipError, StoreError

_GROUP_MESSAGES = 256
_GROUP_BYTES = 2**20
_INLINE_BYTES = 256 * 2**10  # Below this a turn takes milliseconds, and a thread would only add delay.
_ANSWERABLE = re.compile(r"[^+#\x00-\x1f\x7f-\x9f]{0,1000}")  # With any other name, MQTT has no error topic.
_ECHO_TIMEOUT_US = 30 * SECOND
_TICK_INTERVAL_US = 20_000  # Timer steps share a commit at most this often.
_COMPACTION_RETRY_US = 5 * SECOND
_IDLE_CHECK_US = SECOND // 2
_SAVE_AGE_INTERVAL_US = 60 * SECOND

Result = TypeVar("Result")

log = structlog.get_logger()


class Dispatcher:
    def __init__(
        self, context: Context, durable: DurableEngine, presence: Presence, link: Link, broker: str
    ) -> None:
        self._context = context
        self._config = context.config
        self._claims = context.config.claims
        self._clock = context.clock
        self._health = context.health
        self._durable = durable
        self._presence = presence
        self._link = link
        self._refusals = Refusals(link, context.config.prefix)
        self._drops = DropCheck(link, presence)
        self._publisher = Publisher(context.config, durable, link, context.clock, self._drops)
        self._serving = f"serving on {broker}"
        self._next_tick = self._next_compaction = self._next_idle_check = 0

    async def begin(self) -> None:
        """Subscribe, prove the round trip, and publish whatever the last connection may have lost."""
        self._presence.begin(self._clock.now())
        # At QoS 0, statuses are not held up behind a window full of unacknowledged requests.
        await self._link.subscribe([self._presence.filter], qos=0)
        await self._subscribe_to_requests()
        try:
            self._hear_statuses()
            self._presence.announce(self._link)
            await self._hear_own_status()
        except OverlapError:
            await self._give_way()
            raise
        self._health.broker_connected, self._health.answers_refused = True, False
        self._health.describe(self._serving)
        await self._republish()

    async def work(self) -> None:
        """Until told to stop, or a new connection is needed. Raises BusError if this one fails."""
        try:
            while not self._context.stopping:
                self._health.beat()
                self._hear_statuses()
                if not self._link.congested:
                    if self._durable.clock_has_jumped() and await self._persist(
                        self._durable.follow_clock, True
                    ):
                        await self._republish()
                    await self._take_turn()
                    if not self._health.store_writable:
                        break  # Told to stop while the store was failing.
                    self._publisher.send_due_schedules()
                    self._link.flush()
                    await self._keep_up()
                if self._refusals.lifted:
                    log.info("the broker takes our messages again; reconnecting to publish what is owed")
                    return
                await self._link.wait(self._idle_time())
        except OverlapError:
            await self._give_way()
            raise
        except FloodError:
            log.info("reconnecting for the requests that did not fit in memory")
            return
        await self._finish()

    async def _subscribe_to_requests(self) -> None:
        filters = topics.request_filters(self._config.prefix, self._claims)
        controls = [topic for topic in filters if topic.endswith("/control")]
        await self._link.subscribe([topic for topic in filters if topic not in controls])
        try:
            if controls:
                await self._link.subscribe(controls)
        except DeniedError as error:  # An ACL from before there was a control topic.
            log.warning("resources cannot be paused or resumed", cause=str(error))

    async def _take_turn(self) -> None:
        deliveries = self._link.take(_GROUP_MESSAGES, _GROUP_BYTES)
        with_timers = self._time_to_timers() <= 0
        if not deliveries and not with_timers:
            return
        sources, requests = self._requests_among(deliveries)
        if requests or with_timers:
            large = sum(len(request.payload) for request in requests) > _INLINE_BYTES
            position = self._durable.journal.position
            turn = await self._persist(partial(self._durable.turn, requests, with_timers), large)
            if turn is None:
                return
            effects = [*turn.ticks, *turn.effects]
            if self._durable.journal.position != position + sum(len(effect.steps) for effect in effects):
                await self._republish()  # A commit that reported failure had happened after all.
            for effect in turn.ticks:
                self._publisher.send_effect(effect)
            for effect, source in zip(turn.effects, sources, strict=True):
                self._publisher.send_effect(effect, source)
            self._link.flush()
            self._context.activity.note(turn)
        if with_timers and self._time_to_timers() > 0:
            self._next_tick = self._clock.elapsed() + _TICK_INTERVAL_US
        self._link.when_confirmed(partial(self._confirmed, self._durable.journal.position, deliveries))

    def _confirmed(self, position: int, deliveries: list[Delivery]) -> None:
        if self._refusals.cause is None:
            self._durable.published = position
        self._link.acknowledge(deliveries)

    def _requests_among(self, deliveries: list[Delivery]) -> tuple[list[Delivery], list[Incoming]]:
        """Every topic is checked: an old session, or amqtt, sends what we did not subscribe to."""
        sources, requests = [], []
        for delivery in deliveries:
            name, kind = topics.split(self._config.prefix, delivery.topic) or ("", "")
            if (
                kind in topics.REQUEST_KINDS
                and _ANSWERABLE.fullmatch(name)
                and topics.is_claimed(self._claims, name)
            ):
                sources.append(delivery)
                requests.append(Incoming(name, kind, delivery.payload, delivery.retained))
        return sources, requests

    async def _on_engine(self, work: Callable[[], Result], slow: bool = False) -> Result:
        if slow or self._durable.database.remote:
            return await self._context.off_the_loop(work)
        return work()

    async def _persist(self, work: Callable[[], Result], slow: bool) -> Result | None:
        """Repeat `work` until the store takes it. None means that the daemon was told to stop first."""
        backoff = Backoff(longest=2)
        while not self._context.stopping:
            try:
                result = await self._on_engine(work, slow or not self._health.store_writable)
            except OwnershipError:
                raise
            except StoreError as error:
                self._health.store_writable = False
                if self._health.describe(f"not answering: {error}"):
                    log.error("cannot commit, so requests wait unanswered", cause=str(error))
                await self._context.pause(backoff.next_delay())
            else:
                if not self._health.store_writable:
                    self._health.store_writable = True
                    self._health.describe(self._serving)
                    log.info("the store is writable again")
                return result
        return None

    async def _keep_up(self) -> None:
        durable, elapsed = self._durable, self._clock.elapsed()
        if self._presence.challenged:
            await self._on_engine(durable.database.check_ownership)
            self._presence.announce(self._link)
        if self._refusals.cause:
            self._health.answers_refused = True
            self._health.describe(self._refusals.cause)
            self._refusals.retry(elapsed)
        if elapsed >= self._next_idle_check:
            self._next_idle_check = elapsed + _IDLE_CHECK_US
            unsaved = (
                durable.published != durable.journal.published
                or durable.age() > durable.journal.age + _SAVE_AGE_INTERVAL_US
            )
            await self._persist(
                durable.save_progress if unsaved else durable.database.check_ownership, slow=False
            )
            if self._link.dropped:
                log.warning("requests came faster than the broker held them back", dropped=self._link.dropped)
                self._link.dropped = 0
        if durable.compactor.pending and elapsed >= self._next_compaction:
            try:
                for name in await self._on_engine(durable.compact):
                    self._context.activity.forget(name)
                    self._publisher.clear_schedule(name)
                    self._link.flush()
            except OwnershipError:
                raise
            except StoreError as error:
                self._next_compaction = elapsed + _COMPACTION_RETRY_US
                log.warning("a snapshot or a clean-up failed, and will be tried again", cause=str(error))

    def _time_to_timers(self) -> int:
        due = self._durable.timers.earliest()
        if due is None:
            return _IDLE_CHECK_US
        return max(due - self._clock.now(), self._next_tick - self._clock.elapsed())

    def _idle_time(self) -> float:
        if self._link.congested:
            return _IDLE_CHECK_US / SECOND
        if self._link.backlog:
            return 0
        elapsed = self._clock.elapsed()
        waits = [self._next_idle_check - elapsed, self._time_to_timers()]
        if (schedule_due := self._publisher.schedules.earliest()) is not None:
            waits.append(schedule_due - elapsed)
        if self._durable.compactor.pending:
            waits.append(self._next_compaction - elapsed)
        return min(waits) / SECOND

    async def _republish(self) -> None:
        steps = self._durable.unpublished()
        while page := await self._on_engine(lambda: list(islice(steps, 32))):
            for step in page:
                self._publisher.send(step.resource, step.messages)
            while self._link.congested:
                self._health.beat()
                await self._link.wait(_IDLE_CHECK_US / SECOND)
        self._link.when_confirmed(partial(self._confirmed, self._durable.journal.position, []))
        for name in self._durable.engine.resources:
            self._publisher.schedule_changed(name)

    def _hear_statuses(self) -> None:
        while self._link.notices:
            delivery = self._link.notices.popleft()
            self._presence.hear(self._link, delivery.topic.rpartition("/")[2], delivery)
            self._drops.hear(delivery)

    async def _hear_own_status(self) -> None:
        """It may be behind a backlog, so only silence counts, and time since the broker confirmed it."""
        give_up: list[int] = []
        self._link.when_confirmed(lambda: give_up.append(self._clock.elapsed() + _ECHO_TIMEOUT_US))
        while not (self._presence.established or self._link.silent):
            if give_up and self._clock.elapsed() > give_up[0]:
                break
            await self._link.wait(0.05)
            self._hear_statuses()
        if not self._presence.established:
            raise BusError(
                f"our message on {self._presence.topic} never came back; let this user read and write there"
            )

    async def _give_way(self) -> None:
        """Leave no subscription behind, or the broker would keep another daemon's requests for us."""
        with suppress(BusError):
            await self._link.unsubscribe(topics.request_filters(self._config.prefix, self._claims))
            await self._say_stopped()
            await self._link.close()

    async def _finish(self) -> None:
        give_up = self._clock.elapsed() + 2 * SECOND
        while (
            self._health.store_writable
            and self._publisher.schedules.earliest() is not None
            and self._clock.elapsed() < give_up
        ):
            self._publisher.send_due_schedules()
            await self._link.wait(0.01)
        await self._say_stopped()

    async def _say_stopped(self) -> None:
        self._presence.withdraw(self._link)
        give_up = self._clock.elapsed() + 2 * SECOND
        while not self._link.settled and self._clock.elapsed() < give_up:
            await self._link.wait(0.05)
