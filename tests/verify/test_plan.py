"""The verifier's own data structure and optimum, against definitions."""

import random
from itertools import accumulate, combinations

import pytest

from admitd.audit.verify import blocks
from admitd.audit.verify.blocks import Promise
from admitd.audit.verify.hours import ALWAYS
from admitd.audit.verify.optimum import most_on_time
from admitd.audit.verify.plan import Plan


@pytest.mark.parametrize("seed", range(6))
def test_a_deep_plan_agrees_with_a_plain_list(seed, monkeypatch):
    monkeypatch.setattr(blocks, "WIDTH", 3)
    pick, plan = random.Random(seed), Plan()
    jobs, warned, kept = [], set(), ([], set())
    for ticket in range(900):
        action = pick.choices("arwoku", [6 if ticket % 450 < 250 else 0.5, 3, 1, 0.1, 2, 0.2])[0]
        if action == "a" or not jobs:
            jobs = sorted(
                [*jobs, job := Promise(pick.randrange(200), ticket, str(ticket), pick.randrange(5))]
            )
            plan.add(job)
        elif action == "r":
            plan.remove(jobs.pop(pick.randrange(len(jobs))))
        elif action == "w":
            plan.warn(job := pick.choice(jobs))
            warned.add(job.id)
        elif action == "o":
            plan.measure(pick.randrange(3), ALWAYS)
        elif action == "k":
            plan.keep()
            kept = jobs[:], set(warned)
        else:
            plan.undo(0)
            jobs, warned = kept[0][:], set(kept[1])

        time, origin = pick.randrange(220), pick.randrange(60)
        through = dict(zip(jobs, accumulate(job.duration + plan.overhead for job in jobs), strict=True))
        gaps = {job: job.deadline - work for job, work in through.items()}
        due = max((work for job, work in through.items() if job.deadline <= time), default=0)
        late = [job for job in jobs if gaps[job] < origin]
        assert list(plan.from_position(origin)) == jobs[origin:]
        assert plan.due_by(0, time) == due
        assert plan.room(0, time) == min([time - due, *(gaps[job] for job in jobs if job.deadline > time)])
        assert plan.least_gap(0) == min(gaps.values(), default=0)
        assert [plan.work_ahead_of(job) + job.duration + plan.overhead for job in jobs[::9]] == [
            through[job] for job in jobs[::9]
        ]
        assert plan.as_far_as_late(0, origin) == jobs[: jobs.index(late[-1]) + 1 if late else 0]
        assert list(plan.late_and_unwarned(0, origin)) == [job for job in late if job.id not in warned]


def test_the_optimum_is_that_of_exhaustive_search():
    pick = random.Random(0)
    for _ in range(300):
        jobs = sorted((pick.randrange(-2, 14), pick.randrange(6)) for _ in range(pick.randrange(8)))
        on_time = [
            sorted(work for _, work in chosen)
            for size in range(len(jobs) + 1)
            for chosen in combinations(jobs, size)
            if all(
                sum(work for _, work in chosen[: n + 1]) <= allowed for n, (allowed, _) in enumerate(chosen)
            )
        ]
        assert sorted(most_on_time(jobs)) == min(on_time, key=lambda works: (-len(works), sum(works)))
