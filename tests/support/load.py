"""A steady producer, and the audit of what it was told."""

import json
import random
import threading

from tests.support.processes import admitd
from tests.support.waiting import eventually

FAR = 86_400


class Load:
    """Keeps a few batches in flight. Jobs take minutes, so every promise is still held when the test ends.

    Unless it `repeats`, it sends each request once: then only the broker's redelivery can save one.
    """

    def __init__(self, bus, resources=("a", "b"), repeats=False):
        self.sent = []
        self._bus = bus
        self._resources = resources
        self._repeats = repeats
        self._draw = random.Random(1)
        self._pending = []
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._produce)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self._stop.set()
        self._thread.join()

    def wait_for_progress(self, batches=10):
        target = len(self.sent) + batches
        eventually(lambda: len(self.sent) >= target, "the load to make progress")

    def audit(self, recording):
        """Nothing lost, nothing booked twice, and every answer the same each time."""
        bus = self._bus
        if not self._repeats:
            eventually(
                lambda: all(bus.answers(name, batch["id"]) for name, batch in self.sent), "every answer"
            )
        for name, batch in self.sent:
            bus.send(name, "submit", batch)
        for resource in self._resources:
            held = self._held(resource)  # Queries queue behind the repeats, so those are answered too.
            decisions = []
            for name, batch in self.sent:
                if name == resource:
                    [answer] = set(bus.answers(name, batch["id"]))
                    decisions.append(json.loads(answer))
            promised = [job["id"] for decision in decisions for job in decision["accepted"]]
            assert sorted(held) == sorted(promised)
            assert {job["reason"] for decision in decisions for job in decision["rejected"]} == {"no_room"}
            assert len({decision["seq"] for decision in decisions}) == len(decisions)
        return admitd("verify", bus.save(recording)).stdout

    def _held(self, resource):
        held = []
        while True:
            page = self._bus.request(resource, "query", {"id": f"page-{len(held)}", "offset": len(held)})
            held += [job["id"] for job in page["jobs"]]
            if len(held) == page["count"]:
                return held + [job["id"] for job in [page["running"]] if job]

    def _produce(self):
        idle_turns = 0
        while not self._stop.wait(0.005):
            self._pending = [sent for sent in self._pending if not self._bus.answers(sent[0], sent[1]["id"])]
            idle_turns += 1
            while len(self._pending) < 4:
                idle_turns = 0
                self._pending.append((self._draw.choice(self._resources), self._batch(len(self.sent))))
                self.sent.append(self._pending[-1])
                self._bus.send(self._pending[-1][0], "submit", self._pending[-1][1])
            if self._repeats and idle_turns % 100 == 99:
                for name, batch in self._pending:
                    self._bus.send(name, "submit", batch)

    def _batch(self, number):
        draw, horizon = self._draw, FAR + 1000 * number
        jobs = [
            {
                "id": f"{number}.{position}",
                "duration": draw.randint(900, 3000),
                "due_in": draw.randint(0, horizon),
            }
            for position in range(draw.randint(1, 4))
        ]
        return {
            "id": f"batch-{number}",
            "jobs": [*jobs, {"id": f"{number}.late", "duration": 9, "due_in": 8}],
        }
