"""Runs admitd with a fault wired in from outside, so that the product needs no test hooks.

KILL_AT=POINT:N sends SIGKILL the Nth time that a point is reached.
CLOCK_OFFSET names a file that holds seconds to add to the system's clock.
POISON is text that makes the engine raise, after it has changed its state, on any request that holds it.
"""

import os
import signal
import time
from pathlib import Path

from admitd.bus.link import Link
from admitd.cli import main
from admitd.engine.engine import Engine
from admitd.store.journal import Journal
from admitd.store.sqlite import SqliteDatabase

# A method, whether to die before or after it, and which of its calls count.
POINTS = {
    "before deciding": (Engine, "handle", "before", lambda *_: True),
    "after deciding": (Journal, "commit", "before", lambda steps, *_: steps),
    "inside the commit": (SqliteDatabase, "insert_many", "after", lambda sql, rows: rows),
    "after the commit": (Journal, "commit", "after", lambda steps, *_: steps),
    "between two answers": (Link, "publish", "after", lambda topic, *_, **__: topic.endswith("decision")),
    "before acknowledging": (Link, "acknowledge", "before", lambda sent: any(one.ack_id for one in sent)),
    "after acknowledging": (Link, "acknowledge", "after", lambda sent: any(one.ack_id for one in sent)),
    "inside a snapshot": (SqliteDatabase, "query", "after", lambda sql, *_: "INTO snapshot" in sql),
}


def kill_at(point, countdown):
    owner, name, when, counts = POINTS[point]
    original = getattr(owner, name)

    def sabotaged(self, *arguments, **options):
        nonlocal countdown
        countdown -= bool(counts(*arguments, **options))
        if countdown:
            return original(self, *arguments, **options)
        if when == "after":
            original(self, *arguments, **options)
        if owner is Link:
            self.flush()
        return os.kill(os.getpid(), signal.SIGKILL)

    setattr(owner, name, sabotaged)


def shift_clock(offset_file):
    true_time = time.time_ns
    time.time_ns = lambda: true_time() + int(offset_file.read_text()) * 10**9


def poison(text):
    original = Engine.handle

    def handle(self, name, kind, payload, now):
        effect = original(self, name, kind, payload, now)
        if text in payload:
            raise ZeroDivisionError
        return effect

    Engine.handle = handle


if __name__ == "__main__":
    if wanted := os.environ.get("KILL_AT"):
        kill_at(wanted.partition(":")[0], int(wanted.partition(":")[2]))
    if wanted := os.environ.get("CLOCK_OFFSET"):
        shift_clock(Path(wanted))
    if wanted := os.environ.get("POISON"):
        poison(wanted.encode())
    main()
