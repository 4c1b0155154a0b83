"""The batch modes and the rank message through the engine, on top of earlier promises."""

import itertools
import random
from typing import NamedTuple

import pytest

from tests.paper import oracles
from tests.paper.oracles import due_by, feasible, shorter, tier, work
from tests.support.desk import Desk, job

SEEDS = range(400)


class Task(NamedTuple):
    """A job as the oracles see it: its duration includes the overhead."""

    id: str
    duration: int
    deadline: int
    value: int = 0


class Case:
    """A resource with a past, and a batch that arrives some time after it."""

    def __init__(self, seed, overhead=None, **settings):
        rng = random.Random(seed)
        self.overhead = rng.choice([0, 0, 1]) if overhead is None else overhead
        self._settings = settings
        self._names = itertools.count()
        self._past = []
        self.at = 0
        for _ in range(rng.randint(0, 3)):
            self._past.append((self._draw(rng, rng.randint(1, 2), [1, 2, 4, 6], 0, 22), self.at))
            self.at += rng.randint(0, 3)
        lengths = rng.sample([0, 1, 2, 3, 5], rng.randint(1, 3))
        self.batch = self._draw(rng, rng.randint(1, 6), lengths, -1, rng.choice([6, 14, 24]))
        self.live = frozenset(task for task in self.batch if task.deadline >= self.at)

        twin = self.desk()
        twin.submit([], at=self.at)
        state = twin.request("query")["reply"]
        self.origin = state["origin"]
        self.promised = frozenset(self.planned(entry) for entry in state["jobs"])

    def _draw(self, rng, count, lengths, soonest, latest):
        return [
            Task(
                f"j{next(self._names)}",
                rng.choice(lengths) + self.overhead,
                max(0, self.at + rng.randint(soonest, latest)),
                rng.randint(0, 6),
            )
            for _ in range(count)
        ]

    def _written(self, tasks):
        return [
            job(task.id, task.duration - self.overhead, task.deadline, value=task.value) for task in tasks
        ]

    def desk(self):
        desk = Desk(overhead=self.overhead, **self._settings)
        for tasks, at in self._past:
            desk.submit(self._written(tasks), at=at)
        return desk

    def submit(self, desk=None, **fields):
        return (desk or self.desk()).submit(self._written(self.batch), at=self.at, **fields)

    def planned(self, entry):
        return Task(entry["id"], entry["duration"] + self.overhead, entry["deadline"])

    def accepted(self, answer):
        ids = {entry["id"] for entry in answer["decision"]["accepted"]}
        return frozenset(task for task in self.batch if task.id in ids)

    def reasons(self, answer):
        by_id = {task.id: task for task in self.batch}
        return {by_id[entry["id"]]: entry["reason"] for entry in answer["decision"]["rejected"]}

    def fits(self, tasks):
        return feasible(self.promised | set(tasks), self.origin)

    def optimal(self, tasks):
        return oracles.optimal(tasks, self.promised, self.origin)


@pytest.fixture(scope="module")
def cases():
    return [Case(seed) for seed in SEEDS]


def without(message, *fields):
    return {field: content for field, content in message.items() if field not in fields}


def waiting(case, desk):
    return frozenset(map(case.planned, desk.request("query")["reply"]["jobs"]))


def test_the_cases_cover_promises_running_jobs_overhead_and_expiry(cases):
    hard = [case for case in cases if case.promised and case.origin > case.at and not case.fits(case.live)]
    assert sum(case.overhead > 0 for case in hard) > 10
    assert sum(len(case.live) < len(case.batch) for case in hard) > 10


@pytest.mark.parametrize("policy", ["greedy", "reserve"])
@pytest.mark.parametrize("fields", [{}, {"max_accept": 1}, {"mode": "all_or_none"}, {"mode": "partial"}])
def test_a_dry_run_gives_the_full_answer_and_leaves_no_trace(fields, policy):
    for seed in SEEDS[:100]:
        case = Case(seed, policy=policy)
        tried, untried = case.desk(), case.desk()
        before = tried.request("query", id="before")
        trial = case.submit(tried, id="b", dry_run=True, **fields)
        assert tried.request("query", id="before") == before

        real = case.submit(tried, id="b", **fields)
        assert real == case.submit(untried, id="b", **fields)
        assert tried.request("query", id="after") == untried.request("query", id="after")
        assert [step.answers for step in tried.steps] == [step.answers for step in untried.steps]
        assert trial.keys() == real.keys() - {"events"}
        for kind, message in trial.items():
            assert message["dry_run"] is True
            assert without(message, "seq", "dry_run") == without(real[kind], "seq")


def test_max_accept_takes_the_least_work_then_the_most_value_for_that_count(cases):
    for case in cases:
        family = oracles.feasible_subsets(case.live, case.promised, case.origin)
        most = max(map(len, family))
        for limit in range(most + 2):
            answer = case.submit(max_accept=limit)
            accepted, best = case.accepted(answer), oracles.lightest(family, min(limit, most))
            assert accepted in best
            assert oracles.value(accepted) == max(map(oracles.value, best))
            reasons = case.reasons(answer)
            assert reasons.keys() == set(case.batch) - accepted
            for task, reason in reasons.items():
                assert (reason == "expired") == (task not in case.live)
                if case.fits(accepted | {task}):
                    assert (reason, len(accepted)) == ("limit", limit)


