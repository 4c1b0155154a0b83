"""A worker is lost by its own silence, and never by the daemon's deafness."""

import itertools
import resource
import signal
import threading
import time
from contextlib import contextmanager

import pytest

from tests.support.brokers import Mosquitto
from tests.support.load import FAR
from tests.support.probe import Probe
from tests.support.proxy import Proxy
from tests.support.waiting import eventually
from tests.support.workers import story

TIMEOUT_S = 2
FLAGS = ("--execution", "reported", "--worker-timeout", TIMEOUT_S)


@contextmanager
def renewing(bus):
    done = threading.Event()

    def renew():
        for number in itertools.count():
            bus.send("R", "report", {"id": f"alive{number}", "worker": "w", "alive": True})
            if done.wait(0.2):
                return

    thread = threading.Thread(target=renew)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def take_a_job(bus):
    bus.submit("R", 1, ("a", 600, FAR))
    assert bus.request("R", "report", {"id": 2, "worker": "w", "next": True})["job"]["id"] == "a"


def still_holds(bus):
    return "stop" not in bus.request("R", "report", {"id": "last", "worker": "w", "alive": True})


@pytest.mark.parametrize("outage", ["frozen broker", "frozen daemon", "full disk", "restart"])
def test_an_outage_costs_no_job_but_silence_after_it_does(serve, bus, mosquitto, outage):
    """The worker says nothing until the outage is over, as one does that must connect again."""
    daemon = serve(*FLAGS)
    take_a_job(bus)
    if outage.startswith("frozen"):
        process = mosquitto.process if outage == "frozen broker" else daemon.process
        process.send_signal(signal.SIGSTOP)
        time.sleep(TIMEOUT_S + 0.5)
        process.send_signal(signal.SIGCONT)
    elif outage == "full disk":
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (8000, resource.RLIM_INFINITY))
        bus.send("other", "submit", {"id": 1, "jobs": []})
        time.sleep(TIMEOUT_S + 0.5)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        daemon.wait_for_log("writable again")
    else:
        daemon.kill()
        time.sleep(TIMEOUT_S)
        serve(*FLAGS)
    time.sleep(0.7)

    assert still_holds(bus)
    if outage == "frozen broker":
        eventually(lambda: story(bus, "R") == [("started", "a"), ("requeued", "a")], "the loss")


def test_renewals_that_wait_in_the_brokers_backlog_are_in_time(launch, cleanup):
    mosquitto = cleanup.enter_context(Mosquitto("max_inflight_messages 1"))  # 2.0.11 overshoots a larger one.
    bus = cleanup.enter_context(Probe(mosquitto.port))
    slow = cleanup.enter_context(Proxy(mosquitto.port, bytes_a_second=200_000))
    launch("--broker", f"mqtt://127.0.0.1:{slow.port}", *FLAGS)
    flood = cleanup.enter_context(
        Probe(mosquitto.port, "unheard", lambda paho: paho.max_inflight_messages_set(0))
    )
    take_a_job(bus)
    with renewing(bus):
        for number in range(300):  # Seven seconds of the line, with no hitch in the pings.
            flood.paho.publish("admitd/other/query", b'{"id": %d, "job": 1}'.ljust(4500) % number, 1)
        eventually(lambda: bus.answers("other", 299), "the end of the backlog")
        assert still_holds(bus)
    assert story(bus, "R") == [("started", "a")]
