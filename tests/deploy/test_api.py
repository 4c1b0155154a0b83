"""The HTTP API, turned on as deploy/ shows."""

import re

from tests.api.support import Caller
from tests.deploy.files import DEPLOY
from tests.deploy.test_mosquitto import ShippedMosquitto


def test_the_drop_in_and_the_daemons_role_serve_every_route(launch, cleanup, tmp_path):
    broker = cleanup.enter_context(ShippedMosquitto())
    variables = dict(re.findall(r"Environment=(\w+)=(\S+)", (DEPLOY / "api.conf").read_text()))
    (tmp_path / "api-token").write_text("secret\n")
    variables["ADMITD_API_TOKEN_FILE"] = variables["ADMITD_API_TOKEN_FILE"].removeprefix("/etc/admitd/")
    flags = ("--broker", broker.url_of("admitd"), "--http", "127.0.0.1:0", "--execution", "reported")
    daemon = launch(*flags, env=variables)
    api = Caller.of(daemon, Authorization="Bearer secret")

    assert Caller.of(daemon).job("gpu", "a").status == 401
    assert api.post("gpu", "submit", {"jobs": [{"id": "a", "duration": 1, "due_in": 99}]}).body["accepted"]
    assert api.post("gpu", "report", {"next": True}).body["job"]["id"] == "a"
    assert api.post("gpu", "report", {"finished": "b"}).error == (409, "not_running")
    assert api.post("gpu", "control", {"pause": True}).body["paused"]
    assert api.post("gpu", "cancel", {"jobs": ["a"], "running": True}).body["cancelled"] == ["a"]
    assert api.job("gpu", "a", wait=30).body["ended"]["how"] == "cancelled"
