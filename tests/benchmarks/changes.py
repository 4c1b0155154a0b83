"""What a change of settings costs a long backlog and its neighbours, and what a quote costs."""

import json
import random
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.benchmarks.backlog import MILLION
from tests.benchmarks.report import heading, row, span
from tests.benchmarks.rig import Rig, request
from tests.support.commands import run
from tests.support.processes import admitd

_BATCH = 10_000
_SETTINGS = 'execution = "reported"\n[resource.busy]\nhours = "Mon-Fri 06:00-22:00"\nzone = "Europe/Berlin"\n'


def of_settings():
    heading("Changing a resource with 1,000,000 jobs waiting, in the daemon's processor time")
    with Rig() as rig, tempfile.TemporaryDirectory() as directory:
        (file := Path(directory, "admitd.toml")).write_text(_SETTINGS)
        daemon, broker = rig.daemon("--config", file), ("--broker", rig.broker.url, "--timeout", 300)
        busy, other, draw = rig.sender(resource="busy"), rig.sender(resource="other"), random.Random(1)
        for waiting in range(_BATCH, MILLION + 1, _BATCH):
            durations = [draw.randint(1, 100) for _ in range(_BATCH)]
            busy.round_trip("busy", request(durations, [draw.randint(10**8, 10**9) for _ in durations]))
            assert not json.loads(busy.last_decision)["rejected"]
            if waiting in (_BATCH, 10 * _BATCH):
                began = time.process_time()
                run("quote", "busy", "1h", *broker)
                row(f"a quote at {waiting:,} jobs", f"{span(time.process_time() - began)} in the command")

        def hang_up():
            file.write_text(_SETTINGS + 'overhead = "2s"\n')
            daemon.process.send_signal(signal.SIGHUP)
            daemon.wait_for_log("new settings are in effect")

        _measure("set policy", daemon, other, lambda: admitd("set", "busy", "policy=reserve", *broker))
        _measure("close", daemon, other, lambda: admitd("close", "busy", "--for", "2h", *broker))
        _measure("SIGHUP, with a new overhead", daemon, other, hang_up)


def _measure(label, daemon, other, change):
    processor = ~daemon.process.pid << 3 | 2  # Linux's clock of that process's time.
    began, waits = time.clock_gettime(processor), []
    with ThreadPoolExecutor() as threads:
        changing = threads.submit(change)
        while not changing.done():
            sent = time.clock_gettime(processor)
            other.round_trip("other", request([0], [1]))
            waits.append(time.clock_gettime(processor) - sent)
            time.sleep(0.005)
    changing.result()
    total = time.clock_gettime(processor) - began
    row(label, f"{span(total)} in all", f"another resource waits at most {span(max(waits))}")
