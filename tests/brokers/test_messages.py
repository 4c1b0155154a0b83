"""Every kind of request and answer, through each broker. One daemon serves; each test has a resource."""

import heapq
import json
import random

import pytest

from tests.support.probe import Probe
from tests.support.processes import Daemon
from tests.support.waiting import PATIENCE, eventually

FIGURE_1 = [("alpha", 4, 3), ("beta", 1, 5), ("gamma", 1, 7)]
PLAN = [
    {"id": "beta", "duration": 1, "deadline": 5, "start": 0, "finish": 1},
    {"id": "gamma", "duration": 1, "deadline": 7, "start": 1, "finish": 2},
]


@pytest.fixture(scope="module")
def bus(broker, tmp_path_factory):
    directory = tmp_path_factory.mktemp("daemon")
    (directory / "admitd.toml").write_text(
        'prefix = "messages"\nclock = "logical"\n[resource.worked]\nexecution = "reported"\n'
    )
    with Daemon(directory, "--config", "admitd.toml", "--broker", broker.url) as daemon:
        daemon.wait_for_log("online")
        with Probe(broker.port, "messages") as probe:
            yield probe
        assert len(daemon.logged("online")) == 1, f"the connection broke:\n{daemon.log()}"


def test_figure_1_gives_a_decision_a_rank_a_certificate_and_a_schedule(bus):
    decision = bus.submit("figure", "b1", *FIGURE_1)

    assert decision["accepted"] == PLAN
    assert decision["rejected"] == [
        {"id": "alpha", "reason": "no_room", "max_duration": 3, "earliest_deadline": 4}
    ]
    rank = bus.wait_for("figure", "rank")
    assert (rank["offered"], rank["rank"], rank["threshold"]) == (6, 5, 3)
    assert bus.wait_for("figure", "certificate")["certificates"] == [
        {"job": "alpha", "threshold": 3, "demand": 4, "excess": 1}
    ]
    assert bus.wait_for("figure", "schedule")["jobs"] == PLAN


def test_a_repeat_gets_the_same_bytes_and_books_nothing(bus):
    for _ in range(3):
        bus.submit("repeat", "b1", *FIGURE_1)

    assert len(set(bus.answers("repeat", "b1"))) == 1
    assert bus.request("repeat", "query", {"id": "q"})["jobs"] == PLAN
    assert bus.submit("repeat", "b1", ("other", 1, 9))["code"] == "id_reused"


def test_more_bad_requests_than_fit_in_flight_are_all_answered(bus):
    for _ in range(150):
        bus.send("errors", "submit", b"{not json")
    eventually(lambda: len(bus.messages("errors", "error")) >= 150, "150 errors")

    assert {error["code"] for error in bus.messages("errors", "error")} == {"bad_json"}
    assert bus.submit("errors", "b1", ("a", -1, 5))["code"] == "bad_request"
    assert bus.submit("errors", "b1", *FIGURE_1)["accepted"] == PLAN


def test_cancel_report_and_query(bus):
    bus.submit("worked", "b1", *FIGURE_1)

    cancel = bus.request("worked", "cancel", {"id": "c1", "jobs": ["gamma", "alpha"]})
    assert (cancel["cancelled"], cancel["unknown"]) == (["gamma"], ["alpha"])
    assert bus.request("worked", "report", {"id": "r1", "next": True})["job"]["id"] == "beta"
    assert bus.request("worked", "query", {"id": "q1", "job": "beta"})["job"]["state"] == "running"
    assert bus.request("worked", "report", {"id": "r2", "finished": "beta", "next": True})["job"] is None
    events = {message["seq"]: message["events"] for message in bus.messages("worked", "event")}
    assert [(event["type"], event["job"]) for seq in sorted(events) for event in events[seq]] == [
        ("cancelled", "gamma"),
        ("started", "beta"),
        ("finished", "beta"),
    ]


def test_a_burst_from_one_sender_is_decided_in_order(bus):
    for number in range(300):
        bus.send("burst", "submit", {"id": number, "jobs": [{"id": number, "duration": 1, "deadline": 200}]})
    eventually(lambda: all(bus.answers("burst", number) for number in range(300)), "300 decisions")

    decisions = [json.loads(bus.answers("burst", number)[0]) for number in range(300)]
    assert [len(decision["accepted"]) for decision in decisions] == [1] * 200 + [0] * 100


def test_a_batch_of_over_a_mebibyte_accepts_as_many_jobs_as_moore_hodgson(bus):
    rng = random.Random(1)
    jobs = [
        {"id": f"job-{number}", "duration": rng.randint(1, 100), "deadline": rng.randint(1, 700_000)}
        for number in range(25_000)
    ]

    decision = bus.request("large", "submit", {"id": "b1", "jobs": jobs}, repeat_after=PATIENCE)

    assert len(bus.answers("large", "b1")[0]) > 2**20
    assert len(decision["accepted"]) == most_on_time(jobs) < len(jobs)
    assert len(bus.wait_for("large", "certificate")["certificates"]) == len(decision["rejected"])


def most_on_time(jobs):
    kept, work = [], 0
    for job in sorted(jobs, key=lambda job: job["deadline"]):
        heapq.heappush(kept, -job["duration"])
        work += job["duration"]
        if work > job["deadline"]:
            work += heapq.heappop(kept)
    return len(kept)