def test_all_or_none_accepts_just_the_batches_that_fit_whole(cases):
    for case in cases:
        desk = case.desk()
        answer = case.submit(desk, mode="all_or_none")
        if case.fits(case.batch):
            assert case.accepted(answer) == set(case.batch)
            assert answer["rank"]["rank"] == answer["rank"]["offered"]
            assert "cut" not in answer["decision"]
        else:
            assert case.accepted(answer) == set()
            assert case.reasons(answer) == {
                task: "all_or_none" if task in case.live else "expired" for task in case.batch
            }
            assert waiting(case, desk) == case.promised


def test_the_cut_of_a_refused_batch_is_the_work_that_cannot_flow(cases):
    for case in cases:
        cut = case.submit(mode="all_or_none")["decision"].get("cut")
        assert (cut is None) == case.fits(case.live)
        if cut:
            everything = case.promised | case.live
            assert cut["demand"] == work(due_by(everything, cut["threshold"]))
            assert cut["excess"] == case.origin + cut["demand"] - cut["threshold"] > 0
            if lost := work(everything) - oracles.flow_rank(everything, case.origin):
                assert cut["excess"] == lost


def test_partial_grants_earn_the_optimum_of_the_linear_program():
    for seed in SEEDS:
        case = Case(seed, overhead=0)
        answer = case.submit(mode="partial")
        granted = {entry["id"]: entry["duration"] for entry in answer["decision"]["accepted"]}
        divisible = [task for task in case.live if task.duration]
        earned = sum(task.value * granted.get(task.id, 0) / task.duration for task in divisible)
        assert earned == pytest.approx(oracles.most_divisible_value(divisible, case.promised, case.origin))
        assert sum(granted.values()) == answer["rank"]["rank"]
        assert all((task.id in granted) == case.fits([task]) for task in tier(case.live, 0))


def test_partial_grants_are_promises_that_fit_and_could_not_be_longer(cases):
    for case in cases:
        desk = case.desk()
        entries = {entry["id"]: entry for entry in case.submit(desk, mode="partial")["decision"]["accepted"]}
        grants = frozenset(map(case.planned, entries.values()))
        assert waiting(case, desk) == case.promised | grants
        assert case.fits(grants)
        for task in case.live:
            asked, entry = task.duration - case.overhead, entries.get(task.id)
            if entry:
                assert min(asked, 1) <= entry["duration"] <= entry["requested"] == asked
            if not entry or entry["duration"] < asked:
                longer = entry["duration"] + 1 if entry else min(asked, 1)
                others = {grant for grant in grants if grant.id != task.id}
                assert not case.fits(others | {task._replace(duration=longer + case.overhead)})


@pytest.mark.parametrize("execution", ["planned", "reported"])
def test_the_rank_is_the_added_flow_and_the_threshold_a_minimum_cut(execution):
    """Where no worker pulls the jobs, some earlier promises are late already."""
    for seed in SEEDS:
        case = Case(seed, execution=execution)
        rank, everything = case.submit()["rank"], case.promised | case.live
        flow = oracles.flow_rank(everything, case.origin)
        assert rank["offered"] == work(case.live)
        assert rank["rank"] == flow - oracles.flow_rank(case.promised, case.origin)
        due_later = everything - due_by(everything, rank["threshold"])
        assert rank["threshold"] - case.origin + work(due_later) == flow


def test_each_tier_has_the_rank_that_every_optimal_answer_gives_it(cases):
    for case in cases:
        tiers = case.submit()["rank"]["tiers"]
        durations = sorted({task.duration for task in case.live})
        for best in case.optimal(case.live):
            assert [
                (entry["duration"] + case.overhead, entry["offered"], entry["rank"]) for entry in tiers
            ] == [
                (duration, len(tier(case.live, duration)), len(tier(best, duration)))
                for duration in durations
            ]


def test_a_tier_that_lost_jobs_has_a_true_constraint_that_explains_every_loss(cases):
    for case in cases:
        for entry in case.submit()["rank"]["tiers"]:
            assert ("binding" in entry) == (entry["rank"] < entry["offered"])
            if "binding" not in entry:
                continue
            duration = entry["duration"] + case.overhead
            threshold, capacity = entry["binding"]["threshold"], entry["binding"]["capacity"]
            bound = due_by(tier(case.live, duration), threshold)
            assert len(bound) - capacity == entry["offered"] - entry["rank"]
            # Not even jobs due at the threshold itself could do better.
            easiest = [Task(f"extra{number}", duration, threshold) for number in range(capacity + 1)]
            for held in case.optimal(shorter(case.live, duration)):
                assert max(len(some) for some in oracles.subsets(bound) if case.fits(held | some)) == capacity
                assert not case.fits([*held, *easiest])


@pytest.mark.parametrize("fields", [{"max_accept": 1}, {"mode": "all_or_none"}, {"mode": "partial"}])
def test_the_rank_message_is_the_same_in_every_mode(cases, fields):
    for case in cases[:150]:
        assert case.submit(**fields)["rank"] == case.submit()["rank"]


def test_partial_with_max_accept_keeps_the_densest_jobs():
    jobs = [job("thin", 2, 9, value=1), job("dense", 8, 4, value=40), job("middle", 2, 5, value=4)]
    decision = Desk().submit(jobs, mode="partial", max_accept=2)["decision"]
    assert [(entry["id"], entry["duration"]) for entry in decision["accepted"]] == [
        ("dense", 4),
        ("middle", 1),
    ]
    assert [(entry["id"], entry["reason"]) for entry in decision["rejected"]] == [("thin", "limit")]
