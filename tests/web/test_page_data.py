"""What the page is given, against sums over plain lists."""

import random

import pytest
from admitd.core.waiting import Waiting

from admitd.core.job import Job
from admitd.web import charts
from tests.support.desk import FIGURE_1, job
from tests.web.support import Site


@pytest.mark.parametrize(("count", "horizon"), [(1, 9), (4, 9), (12, 60), (40, 10**6), (2000, 10**4)])
def test_every_point_of_the_curve_is_exact_and_the_binding_one_is_among_them(count, horizon):
    chance = random.Random(count)
    for _ in range(min(200, 6000 // count)):
        overhead, origin = chance.randrange(2), chance.randrange(horizon // 3)
        deadlines = sorted(chance.randrange(horizon) for _ in range(count))
        jobs = [Job(f"j{n}", chance.randrange(8), deadline, n, None) for n, deadline in enumerate(deadlines)]
        due_by, last_job, work = {}, {}, 0
        for promise in jobs:
            work += promise.duration + overhead
            due_by[promise.deadline], last_job[promise.deadline] = work, promise.id
        tightest = min(due_by, key=lambda time: time - due_by[time])

        curve = charts.curve(Waiting(jobs, overhead, []), origin)
        points = {point.time: point.work for point in curve.points}
        assert points.items() <= due_by.items()
        assert list(points) == sorted(points)
        assert len(points) <= charts.CURVE_POINTS + 2
        assert (curve.binding.time, curve.binding_job) == (tightest, last_job[tightest])
        assert curve.binding in curve.points
        assert curve.due_later == sum(deadline > max(points) for deadline in deadlines)
        span = (max(points) - min(points)) / charts.CURVE_POINTS
        for hidden in chance.sample(deadlines[: count - curve.due_later], min(count - curve.due_later, 20)):
            assert any(0 <= time - hidden <= span for time in points)


async def test_the_timeline_moves_with_an_overrun(tmp_path):
    async with Site(tmp_path, execution="reported", overhead=1) as site:
        began = site.clock.time
        site.send(["R"], "submit", jobs=[{"id": n, "duration": 2, "due_in": 4 + 3 * n} for n in range(20)])
        site.send(["R"], "report", next=True)
        site.clock.time += 5_000_000
        bars = (await site.data())["selected"]["timeline"]
    assert len(bars) == charts.TIMELINE_JOBS
    assert [
        (bar["job"], bar["running"], *((bar[edge] - began) / 1e6 for edge in ("start", "finish", "deadline")))
        for bar in bars[:3]
    ] == [("0", True, 0, 5, 4), ("1", False, 5, 8, 7), ("2", False, 8, 11, 10)]


async def test_resources_are_paged_and_searched_with_the_late_ones_first(tmp_path):
    async with Site(tmp_path, clock="logical", execution="reported") as site:

        async def names(**view):
            return [row["name"] for row in (await site.data(**view))["list"]["rows"]]

        site.send([f"gpu-{number}" for number in reversed(range(45))], "submit", jobs=FIGURE_1)
        site.send(["gpu-30"], "cancel", jobs=[], at=6)
        listed = [name for page in range(3) for name in await names(page=page)]
        assert listed == [f"gpu-{number}" for number in [30, *range(30), *range(31, 45)]]
        assert await names(page=99) == listed[40:]
        assert await names(search=" GPU-4") == ["gpu-4", "gpu-40", "gpu-41", "gpu-42", "gpu-43", "gpu-44"]
        assert await names(search="nothing", page=2) == []
        data = await site.data()
        assert data["totals"] == {
            "resources": 45,
            "waiting": 90,
            "at_risk": 2,
            "accepted": 90,
            "rejected": 45,
        }
        assert data["selected"]["reading"]["name"] == "gpu-30"
        assert [rejection["resource"] for rejection in data["rejections"]] == ["gpu-30"]
        assert (await site.data(all_rejections="true"))["rejections"][1]["resource"] == "gpu-1"
        assert (await site.data(resource="missing"))["selected"] is None


async def test_a_rejection_is_told_in_the_readers_zone_and_rounded_the_safe_way(tmp_path):
    async with Site(tmp_path) as site:
        site.send(["R"], "submit", jobs=[{"id": "a", "duration": 40, "due_in": 39.999999}])
        site.send(["R"], "submit", jobs=[{"id": "b", "duration": 40, "due_in": 40}], max_accept=0)
        site.send(["R"], "submit", jobs=[job("c", 0, 1_700_000_000)])
        expired, limit, no_room = [
            entry["sentence"] for entry in (await site.data(zone_minutes=90))["rejections"]
        ]
    assert "40 s by 09:30:40, but only 39.9 s" in no_room
    assert no_room.endswith("09:30:41")
    assert "max_accept" in limit
    assert "free" not in limit
    assert expired.endswith("09:30:00.2")
