"""What the page is given, against sums over plain lists."""

import random
from datetime import UTC, datetime

import pytest

from admitd.store import history
from admitd.web import charts, read_model
from admitd.web.read_model import ResourceView
from tests.support.desk import FIGURE_1, Desk, job
from tests.web.support import Site

SECOND = 1_000_000
NOW = 1_800_000_000


def overdue(chance, count, horizon, lanes=1):
    """A desk whose workers never came, and a look at it some time later."""
    desk = Desk("wall", overhead=chance.randrange(2), execution="reported", lanes=lanes)
    desk.now = NOW
    desk.submit([job(f"j{n}", chance.randrange(8), NOW + chance.randrange(horizon)) for n in range(count)])
    return desk, ResourceView("R", desk.resource, (NOW + chance.randrange(horizon // 3)) * SECOND, {})


def due(name, duration, due_in, **fields):
    return {"id": name, "duration": duration, "due_in": due_in, **fields}


@pytest.mark.parametrize(("count", "horizon"), [(1, 9), (4, 9), (12, 60), (40, 10**6), (2000, 10**4)])
def test_every_point_of_the_curve_is_exact_and_the_binding_one_is_among_them(count, horizon):
    chance = random.Random(count)
    for _ in range(min(100, 4000 // count)):
        desk, look = overdue(chance, count, horizon)
        jobs, curve = list(desk.resource.lanes[0].in_order), charts.curve(look)
        if not jobs:
            assert curve is None
            continue
        due_by, last_job, work = {}, {}, 0
        for promise in jobs:
            work += promise.duration + desk.settings.overhead
            due_by[promise.deadline], last_job[promise.deadline] = work, promise.id
        tightest = min(due_by, key=lambda time: time - due_by[time])

        points = {point.time: point.work for point in curve.points}
        assert points.items() <= due_by.items()
        assert list(points) == sorted(points)
        assert len(points) <= charts.CURVE_POINTS + 2
        assert (curve.binding.time, curve.binding_job) == (tightest, last_job[tightest])
        assert curve.slack == tightest - due_by[tightest] - look.now
        assert curve.binding in curve.points
        assert curve.due_later == sum(promise.deadline > max(points) for promise in jobs)
        span, drawn = (max(points) - min(points)) / charts.CURVE_POINTS, jobs[: len(jobs) - curve.due_later]
        for hidden in chance.sample(drawn, min(len(drawn), 20)):
            assert any(0 <= time - hidden.deadline <= span for time in points)


@pytest.mark.parametrize("lanes", [1, 3])
def test_the_pages_hold_every_job_and_the_late_list_every_late_one(lanes):
    chance, late_seen = random.Random(lanes), 0
    for _ in range(30):
        desk, look = overdue(chance, 90, 120, lanes)
        for _ in range(chance.randrange(2)):
            desk.tick(look.now / SECOND)  # Those that were warned of are listed like the rest.
        expected = {}
        for lane in desk.resource.lanes:
            finish = look.now
            for promise in lane.in_order:
                finish += promise.duration + desk.settings.overhead
                expected[promise.id] = finish, promise.deadline
        late = {name: times for name, times in expected.items() if times[0] > times[1]}
        late_seen += 0 < len(late) < len(expected)
        for chosen, wanted in ((None, expected), (look.late_jobs(), late)):
            pages = range(-(-len(wanted) // charts.JOBS_PER_PAGE))
            bars = [bar for page in pages for bar in charts.job_page(look, chosen, page).bars]
            assert {bar.job: (bar.finish, bar.deadline) for bar in bars} == wanted
            assert [bar.deadline for bar in bars] == sorted(deadline for _, deadline in wanted.values())
    assert late_seen > 5


def test_only_so_many_late_jobs_are_counted(monkeypatch):
    monkeypatch.setattr(read_model, "MOST_LATE_JOBS", 5)
    desk = Desk("wall", execution="reported", lanes=2)
    desk.now = NOW
    desk.submit([due(number, 1, 50) for number in range(50)])
    look = ResourceView("R", desk.resource, (NOW + 99) * SECOND, {})
    page = charts.job_page(look, look.late_jobs(), 7)
    assert (page.total, page.more, page.page) == (5, True, 0)


async def test_an_overrun_moves_the_plan_and_is_named_as_the_cause(tmp_path):
    async with Site(tmp_path, execution="reported") as site:
        began = site.clock.time
        site.send(["R"], "submit", jobs=[due(n, 4, 4 + 5 * n) for n in range(40)])
        site.send(["R"], "report", next=True)
        site.clock.time += 34 * SECOND
        data = await site.data(late_only="true")
        last = (await site.data(job_page=99))["selected"]["plan"]
    overrun = {"job": "0", "worker": None, "planned": 4 * SECOND, "taken": 34 * SECOND, "others": 0}
    assert data["troubles"] == [
        {"resource": "R", "at_risk": 30, "level": 4, "blockers": [{"type": "overrun", **overrun}]}
    ]
    plan = data["selected"]["plan"]
    assert (plan["late_only"], plan["total"], data["totals"]["at_risk"]) == (True, 30, 30)
    assert [
        (bar["job"], bar["running"], *((bar[edge] - began) / 1e6 for edge in ("start", "finish", "deadline")))
        for bar in plan["bars"][:3]
    ] == [("0", True, 0, 34, 4), ("1", False, 34, 38, 9), ("2", False, 38, 42, 14)]
    assert [bar["job"] for bar in last["bars"]] == ["36", "37", "38", "39"]


async def test_each_standstill_is_told(tmp_path):
    async with Site(tmp_path, execution="reported") as site:

        async def told():
            data = await site.data()
            return [each["type"] for each in data["selected"]["blockers"]], bool(data["troubles"])

        site.send(["R"], "submit", jobs=[due(n, 1, 600) for n in range(5)])
        assert await told() == ([], False)
        site.clock.time += 6 * SECOND
        assert await told() == (["absence"], True)
        site.send(["R"], "control", pause=True)
        assert await told() == (["pause"], True)
        site.send(["R"], "control", pause=False)
        for name in "012":
            site.send(["R"], "report", worker="w", next=True)
            site.send(["R"], "report", worker="w", failed=name, detail="exit status 127")
        assert await told() == (["failures"], True)
        site.restart()
        data = await site.data()
        assert data["selected"]["blockers"] == [{"type": "failures", "count": 3, "detail": "exit status 127"}]
        assert [(each["job"], each["ran_on"]) for each in data["endings"]["entries"]] == [
            (n, "w") for n in "210"
        ]
        site.send(["R"], "report", worker="w", next=True)
        site.send(["R"], "report", worker="w", finished="3")
        assert await told() == ([], False)


async def test_no_worker_is_missed_where_work_is_done_by_hand(tmp_path):
    async with Site(tmp_path, execution="reported") as site:
        site.send(["hand", "worker"], "submit", jobs=[due(n, 1, 600) for n in "abc"])
        site.send(["hand", "worker"], "report", started="c", finished="c")
        site.send(["worker"], "report", next=True)
        site.send(["worker"], "report", finished="a")
        site.restart()
        site.clock.time += 6 * SECOND
        assert [each["resource"] for each in (await site.data())["troubles"]] == ["worker"]


async def test_a_job_is_found_on_any_resource_with_its_story(tmp_path):
    async with Site(tmp_path, execution="reported", confidence="off") as site:

        async def stories(typed):
            found = (await site.data(resource="other", job=typed))["found"]
            return {story["resource"]: story for story in found["stories"]}

        site.send(["other"], "submit", jobs=[due("b", 9, 1), due("c ", 1, 60)])
        site.send(["R"], "submit", jobs=[due("a", 1, 2), due("b", 1, 60), due("c", 1, 60)])
        site.send(["R"], "report", worker="w", next=True)
        site.send(["R"], "report", worker="w", returned="a", next=True)
        site.clock.time += 3 * SECOND
        site.send(["R"], "report", worker="w", finished="a", result={"pages": 3})
        site.restart()
        a, b = (await stories("a"))["R"], await stories(" b\t")
        types = [entry["type"] for entry in a["entries"] if entry["type"] != "at_risk"]
        assert types == ["accepted", "started", "requeued", "started", "finished"]
        assert (a["entries"][2]["cause"], a["entries"][-1]["late_by"]) == ("returned", SECOND)
        assert (a["bar"], a["result"]["text"]) == (None, '{"pages": 3}')
        assert list(b) == ["R", "other"]
        assert (b["R"]["bar"]["running"], b["other"]["entries"][0]["reason"]) == (False, "no_room")
        assert [list(await stories(typed)) for typed in ("c", "c ", "d")] == [["R"], ["other"], []]

        site.send(["R"], "submit", jobs=[due("a", 9, 1)])
        assert (await stories("a"))["R"]["entries"][-1]["type"] == "rejected"


async def test_every_rejection_is_on_one_page_while_more_arrive(tmp_path):
    async with Site(tmp_path, clock="logical") as site:
        for number in range(17):
            site.clock.time += number % 2
            site.send([f"r{number % 13}"], "submit", jobs=[job(f"{number}{n}", 9, 1) for n in "ab"])
        site.restart()
        seen, before = [], ""
        while before is not None:
            page = (await site.data(all_rejections="true", rejections_before=before))["rejections"]
            seen, before = seen + [entry["job"] for entry in page["entries"]], page["older"]
            site.clock.time += 1
            site.send(["r0"], "submit", jobs=[job("newer", 9, 1)])
    assert sorted(seen) == sorted(f"{number}{n}" for number in range(17) for n in "ab")


async def test_a_cut_is_shown_and_an_ending_outlives_it(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "MOST_ENTRIES", 1000)
    async with Site(tmp_path, clock="logical") as site:
        site.send(["R", "other"], "submit", jobs=[job("first", 1, 9)])
        site.send(["R"], "submit", jobs=[job(n, 9, 1) for n in range(2000)], at=5)
        while site.durable.compactor.pending:
            site.durable.compact()
        data = await site.data(resource="other", job="first")
    assert (data["totals"]["cut"], data["selected"]["summary"]["cut"]) == (True, False)
    assert [story["entries"][-1]["type"] for story in data["found"]["stories"]] == ["accepted", "finished"]


async def test_a_pause_and_a_vacancy_are_trouble_however_many_resources_there_are(tmp_path):
    async with Site(tmp_path, clock="logical", execution="reported", lanes=2) as site:
        site.send([f"r{number}" for number in range(300)], "submit", jobs=[])
        site.send(["r250"], "control", pause=True)
        for at in (0, 10, 20):
            site.send(["r270"], "report", worker="w", next=True, at=at)
        data = await site.data()
        assert [row["name"] for row in data["list"]["rows"][:3]] == ["r270", "r250", "r0"]
        assert [each["blockers"][0]["type"] for each in data["troubles"]] == ["vacancy", "pause"]
        site.send(["r270"], "submit", jobs=[], at=90)
        absence = {"type": "absence", "waiting": 0, "refuses": "urgent", "machine": None}
        assert (await site.data())["selected"]["blockers"] == [absence]


async def test_a_pause_is_blamed_for_a_rejection_and_one_with_no_end_gives_the_plan_none(tmp_path):
    async with Site(tmp_path, execution="reported") as site:
        site.send(["R"], "control", pause=True, until=NOW + 3600)
        site.send(["R"], "submit", jobs=[due("soon", 1, 60), due("later", 1, 9000)])
        site.send(["R"], "control", pause=True)
        data = await site.data()
    assert "but nothing can start before 09:00" in data["rejections"]["entries"][0]["sentence"]
    assert (data["selected"]["plan"]["ends"], data["selected"]["plan"]["bars"][0]["held"]) == (None, True)


async def test_closed_time_is_marked_and_is_not_available(tmp_path):
    def at(day, hour):
        return int(datetime(2027, 1, day, hour, tzinfo=UTC).timestamp()) * SECOND

    async with Site(tmp_path, execution="reported", hours="Mon-Fri 09:00-17:00", zone="UTC") as site:
        site.send(["R"], "submit", jobs=[job("a", "10h", "2027-01-18T12:00:00Z")])  # On Friday at 08:00.
        site.clock.time += 60 * SECOND
        selected = (await site.data())["selected"]
    assert selected["blockers"] == [{"type": "closure", "until": at(15, 9)}]
    assert [(bar["start"], bar["finish"]) for bar in selected["plan"]["bars"]] == [(at(15, 9), at(18, 11))]
    assert [at(15, 17), at(18, 9)] in selected["plan"]["axis"]["closed"]
    assert [at(18, 9), 8 * 3600 * SECOND] in selected["curve"]["available"]
    assert selected["summary"]["slack"] == selected["plan"]["bars"][0]["spare"] == 3600 * SECOND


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
        totals = data["totals"] | data["totals"]["counts"]
        expected = {"resources": 45, "waiting": 90, "at_risk": 2, "accepted": 90, "rejected": 45}
        assert expected.items() <= totals.items()
        assert data["selected"]["summary"]["name"] == "gpu-30"
        assert [rejection["resource"] for rejection in data["rejections"]["entries"]] == ["gpu-30"]
        assert (await site.data(resource="missing"))["selected"] is None


async def test_a_rejection_is_told_in_the_readers_zone_and_rounded_the_safe_way(tmp_path):
    async with Site(tmp_path) as site:
        site.send(["R"], "submit", jobs=[{"id": "a", "duration": 40, "due_in": 39.999999}])
        site.send(["R"], "submit", jobs=[{"id": "b", "duration": 40, "due_in": 40}], max_accept=0)
        site.send(["R"], "submit", jobs=[job("c", 0, 1_700_000_000)])
        expired, limit, no_room = [
            entry["sentence"] for entry in (await site.data(zone_minutes=90))["rejections"]["entries"]
        ]
    assert "40 s by 09:30:40, but only 39.9 s" in no_room
    assert no_room.endswith("09:30:41")
    assert "max_accept" in limit
    assert "free" not in limit
    assert expired.endswith("09:30:00.2")


@pytest.mark.parametrize("lanes", [1, 3])
def test_with_releases_and_links_the_late_list_is_that_of_the_plan(lanes):
    chance, late_seen = random.Random(lanes), 0
    for _ in range(30):
        desk = Desk("wall", execution="reported", lanes=lanes)
        desk.now = NOW
        jobs = [due(f"j{n}", chance.randrange(1, 8), chance.randrange(40, 150)) for n in range(40)]
        for number, each in enumerate(jobs):
            each |= {"after": [f"j{number - 1}"]} if number % 5 == 1 else {"start_in": chance.randrange(30)}
        accepted = desk.submit(jobs)["decision"]["accepted"]
        look = ResourceView("R", desk.resource, (NOW + chance.randrange(60)) * SECOND, {})
        bars = list(look.jobs(0))
        assert sorted(bar.job for bar in bars) == sorted(each["id"] for each in accepted)
        late = [bar for bar in bars if bar.finish > bar.deadline]
        assert list(look.late_jobs().jobs(0)) == late
        late_seen += 0 < len(late) < len(bars)
        assert charts.curve(look) is None
    assert late_seen > 5


@pytest.mark.parametrize("estimates", ["declared", "learned"])
async def test_learned_estimates_are_suggested_once_overestimates_cost_a_job(tmp_path, estimates):
    async with Site(
        tmp_path, clock="logical", execution="reported", confidence=0.99, estimates=estimates
    ) as site:
        for number in range(40):
            site.send(["R"], "submit", jobs=[due(number, 30, 60)])
            site.send(["R"], "report", next=True)
            site.send(["R"], "report", finished=str(number), at=10 * number + 10)
        assert not (await site.data())["selected"].get("suggests_learning")
        site.send(["R"], "submit", jobs=[due(f"more {n}", 30, 60) for n in range(20)])
        assert (await site.data())["selected"].get("suggests_learning", False) == (estimates == "declared")
