"""Fixtures for the real parts. Each test gets its own, on free loopback ports."""

import os
import signal
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from tests.support import interpreted

if os.environ.get("TEST_INTERPRETED"):
    interpreted.install()

from tests.support.brokers import Mosquitto
from tests.support.postgres import Postgres
from tests.support.probe import Probe
from tests.support.processes import Daemon

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A background job ignores SIGINT, and nohup SIGHUP. The commands that tests signal would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def mosquitto(cleanup):
    return cleanup.enter_context(Mosquitto())


@pytest.fixture
def bus(mosquitto, cleanup):
    return cleanup.enter_context(Probe(mosquitto.port))


@pytest.fixture
def launch(tmp_path, cleanup):
    """Start `admitd serve` with these flags, and by default wait until it is online."""

    def start(*flags, wait=True, **options):
        daemon = cleanup.enter_context(Daemon(tmp_path, *flags, **options))
        if wait:
            daemon.wait_for_log("online")
        return daemon

    return start


@pytest.fixture
def serve(launch, mosquitto):
    """`launch` on this test's Mosquitto."""
    return lambda *flags, **options: launch("--broker", mosquitto.url, *flags, **options)


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server
