"""The alert rules parse, fire when they should, and name metrics that the daemon has."""

import re
import shutil
import urllib.request
from pathlib import Path

from tests.deploy.files import DEPLOY, complaint, copy


def test_the_rules_parse(tmp_path):
    assert complaint("promtool", "check", "rules", DEPLOY / "alerts.yaml") is None
    broken = copy("alerts.yaml", tmp_path, ("increase(", "increased("))
    assert "increased" in complaint("promtool", "check", "rules", broken)


def test_each_alert_fires_for_its_trouble_and_none_for_a_standby(tmp_path):
    cases = shutil.copy(Path(__file__).with_name("alert_cases.yaml"), tmp_path)
    rules = copy("alerts.yaml", tmp_path)
    assert complaint("promtool", "test", "rules", cases) is None
    assert all(name in Path(cases).read_text() for name in re.findall(r"alert: (\w+)", rules.read_text()))

    copy("alerts.yaml", tmp_path, ("admitd_active == 1 and ", ""))
    assert "AdmitdBrokerUnreachable" in complaint("promtool", "test", "rules", cases)


def test_a_real_daemon_has_every_metric_that_the_rules_name(serve, bus):
    daemon = serve("--http", "127.0.0.1:0", "--execution", "reported")
    bus.submit("gpu", "b1", ("a", 600, 3600))
    bus.request("gpu", "report", {"id": 2, "next": True})
    bus.request("gpu", "report", {"id": 3, "finished": "a"})

    with urllib.request.urlopen(daemon.wait_for_log("serving HTTP")["url"] + "metrics") as response:
        served = set(re.findall(r"^admitd_\w+", response.read().decode(), re.MULTILINE))

    assert set(re.findall(r"admitd_\w+", (DEPLOY / "alerts.yaml").read_text())) <= served
