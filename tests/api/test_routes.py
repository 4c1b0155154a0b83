"""The HTTP API of a real daemon."""

import json
from concurrent.futures import ThreadPoolExecutor
from typing import get_args
from urllib.parse import quote

import pytest
from openapi_spec_validator import OpenAPIV31SpecValidator

from admitd.protocol.errors import ErrorCode
from admitd.protocol.openapi import STATUSES
from tests.api.support import API, Caller
from tests.support.brokers import Mosquitto
from tests.support.commands import run
from tests.support.needs import ROOT
from tests.support.probe import Probe
from tests.support.processes import Daemon
from tests.support.waiting import eventually

SETTINGS = """
execution = "reported"
confidence = "off"
resources = "r*"
[limits]
message_bytes = 100_000
[resource.rplanned]
execution = "planned"
"""


def batch(*ids, **fields):
    return {"jobs": [{"id": job, "duration": 1, "due_in": "1h"} for job in ids], **fields}


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    directory = tmp_path_factory.mktemp("api")
    (directory / "admitd.toml").write_text(SETTINGS)
    with (
        Mosquitto() as broker,
        Daemon(directory, "--broker", broker.url, "--config", "admitd.toml", *API) as daemon,
        Probe(broker.port) as bus,
    ):
        daemon.wait_for_log("online")
        caller = Caller.of(daemon)
        caller.bus = bus
        yield caller
        assert "Traceback" not in daemon.log()


def test_the_document_is_valid_and_the_command_prints_the_same(api):
    document = api.send("GET", "/v1/openapi.json").body
    OpenAPIV31SpecValidator(document).validate()
    assert json.loads(run("schema", "--openapi").stdout) == document


def test_every_code_has_a_status_and_is_in_the_manual():
    assert set(get_args(ErrorCode)) - set(STATUSES) == {"retained"}  # The API retains no request.
    manual = (ROOT / "docs" / "api.md").read_text()
    assert [code for code in STATUSES if f"`{code}`" not in manual] == []


def test_a_job_lives_its_whole_life_over_http_and_the_bus_sees_it(api):
    decision = api.post("r1", "submit", batch("a", "b")).body
    assert [job["id"] for job in decision["accepted"]] == ["a", "b"]
    assert api.bus.wait_for("r1", "decision") == decision
    assert api.bus.wait_for("r1", "submit")["id"] == decision["id"]

    assert api.post("r1", "cancel", {"jobs": ["b"]}).body["cancelled"] == ["b"]
    assert api.post("r1", "control", {"pause": True}).body["paused"]
    assert not api.post("r1", "control", {"pause": False}).body["paused"]
    assert api.post("r1", "query", {}).body["count"] == 1
    assert api.post("r1", "query", {"state": 0}).body["state"]["jobs"][0]["id"] == "a"
    assert api.job("r1", "a").body["state"] == "waiting"
    assert api.post("r1", "report", {"next": True}).body["job"]["id"] == "a"
    assert api.job("r1", "a", wait=0.05).body["state"] == "running"
    api.post("r1", "report", {"failed": "a", "detail": "no paper"})
    status = api.job("r1", "a", wait=30).body
    assert (status["ended"]["how"], status["ended"]["detail"]) == ("failed", "no paper")
    assert status == api.post("r1", "query", {"job": "a"}).body["job"]
    assert api.job("r1", "nobody", wait=300).body == {"id": "nobody", "state": "unknown"}


def test_a_wait_is_answered_when_its_job_ends(api):
    job = "frames/7 ü?%41\n"
    api.post("r2", "submit", batch(job))
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(api.job, "r2", quote(job, safe=""), wait=300)
        api.bus.wait_for("r2", "query")
        api.post("r2", "report", {"next": True})
        api.post("r2", "report", {"finished": job, "result": {"label": "cat"}})
        assert waiting.result().body["ended"]["result"] == {"label": "cat"}


def test_an_id_makes_a_repeat_safe(api):
    first = api.post("r3", "submit", batch("a"), {"Idempotency-Key": "7"}).body
    assert first["id"] == "7"
    assert api.post("r3", "submit", batch("a"), {"Idempotency-Key": '"7"'}).body == first
    assert api.post("r3", "submit", batch("a", id=7), {"Idempotency-Key": "7"}).body == first
    assert api.post("r3", "submit", batch("a", id=None)).body["rejected"][0]["reason"] == "duplicate"
    reused = api.post("r3", "submit", batch("b", id="7"))
    assert reused.error == (409, "id_reused")
    assert reused.body == api.bus.wait_for("r3", "error")
    assert api.post("r3", "submit", batch("b", id=8), {"Idempotency-Key": "9"}).error == (400, "bad_request")


@pytest.mark.parametrize("dry_run", [True, False, None])
def test_a_dry_run_is_matched_with_its_answer(api, dry_run):
    assert api.post("r4", "submit", batch(dry_run=dry_run)).body.get("dry_run", False) == bool(dry_run)


def test_so_are_those_of_a_control_and_a_report(api):
    api.post("r8", "submit", batch("a"))
    assert api.post("r8", "control", {"set": {"lanes": 3}, "dry_run": True}).body["settings"]["lanes"] == 3
    assert api.post("r8", "report", {"started": "a", "dry_run": True}).body["at_risk"] == 0
    assert api.job("r8", "a").body["state"] == "waiting"


def test_data_keeps_its_spelling(api):
    job = b'{"id": "a", "duration": 1, "due_in": 60, "data": [1.10, 123456789012345678901234567890]}'
    api.post("r5", "submit", b'\xef\xbb\xbf{"jobs": [%s]}' % job)
    assert api.post("r5", "report", {"next": True}).body["job"]["data"] == [
        1.1,
        123456789012345678901234567890,
    ]


