"""Streams of batches with time passing, beside a model that simulates the queue and tries every subset."""

from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.core.exhaustive import best_merit, is_feasible, merit
from tests.core.invariants import checked_nodes
from tests.support.desk import Desk, job

BATCHES = st.lists(
    st.tuples(
        st.integers(0, 6),
        st.lists(st.tuples(st.integers(0, 6), st.integers(0, 22), st.integers(0, 3)), max_size=7),
    ),
    min_size=1,
    max_size=6,
)


class Queue:
    """Jobs are (work, deadline, value, id), kept in EDF order."""

    def __init__(self):
        self.waiting = []
        self.origin = 0

    def run_until(self, now):
        while self.waiting and self.origin < now:
            work, deadline, *_ = self.waiting.pop(0)
            self.origin += work
            assert self.origin <= deadline
        self.origin = max(self.origin, now)

    def fits(self, work, deadline):
        return is_feasible([*self.waiting, (work, deadline)], self.origin)

    def finishes(self):
        finish = self.origin
        return {name: (finish := finish + work) for work, _, _, name in self.waiting}


@settings(max_examples=250)
@given(BATCHES, st.integers(0, 1))
@example([(0, [(4, 3, 1), (1, 5, 1), (1, 7, 1)])], 0)
def test_each_batch_is_optimal_on_top_of_earlier_promises(batches, overhead):
    desk, queue, now = Desk(overhead=overhead), Queue(), 0
    for number, (wait, offers) in enumerate(batches):
        now += wait
        queue.run_until(now)
        batch = {
            f"{number}.{position}": (duration + overhead, now + due_in, value, f"{number}.{position}")
            for position, (duration, due_in, value) in enumerate(offers)
        }
        jobs = [
            job(name, work - overhead, deadline, value=value)
            for work, deadline, value, name in batch.values()
        ]
        answers = desk.submit(jobs, at=now)
        decision = answers["decision"]
        accepted = [batch[entry["id"]] for entry in decision["accepted"]]

        assert decision["origin"] == queue.origin
        assert merit(accepted) == best_merit(list(batch.values()), queue.waiting, queue.origin)
        check_certificates(answers, batch, accepted, queue)
        queue.waiting = sorted(queue.waiting + accepted, key=lambda entry: entry[1])
        assert is_feasible(queue.waiting, queue.origin)
        check_counter_offers(decision, batch, queue, overhead)

        finishes = queue.finishes()
        for entry in decision["accepted"]:
            assert entry["finish"] == finishes[entry["id"]] == entry["start"] + entry["duration"] + overhead
        schedule = desk.request("query")["reply"]
        assert [(entry["id"], entry["finish"]) for entry in schedule["jobs"]] == list(finishes.items())
        assert len(checked_nodes(desk.resource.lanes[0].tree, watched=True)) == schedule["count"]


def check_certificates(answers, batch, accepted, queue):
    scan = sorted(batch.values(), key=lambda entry: (entry[0], -entry[2]))
    proofs = answers.get("certificate", {"certificates": []})["certificates"]
    assert [proof["job"] for proof in proofs] == [entry[3] for entry in scan if entry not in accepted]
    for proof in proofs:
        rejected = batch[proof["job"]]
        earlier = queue.waiting + [entry for entry in scan[: scan.index(rejected)] if entry in accepted]
        assert proof["threshold"] >= rejected[1]
        assert proof["demand"] == rejected[0] + sum(
            entry[0] for entry in earlier if entry[1] <= proof["threshold"]
        )
        assert proof["excess"] == queue.origin + proof["demand"] - proof["threshold"] > 0


def check_counter_offers(decision, batch, queue, overhead):
    for rejection in decision["rejected"]:
        work, deadline, *_ = batch[rejection["id"]]
        longest = max((length for length in range(30) if queue.fits(length + overhead, deadline)), default=0)
        assert rejection["max_duration"] == longest
        assert rejection["earliest_deadline"] == next(time for time in range(200) if queue.fits(work, time))
