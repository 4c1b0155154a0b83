"""The verifier's own data structure and optimum, against definitions."""

import random
from itertools import accumulate, combinations
from operator import le

import pytest
from msgspec.structs import replace

from admitd.audit.verify.jobs import Job
from admitd.audit.verify.plan import Plan, most_on_time
from admitd.protocol.answers import Rules


def change(plan, jobs, pick, name, growing):
    """Make one random change to the plan, and return the list that it should then equal."""
    if not jobs or pick.random() < (0.6 if growing else 0.1):
        plan.add(Job(name, pick.randrange(5), pick.randrange(200)), 0)
        return sorted([*jobs, plan.waiting[name]], key=lambda job: job.deadline)
    job = pick.choice(jobs)
    if pick.random() < 0.7:
        plan.remove(job)
        return [each for each in jobs if each is not job]
    plan.update(warned := replace(job, warned=True))
    return [warned if each is job else each for each in jobs]


@pytest.mark.parametrize("seed", range(4))
def test_a_plan_agrees_with_a_plain_list(seed):
    pick, plan, jobs = random.Random(seed), Plan(Rules(overhead=seed % 2 / 1e6)), []
    for step in range(600):
        jobs = change(plan, jobs, pick, str(step), step % 300 < 180)
        with plan.trial():
            change(plan, change(plan, jobs, pick, "x", True), pick, "y", False)

        time, start, queue = pick.randrange(220), pick.randrange(60), plan.on(0)
        through = dict(zip(jobs, accumulate(job.duration + plan.overhead for job in jobs), strict=True))
        gaps = {job: job.deadline - work for job, work in through.items()}
        due = max((work for job, work in through.items() if job.deadline <= time), default=0)
        late = [job for job in jobs if gaps[job] < start]
        assert plan.waiting == {job.id: job for job in jobs}
        assert list(plan.jobs(start)) == jobs[start:]
        assert plan.due_by(0, time) == due
        assert plan.room(0, time) == min([time - due, *(gaps[job] for job in jobs if job.deadline > time)])
        assert [queue.split(job.key)[0] + job.work for job in jobs[::9]] == [
            through[job] for job in jobs[::9]
        ]
        assert list(queue.late(start)) == late
        assert list(queue.late(start, unwarned=True)) == [job for job in late if not job.warned]


@pytest.mark.parametrize("step", [0, 1, -1, 1_000_000])
def test_jobs_that_come_in_order_leave_the_queue_shallow(step):
    def depth(queue):
        return queue.count and 1 + max(depth(queue.before), depth(queue.after))

    plan = Plan()
    for number in range(4000):
        plan.add(Job(str(number), 1, 10**15 + number * step), 0)
    assert depth(plan.on(0)) < 50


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


def test_an_ordered_lane_agrees_with_running_its_jobs_in_turn():
    def finishes(jobs, free):
        return [free := max(free, job.release) + job.duration for job in jobs]

    pick, plan, jobs = random.Random(0), Plan(), []
    for step in range(300):
        if len(jobs) > 8:
            plan.remove(jobs.pop(pick.randrange(len(jobs))))
        job = Job(
            str(step), pick.randrange(6), pick.randrange(20, 70), release=pick.choice([0, pick.randrange(40)])
        )
        position = pick.randint(0, len(jobs))
        plan.add(job, 0, plan.key_at(plan.on(0), position, job.deadline))
        jobs.insert(position, plan.waiting[job.id])

        queue, start, since, due = plan.on(0), pick.randrange(10), pick.randrange(30), pick.randrange(30, 80)
        late = [job for job, finish in zip(jobs, finishes(jobs, start), strict=True) if finish > job.deadline]
        assert list(queue.jobs()) == jobs
        assert list(queue.late(start)) == late
        assert plan.due_by(0, due, since) == sum(
            job.work for job in jobs if job.release >= since and job.deadline <= due
        )
        for work in () if late else range(0, 40, 3):
            orders = (
                [*jobs[:n], Job("new", work, due, release=since), *jobs[n:]] for n in range(len(jobs) + 1)
            )
            fits = any(
                all(map(le, finishes(order, start), (job.deadline for job in order))) for order in orders
            )
            assert fits == (queue.room(start, since, due) >= work)
