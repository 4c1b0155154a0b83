"""The listener, the probes, and what the server refuses."""

import json
import socket
import sqlite3
from urllib.parse import urlsplit

import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request
from structlog.testing import capture_logs

from admitd.config import Config
from admitd.service import health
from admitd.service.context import Context
from admitd.web import server
from admitd.web.hosts import HostGuard
from tests.support.processes import admitd
from tests.support.waiting import eventually
from tests.web.support import HTTP, Site, fetch, samples, url_of

PAGE = ["/", "/page/data", "/page/status.js", "/page/status.css"]
OPERATIONS = ["/healthz", "/readyz", "/metrics"]


@pytest.fixture
def taken(cleanup):
    return f"127.0.0.1:{cleanup.enter_context(socket.create_server(('127.0.0.1', 0))).getsockname()[1]}"


def condition(url):
    """Liveness, readiness, then the gauges active, connected and writable."""
    values = samples(fetch(url, "/metrics").text)
    gauges = [values[f"admitd_{name}",] for name in ("active", "broker_connected", "store_writable")]
    return [fetch(url, "/healthz").status, fetch(url, "/readyz").status, *gauges]


def test_readiness_follows_the_broker_and_the_store(serve, mosquitto, bus):
    daemon = serve(*HTTP)
    url = url_of(daemon)
    assert condition(url) == [200, 200, 1, 1, 1]
    assert daemon.log().index("serving HTTP") < daemon.log().index("state restored")

    intruder = sqlite3.connect(daemon.state / "admitd.sqlite3")
    intruder.execute("BEGIN EXCLUSIVE")
    bus.send("R", "submit", {"id": 1, "jobs": []})
    daemon.wait_for_log("cannot commit")
    assert condition(url) == [200, 503, 1, 1, 0]
    assert '"state":"unwritable"' in fetch(url, "/page/data").text
    intruder.close()
    daemon.wait_for_log("writable again")
    assert condition(url) == [200, 200, 1, 1, 1]

    mosquitto.stop()
    daemon.wait_for_log("no connection")
    assert condition(url) == [200, 503, 1, 0, 1]
    assert "no broker" in fetch(url, "/readyz").text
    mosquitto.start()
    eventually(lambda: condition(url) == [200, 200, 1, 1, 1])
    assert samples(fetch(url, "/metrics").text)["admitd_reconnects_total",] == 1
    daemon.stop()


def test_a_standby_is_alive_but_not_ready_until_it_takes_over(serve, bus, postgres):
    flags = ("--state", postgres.new_database(), *HTTP)
    first = serve(*flags)
    bus.submit("R", 1, ("a", 60, 600), ("b", 60, 600))
    second = serve(*flags, wait=False)
    second.wait_for_log("standing by")
    url = url_of(second)
    assert condition(url) == [200, 503, 0, 0, 0]
    assert "standing by" in fetch(url, "/readyz").text
    assert '"state":"standby"' in fetch(url, "/page/data").text
    first.stop()
    second.wait_for_log("online")
    assert condition(url) == [200, 200, 1, 1, 1]
    assert samples(fetch(url, "/metrics").text)["admitd_waiting_jobs", "R"] == 1


async def test_probes_do_not_wait_for_the_durable(tmp_path):
    async with Site(tmp_path) as site, site.context.engine_lock:
        assert (await site.get("/healthz")).status == (await site.get("/readyz")).status == 200


async def test_a_stalled_loop_is_not_alive_but_a_long_restore_is(tmp_path, monkeypatch):
    monkeypatch.setattr(health, "STALLED_AFTER_S", 0)
    async with Site(tmp_path) as site, site.context.engine_lock:
        assert (await site.get("/healthz")).status == 503
        site.context.durable, site.context.health.active = None, False
        assert (await site.get("/healthz")).status == 200
        assert (await site.get("/readyz")).status == 503
        assert (await site.data())["state"] == "starting"


