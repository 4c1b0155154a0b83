"""One pass through every dependency. `.ci/run` also runs it on the lowest versions that are declared."""

import json
import urllib.request

import openpyxl
import pytest

from tests.support.probe import Probe
from tests.support.processes import admitd
from tests.support.waiting import PATIENCE, free_port


@pytest.mark.parametrize("setup", ["embedded broker and SQLite", "MQTT 5 and PostgreSQL"])
def test_a_daemon_serves_through_bad_messages_and_a_restart(setup, request, launch, cleanup, tmp_path):
    http, env = f"127.0.0.1:{free_port()}", {}
    if "SQLite" in setup:
        port, state = free_port(), tmp_path / "state"
        where = ["--listen", f"127.0.0.1:{port}"]
    else:
        port = request.getfixturevalue("mosquitto").port
        state = request.getfixturevalue("postgres").new_database()
        where, env = ["--broker", f"127.0.0.1:{port}"], {"ADMITD_MQTT_VERSION": "5"}
    flags = [*where, "--state", state, "--http", http]
    daemon, bus = launch(*flags, env=env), cleanup.enter_context(Probe(port))
    for number, payload in enumerate([b"not JSON", b"\xff\xfe\x00", b"[]", b'{"id": 1, "jobs": [{']):
        bus.send(f"bad{number}", "submit", payload)
        assert bus.wait_for(f"bad{number}", "error")["code"] in ("bad_json", "bad_request")
    first = bus.submit("R", "b1", ("a", "1h", "2h"), ("b", "PT3H", "2h"))
    assert [job["id"] for job in first["accepted"]] == ["a"]
    for route, text in (("metrics", "admitd_active 1"), ("page/data", '"R"'), ("", "<html")):
        with urllib.request.urlopen(f"http://{http}/{route}", timeout=PATIENCE) as response:
            assert text in response.read().decode()
    assert "Traceback" not in daemon.log()
    daemon.stop()
    launch(*flags, env=env)
    shown = admitd("schedule", "R", "--job", "a", "--json", "--broker", f"127.0.0.1:{port}").stdout
    assert json.loads(shown)["state"] == "running"
    assert "byte for byte" in admitd("replay", state, "--check").stdout


def test_the_commands_that_need_no_daemon_run(tmp_path):
    book = openpyxl.Workbook()
    for row in (("id", "duration", "deadline"), ("a", 4, 3), ("b", 1, 5)):
        book.active.append(row)
    book.save(tmp_path / "jobs.xlsx")
    assert "Accepted 1 of 2" in admitd("solve", tmp_path / "jobs.xlsx").stdout
    assert "[storage]" in admitd("config", "check").stdout
    assert json.loads(admitd("schema").stdout)["channels"]
