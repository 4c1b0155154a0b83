"""python -m tests.benchmarks [SECTION ...]"""

import argparse
import os
import platform
import time

from admitd.core import COMPILED
from tests.benchmarks import (
    algorithms,
    backlog,
    batches,
    changes,
    endurance,
    history,
    neighbours,
    round_trips,
    storage,
    tables,
    task_queue,
    windows,
)

USUAL = {
    "select": algorithms.select,
    "query": algorithms.slowest_query,
    "wt40": algorithms.wt40,
    "solve": tables.solve,
    "latency": round_trips.one_job,
    "batch": round_trips.large_batch,
    "throughput": round_trips.throughput,
    "resources": round_trips.many_resources,
    "margins": batches.with_margins,
    "storage": storage.cost_of_a_request,
    "backlog": backlog.million_waiting,
}
ON_REQUEST = {
    "neighbours": neighbours.while_another_is_busy,
    "stall": neighbours.during_a_large_batch,
    "changes": changes.of_settings,
    "wide": batches.on_256_lanes,
    "windows": windows.beside_cp_sat,
    "gaps": windows.with_many_waiting,
    "history": history.cost_of_history,
    "celery": task_queue.speed,
    "overload": task_queue.overload,
    "soak": endurance.soak,
    "failover": endurance.failover,
}

parser = argparse.ArgumentParser(epilog=f"Usual: {', '.join(USUAL)}. On request: {', '.join(ON_REQUEST)}.")
parser.add_argument("sections", nargs="*", metavar="SECTION")
sections = parser.parse_args().sections or USUAL
if unknown := set(sections) - {*USUAL, *ON_REQUEST}:
    parser.error(f"there is no section {min(unknown)!r}")

core = "compiled" if COMPILED else "INTERPRETED"
print(f"Python {platform.python_version()}, {core}, {platform.machine()}, {os.cpu_count()} CPUs")
started = time.monotonic()
for name in sections:
    (USUAL | ON_REQUEST)[name]()
print(f"\nTook {time.monotonic() - started:.0f} s.")
