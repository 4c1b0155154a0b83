"""The daemon with a million jobs waiting on one resource."""

import json
import random
import time

from tests.benchmarks.report import heading, ratio, row, span, spread, timed, verdict
from tests.benchmarks.rig import Rig, request, resident_bytes

MILLION = 1_000_000
_draw = random.Random(1)


def _jobs(count):
    return request(
        [_draw.randint(1, 100) for _ in range(count)], [_draw.randint(10**8, 10**9) for _ in range(count)]
    )


def _fill(sender, count):
    for _ in range(count // 1000):
        sender.round_trip("busy", _jobs(1000))
        assert not json.loads(sender.last_decision)["rejected"]


def million_waiting():
    heading("With 1,000,000 jobs waiting")
    with Rig() as rig:
        daemon, sender = rig.daemon(), rig.sender()
        _memory(daemon, sender)
        _small_batches(sender)
        daemon.kill()
        took, daemon = timed(rig.daemon)
        row("restart after kill -9", verdict(took, 5, show=span))
        daemon.stop()
        took, daemon = timed(rig.daemon)
        row("restart after SIGTERM", verdict(took, 5, show=span))
        daemon.stop()
        _snapshot_delay(rig, sender)


def _memory(daemon, sender):
    _fill(sender, 5000)
    empty = resident_bytes(daemon)
    _fill(sender, MILLION // 10)
    tenth = resident_bytes(daemon) - empty
    _fill(sender, MILLION - MILLION // 10)
    whole = resident_bytes(daemon) - empty
    row("resident bytes for each", verdict(whole / MILLION, 400, show="{:.0f}".format))
    row("memory at ten times the size", verdict(whole / tenth, 12))


def _small_batches(sender):
    busy, idle = [], []
    for number in range(1000):
        busy.append(sender.round_trip("busy", _jobs(10)))
        idle.append(sender.round_trip(f"idle{number}", _jobs(10)))
    row("10 jobs, beside none waiting", verdict(ratio(busy, idle), 1.5), spread(busy), spread(idle))


def _snapshot_delay(rig, sender):
    """Grow the journal with jobs that cannot fit, and time requests until a snapshot has been taken."""
    daemon = rig.daemon(env={"ADMITD_LOG_LEVEL": "debug"})
    times = []
    while not any(entry["resource"] == "busy" for entry in daemon.logged("snapshot taken")):
        times.append(sender.round_trip("busy", request([10] * 500, [1] * 500)))
        times += [sender.round_trip("other", _jobs(1)) for _ in range(3)]
        time.sleep(0.001)
    row("longest delay during a snapshot", verdict(max(times), 0.1, show=span), spread(times))
