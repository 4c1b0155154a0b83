"""When a dead worker is found, on a clock that is set by hand."""

import json

import pytest

from admitd.service.heartbeat import BrokerHeartbeat
from tests.store.books import Books

SECOND = 10**6
TIMEOUT_S = 15


class Pool:
    """One worker that took a job and died, and a link whose broker answers each ping by the next poll."""

    taken = backlog = 0

    def __init__(self, books):
        self._books, self._clock, self._pings, self._worked = books, books.clock, [], 0
        self._clock.processor_time = lambda: self._worked
        self.reconnect()
        self.serve(3)
        books.send("submit", id=1, jobs=[{"id": "a", "duration": 900, "due_in": 9000}])
        books.send("report", id=2, worker="w", next=True)
        self._died, self.found_after = self._clock.ticks, None

    def ping(self, answered):
        self._pings.append(answered)

    def when_confirmed(self, callback):
        callback()

    def acknowledge(self, deliveries):
        assert not deliveries

    def serve(self, seconds):
        for _ in range(round(seconds * 20)):
            self._poll(0.05)

    def work(self, seconds):
        self._worked += round(seconds * SECOND)
        self._poll(seconds)

    def stall(self, seconds):
        self._poll(seconds)

    def reconnect(self, seconds=0):
        self._clock.ticks += round(seconds * SECOND)
        self._pings.clear()
        self._heartbeat = BrokerHeartbeat(self._books.durable.timers, self, self._clock)
        self._heartbeat.note_connected()

    def _poll(self, after):
        self._clock.ticks += round(after * SECOND)
        while self._pings:
            self._pings.pop()(True)
        self._heartbeat.poll()
        for effect in self._books.durable.turn([], with_timers=True).ticks:
            if any(json.loads(payload).get("lost") for _, payload in effect.messages):
                self.found_after = (self._clock.ticks - self._died) / SECOND


@pytest.mark.parametrize(
    ("upset", "seconds", "calm", "earliest", "latest"),
    [
        (Pool.serve, 1, 1, TIMEOUT_S, TIMEOUT_S + 0.5),
        (Pool.work, 1.5, 10, TIMEOUT_S, TIMEOUT_S + 0.5),
        (Pool.work, 1.5, 0, TIMEOUT_S, TIMEOUT_S + 3),
        (Pool.stall, 1.5, 10, TIMEOUT_S + 1.5, TIMEOUT_S + 2.5),
        (Pool.stall, 60, 10, TIMEOUT_S + 62, TIMEOUT_S + 63),
        (Pool.reconnect, 1, 10, TIMEOUT_S + 3, TIMEOUT_S + 4),
        (Pool.reconnect, 600, 6, TIMEOUT_S + 3 * 602, TIMEOUT_S + 3 * 603),
    ],
)
def test_an_outage_delays_the_loss_by_its_length_and_work_does_not(
    tmp_path, cleanup, upset, seconds, calm, earliest, latest
):
    books = Books(str(tmp_path))
    books.reopen(clock="wall", worker_timeout=TIMEOUT_S)
    cleanup.callback(books.close)
    pool = Pool(books)
    for _ in range(15):
        pool.serve(calm)
        upset(pool, seconds)
    assert earliest <= pool.found_after <= latest
