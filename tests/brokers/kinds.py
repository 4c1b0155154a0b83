"""The brokers that the suite runs on. RabbitMQ is slow to start, so it joins when TEST_RABBITMQ is set."""

import os
import sys

from tests.brokers.rabbitmq import RabbitMq
from tests.support.brokers import Broker, Mosquitto
from tests.support.nats import Nats


class Embedded(Broker):
    """The broker inside an `admitd serve` whose own prefix no test uses."""

    def command(self):
        flags = ["--listen", f"127.0.0.1:{self.port}", "--state", self.directory / "state", "--http", "off"]
        return [sys.executable, "-m", "admitd", "serve", *flags]


STANDALONE = {"mosquitto": Mosquitto, "nats": Nats}
if os.environ.get("TEST_RABBITMQ"):
    STANDALONE["rabbitmq"] = RabbitMq
BROKERS = STANDALONE | {"embedded": Embedded}
