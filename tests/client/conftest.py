"""Tests that neither stop nor harm the daemon share one, and each uses a resource of its own."""

import itertools

import pytest

from tests.support.brokers import Mosquitto
from tests.support.probe import Probe
from tests.support.processes import Daemon

SETTINGS = """
execution = "reported"
confidence = "off"

[resource.pool]
lanes = 8

[resource.mixed]
machines = [{name = "big", speed = 2, has = ["80gb"]}, {name = "small"}]

[resource.leftovers]
machines = [{name = "big", has = ["80gb"]}, {name = "small"}]

[resource.stopping]
lanes = 2

[resource.pair]
lanes = 2

[resource.impatient]
worker_timeout = 2

[resource.poisoned]
worker_timeout = 2
max_attempts = 2

[resource.frozen]
worker_timeout = 2

[resource.stubborn]
worker_timeout = 2

[resource.hung]
worker_timeout = 2
"""
_numbers = itertools.count()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """The broker, with the probe that listens to it as `bus`."""
    directory = tmp_path_factory.mktemp("shared")
    (directory / "admitd.toml").write_text(SETTINGS)
    with (
        Mosquitto() as broker,
        Daemon(directory, "--broker", broker.url, "--config", "admitd.toml") as daemon,
        Probe(broker.port) as broker.bus,
    ):
        daemon.wait_for_log("online")
        yield broker


@pytest.fixture
def resource():
    return f"r{next(_numbers)}"
