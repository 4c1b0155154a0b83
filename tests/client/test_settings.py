"""The client and the commands go by the same settings as the daemon."""

import os

import pytest

import admitd
from tests.support.commands import run
from tests.support.workers import WorkerProcess


def test_the_commands_use_the_mqtt_settings(shared):
    settings = {"ADMITD_MQTT_KEEPALIVE": "7", "ADMITD_MQTT_VERSION": "5"}
    run("schedule", "gpu", "--broker", shared.url, env=settings)
    assert "(p5, c1, k7)" in shared.log()  # The protocol, a clean session and the keepalive.
    small = {"ADMITD_MQTT_MAX_PACKET_BYTES": "4096"}
    refused = run("cancel", "gpu", *range(2000), "--broker", shared.url, env=small, status=2)
    assert "more than the broker carries" in refused.stderr


@pytest.mark.parametrize("setting", [{"mqtt_version": "4"}, {"keepalive": 0}, {"max_packet_bytes": 10}])
def test_the_client_checks_them(setting):
    with pytest.raises(admitd.RefusedError, match="is not valid"):
        admitd.Client(**setting)


@pytest.mark.parametrize("command", ["pause", "resume"])
def test_a_mistyped_resource_is_refused_at_a_terminal(shared, resource, tmp_path, cleanup, command):
    def typed(name, *flags):
        ours, theirs = os.openpty()
        cleanup.callback(os.close, ours)
        cleanup.callback(os.close, theirs)
        line = ["-m", "admitd", command, name, "--broker", shared.url, *flags]
        process = cleanup.enter_context(WorkerProcess(tmp_path, *line, stdin=theirs, stdout=theirs))
        return process.wait(), process.log()

    assert typed(resource) == (
        2,
        f"admitd: there is no resource '{resource}' yet; check the name, or add --create\n",
    )
    assert shared.bus.request(resource, "query", {"id": "q"})["seq"] == 0
    assert typed(resource, "--create") == typed(resource) == (0, "")
    (tmp_path / "admitd.toml").write_text(f"[resource.{resource}-listed]")
    assert typed(f"{resource}-listed", "--config", "admitd.toml") == (0, "")


def test_a_program_may_pause_a_new_resource_and_is_warned(shared, resource):
    first, second = (run("pause", resource, "--broker", shared.url) for _ in range(2))
    assert first.stdout == second.stdout == f"{resource}: paused; it rejects new jobs until it is resumed\n"
    assert ("this created it" in first.stderr, second.stderr) == (True, "")
