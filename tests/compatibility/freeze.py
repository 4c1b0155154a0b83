"""Writes tests/formats/3 with real daemons: python -m tests.compatibility.freeze FOLDER

It needs Mosquitto and PostgreSQL. The same requests go to a daemon on each store, which is stopped once, so
that the state has snapshots, and killed at the end, so that it has steps after them.
"""

import gzip
import re
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path

from tests.support.brokers import Mosquitto
from tests.support.commands import run
from tests.support.needs import program
from tests.support.postgres import Postgres
from tests.support.probe import Probe
from tests.support.processes import Daemon, environment
from tests.support.shop import HOUR, instant
from tests.support.waiting import eventually

CONFIG = """clock = "logical"

[resource.pool]
execution = "reported"
lanes = 2
worker_timeout = "10s"
require_worker = true

[resource.outage]
execution = "reported"
worker_timeout = "10s"

[resource.farm]
execution = "reported"
worker_timeout = "1h"
machines = [{name = "big", speed = 2.5, has = ["80gb"]}, {name = "small", count = 2}]

[resource.market]
maximize = "value"
policy = "reserve"

[resource.teams]
shares = {vision = 5, speech = 3}

[resource.guess]
execution = "reported"
confidence = 0.9
estimates = "learned"
worker_timeout = "1h"

[resource.shop]
execution = "reported"
hours = "Mon-Fri 08:00-12:00,13:00-17:00"
zone = "Europe/Berlin"
closed = ["2027-03-03"]

[resource.first]
rules = 1
"""
WALL_FLAGS = ("--execution", "reported", "--lanes", 2, "--worker-timeout", "2s")


def job(name, duration, due_in, **fields):
    return {"id": name, "duration": duration, "due_in": due_in, **fields}


class Sender:
    """Sends to one resource. A time of None leaves it to the wall clock."""

    def __init__(self, probe, ids, resource):
        self._probe, self._ids, self._resource = probe, ids, resource

    def __call__(self, kind, at=None, **fields):
        request = {"id": f"r{next(self._ids)}", **fields} | ({} if at is None else {"at": at})
        answer = self._probe.request(self._resource, kind, request, repeat_after=20)
        assert "code" not in answer, answer
        return answer


def pools(on):
    pool, outage = on("pool"), on("outage")
    pool("submit", 0, jobs=[job("early", 1, 50)])
    for worker in "AB":
        pool("report", 0, worker=worker, next=True)
    pool("submit", 0, id="again", jobs=[job(f"p{number}", 4, 16) for number in range(6)])
    pool("report", 0, worker="A", next=True)
    held = pool("report", 0, worker="B", next=True)["job"]
    pool("report", 1, worker="B", finished=held["id"])
    pool("report", 8, worker="A", alive=True)  # It overruns, so a job behind it moves.
    outage("submit", 0, jobs=[job("orphan", 5, 500)])
    outage("report", 0, worker="A", next=True)
    outage("cancel", 30, jobs=[])
    outage("submit", 60, jobs=[job("soon", 1, 5), job("patient", 1, 500)])


def stages(on):
    farm = on("farm")
    farm(
        "submit",
        0,
        jobs=[
            {"id": "fetch", "duration": 10, "needs": ["80gb"], "retries": 1},
            job("train", 20, 500, after=["fetch"], needs=["big"]),
            job("publish", 5, 600, after=["fetch", "train"]),
            job("doomed", 5, 600, needs=["small"]),
            job("stranded", 5, 700, after=["doomed"]),
            job("tonight", 30, 5000, start_in=4000),
            job("tomorrow", 30, 9000, not_before=8000),
            job("nowhere", 1, 50, needs=["tpu"]),
            job("baseless", 1, 50, after=["nobody"]),
        ],
    )
    big, small = ({"worker": name, "machine": name} for name in ("big", "small"))
    farm("report", 0, **big, next=True)
    farm("report", 0, **small, next=True)
    farm("report", 1, **small, failed="doomed", detail="exit 1 \N{SNOWMAN}")
    farm("report", 2, **big, failed="fetch", detail="try again", next=True)
    farm("report", 6, **big, finished="fetch", result={"rows": [1, 2.5, "\N{SNOWMAN}"]}, next=True)


def policies(on):
    market, teams, guess = on("market"), on("teams"), on("guess")
    for at in range(0, 30, 3):
        market("submit", at, jobs=[job(f"m{at}-{size}", size, 9, value=size**2 / 2) for size in range(1, 6)])
        for tenant in ("vision", "speech", "guest"):
            teams("submit", at, jobs=[job(f"{tenant}{at}-{each}", 2, 30, tenant=tenant) for each in range(3)])
    for at in range(0, 120, 10):
        guess("submit", at, jobs=[job(f"g{at}", 10, 100, kind="short")])
        guess("report", at, worker="A", next=True)
        guess("report", at + 2, worker="A", finished=f"g{at}")
    guess("submit", 120, jobs=[job("learned", 10, 100, kind="short")])
    on("first")("submit", 0, jobs=[job("old", 1, 50)])


