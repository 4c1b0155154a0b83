"""The work of one connection to the broker: decide, commit, publish, acknowledge, in that order."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import TypeVar

import structlog

from admitd.bus.backoff import Backoff
from admitd.bus.errors import FloodError
from admitd.bus.link import Link
from admitd.bus.packets import Delivery
from admitd.protocol.times import SECOND
from admitd.service.context import Context
from admitd.service.durable import DurableEngine
from admitd.service.heartbeat import BrokerHeartbeat
from admitd.service.intake import Intake, Received
from admitd.service.presence import Handshake, OverlapError, Presence
from admitd.service.publisher import Publisher
from admitd.service.turn import Incoming
from admitd.service.undelivered import BrokerRefusals, DropCheck
from admitd.store.database import OwnershipError, StoreError

_INLINE_BYTES = 256 * 2**10  # Below this a turn takes milliseconds, and a thread would only add delay.
_TICK_INTERVAL_US = 20_000  # Timer steps share a commit at most this often.
_SLICE_GAP_US = 1000  # So that what came during one slice is read and answered before the next.
_LONGEST_SLICING_US = 25_000  # Slices get as long as the turn before them took, up to this.
_COMPACTION_WAIT_US = 100_000  # Compaction yields to slices for at most this long.
_COMPACTION_RETRY_US = 5 * SECOND
_IDLE_CHECK_US = SECOND // 2
_SAVE_AGE_INTERVAL_US = 60 * SECOND
_LAST_SCHEDULES_US = 2 * SECOND  # How long a stop may wait for the schedules that are owed.

Result = TypeVar("Result")

log = structlog.get_logger()


class Dispatcher:
    def __init__(
        self, context: Context, durable: DurableEngine, presence: Presence, link: Link, broker: str
    ) -> None:
        self._context = context
        self._clock = context.clock
        self._health = context.health
        self._durable = durable
        self._presence = presence
        self._link = link
        self._handshake = Handshake(context.config, presence, link, context.clock)
        self._intake = Intake(context.config, link, durable.timers)
        self._heartbeat = BrokerHeartbeat(durable.timers, link, context.clock)
        self._refusals = BrokerRefusals(link, context.config.prefix)
        self._drops = DropCheck(link, presence)
        self._publisher = Publisher(context.config, durable, link, context.clock, self._drops)
        self._serving = f"serving on {broker}"
        self._next_tick = self._next_compaction = self._next_idle_check = self._next_slice = 0

    async def begin(self) -> None:
        """Join the broker, and publish whatever the last connection may have lost."""
        # What that connection held may come again in another order, or not at all.
        if not await self._retry_until_stored(self._durable.roll_back, slow=True):
            return
        try:
            await self._handshake.join()
        except OverlapError:
            await self._handshake.back_out()
            raise
        self._heartbeat.note_connected()
        self._durable.timers.release_all()
        self._health.broker_connected, self._health.answers_refused = True, False
        self._health.describe(self._serving)
        await self._republish()

    async def work(self) -> None:
        """Until told to stop, or a new connection is needed. Raises BusError if this one fails."""
        try:
            while not self._context.stopping:
                self._health.feed_watchdog()
                self._read_notices()
                if not self._link.congested:
                    if self._durable.clock_has_jumped():
                        await self._follow_clock()
                    self._durable.settings_sync.follow(self._context.config)
                    await self._serve()
                    if not self._health.store_writable:
                        break  # Told to stop while the store was failing.
                    self._publisher.send_due_schedules()
                    self._link.flush()
                    await self._do_housekeeping()
                if self._refusals.resolved:
                    log.info("the broker takes our messages again; reconnecting to publish what is owed")
                    return
                await self._link.wait(self._idle_time(), until_settled=False)
        except OverlapError:
            await self._handshake.back_out()
            raise
        except FloodError:
            log.info("reconnecting for the requests that did not fit in memory")
            return
        await self._finish()

    async def _follow_clock(self) -> None:
        if await self._retry_until_stored(self._durable.follow_clock, slow=True):
            self._heartbeat.end_window_probe()
            self._heartbeat = BrokerHeartbeat(self._durable.timers, self._link, self._clock)
            await self._republish()

    async def _serve(self) -> None:
        """New requests and timers first, then one resource whose requests are held."""
        began = self._clock.elapsed()
        with_held = bool(self._intake.held) and began >= self._next_slice
        group, with_timers = self._intake.take_new(), self._time_to_timers() <= 0
        if group or with_timers:
            await self._take_turn(group, with_timers, slow=self._durable.settings_sync.is_behind)
        if with_held and not self._context.stopping:
            await self._resume_held(min(self._clock.elapsed() - began, _LONGEST_SLICING_US))

    async def _resume_held(self, allowance_us: int) -> None:
        group = self._intake.take_held()
        request, _ = group[0]
        if not self._durable.engine.is_deciding(request.resource):
            await self._take_turn(group, with_timers=False)
        elif await self._run_slices(request, allowance_us):
            self._intake.put_back(group, group)
            self._next_slice = self._clock.elapsed() + _SLICE_GAP_US
        else:
            await self._take_turn(group, with_timers=False, slow=True)

    async def _run_slices(self, request: Incoming, allowance_us: int) -> bool:
        """At least one, on the loop whatever the store. Returns whether the request needs more."""
        async with self._context.engine_lock:  # A slice may read the store, as the page's thread does.
            stop = self._clock.elapsed() + allowance_us
            while self._durable.run_slice(request):
                if self._clock.elapsed() >= stop:
                    return True
        return False

    async def _take_turn(self, group: list[Received], with_timers: bool, slow: bool = False) -> None:
        requests = [incoming for incoming, _ in group]
        large = slow or sum(len(each.payload) for each in requests if not each.deferred) > _INLINE_BYTES
        position = self._durable.journal.position
        self._durable.engine.largest_message = self._publisher.largest_message
        turn = await self._retry_until_stored(partial(self._durable.turn, requests, with_timers), large)
        if turn is None:
            return
        steps = sum(len(effect.steps) for effect in (*turn.ticks, *turn.effects))
        if self._durable.journal.position != position + steps:
            await self._republish()  # A commit that reported failure had happened after all.
        for effect in turn.ticks:
            self._publisher.send_effect(effect)
        answered, deferred = [], []
        for effect, (incoming, delivery) in zip(turn.effects, group, strict=True):
            self._publisher.send_effect(effect, delivery, flush_early=len(group) == 1)
            if effect.deferred:
                deferred.append((incoming, delivery))
            else:
                answered.append(delivery)
        self._link.flush()
        self._intake.put_back(deferred, group)
        turn.record_in(self._context.activity)
        if with_timers and self._time_to_timers() > 0:
            self._next_tick = self._clock.elapsed() + _TICK_INTERVAL_US
        elif with_timers:
            self._next_tick = self._next_slice = self._clock.elapsed() + _SLICE_GAP_US
        if deferred:
            self._next_slice = self._clock.elapsed() + _SLICE_GAP_US
        self._link.when_confirmed(partial(self._confirmed, self._durable.journal.position, answered))

    def _confirmed(self, position: int, deliveries: list[Delivery]) -> None:
        if self._refusals.cause is None:
            self._durable.published = position
        self._heartbeat.acknowledge(deliveries)

    async def _on_engine(self, work: Callable[[], Result], slow: bool = False) -> Result:
        if slow or self._durable.database.remote:
            return await self._context.in_thread(work)
        return work()

    async def _retry_until_stored(self, work: Callable[[], Result], slow: bool) -> Result | None:
        """Repeat `work` until the store takes it. None means that the daemon was told to stop first."""
        backoff = Backoff(longest_s=2)
        while not self._context.stopping:
            try:
                result = await self._on_engine(work, slow or not self._health.store_writable)
            except OwnershipError:
                raise
            except StoreError as error:
                self._health.store_writable = False
                if self._health.describe(f"not answering: {error}"):
                    log.error("cannot commit, so requests wait unanswered", cause=str(error))
                await self._context.sleep(backoff.next_delay())
            else:
                if not self._health.store_writable:
                    self._health.store_writable = True
                    self._health.describe(self._serving)
                    log.info("the store is writable again")
                return result
        return None

    async def _do_housekeeping(self) -> None:
        durable, elapsed = self._durable, self._clock.elapsed()
        self._heartbeat.poll()
        if self._presence.probed:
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
            await self._retry_until_stored(
                durable.save_progress if unsaved else durable.database.check_ownership, slow=False
            )
            if self._link.dropped:
                log.warning("requests came faster than the broker held them back", dropped=self._link.dropped)
                self._link.dropped = 0
        if durable.compactor.pending and elapsed >= self._compaction_time():
            self._next_compaction = elapsed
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

    def _compaction_time(self) -> int:
        return min(max(self._next_compaction, self._next_slice), self._next_compaction + _COMPACTION_WAIT_US)

    def _time_to_timers(self) -> int:
        due = 0 if self._durable.settings_sync.is_behind else self._durable.timers.due.earliest()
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
        if self._intake.held:
            waits.append(self._next_slice - elapsed)
        if (ping_due := self._heartbeat.next_ping) is not None:
            waits.append(ping_due - elapsed)
        if self._durable.compactor.pending:
            waits.append(self._compaction_time() - elapsed)
        return min(waits) / SECOND

    async def _republish(self) -> None:
        steps = self._durable.unpublished()
        while page := await self._on_engine(lambda: list(islice(steps, 32))):
            for step in page:
                self._publisher.send(step.resource, step.messages)
            while self._link.congested:
                self._health.feed_watchdog()
                await self._link.wait(_IDLE_CHECK_US / SECOND)
        self._link.when_confirmed(partial(self._confirmed, self._durable.journal.position, []))
        for name in self._durable.engine.resources:
            self._publisher.schedule_changed(name)

    def _read_notices(self) -> None:
        for delivery in self._link.notices:
            self._drops.read_notice(delivery)
        self._presence.read_notices(self._link)

    async def _finish(self) -> None:
        self._heartbeat.end_window_probe()
        deadline = self._clock.elapsed() + _LAST_SCHEDULES_US
        while (
            self._health.store_writable
            and self._publisher.schedules.earliest() is not None
            and self._clock.elapsed() < deadline
        ):
            self._publisher.send_due_schedules()
            await self._link.wait(0.01)
        await self._handshake.leave()
