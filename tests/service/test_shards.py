"""Several daemons on one broker."""

import pytest

from tests.support.load import FAR
from tests.support.processes import admitd


@pytest.fixture
def shard(serve):
    def start(name, claims, **options):
        return serve("--name", name, "--state", name, "--resources", claims, "--clock", "logical", **options)

    return start


def test_each_request_is_answered_once_by_its_owner(shard, bus):
    gpus = shard("gpus", "gpu-*")
    shard("shop", "cnc,printer")
    bus.send("unclaimed", "submit", {"id": 1, "jobs": []})
    for name in ("gpu-1", "cnc", "printer"):
        bus.submit(name, 1, ("a", 1, FAR))
    gpus.stop()
    bus.send("gpu-1", "submit", {"id": 2, "jobs": []})
    bus.submit("cnc", 2)
    assert [len(bus.answers(name, 1)) for name in ("gpu-1", "cnc", "printer", "unclaimed")] == [1, 1, 1, 0]
    assert bus.answers("gpu-1", 2) == []


def test_listed_resources_are_subscribed_to_by_name(mosquitto, shard):
    mosquitto.stop()
    mosquitto.settings.append("log_type subscribe")
    mosquitto.start()
    shard("shop", "cnc")
    mosquitto.stop()
    filters = {line.split()[-1] for line in mosquitto.log().splitlines() if "admitd/" in line}
    assert filters == {"admitd/_daemon/+", "admitd/_daemon/shop"} | {
        f"admitd/cnc/{kind}" for kind in ("submit", "cancel", "report", "query", "control")
    }


@pytest.mark.parametrize("claims", ["gpu-1", "*", "*-large"])
def test_an_overlapping_claim_is_refused(shard, bus, claims):
    shard("gpus", "gpu-*")
    late = shard("late", claims, wait=False)
    assert late.wait() == 2
    assert "'gpus' already answers for 'gpu-*'" in late.log()
    bus.submit("gpu-1", 1)
    bus.submit("gpu-1", 2)
    assert len(bus.answers("gpu-1", 1)) == 1


def test_a_status_where_producers_may_write_is_ignored(shard, bus):
    bus.send("_daemon", "submit", {"state": "online", "resources": ["*"]}, retain=True).wait_for_publish()
    shard("gpus", "gpu-*")
    assert bus.submit("gpu-1", 1)["seq"] == 1


def test_of_two_that_start_together_at_most_one_serves(shard, bus):
    daemons = [shard(name, "gpu-*", wait=False) for name in ("first", "second")]
    bus.submit("gpu-1", 1)
    bus.submit("gpu-1", 2)
    assert sum(bool(daemon.logged("online")) for daemon in daemons) == 1
    assert len(bus.answers("gpu-1", 2)) == 1


def test_a_resource_moves_with_its_promises_and_its_answers(shard, bus, tmp_path):
    old, new = shard("old", "cnc,printer"), shard("new", "gpu")
    promised = bus.submit("cnc", "b1", ("a", 4, 5))
    bus.submit("printer", "b1", ("p", 1, 5))
    bus.submit("gpu", "b1", ("g", 1, 5))
    old.stop()
    new.stop()

    admitd("state", "copy", "old", "new", "--resource", "cnc", cwd=tmp_path)
    admitd("state", "drop", "old", "cnc", "--yes", cwd=tmp_path)
    shard("old", "printer")
    shard("new", "gpu,cnc")

    assert bus.submit("cnc", "b1", ("a", 4, 5)) == promised
    assert bus.submit("cnc", "b2", ("b", 2, 5))["rejected"][0]["max_duration"] == 1
    assert [bus.request(name, "query", {"id": "q"})["count"] for name in ("printer", "gpu")] == [1, 1]
    assert len(bus.answers("cnc", "b2")) == 1
    admitd("verify", bus.save(tmp_path / "bus.jsonl"))


def test_a_namesake_with_another_state_exits_and_the_first_keeps_its_connection(serve, bus):
    first = serve()
    second = serve("--state", "elsewhere", wait=False)
    assert second.wait() == 2
    assert "already serving as 'default'" in second.log()
    bus.submit("R", 1, ("a", 1, FAR))
    bus.submit("R", 2)
    assert len(bus.answers("R", 1)) == len(first.logged("online")) == 1


def test_a_dead_daemons_status_does_not_keep_its_name(serve, bus):
    stale = {"state": "online", "resources": ["*"], "instance": "gone", "since": 1}
    bus.send("_daemon", "default", stale, retain=True).wait_for_publish()
    serve()
    assert bus.submit("R", 1)["seq"] == 1
