"""A resource with much to catch up on, beside one that has not."""

import json

from tests.support.processes import admitd
from tests.support.waiting import PATIENCE, eventually

JOBS = 20_000
LATER = 10**6


def fill(bus):
    jobs = [{"id": number, "duration": 1, "deadline": LATER} for number in range(JOBS)]
    assert (
        len(bus.request("busy", "submit", {"id": "fill", "jobs": jobs}, repeat_after=60)["accepted"]) == JOBS
    )


def answered(bus):
    return [
        json.loads(payload)["id"]
        for topic, payload, _ in bus.heard[:]
        if topic.endswith(("decision", "reply"))
    ]


def test_others_are_served_meanwhile_and_its_own_requests_keep_their_order(serve, bus, tmp_path):
    daemon = serve("--clock", "logical")
    fill(bus)
    daemon.stop()  # So that all four are waiting when it takes its first turn.
    bus.send("busy", "submit", {"id": "dry", "at": LATER, "dry_run": True, "jobs": []})
    bus.send("busy", "submit", {"id": "jump", "at": LATER, "jobs": [{"id": "a", "duration": 1, "due_in": 9}]})
    bus.send("busy", "query", {"id": "after", "job": "a"})
    bus.send("other", "submit", {"id": "other", "jobs": []}).wait_for_publish(PATIENCE)
    daemon = serve("--clock", "logical")

    assert bus.wait_for("busy", "reply")["job"]["start"] == LATER
    assert answered(bus) == ["fill", "other", "dry", "jump", "after"]
    assert sum(event["type"] == "finished" for event in bus.events("busy")) == JOBS
    admitd("verify", bus.save(tmp_path / "bus.jsonl"))

    daemon.stop()
    serve("--clock", "logical")
    bus.submit("other", "last")
    assert answered(bus)[5:] == ["last"], "a request was left unacknowledged"


def test_a_deferred_request_is_not_acknowledged(serve, bus):
    daemon = serve(
        "--clock", "logical", module="tests.faults.saboteur", env={"KILL_AT": "after the commit:5"}
    )
    fill(bus)
    bus.send("busy", "submit", {"id": "jump", "at": LATER, "jobs": []})
    daemon.wait()
    assert not bus.answers("busy", "jump")

    serve("--clock", "logical")

    eventually(lambda: bus.answers("busy", "jump"), "the answer")


def test_steps_that_were_cut_short_carry_on_with_no_request(serve, bus, mosquitto):
    daemon = serve(
        "--clock", "logical", module="tests.faults.saboteur", env={"KILL_AT": "after the commit:5"}
    )
    fill(bus)
    bus.paho.publish("admitd/busy/submit", json.dumps({"id": "jump", "at": LATER, "jobs": []}), qos=0)
    daemon.wait()

    serve("--clock", "logical")

    bus.wait_for("busy", "schedule", lambda schedule: schedule["count"] == 0)
    assert len({event["job"] for event in bus.events("busy") if event["type"] == "finished"}) == JOBS
    assert not bus.answers("busy", "jump")
