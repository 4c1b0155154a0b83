"""`admitd solve --json` beside a plain script, each as a whole process."""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.inputs import batch
from tests.benchmarks.report import heading, ratio, row, span, verdict
from tests.support.processes import environment

ROWS, REPEATS = 200_000, 5
PLAIN_SCRIPT = Path(__file__).with_name("plain_script.py")
# A child's peak memory starts from its parent's, so a small process stands between.
_METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[2:], stdout=open(sys.argv[1], "wb"), stderr=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def solve():
    heading(f"solve --json on {ROWS:,} rows beside csv, heapq and json: processor time, then peak memory")
    with tempfile.TemporaryDirectory() as directory:
        table, output = Path(directory, "jobs.csv"), Path(directory, "decision.json")
        commands = [["-m", "admitd", "solve", table, "--json"], [PLAIN_SCRIPT, table]]
        for label, shape, scale in [
            ("mixed", "mixed", 1),
            ("mixed, with decimals", "mixed", 0.25),
            ("mostly rejected", "mostly rejected", 1),
        ]:
            with table.open("w") as file:
                file.write("id,duration,deadline\n")
                for number, (duration, deadline) in enumerate(zip(*batch(shape, ROWS), strict=True)):
                    file.write(f"job-{number},{duration * scale},{deadline * scale}\n")
            runs = [[_run(command, output) for command in commands] for _ in range(1 + REPEATS)][1:]
            (times, peaks, counts), (their_times, their_peaks, their_counts) = (
                zip(*side, strict=True) for side in zip(*runs, strict=True)
            )
            assert counts == their_counts
            row(
                label,
                verdict(ratio(times, their_times), 1),
                f"{span(statistics.median(times))} / {span(statistics.median(their_times))}",
                f"{ratio(peaks, their_peaks):.2f}",
                f"{max(peaks)} / {max(their_peaks)} MiB",
            )


def _run(arguments, output):
    """Processor seconds, peak MiB, and how many jobs were accepted."""
    command = [sys.executable, "-c", _METER, output, sys.executable, *arguments]
    seconds, peak_kib = subprocess.check_output(command, env=_installed(output.parent)).split()
    return float(seconds), int(peak_kib) // 1024, len(json.loads(output.read_bytes())["accepted"])


def _installed(directory):
    """An installed package has its bytecode at hand, and so must a checkout after the first run."""
    return environment({"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(directory)})
