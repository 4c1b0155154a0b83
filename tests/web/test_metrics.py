"""/metrics, against figures worked out by hand and Prometheus's own checker."""

import asyncio
import re
import subprocess

from admitd.web import metrics, read_model, routes, summaries
from admitd.web.read_model import ResourceView
from tests.support.desk import FIGURE_1, job
from tests.support.needs import ROOT, program
from tests.support.waiting import eventually
from tests.web.support import HTTP, Site, fetch, samples, url_of


def check_with_promtool(text):
    done = subprocess.run(
        [program("promtool"), "check", "metrics"], input=text, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_the_metrics_of_a_daemon(serve, bus):
    flags = ("--clock", "logical", "--execution", "reported", *HTTP)
    url = url_of(serve(*flags, env={"ADMITD_STORAGE_SNAPSHOT_BYTES": "1"}))
    check_with_promtool(fetch(url, "/metrics").text)
    for resource, kind, request in [
        ("R", "submit", {"id": 1, "jobs": FIGURE_1}),
        ("R", "submit", {"id": 1, "jobs": FIGURE_1}),
        ("R", "submit", {"id": 2, "jobs": [job("x", 1, 99)], "dry_run": True}),
        ("R", "submit", {"id": 3, "jobs": [job("beta", 1, 99)]}),
        ("R", "submit", {"id": 4}),
        ("late", "submit", {"id": 1, "jobs": [job("a", 1, 2), job("b", 2, 4), job("c", 1, 50)]}),
        ("late", "report", {"id": 2, "next": True}),
        ("late", "report", {"id": 3, "next": True, "at": 5}),
        ("idle", "submit", {"id": 1, "jobs": []}),
    ]:
        bus.request(resource, kind, request, repeat_after=60)
    eventually(lambda: 'snapshot_age_seconds{resource="idle"}' in fetch(url, "/metrics").text)

    text = fetch(url, "/metrics").text
    check_with_promtool(text)
    values = samples(text)
    by_resource = {key: value for key, value in values.items() if key[-1] in ("R", "late", "idle")}
    ages = [by_resource.pop(("admitd_snapshot_age_seconds", name)) for name in ("R", "late", "idle")]
    assert min(ages) > 0
    assert {key: value for key, value in by_resource.items() if value} == {
        ("admitd_jobs_total", "accepted", "R"): 2,
        ("admitd_jobs_total", "no_room", "R"): 1,
        ("admitd_jobs_total", "duplicate", "R"): 1,
        ("admitd_jobs_total", "accepted", "late"): 3,
        ("admitd_waiting_jobs", "R"): 2,
        ("admitd_waiting_jobs", "late"): 2,
        ("admitd_waiting_work_seconds", "R"): 2,
        ("admitd_waiting_work_seconds", "late"): 3,
        ("admitd_slack_seconds", "R"): 4,
        ("admitd_slack_seconds", "late"): -3,
        ("admitd_promises_at_risk", "late"): 2,
        ("admitd_running_jobs", "late"): 1,
    }
    assert ("admitd_slack_seconds", "idle") not in values
    assert values["admitd_request_errors_total",] == 1
    assert values["admitd_decision_seconds_count",] == values["admitd_decision_seconds_bucket", "+Inf"] == 9
    assert values["admitd_commit_seconds_count",] == 6
    assert values["admitd_commit_seconds_sum",] > 0

    documented = re.findall(
        r"^\| `(admitd_\w+)` \| (\w+) \|", (ROOT / "docs/http.md").read_text(), re.MULTILINE
    )
    assert sorted(documented) == sorted(re.findall(r"# TYPE (admitd_\w+) (\w+)", text))


async def test_slack_shrinks_while_no_worker_comes_and_risk_ends_when_the_plan_recovers(tmp_path):
    async with Site(tmp_path, execution="reported") as site:

        async def slack_and_risk():
            values = await site.metrics()
            return values["admitd_slack_seconds", "R"], values["admitd_promises_at_risk", "R"]

        site.send(["R"], "submit", jobs=[{"id": name, "duration": 3, "due_in": 10} for name in "ab"])
        site.clock.time += 1_500_000
        assert await slack_and_risk() == (2.5, 0)
        site.clock.time += 3_500_000
        assert await slack_and_risk() == (-1, 1)
        site.send(["R"], "query")
        site.send(["R"], "cancel", jobs=["a"])
        assert await slack_and_risk() == (2, 0)


async def test_a_scrape_of_many_resources_is_whole_and_lets_others_run(tmp_path, monkeypatch):
    names = [f"r{number}" for number in range(1050)]
    done_this_turn, most_in_a_turn = 0, 0

    def counting(function, cost):
        def counted(*arguments):
            nonlocal done_this_turn, most_in_a_turn
            done_this_turn += cost(result := function(*arguments))
            most_in_a_turn = max(most_in_a_turn, done_this_turn)
            return result

        return counted

    monkeypatch.setattr(routes, "LONGEST_BURST_S", 0)
    monkeypatch.setattr(ResourceView, "summary", counting(ResourceView.summary, lambda _: 1))
    monkeypatch.setattr(
        metrics, "generate_latest", counting(metrics.generate_latest, lambda t: t.count(b"\n"))
    )
    async with Site(tmp_path, clock="logical") as site:
        site.send(names, "submit", jobs=FIGURE_1)
        scrape = asyncio.create_task(site.get("/metrics"))
        while not scrape.done():
            done_this_turn = 0
            await asyncio.sleep(0)
    assert 0 < most_in_a_turn <= 250
    check_with_promtool(scrape.result().text)
    values = samples(scrape.result().text)
    assert all(values["admitd_jobs_total", "no_room", name] == 1 for name in names)
    assert all(values["admitd_slack_seconds", name] == 4 for name in names)


async def test_a_busy_durable_leaves_the_last_readings_and_a_lost_one_leaves_none(tmp_path, monkeypatch):
    monkeypatch.setattr(summaries, "LOCK_TIMEOUT_S", 0.01)
    async with Site(tmp_path, clock="logical") as site:
        site.send(["R"], "submit", jobs=FIGURE_1)
        assert (await site.metrics())["admitd_waiting_jobs", "R"] == 2
        async with site.context.engine_lock:
            site.send(["R"], "cancel", jobs=["beta"])
            assert (await site.metrics())["admitd_waiting_jobs", "R"] == 2
            data = await site.data()
            assert (data["busy"], data["selected"]) == (True, None)
        assert (await site.metrics())["admitd_waiting_jobs", "R"] == 1
        site.context.durable = None
        assert ("admitd_waiting_jobs", "R") not in await site.metrics()


async def test_endings_workers_and_pauses_are_counted(tmp_path):
    async with Site(tmp_path, execution="reported", lanes=2, on_overrun="shed", confidence="off") as site:

        def report(**fields):
            site.send(["R"], "report", worker="w", **fields)

        leads = {"good": 2, "bad": 3, "slow": 4, "doomed": 5, "back": 600, "unwanted": 700}
        report(next=True)
        for _ in range(2):  # The other lane's worker never comes.
            site.clock.time += 10_000_000
            report(next=True)
        site.send(
            ["R"],
            "submit",
            jobs=[{"id": name, "duration": 1, "due_in": lead} for name, lead in leads.items()],
        )
        report(next=True)
        report(finished="good", next=True)
        report(failed="bad", next=True)
        site.clock.time += 6_000_000
        report(finished="slow", next=True)
        report(returned="back")
        site.send(["R"], "cancel", jobs=["unwanted"])
        site.send(["R"], "control", pause=True)
        values = await site.metrics()
    for how in ("on_time", "late", "failed", "shed", "requeued", "cancelled"):
        assert values["admitd_job_endings_total", how, "R"] == 1, how
    gauges = {"workers": 1, "vacant_lanes": 1, "paused": 1, "unattended": 0, "failing": 0, "waiting_jobs": 1}
    assert {name: values[f"admitd_{name}", "R"] for name in gauges} == gauges
    assert ("admitd_confidence_ratio", "R") not in values


async def test_only_the_kinds_that_overrun_most_get_a_series(tmp_path):
    async with Site(tmp_path, execution="reported", confidence=0.9) as site:
        for number in range(90):
            slow = number % 3 == 0
            kind = 'slow "\n' if slow else f"kind {number}"
            site.send(["R"], "submit", jobs=[{"id": number, "duration": 1, "due_in": 600, "kind": kind}])
            site.send(["R"], "report", next=True)
            site.clock.time += 2_000_000 if slow else 1_000_000
            site.send(["R"], "report", finished=str(number))
        text = (await site.get("/metrics")).text
    check_with_promtool(text)
    values = samples(text)
    biases = {key[1]: value for key, value in values.items() if key[0] == "admitd_duration_bias_ratio"}
    assert len(biases) == read_model.MOST_KINDS + 1
    assert 1 < biases[""] < biases['slow "\n'] <= 2
    assert (values["admitd_promises_kept_ratio", "R"], values["admitd_confidence_ratio", "R"]) == (1, 0.9)


async def test_a_forgotten_resource_leaves_no_series(tmp_path):
    async with Site(tmp_path, clock="logical") as site:
        site.send(["gone", "stays"], "submit", jobs=FIGURE_1)
        assert {key[-1] for key in await site.metrics()} >= {"gone", "stays"}
        site.durable.engine.forget("gone")
        assert {key[-1] for key in await site.metrics()} & {"gone", "stays"} == {"stays"}


async def test_each_tenants_time_stands_beside_its_share_after_a_restart_too(tmp_path):
    async with Site(tmp_path, clock="logical", shares={"vision": 3, 'sp"eech': 1}) as site:
        site.send(["R"], "submit", jobs=[job(n, 10, 25, tenant="vision") for n in range(5)])
        assert (await site.metrics())["admitd_tenant_share_ratio", "R", "vision"] == 0.75
        site.send(["R"], "submit", jobs=[job("x", 1, 900, tenant="unheard of")])
        site.restart()
        text, listed = (await site.get("/metrics")).text, (await site.data())["selected"]["tenants"]
    check_with_promtool(text)
    values, names = samples(text), ("share_ratio", "offered_seconds_total", "accepted_seconds_total")
    expected = {"vision": [0.6, 50, 20], 'sp"eech': [0.2, 0, 0], "*": [0.2, 1, 1]}
    assert {
        each: [values[f"admitd_tenant_{name}", "R", each] for name in names] for each in expected
    } == expected
    assert {
        each["name"]: [each["share"], each["offered"] / 1e6, each["accepted"] / 1e6] for each in listed
    } == expected
