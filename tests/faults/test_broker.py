"""The broker misbehaves."""

import signal
import time

import pytest

from tests.support.brokers import Mosquitto
from tests.support.load import FAR, Load
from tests.support.probe import Probe
from tests.support.proxy import Proxy
from tests.support.waiting import eventually


def is_online(status):
    return status["state"] == "online"


def test_it_waits_for_a_broker_that_is_absent_at_start(serve, mosquitto):
    mosquitto.stop()
    daemon = serve(wait=False)
    daemon.wait_for_log("no connection to the broker")
    mosquitto.start()
    with Probe(mosquitto.port) as bus:
        assert bus.submit("R", "b1", ("a", 1, FAR))["accepted"]


def test_it_stops_cleanly_while_there_is_no_broker(serve, mosquitto):
    mosquitto.stop()
    daemon = serve(wait=False)
    daemon.wait_for_log("no connection to the broker")
    daemon.stop()
    assert daemon.logged("stopped")


@pytest.mark.parametrize("persistence", ["kept", "lost"])
def test_a_broker_restart_loses_nothing_and_retained_state_returns(
    serve, mosquitto, bus, tmp_path, persistence
):
    daemon = serve()
    bus.submit("quiet", "b1", ("x", FAR, 2 * FAR), ("y", FAR, 3 * FAR))
    with Load(bus, repeats=True) as load:
        load.wait_for_progress()
        mosquitto.stop(signal.SIGTERM if persistence == "kept" else signal.SIGKILL)
        if persistence == "lost":
            mosquitto.forget()
        mosquitto.start()
        daemon.wait_for_log("online", times=2)
        load.wait_for_progress()
    load.audit(tmp_path / "bus.jsonl")
    with Probe(mosquitto.port) as newcomer:
        assert newcomer.wait_for("quiet", "schedule")["jobs"][0]["id"] == "y"
        newcomer.wait_for("_daemon", "default", is_online)


def test_a_paused_broker_is_noticed_and_waited_for(serve, mosquitto, bus, tmp_path):
    daemon = serve(env={"ADMITD_MQTT_KEEPALIVE": "1"})
    with Load(bus) as load:
        load.wait_for_progress()
        mosquitto.process.send_signal(signal.SIGSTOP)
        daemon.wait_for_log("no connection to the broker")
        mosquitto.process.send_signal(signal.SIGCONT)
        load.wait_for_progress()
    load.audit(tmp_path / "bus.jsonl")
    eventually(lambda: is_online(bus.messages("_daemon", "default")[-1]))


def test_connection_resets_lose_nothing(launch, mosquitto, bus, cleanup, tmp_path):
    proxy = cleanup.enter_context(Proxy(mosquitto.port))
    daemon = launch("--broker", f"mqtt://127.0.0.1:{proxy.port}")
    with Load(bus) as load:
        for resets in range(1, 5):
            load.wait_for_progress()
            proxy.reset()
            daemon.wait_for_log("online", times=resets + 1)
    load.audit(tmp_path / "bus.jsonl")
    assert "Traceback" not in daemon.log()


def test_a_retained_request_is_not_run_again(serve, bus):
    forgetful = {"ADMITD_STORAGE_KEEP_REQUEST_IDS": "0"}
    daemon = serve(env=forgetful)
    bus.send("R", "submit", {"id": "kept", "jobs": [{"id": "a", "duration": 0, "due_in": FAR}]}, retain=True)
    bus.wait_for("R", "decision")
    daemon.stop()
    serve(env=forgetful)
    assert bus.wait_for("R", "error")["code"] == "retained"
    assert len({message["seq"] for message in bus.messages("R", "decision")}) == 1


def test_a_stolen_client_id_is_diagnosed(serve, mosquitto, bus):
    daemon = serve()
    with Probe(mosquitto.port, prefix="elsewhere", client_id="admitd-default"):
        assert daemon.wait_for_log("another client is using our client id")["client_id"] == "admitd-default"
    assert bus.submit("R", "b1", ("a", 1, FAR))["accepted"]


def test_a_silent_acl_denial_is_diagnosed(launch, cleanup, tmp_path):
    (tmp_path / "acl").write_text("topic readwrite elsewhere/#\n")
    broker = cleanup.enter_context(Mosquitto(f"acl_file {tmp_path / 'acl'}"))
    daemon = launch("--broker", broker.url, wait=False)
    assert "never came back" in daemon.wait_for_log("no connection")["cause"]
    assert not daemon.logged("online")


def test_a_batch_of_100_000_misses_no_keep_alive(serve, bus):
    daemon = serve(env={"ADMITD_MQTT_KEEPALIVE": "2"})
    jobs = [{"id": number, "duration": f"{1000 + number}s", "due_in": "PT9000H"} for number in range(100_000)]
    bus.send("R", "submit", {"id": "big", "jobs": jobs})
    decision = bus.wait_for("R", "decision")
    assert len(decision["accepted"]) + len(decision["rejected"]) == 100_000
    time.sleep(0.2)
    assert not daemon.logged("no connection")
    assert all(map(is_online, bus.messages("_daemon", "default")))
