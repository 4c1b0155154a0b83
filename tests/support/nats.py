"""nats-server with its MQTT listener, alone or as a cluster, on loopback."""

from contextlib import ExitStack, contextmanager

import paho.mqtt.client as mqtt

from tests.support.brokers import Broker
from tests.support.needs import program
from tests.support.waiting import eventually, free_port


class Nats(Broker):
    """`settings` are further lines of its configuration. docs/brokers.md explains the ones here."""

    def __init__(self, *settings):
        self.program = program("nats-server")
        super().__init__()
        self.native_port = free_port()
        self.settings = [
            f"server_name: node{self.port}",
            f"listen: 127.0.0.1:{self.native_port}",
            "max_payload: 64MB",
            f'jetstream {{ store_dir: "{self.directory}" }}',
            f'mqtt {{ listen: "127.0.0.1:{self.port}", max_ack_pending: 100 }}',
            *settings,
        ]

    def command(self):
        (self.directory / "nats.conf").write_text("\n".join(self.settings) + "\n")
        return [self.program, "--config", self.directory / "nats.conf"]

    def accepts_sessions(self):
        """A node listens at once, but takes no MQTT client until its cluster has a leader."""
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.connect("127.0.0.1", self.port)
        while not client.is_connected() and client.loop() == mqtt.MQTT_ERR_SUCCESS:
            pass
        accepted = client.is_connected()
        client.disconnect()
        return accepted


@contextmanager
def nats_cluster(size):
    addresses = [f"127.0.0.1:{free_port()}" for _ in range(size)]
    routes = ", ".join(f'"nats://{address}"' for address in addresses)
    with ExitStack() as running:
        nodes = [
            running.enter_context(Nats(f'cluster {{ name: test, listen: "{address}", routes: [{routes}] }}'))
            for address in addresses
        ]
        eventually(lambda: any("new metadata leader" in node.log() for node in nodes), "a leader")
        for node in nodes:
            eventually(node.accepts_sessions, node.log)
        yield nodes
