"""Three NATS nodes, and the daemon's node killed under load. Set TEST_NATS_CLUSTER to run it."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

from tests.support.nats import nats_cluster
from tests.support.probe import Probe
from tests.support.waiting import eventually

SENDERS = 4
BATCHES_AFTER_THE_KILL = 50


def test_no_promise_is_lost_or_doubled_when_the_daemons_node_dies(launch, cleanup):
    nodes = cleanup.enter_context(nats_cluster(3))
    daemon = launch("--clock", "logical", *(flag for node in nodes for flag in ("--broker", node.url)))
    doomed = next(node for node in nodes if node.url == daemon.logged("online")[0]["broker"])
    survivors = [node for node in nodes if node is not doomed]
    bus = cleanup.enter_context(Probe(survivors[-1].port))
    killed = threading.Event()

    def send(sender):
        sent, remaining = [], BATCHES_AFTER_THE_KILL
        while remaining:
            remaining -= killed.is_set()
            sent.append(name := f"{sender}-{len(sent)}")
            assert bus.submit("rig", name, (name, 1, 1_000_000))["accepted"]
        return sent

    with ThreadPoolExecutor(SENDERS) as pool:
        streams = pool.map(send, range(SENDERS))
        try:
            eventually(lambda: len(bus.messages("rig", "decision")) >= 100, "a stream of decisions")
            doomed.stop(signal.SIGKILL)
        finally:
            killed.set()
        promised = [name for stream in streams for name in stream]

    assert daemon.logged("online")[-1]["broker"] in [node.url for node in survivors]
    assert all(len(set(bus.answers("rig", name))) == 1 for name in promised)
    schedule = bus.request("rig", "query", {"id": "all", "limit": 10_000})
    assert sorted(job["id"] for job in schedule["jobs"]) == sorted(promised)
    assert schedule["seq"] == len(promised)
