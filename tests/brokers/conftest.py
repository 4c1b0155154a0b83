"""One broker of each kind for each module. A test keeps to a topic prefix of its own."""

import itertools
import os

import pytest

from tests.brokers.kinds import BROKERS
from tests.support.probe import Probe

collect_ignore = [] if os.environ.get("TEST_NATS_CLUSTER") else ["test_nats_cluster.py"]

_PREFIXES = (f"site{number}/admitd" for number in itertools.count())


@pytest.fixture(scope="module", params=BROKERS)
def broker(request):
    with BROKERS[request.param]() as running:
        yield running


@pytest.fixture
def bus(broker):
    with Probe(broker.port, next(_PREFIXES)) as probe:
        yield probe


@pytest.fixture
def serve(launch, broker, bus):
    return lambda *flags, **options: launch(
        "--broker", broker.url, "--clock", "logical", *flags, env={"ADMITD_PREFIX": bus.prefix}, **options
    )
