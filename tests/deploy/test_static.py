"""Each file passes its own tool's check, and a broken copy does not."""

import re
import sys

import kubernetes_validate
import pytest
import yaml

from admitd import config
from tests.deploy.files import DEPLOY, complaint, copy

VERIFY = ("systemd-analyze", "verify", "--recursive-errors=no")  # Without the flag a misspelt key passes.
SECURITY = ("systemd-analyze", "security", "--offline=true", "--threshold=20")
INSTALLED = ("/opt/admitd/bin/admitd", sys.executable)


def documents(path):
    return list(yaml.safe_load_all(path.read_text()))


def test_systemd_understands_every_line_of_the_unit(tmp_path):
    assert complaint(*VERIFY, copy("admitd.service", tmp_path, INSTALLED)) is None
    broken = copy("admitd.service", tmp_path, INSTALLED, ("WatchdogSec", "WatchdogSecs"))
    assert "WatchdogSecs" in complaint(*VERIFY, broken)


def test_systemd_understands_every_line_of_the_workers_unit(tmp_path):
    unit = "admitd-worker@.service"
    assert complaint(*VERIFY, copy(unit, tmp_path, INSTALLED)) is None
    assert "KillModes" in complaint(*VERIFY, copy(unit, tmp_path, INSTALLED, ("KillMode", "KillModes")))


def test_the_units_exposure_is_at_most_2(tmp_path):
    assert complaint(*SECURITY, DEPLOY / "admitd.service") is None
    broken = copy("admitd.service", tmp_path, ("CapabilityBoundingSet=", ""))
    assert "Overall exposure level" in complaint(*SECURITY, broken)


def test_the_compose_file_is_valid(tmp_path):
    assert complaint("docker-compose", "--file", DEPLOY / "compose.yaml", "config", "--quiet") is None
    broken = copy("compose.yaml", tmp_path, ("read_only", "readonly"))
    assert "readonly" in complaint("docker-compose", "--file", broken, "config", "--quiet")


@pytest.mark.parametrize("version", ["1.30", "1.37"])
def test_the_kubernetes_manifest_fits_the_schema(tmp_path, version):
    for document in documents(DEPLOY / "kubernetes.yaml"):
        assert kubernetes_validate.validate(document, version, strict=True) == version
    broken = copy("kubernetes.yaml", tmp_path, ("livenessProbe", "livelinessProbe"))
    with pytest.raises(kubernetes_validate.ValidationError, match="livelinessProbe"):
        kubernetes_validate.validate(documents(broken)[0], version, strict=True)


def test_the_rehearsal_passes_shellcheck():
    assert complaint("shellcheck", DEPLOY / "rehearse", *(DEPLOY / "guest").iterdir()) is None


def test_admitd_accepts_the_settings_of_the_unit_the_image_compose_and_kubernetes():
    def assigned_in(name):
        return dict(re.findall(r"(ADMITD_\w+)=(\S+)", (DEPLOY / name).read_text()))

    image = assigned_in("Containerfile")
    service = documents(DEPLOY / "compose.yaml")[0]["services"]["admitd"]
    [container] = documents(DEPLOY / "kubernetes.yaml")[0]["spec"]["template"]["spec"]["containers"]
    for file, environment in [
        (str(DEPLOY / "admitd.toml"), assigned_in("admitd.service")),
        (None, image | service["environment"]),
        (None, image | {entry["name"]: entry.get("value") for entry in container["env"]}),
    ]:
        settings = config.load(file, environment, {})
        assert settings.mqtt.username == "admitd"
        assert settings.mqtt.password_file
        assert (
            f"max_packet_size {settings.mqtt.max_packet_bytes}\n" in (DEPLOY / "mosquitto.conf").read_text()
        )
        assert settings.brokers
        assert settings.http.endswith(":9183")


def test_the_manual_explains_every_alert():
    alerts = re.findall(r"alert: (\w+)", (DEPLOY / "alerts.yaml").read_text())
    manual = (DEPLOY.parent / "docs" / "operations.md").read_text()
    assert re.findall(r"^\| `(Admitd\w+)`", manual, re.MULTILINE) == alerts


def test_each_resources_worker_has_a_user_of_its_own(tmp_path):
    """With no `User`, systemd names a dynamic one after the part before the @."""
    unit = copy("admitd-worker@.service", tmp_path, INSTALLED)
    [user] = re.findall(r"^User=(.*)", unit.read_text(), re.MULTILINE)
    assert "%i" in user
    assert len(user.replace("%i", "x" * 24)) <= 31  # systemd's limit, and the manual's for a resource.
    assert complaint(*VERIFY, tmp_path / "admitd-worker@0_gpu-A.service") is None


def test_compose_gives_mosquitto_private_copies_of_its_logins_and_roles():
    service = documents(DEPLOY / "compose.yaml")[0]["services"]["mosquitto"]
    files = re.findall(r"^\w+_file (.*)", (DEPLOY / "mosquitto.conf").read_text(), re.MULTILINE)
    assert re.findall(r"install -m 600 \S+ (\S+)", service["command"][-1]) == files
    assert f"chown mosquitto:mosquitto {' '.join(files)}" in service["command"][-1]
