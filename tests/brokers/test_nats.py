"""What only NATS lets through to an MQTT client."""

import socket

from tests.support.load import FAR
from tests.support.nats import Nats
from tests.support.probe import Probe
from tests.support.waiting import eventually


def test_subjects_that_are_no_mqtt_topics_do_not_cost_the_connection(launch, cleanup):
    nats = cleanup.enter_context(Nats())
    daemon = launch("--broker", nats.url, "--resources", "*")
    with socket.create_connection(("127.0.0.1", nats.native_port)) as native, native.makefile("rb") as lines:
        native.sendall(b'CONNECT {"verbose": false}\r\nSUB admitd.*.error 1\r\n')
        for name in (b"c++", b"#", b"a\0", b"caf\xe9"):
            native.sendall(b"PUB admitd.%s.submit 2\r\n{}\r\n" % name)
        eventually(lambda: b"bad_resource" in lines.readline(), "the error for the Latin-1 name")
    with Probe(nats.port) as bus:
        assert bus.submit("R", 1, ("a", 1, FAR))["accepted"]
    assert len(daemon.logged("online")) == 1
