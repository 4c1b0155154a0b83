"""Runs that are too long for `make bench`."""

import json
import random
import signal
import time

from tests.benchmarks.report import heading, row, span, spread, verdict
from tests.benchmarks.rig import Rig, request, resident_bytes
from tests.support.postgres import Postgres

_BRIEF_RETENTION = {"ADMITD_STORAGE_KEEP_JOURNAL": "60s", "ADMITD_STORAGE_KEEP_REQUEST_IDS": "60s"}


def soak(minutes=10, requests_a_second=300, resources=20):
    heading(
        f"Soak: {requests_a_second} requests a second over {resources} overloaded resources, 60 s retention"
    )
    draw, sizes = random.Random(1), []
    with Rig() as rig:
        daemon, sender = rig.daemon(env=_BRIEF_RETENTION), rig.sender()
        next_request = time.monotonic()
        for minute in range(1, minutes + 1):
            times, accepted = [], 0
            for _ in range(60 * requests_a_second):
                next_request += 1 / requests_a_second
                time.sleep(max(0, next_request - time.monotonic()))
                jobs = request(
                    [draw.uniform(0.005, 0.05) for _ in range(3)], [draw.uniform(1, 20) for _ in range(3)]
                )
                times.append(sender.round_trip(f"R{draw.randrange(resources)}", jobs))
                accepted += len(json.loads(sender.last_decision)["accepted"])
            sizes.append(
                (resident_bytes(daemon), sum(path.stat().st_size for path in daemon.state.iterdir()))
            )
            memory, disk = (f"{size / 2**20:.1f} MiB" for size in sizes[-1])
            row(
                f"minute {minute}",
                f"memory {memory}",
                f"disk {disk}",
                f"{accepted:,} accepted",
                spread(times),
            )
    for label, half_way, end in zip(("memory", "disk"), sizes[minutes // 2 - 1], sizes[-1], strict=True):
        row(f"{label} growth in the second half", verdict(end / half_way, 1.1))


def failover():
    heading("PostgreSQL: from the fault to the standby's first answer, with the default lease")
    with Postgres() as postgres:
        for label, how, repeats, bound in (
            ("kill -9", signal.SIGKILL, 10, 5),
            ("freeze", signal.SIGSTOP, 3, 15),
        ):
            with Rig() as rig:
                flags, sender, times = ("--state", postgres.new_database()), rig.sender(), []
                active = rig.daemon(*flags)
                for _ in range(repeats):
                    standby = rig.daemon(*flags, wait_for="standing by")
                    steady = [sender.round_trip("R", request([60], [10**6])) for _ in range(200)]
                    time.sleep(1 + random.random())  # All is confirmed, so no answer will come twice.
                    active.process.send_signal(how)
                    times.append(sender.round_trip("R", request([60], [10**6])))
                    active.kill()
                    active = standby
            row(label, verdict(max(times), bound, show=span), spread(times))
    row("one job, with no fault", spread(steady))
