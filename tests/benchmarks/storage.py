"""What a request costs the store: bytes on disk, and processor time beside the engine's own."""

import json
import random
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from admitd.cli import logs
from admitd.config import Config
from admitd.engine.engine import Engine
from admitd.service.clock import SystemClock
from admitd.service.durable import DurableEngine
from admitd.service.turn import Incoming
from admitd.store import entries, open_state
from admitd.store.history import History
from tests.benchmarks.report import heading, row, span, timed, verdict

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


def cost_of_history():
    heading("The history: processor time of a turn with it over that without, and of reading a million")
    logs.configure(Config().log)
    with ExitStack() as stack:
        kept, bare = _durable(stack), _durable(stack)
        bare.history.jobs.record = lambda *_: None
        groups_of = entries.groups_of
        stack.callback(setattr, entries, "groups_of", groups_of)

        def compare(label, turns):
            took = {kept: 0, bare: 0}
            for number, turn in enumerate(turns):
                for durable in (kept, bare) if number % 2 else (bare, kept):
                    entries.groups_of = groups_of if durable is kept else lambda *_: ()
                    started = time.process_time()
                    durable.turn([Incoming(each.resource, "submit", each.payload) for each in turn], False)
                    if durable.compactor.pending:
                        durable.compact()
                    took[durable] += time.process_time() - started
            each = took[kept] / len(turns), (took[kept] - took[bare]) / len(turns)
            row(label, f"{took[kept] / took[bare]:.2f}", "{}, of which {}".format(*map(span, each)))

        singles = _requests(4000 + 128 * 100, 0.04)
        compare("one job", [[each] for each in singles[:2000]])
        compare("128 one-job requests", [singles[n : n + 128] for n in range(4000, len(singles), 128)])
        compare("1,000 jobs, mostly rejected", [[_flood(number)] for number in range(1100)])
        compare("one job, after a million", [[each] for each in singles[2000:4000]])
        jobs, since = kept.history.jobs, kept.history.since
        row("rejections kept", f"{jobs.counts('R', since)['rejected']:,}")
        row("a page of them", span(timed(jobs.page, ["rejected"], since, None, None, 10)[0]))
        row("the oldest, by id", span(timed(lambda: next(jobs.of_job("0-999", since)))[0]))
        row("restoring", span(timed(History(kept.database).restore)[0]))


def _durable(stack):
    directory = stack.enter_context(tempfile.TemporaryDirectory(prefix=".bench-", dir="."))
    database = stack.enter_context(open_state(directory, "default", "own"))
    durable = DurableEngine(Config(), database, _SteppedClock())
    durable.restore()
    return durable


def _flood(number):
    draw = random.Random(number)
    jobs = [
        {
            "id": f"{number}-{n}",
            "duration": draw.randint(1, 100) / 1000,
            "due_in": draw.randint(1, 300) / 1000,
        }
        for n in range(1000)
    ]
    return Incoming("R", "submit", json.dumps({"id": f"flood-{number}", "jobs": jobs}).encode())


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