def test_it_is_read_only_and_guards_the_page(serve):
    daemon = serve(*HTTP)
    url = url_of(daemon)
    port = urlsplit(url).port
    for path in PAGE + OPERATIONS:
        assert fetch(url, path, "HEAD")[:2] == (200, "")
        assert {fetch(url, path, method).status for method in ("POST", "PUT", "DELETE", "OPTIONS")} == {405}
    for path in [*PAGE, *OPERATIONS, "/missing"]:
        headers = fetch(url, path).headers
        assert headers["X-Content-Type-Options"] == "nosniff"
        assert headers["Content-Security-Policy"].startswith("default-src 'none';")
        assert "unsafe" not in headers["Content-Security-Policy"]
    for host in (f"localhost:{port}", "LOCALHOST", "127.0.0.1:8080", f"[::1]:{port}"):
        assert {fetch(url, path, Host=host).status for path in PAGE} == {200}
    for host in (f"site.example:{port}", "localhost.example", "127.0.0.1.example", "[", ""):
        assert {fetch(url, path, Host=host).status for path in PAGE} == {403}
    assert {fetch(url, path, Host="site.example").status for path in OPERATIONS} == {200}
    assert {fetch(url, path).status for path in ("/page/", "/page/../page.py", "/page/index.html")} == {404}
    for query in ("page=-1", "page=x", "zone_minutes=1440", "endings_before=1:R", "ended=well"):
        assert fetch(url, f"/page/data?{query}").status == 400

    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.sendall(b"this is not HTTP\r\n\r\n")
        assert b" 400 " in connection.recv(100)
    with socket.create_connection(("127.0.0.1", port)):  # An idle client does not hold up the stop.
        daemon.stop()
    assert '"level": "error"' not in daemon.log()


async def test_off_loopback_any_host_is_allowed():
    async def handler(_):
        return "served"

    guard, request = HostGuard("own.example"), make_mocked_request("GET", "/", {"Host": "site.example"})
    guard.note_bound(["127.0.0.1", "::1"])
    assert await guard.around(handler)(make_mocked_request("GET", "/", {"Host": "own.example:1"})) == "served"
    with pytest.raises(web.HTTPForbidden):
        await guard.around(handler)(request)
    guard.note_bound(["0.0.0.0"])
    assert await guard.around(handler)(request) == "served"


def test_a_chosen_address_that_is_taken_stops_the_start(taken, mosquitto, tmp_path):
    done = admitd("serve", "--broker", mosquitto.url, "--http", taken, cwd=tmp_path, status=2)
    assert f"cannot listen on {taken}: it is taken" in done.stderr


async def test_a_default_address_that_is_taken_is_only_a_warning(taken, monkeypatch):
    monkeypatch.setattr(server, "DEFAULT_HTTP", taken)
    with capture_logs() as logs:
        async with server.http_server(Context(Config())):
            assert [(entry["log_level"], entry["event"]) for entry in logs] == [
                ("warning", "going on without HTTP")
            ]


def test_with_http_off_aiohttp_is_not_imported(serve):
    imports = serve(env={"PYTHONPROFILEIMPORTTIME": "1"}).log()
    assert "aiomqtt" in imports
    assert "aiohttp" not in imports


def test_an_ending_is_read_from_postgresql(serve, bus, postgres):
    url = url_of(serve("--state", postgres.new_database(), "--execution", "reported", *HTTP))
    bus.submit("R", 1, ("a", 600, 900))
    bus.request("R", "report", {"id": 2, "next": True})
    bus.request("R", "report", {"id": 3, "failed": "a", "detail": "no paper"})
    for sought, detail in (("a", "no paper"), ("%00%FF", None)):
        stories = json.loads(fetch(url, f"/page/data?job={sought}").text)["found"]["stories"]
        assert [story["entries"][-1]["detail"] for story in stories] == [detail] * bool(detail)
