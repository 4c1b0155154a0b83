"""`admitd submit` against a real broker and daemon."""

import json
import re
import time
from pathlib import Path

import pytest

from tests.support.commands import run
from tests.support.desk import FIGURE_1

TABLE = "id,duration,deadline\nalpha,400,300\nbeta,100,500\ngamma,100,700\n"


@pytest.fixture
def submit(mosquitto):
    def send(content, *flags, resource="R", status=0):
        return run("submit", resource, "-", "--broker", mosquitto.url, *flags, stdin=content, status=status)

    return send


def due(result):
    """How long after the decision each accepted job is due."""
    decision = json.loads(result.stdout)
    return {job["id"]: round(job["deadline"] - decision["at"], 5) for job in decision["accepted"]}


def test_on_a_wall_clock(serve, submit):
    serve()
    counted = submit(TABLE, "--json")
    assert due(counted) == {"beta": 500, "gamma": 700}
    assert "counted from now" in counted.stderr

    soon = int(time.time()) + 86_400
    date = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(soon))
    absolute = submit(f"id,duration,deadline\na,1,{soon}\nb,1,{date}\n", "--zone", "UTC", "--json")
    assert [job["deadline"] for job in json.loads(absolute.stdout)["accepted"]] == [soon, soon]
    started = submit("id,duration,deadline\nc,1,60\n", "--start", soon, "--json")
    assert json.loads(started.stdout)["accepted"][0]["deadline"] == soon + 60

    clock = "id,duration,deadline\nd,1,2:00:00\n"
    assert "row 2: the deadline could be a time today (--start now)" in submit(clock, status=2).stderr
    assert due(submit(clock, "--due-in-column", "deadline", "--json")) == {"d": 7200}

    # A batch is the protocol's own message, so it is not reinterpreted.
    assert "use due_in" in submit(json.dumps({"id": "b", "jobs": FIGURE_1}), status=2).stderr
    assert "not a resource name" in submit(TABLE, resource="a b", status=2).stderr


def test_on_a_logical_clock(serve, submit, tmp_path):
    serve("--clock", "logical")
    assert submit(TABLE, "--dry-run").stdout.startswith("Dry run: would accept 2 of 3 jobs.")
    assert due(submit(TABLE, "--dry-run", "--max-accept", 1, "--json")) == {"beta": 500}
    assert due(submit(TABLE, "--dry-run", "--mode", "all_or_none", "--json")) == {}

    first = submit(TABLE, "--id", "t1", "--json")
    assert "logical clock" in first.stderr
    assert due(first) == {"beta": 500, "gamma": 700}
    assert submit(TABLE, "--id", "t1", "--json").stdout == first.stdout
    assert "different request" in submit(TABLE + "x,1,1\n", "--id", "t1", status=2).stderr
    assert "already waiting" in submit(TABLE).stdout

    moved = json.loads(submit('{"id": "b2", "at": 50, "jobs": []}', "--json").stdout)
    assert (moved["id"], moved["at"]) == ("b2", 50)
    late = submit("id,duration,deadline\nbig,550,650\n", "--plot", tmp_path / "plan.svg")
    assert "needs 550 s by time 650 s, but only 500 s are free; it fits if due by time 750 s" in late.stdout
    assert "Binding cut at 700 s (dotted): 650 s of work in 600 s" in (tmp_path / "plan.svg").read_text()


@pytest.mark.parametrize("form", ['{"id": "b", "jobs": [%s]}', "[%s]"])
def test_data_reaches_the_worker_as_written(serve, submit, bus, form):
    serve("--execution", "reported")
    data = '{"big":12345678901234567890123,"exact":0.10000000000000000001,"text":" x "}'
    submit(form % f'{{"id": "a", "duration": 1, "due_in": "1h", "data": {data}}}')
    bus.request("R", "report", {"id": "w", "next": True})
    assert data.encode() in bus.answers("R", "w")[0]


def test_no_daemon_is_exit_1(submit):
    assert "is a daemon serving admitd/R" in submit(TABLE, "--timeout", 0.5, status=1).stderr
    unanswered = submit('{"id": "b7", "jobs": []}', "--timeout", 0.2, status=1)
    assert "add --id b7" in unanswered.stderr


def outcomes(result):
    decision = json.loads(result.stdout)
    return [job.get("reason", "accepted") for job in decision["accepted"] + decision["rejected"]]