def work_by_hand(on):
    shop, monday = on("shop"), instant("01 08:00")
    shop(
        "submit", monday, jobs=[job(name, 3 * HOUR, 100 * HOUR) for name in ("cut", "weld", "paint", "pack")]
    )
    shop("control", monday, set={"lanes": 2, "overhead": "5m"})
    shop("control", monday, unset=["overhead"])
    shop("control", monday, close="2027-03-02")
    shop("control", monday, open=["2027-03-03", "2027-03-06T09:00/2027-03-06T13:00"])
    shop("control", monday, set={"lanes": 1}, dry_run=True)
    shop("report", monday, started="weld")
    shop("report", monday + HOUR, job="weld", remaining="5h")
    shop("report", monday + HOUR, started="cut", finished="cut")


def after_the_snapshots(on):
    on("farm")("submit", 7, jobs=[job("report", 5, 900, after=["fetch", "publish"], start_in=100, retries=2)])
    on("farm")("report", 14, worker="big", machine="big", finished="train", result="weights")
    on("farm")("query", job="fetch")
    on("market")("submit", 31, jobs=[job("dear", 5, 50, value=100)])
    on("teams")("submit", 31, jobs=[job("last", 2, 90, tenant="speech")])
    on("guess")("report", 121, worker="A", next=True)
    on("shop")("control", instant("01 10:00"), set={"on_overrun": "shed"}, close="2027-03-05")
    on("pool")("cancel", 30, jobs=[])


def on_the_wall_clock(on):
    """Timers do the rest: a job is released, a worker is lost, and its job waits again."""
    line = on("line")
    line("submit", jobs=[job("a", 1, 600), job("b", 1, 900, after=["a"]), job("c", 1, 900, start_in=600)])
    line("report", worker="A", next=True)
    line("report", worker="A", finished="a", result=7, next=True)
    eventually(lambda: line("query", job="b")["job"]["state"] == "waiting" or time.sleep(0.5))
    line("submit", jobs=[job("soon", 0.1, 0.5)])
    line("control", set={"lanes": 3})


@contextmanager
def recorder(broker, probe, path):
    """`admitd record`, which has heard everything by the time that the block ends."""

    def catch_up(mark):
        eventually(
            lambda: (
                probe.send("mark", "query", {"id": mark}) and (time.sleep(0.5) or mark in path.read_text())
            )
        )

    path.touch()
    command = [sys.executable, "-m", "admitd", "record", "--broker", broker.url, "-o", path]
    with subprocess.Popen(command, env=environment()) as process:
        try:
            catch_up("begin-mark")
            yield
            catch_up("end-mark")
        finally:
            process.terminate()


def live(directory, flags, *lives):
    """Each life is what one daemon is sent. Returns the recording."""
    directory.mkdir()
    recording, ids = directory / "recording.jsonl", count(1)
    with Mosquitto() as broker, Probe(broker.port) as probe, recorder(broker, probe, recording):
        for plays in lives:
            with Daemon(directory, "--broker", broker.url, *flags) as daemon:
                daemon.wait_for_log("online")
                for play in plays:
                    play(lambda resource: Sender(probe, ids, resource))
                if plays is not lives[-1]:
                    daemon.stop()
    return recording.read_bytes()


def sqlite_file(directory):
    """With the killed daemon's write-ahead log folded in."""
    path = directory / "admitd-state" / "admitd.sqlite3"
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return path.read_bytes()


def dump_of(url):
    """Only the statements, without the lines that are for psql."""
    dump = subprocess.check_output([program("pg_dump"), "--inserts", "--no-owner", url])
    return re.sub(rb"(?m)^(--.*|\\.*|SET .*|SELECT pg_catalog.*|)\n", b"", dump)


def schedules(state):
    return run("state", "show", state, "--json").stdout_bytes


def freeze(scratch):
    """Returns the files' contents by name."""
    (scratch / "admitd.toml").write_text(CONFIG)
    flags = "--config", scratch / "admitd.toml"
    lives = (pools, stages, policies, work_by_hand), (after_the_snapshots,)
    files = {"admitd.toml": CONFIG.encode(), "recording.jsonl.gz": live(scratch / "sqlite", flags, *lives)}
    files["state.sqlite3.gz"] = sqlite_file(scratch / "sqlite")
    files["schedules.jsonl"] = schedules(scratch / "sqlite" / "admitd-state")
    with Postgres() as postgres:
        url = postgres.new_database()
        live(scratch / "postgres", (*flags, "--state", url), *lives)
        assert schedules(url) == files["schedules.jsonl"]
        files["postgres.sql.gz"] = dump_of(url)
    files["wall-recording.jsonl.gz"] = live(scratch / "wall", WALL_FLAGS, (on_the_wall_clock,))
    files["wall-state.sqlite3.gz"] = sqlite_file(scratch / "wall")
    files["wall-schedules.jsonl"] = schedules(scratch / "wall" / "admitd-state")
    return files


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        files = freeze(Path(scratch))
    Path(sys.argv[1]).mkdir()
    for name, content in files.items():
        Path(sys.argv[1], name).write_bytes(
            gzip.compress(content, mtime=0) if name.endswith(".gz") else content
        )
