"""`admitd solve` as a command."""

import itertools
import json
import random
import subprocess
import sys

import pytest

from tests.support.desk import FIGURE_1, Desk, job
from tests.support.processes import admitd, environment


def table(jobs):
    return "id,duration,deadline\n" + "".join("{id},{duration},{deadline}\n".format(**one) for one in jobs)


@pytest.mark.parametrize(
    "fields",
    [{}, {"mode": "partial"}, {"mode": "all_or_none"}, {"max_accept": 1}, {"dry_run": True}, {"at": 2.5}],
)
def test_a_batch_gets_the_daemons_own_bytes(solve, fields):
    jobs = [*FIGURE_1, {"id": 7, "duration": "250ms", "due_in": "PT1S", "value": 3, "data": {"k": [1.5]}}]
    payload = json.dumps({"id": "b1", "jobs": jobs, **fields}).encode()
    expected = dict(Desk().engine.handle("solve", "submit", payload, 0).messages)["decision"]
    assert solve.run(payload, "--json").stdout_bytes == expected + b"\n"


def test_flags_override_a_batch(solve):
    batch = json.dumps({"id": "b", "mode": "all_or_none", "max_accept": 0, "jobs": FIGURE_1})
    decision = solve.decision(batch, "--mode", "whole", "--max-accept", "1")
    assert [accepted["id"] for accepted in decision["accepted"]] == ["beta"]
    assert "flags for tables" in solve.error(batch, "--unit", "h")


def test_takes_as_many_jobs_as_exhaustive_search(solve):
    def on_time(jobs):
        finishes = itertools.accumulate(one["duration"] for one in jobs)
        return all(finish <= one["deadline"] for finish, one in zip(finishes, jobs, strict=True))

    draw = random.Random(7)
    for _ in range(25):
        jobs = [job(f"j{index}", draw.randint(0, 6), draw.randint(0, 15)) for index in range(7)]
        by_deadline = sorted(jobs, key=lambda one: one["deadline"])
        most = max(size for size in range(8) if any(map(on_time, itertools.combinations(by_deadline, size))))
        assert len(solve.decision(table(jobs))["accepted"]) == most


def test_a_table_may_exceed_a_batchs_default_limit(solve):
    assert len(solve.decision("p,d\n" + "0,1\n" * 100_001)["accepted"]) == 100_001


@pytest.mark.parametrize("content", ["id,duration,deadline\n", "[]", '{"jobs": []}'])
def test_no_jobs_is_an_empty_decision(solve, content):
    assert solve.jobs(content) == {}


def test_unix_deadlines_with_no_start_get_a_warning(solve):
    assert "time 0 is in 1970" in solve.notes("p,d\n1,1805043600\n")
    assert "1970" not in solve.notes("p,d\n1,1805043600\n", "--start", "1805000000")


def test_mistakes(tmp_path):
    assert "No such file" in admitd("solve", tmp_path / "none.csv", status=2).stderr
    assert "not both" in admitd("solve", "-", "--json", "--csv", status=2).stderr


def test_an_ascii_locale_spells_out_what_it_cannot_show():
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    jobs = table([job("Süd", 1, 2)])
    assert "S\\xfcd" in admitd("solve", "-", stdin=jobs, env=plain).stdout
    assert '"Süd"' in admitd("solve", "-", "--csv", stdin=jobs, env=plain).stdout


def test_a_closed_pipe_is_quiet_and_still_gets_its_plot(tmp_path):
    (tmp_path / "jobs.csv").write_text(table(job(index, 2, index) for index in range(5000)))
    command = [sys.executable, "-m", "admitd", "solve", "jobs.csv", "--plot", "plan.svg"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, env=environment(), text=True, **pipes) as process:
        assert process.stdout.readline() == "Accepted 2,499 of 5,000 jobs.\n"
        process.stdout.close()
        assert [line for line in process.stderr if not line.startswith("note: ")] == []
    assert "Binding cut" in (tmp_path / "plan.svg").read_text()


@pytest.mark.parametrize("start", [0, 1_800_000_000])
def test_a_table_gets_the_daemons_own_bytes(solve, start):
    draw = random.Random(start)
    for size in [*range(40), 300]:
        jobs = [
            job(f"j{index}", draw.choice([0, 1, 1, 2, 2.5, 7]), max(0, start + draw.randint(-2, size)))
            | {"value": draw.randint(1, 1 + size % 3)}
            for index in range(size)
        ]
        payload = json.dumps({"id": "solve", "at": start, "jobs": jobs}).encode()
        expected = dict(Desk().engine.handle("solve", "submit", payload, 0).messages)["decision"]
        fields = ["id", "duration", "deadline", *["value"] * (size % 3 > 0)]
        rows = [fields, *([str(one[field]) for field in fields] for one in jobs)]
        flags = ["--start", str(start)] if start else []
        assert solve.run("\n".join(map(",".join, rows)), "--json", *flags).stdout_bytes == expected + b"\n"
