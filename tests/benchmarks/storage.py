"""What a request costs the store: bytes on disk, and processor time beside the engine's own."""

import json
import random
import tempfile
import time
from pathlib import Path

from admitd.cli import logs
from admitd.config import Config
from admitd.engine.engine import Engine
from admitd.service.clock import SystemClock
from admitd.service.durable import DurableEngine
from admitd.service.turn import Incoming
from admitd.store import open_state
from tests.benchmarks.report import heading, row, span, verdict

_START_US = 1_800_000_000 * 10**6


class _SteppedClock(SystemClock):
    """Some 50 ms pass at each reading, so a short job has ended by the next request."""

    def __init__(self):
        super().__init__()
        self._time = _START_US

    def now(self):
        self._time += 50_017
        return self._time


def cost_of_a_request():
    heading("The store, for a one-job request: disk, processor time, and that over the engine's")
    logs.configure(Config().log)
    for label, longest_s in (("jobs end", 0.04), ("a backlog", 100)):
        for together, count in ((1, 5000), (128, 50_000)):
            size, store_s, engine_s = _measure(_requests(count, longest_s), together)
            row(
                f"{label}, {together} to a commit",
                verdict(size / count, 500, show="{:.0f} B".format),
                span(store_s / count),
                f"{store_s / engine_s:.2f}",
            )


def _requests(count, longest_s):
    draw = random.Random(1)

    def one(number):
        """The request's id is as the Python client makes it, and the job's is random."""
        duration, due_in = round(draw.uniform(0.01, longest_s), 3), draw.randint(10**7, 10**8)
        job = {"id": draw.randbytes(8).hex(), "duration": duration, "due_in": due_in}
        return json.dumps({"id": f"{number:016x}{draw.randbytes(8).hex()}", "jobs": [job]}).encode()

    return [Incoming("R", "submit", one(number)) for number in range(count)]


def _measure(requests, together):
    """The same requests go to a bare engine in turn, and the store's time is the difference."""
    config, clock = Config(), _SteppedClock()
    bare, whole_s, engine_s = Engine(config.settings_of, config.limits, lambda *_: None), 0, 0
    with tempfile.TemporaryDirectory(prefix=".bench-", dir=".") as directory:
        with open_state(directory, "default", "own") as database:
            durable = DurableEngine(config, database, _SteppedClock())
            durable.restore()
            for first in range(0, len(requests), 1024):
                stretch, started = requests[first : first + 1024], time.process_time()
                for start in range(0, len(stretch), together):
                    durable.turn(stretch[start : start + together], with_timers=False)
                    if durable.compactor.pending:
                        durable.compact()
                middle = time.process_time()
                for request in stretch:
                    bare.handle("R", "submit", request.payload, clock.now())
                whole_s, engine_s = whole_s + middle - started, engine_s + time.process_time() - middle
        return sum(path.stat().st_size for path in Path(directory).iterdir()), whole_s - engine_s, engine_s