def test_files_with_no_ids_do_not_collide_and_one_file_is_promised_once(serve, submit):
    serve("--clock", "logical")
    first, second = (
        (Path(__file__).parent / f"samples/no-ids-{number}.csv").read_text() for number in (1, 2)
    )
    assert outcomes(submit(first, "--json")) == ["accepted"] * 2
    assert outcomes(submit(second, "--json")) == ["accepted"] * 3
    assert outcomes(submit(second, "--json")) == ["duplicate"] * 3
    again = submit(second, "--json", "--id", "again")
    assert outcomes(again) == ["accepted"] * 3
    assert submit(second, "--json", "--id", "again").stdout == again.stdout
    assert list(due(submit(first, "--json", "--id-column", 0))) == ["1", "2"]
    assert "warning: --id-column 0 numbers every file from 1" in submit(second, "--id-column", 0).stderr
    assert "give --id-column" in submit(first, "--replace", status=2).stderr


def test_replace(serve, submit, bus):
    serve("--clock", "logical")
    submit(TABLE)
    changed = submit("id,duration,deadline\nbeta,200,400\ngamma,900,700\n", "--replace", "--json")
    assert [(job["id"], job["replaced"]) for job in json.loads(changed.stdout)["accepted"]] == [
        ("beta", True)
    ]
    assert "its old promise stands" in changed.stderr
    plan = bus.request("R", "query", {"id": "q"})["jobs"]
    assert [(job["id"], job["duration"]) for job in plan] == [("beta", 200), ("gamma", 100)]


def test_days_follow_the_daemons_hours_and_terms_reach_the_worker(serve, submit, bus):
    serve("--clock", "logical", "--execution", "reported", "--hours", "daily 00:00-06:00", "--zone", "UTC")
    table = "id,days,due in (d),type,limit (h)\na,2,9,weld,30\n"
    sent = submit(table, "--json", "--kind-column", "type", "--time-limit-column", "limit")
    assert "a day of work in 'days' is 6 h" in sent.stderr
    job = bus.request("R", "report", {"id": "w", "next": True})["job"]
    assert (job["duration"], job["kind"]) == (12 * 3600, "weld")
    assert job["time_limit"] == (4 * 24 + 6) * 3600  # A worker is told real time, closures included.


def test_a_later_plot_still_shades_the_closed_dates(serve, submit, tmp_path):
    serve("--clock", "logical", "--closed", "1970-01-02", "--zone", "UTC")
    plots = []
    for name, flags in (("a", ["--dry-run"]), ("b", []), ("c", []), ("a", ["--dry-run"])):
        plot = tmp_path / "plan.svg"
        submit(f"id,duration,deadline\n{name},{'30h' if flags else 0},90h\n", "--plot", plot, *flags)
        plots.append(plot.read_text())
    assert all("30 h of work in 66 h" in plot for plot in (plots[0], plots[-1]))
    assert "Closed dates are not drawn" not in plots[-1]


def test_numbered_stages_follow_each_other_and_are_drawn_behind_earlier_promises(serve, submit, tmp_path):
    serve("--clock", "logical", "--machine", "saw,speed=2")
    submit("id,p,d,from\nold,4,30,10\n", "--not-before-column", "from")
    flags = "--after-column", "after", "--machine-column", "on", "--plot", tmp_path / "plan.svg", "--json"
    first, second = json.loads(submit("p,d,after,on\n2,9,2,saw\n4,,,saw\n", *flags).stdout)["accepted"]
    assert (first["id"][-2:], first["finish"], second["after"], second["finish"]) == (
        "-2",
        2,
        [first["id"]],
        3,
    )
    bars = re.findall(
        r'<rect x="([\d.]+)"[^>]* width="([\d.]+)"[^>]*><title>', (tmp_path / "plan.svg").read_text()
    )
    (origin, two_seconds), _, (start, length) = ((float(x), float(width)) for x, width in bars)
    assert (start - origin, length) == pytest.approx((5 * two_seconds, two_seconds), abs=0.5)


def test_a_resource_in_another_zone_is_warned_of(serve, submit):
    serve("--hours", "daily 06:00-22:00", "--zone", "+05:17")
    table = "id,duration,deadline\na,1h,2098-03-01 10:00\n"
    assert "if they are in that, give --zone" in submit(table, "--dry-run").stderr
    assert "warning" not in submit(table, "--dry-run", "--zone", "+05:17").stderr
    assert "warning" not in submit(table.replace("10:00", "10:00Z"), "--dry-run").stderr
