"""How long one resource's answers wait while another works through a million jobs, or a large batch."""

import json
import random
import socket
import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise

import msgspec

from tests.benchmarks.backlog import MILLION
from tests.benchmarks.report import heading, row, span, spread, verdict
from tests.benchmarks.rig import Rig, request
from tests.support.probe import Probe
from tests.web.support import HTTP, fetch, url_of

_LOGICAL = ("--clock", "logical")
_BATCH = 10_000
_FAR = 10**9
_SOON = 10**7  # A fifth of the work is done by then.
_LARGEST_BATCH = 100_000
_MOST_CALM_ANSWERS = 500
_LAPSE_S = 5  # The timeout of the Kubernetes probe. The watchdog allows 60.


def while_another_is_busy():
    heading("Another resource's answers, beside 1,000,000 jobs waiting")
    with Rig() as rig:
        daemon = rig.daemon(*_LOGICAL)
        sender = _filled(rig)
        row(
            "nothing else going on",
            spread([sender.round_trip("other", request([0], [1])) for _ in range(500)]),
        )
        _measure("a dry run at a far time", daemon, sender, {"at": _FAR, "dry_run": True})
        _measure("one that leaves most jobs", daemon, sender, {"at": _SOON, "dry_run": True})
    with Rig() as rig:
        daemon = rig.daemon(*_LOGICAL, "--execution", "reported", "--on-overrun", "shed")
        _measure("shedding every job", daemon, _filled(rig), {"at": _FAR})
    with Rig() as rig:
        daemon, outage_s = rig.daemon(), 15
        sender = _held_until_the_outage(rig, outage_s)
        daemon.stop()
        time.sleep(outage_s)
        _measure("catching up after an outage", rig.daemon(), sender, {})


def during_a_large_batch():
    heading(f"Another resource's answers, during a batch of {_LARGEST_BATCH:,} jobs on 256 lanes")
    draw = random.Random(1)
    durations = [draw.randint(1, 100) for _ in range(_LARGEST_BATCH)]
    batch = request(durations, [draw.randint(100, 10_000) for _ in durations])  # Twice what fits.
    for policy in ("greedy", "reserve"):
        with Rig() as rig:
            _measure_stall(rig, policy, batch)


def _measure_stall(rig, policy, batch):
    systemd = rig.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind("")  # Linux chooses an abstract name.
    systemd.settimeout(0.1)
    flags = "--lanes", 256, "--policy", policy, "--execution", "reported"
    url = url_of(rig.daemon(*flags, *HTTP, env={"NOTIFY_SOCKET": f"@{systemd.getsockname()[1:].decode()}"}))
    other, busy = rig.sender(resource="other"), rig.sender(resource="busy")

    def ask():
        return other.round_trip("other", request([0], [0]))

    def is_fed():
        with suppress(TimeoutError):
            return systemd.recv(999) == b"WATCHDOG=1"

    def is_alive():
        time.sleep(0.05)
        with suppress(TimeoutError):
            return fetch(url, "/healthz").status == 200

    calm = statistics.median(ask() for _ in range(500))
    deciding = threading.Thread(target=busy.round_trip, args=("busy", batch))
    began, waits = time.perf_counter(), []
    deciding.start()
    with ThreadPoolExecutor() as threads:
        gaps = [threads.submit(_longest_gap, check, deciding) for check in (is_fed, is_alive)]
        while deciding.is_alive():
            waits.append(ask())
    took = span(time.perf_counter() - began)
    row(policy, f"{len(json.loads(busy.last_decision)['accepted']):,} accepted in {took}")
    worst = verdict(max(waits) / calm, _MOST_CALM_ANSWERS, show="{:.0f}".format)
    row("  worst wait, in calm answers", worst, spread(waits), f"calm {span(calm)}")
    for label, gap in zip(("watchdog ping", "/healthz"), gaps, strict=True):
        row(f"  longest without {label}", verdict(gap.result(), _LAPSE_S, show=span))


def _longest_gap(check, thread):
    """The longest time for which `check` was not true, while the thread ran."""
    times = [time.perf_counter()]
    while thread.is_alive():
        if check():
            times.append(time.perf_counter())
    return max(later - earlier for earlier, later in pairwise([*times, time.perf_counter()]))


def _filled(rig, duration=None):
    sender, draw = rig.sender(), random.Random(1)
    for _ in range(MILLION // _BATCH):
        durations = [duration or draw.randint(1, 100) for _ in range(_BATCH)]
        sender.round_trip("busy", request(durations, [draw.randint(10**8, _FAR - 1) for _ in range(_BATCH)]))
        assert not json.loads(sender.last_decision)["rejected"]
    return sender


def _held_until_the_outage(rig, outage_s):
    """Ten seconds of work on the wall clock, which begins a second after this returns."""
    with Probe(rig.broker.port) as operator:
        operator.request("busy", "control", {"id": "hold", "pause": True, "until": time.time() + 3600})
    sender = _filled(rig, duration=outage_s / 1.5 / MILLION)
    with Probe(rig.broker.port) as operator:
        operator.request("busy", "control", {"id": "go", "pause": True, "until": time.time() + 1})
    return sender


def _measure(label, daemon, sender, fields):
    """Time the other resource's requests, one after another, until the busy one has answered."""
    processor = ~daemon.process.pid << 3 | 2  # Linux's clock of that process's time.
    began, waits, worked, done = time.perf_counter(), [], [], False
    sender.send("busy", msgspec.json.encode({"id": label, "jobs": [], **fields}))
    while not done:
        sent, used = time.perf_counter(), time.clock_gettime(processor)
        sender.send("other", request([0], [1]))
        while json.loads(sender.receive())["resource"] == "busy":
            done = True
        waits.append(time.perf_counter() - sent)
        worked.append(time.clock_gettime(processor) - used)
    took = span(time.perf_counter() - began)
    row(label, verdict(max(waits), 0.05, show=span), spread(waits), f"{len(waits)} answers in {took}")
    row("  the daemon's processor time", verdict(max(worked), 0.05, show=span), spread(worked))