@pytest.mark.parametrize(
    ("resource", "kind", "body", "error"),
    [
        ("r6", "submit", b"", (400, "bad_json")),
        ("r6", "submit", b'{"jobs": ["\xff"', (400, "bad_json")),
        ("r6", "submit", b'{"\xff": 1}', (400, "bad_json")),
        ("r6", "submit", b'{"id": "\xff", "jobs": []}', (400, "bad_request")),
        ("r6", "cancel", b'{"jobs": ["\xff"]}', (400, "bad_json")),
        ("r6", "submit", b"[]", (400, "bad_request")),
        ("r6", "submit", b'{"jobs": ' + b"[" * 50_000, (413, "too_large")),
        ("r6", "submit", batch(colour="red"), (400, "bad_request")),
        ("r6", "submit", batch(dry_run="yes"), (400, "bad_request")),
        ("r6", "submit", batch(id=1.5), (400, "bad_request")),
        ("r6", "submit", batch(id=""), (400, "bad_request")),
        ("r6", "submit", batch(id="x" * 257), (413, "too_large")),
        ("r6", "submit", batch(*range(5000)), (413, "too_large")),
        ("r6", "submit", (b" " * 60_000, b" " * 60_000), (413, "too_large")),  # In chunks, with no length.
        ("r6", "report", {"finished": "a"}, (409, "not_running")),
        ("rplanned", "report", {"next": True}, (409, "not_reported")),
        ("r%2B", "submit", batch(), (400, "bad_resource")),
        ("_daemon", "submit", batch(), (400, "bad_resource")),
        ("r6", "decision", batch(), (404, "not_found")),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_gets_a_fitting_status(api, resource, kind, body, error):
    assert api.post(resource, kind, body).error == error


@pytest.mark.parametrize("wait", ["-1", "301", "nan", "soon"])
def test_a_bad_wait_is_refused(api, wait):
    assert api.job("r6", "a", wait).error == (400, "bad_request")


def test_a_wrong_method_is_told_the_right_one(api):
    answer = api.send("GET", "/v1/resources/r6/submit")
    assert (answer.error, answer.headers["Allow"]) == ((405, "bad_method"), "POST")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "rebound.example"}, 403),
        ({"Host": "localhost.example"}, 403),
        ({"Host": "["}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:9183", "Origin": "http://localhost:3000"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
        ({"Content-Encoding": "gzip"}, 415),
        ({"Host": "localhost:9183", "Origin": "http://localhost:9183", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Content-Type": "application/json; charset=utf-8"}, 200),
    ],
    ids=str,
)
def test_with_no_token_no_other_site_can_drive_it(api, headers, status):
    job = str(headers)
    assert api.post("r7", "submit", batch(job), headers).status == status
    assert (api.job("r7", quote(job, safe="")).body["state"] == "waiting") == (status == 200)


def test_a_request_for_no_daemon_is_not_left_in_the_broker(api):
    answer = api.post("unclaimed", "submit", batch("a"))
    assert (answer.error, answer.headers["Retry-After"]) == ((503, "no_daemon"), "1")
    assert not api.bus.messages("unclaimed", "submit")


def test_every_route_needs_the_token_which_can_rotate(launch, tmp_path):
    (token := tmp_path / "token").write_text("first\n")
    daemon = launch("--listen", "127.0.0.1:0", *API, "--api-token-file", token)
    stranger, holder = Caller.of(daemon), Caller.of(daemon, Authorization="Bearer first")
    for path in ("openapi.json", "resources/R/jobs/a", "resources/R/submit", "nothing"):
        answer = stranger.send("GET", f"/v1/{path}")
        assert (answer.error, answer.headers["WWW-Authenticate"]) == ((401, "unauthorized"), "Bearer")
    for wrong in ("Bearer firs", "Bearer first1", "Basic first", "first", "Bearer", "Bearer fïrst"):
        assert stranger.post("R", "submit", batch("a"), {"Authorization": wrong}).status == 401
    assert holder.post("R", "submit", batch("a"), {"Host": "admitd.example"}).body["accepted"]

    token.write_text("")
    assert stranger.post("R", "query", {}, {"Authorization": "Bearer "}).error == (500, "internal")
    token.write_text("second")
    assert holder.job("R", "a").status == 401
    assert Caller.of(daemon, Authorization="bearer second").job("R", "a").status == 200
    assert "first" not in daemon.log()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--http", "0.0.0.0:0"), "needs a token"),
        (("--http", "off"), "give http an address"),
    ],
)
def test_unsafe_settings_stop_the_start(flags, message):
    assert message in run("serve", "--api", *flags, status=2).stderr


def test_it_is_off_unless_asked_for_and_any_daemon_answers_for_another_shard(serve):
    cnc = serve("--name", "cnc", "--resources", "cnc", "--http", "127.0.0.1:0", "--execution", "reported")
    gpu = serve("--name", "gpu", "--resources", "gpu", "--state", "gpu", *API)
    with pytest.raises(json.JSONDecodeError, match="Extra data"):  # "404: Not Found"
        Caller.of(cnc).post("cnc", "submit", batch("a"))
    api = Caller.of(gpu)
    assert api.post("cnc", "submit", batch("a")).body["accepted"]
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(api.job, "cnc", "a", wait=300)
        cnc.stop()
        eventually(lambda: api.post("cnc", "submit", batch("b")).error == (503, "no_daemon"))
        gpu.stop()
        assert waiting.result().status == 503
