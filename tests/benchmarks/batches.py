"""What one large batch costs in the engine: on many lanes, and with margins."""

import json
import random
import time

from admitd.config.resources import resolve
from admitd.engine.engine import Engine
from admitd.protocol.requests import Limits
from tests.benchmarks.report import heading, ratio, row, span, verdict


def on_256_lanes():
    heading("Processor time for one batch on 256 lanes: 100,000 jobs beside 10,000, the best of three each")
    for policy in ("greedy", "reserve"):
        for cautious in (False, True):
            turns = [[_cost(count, 256, policy, cautious) for count in (100_000, 10_000)] for _ in range(3)]
            large, small = map(min, zip(*turns, strict=True))
            row(policy + ", with margins" * cautious, verdict(large / small, 14), span(large), span(small))


def with_margins():
    heading("Processor time for 1,000 jobs on one lane: with margins, beside none")
    turns = [[_cost(1000, 1, "greedy", cautious) for cautious in (True, False)] for _ in range(100)]
    cautious, plain = zip(*turns, strict=True)
    row("1.5 times capacity", verdict(ratio(cautious, plain), 2.5), span(min(cautious)), span(min(plain)))


def _cost(count, lanes, policy, cautious):
    """First a job is refused, so that `reserve` holds room, and one overruns if there are to be margins."""
    given = {"lanes": lanes, "policy": policy, "execution": "reported", "confidence": 0.99}
    draw, engine = random.Random(1), engine_with(resolve(given, "logical"))
    submit(
        engine,
        "first",
        [{"id": "first", "duration": 10, "deadline": 99}, {"id": "no", "duration": 9, "deadline": 1}],
    )
    for number, report in enumerate(
        [{"next": True}, {"finished": "first", "leave": True, "at": 10 + cautious}]
    ):
        engine.handle("R", "report", json.dumps({"id": number, "worker": "w", **report}).encode(), 0)
    assert engine.resources["R"].is_cautious == cautious
    horizon = count * 50 // (lanes * 1.5)
    jobs = [
        {"id": n, "duration": draw.uniform(1, 100), "due_in": draw.uniform(1, horizon)} for n in range(count)
    ]
    payload = json.dumps({"id": "large", "jobs": jobs}).encode()
    started = time.process_time()
    engine.handle("R", "submit", payload, 0)
    return time.process_time() - started


def engine_with(settings):
    return Engine(lambda _: settings, Limits(), lambda *_: None)


def submit(engine, request_id, jobs):
    effect = engine.handle("R", "submit", json.dumps({"id": request_id, "jobs": jobs}).encode(), 0)
    return dict(effect.messages)["decision"]
