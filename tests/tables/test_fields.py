"""A row of `JobRequest` is enough for its column to be read, and for the other layers to know the field."""

import json
import re
from datetime import UTC
from typing import Annotated

import pytest
from msgspec import Meta

import admitd
from admitd import tables
from admitd.cli import main
from admitd.core.errors import InputError
from admitd.protocol.fields import Field, fields_of
from admitd.protocol.requests import JOB_FIELDS, OPTIONAL_JOB_FIELDS, Instant, JobRequest, Lead
from admitd.tables import Hints, Notes
from admitd.tables.columns import flag
from admitd.tables.traffic import read_traffic
from tests.support.commands import run
from tests.support.needs import ROOT

SECOND = 1_000_000
MARCH_1 = 1_803_859_200  # 2027, in UTC.


class WiderJob(JobRequest):
    opens: Annotated[Instant | None, Field("instant", "", as_wait="opens_in")] = None
    opens_in: Annotated[Lead | None, Field("wait", "")] = None
    tries: Annotated[int, Meta(ge=0, le=9), Field("integer", "")] = 0
    tags: Annotated[list[str] | None, Field("words", "")] = None


@pytest.fixture
def wider(monkeypatch):
    added = {name: field for name, field in fields_of(WiderJob).items() if name not in JOB_FIELDS}
    for name, field in added.items():
        monkeypatch.setitem(JOB_FIELDS, name, field)
    monkeypatch.setattr("admitd.tables.fields.OPTIONAL_JOB_FIELDS", [*OPTIONAL_JOB_FIELDS, *added])
    for module in ("jobs", "traffic"):
        monkeypatch.setattr(f"admitd.tables.{module}.JobRequest", WiderJob)


def table_with(name, cells, **hints):
    rows = [{"duration": "1s", "due_in": "9s", "x": cell} for cell in cells]
    return tables.read(json.dumps(rows).encode(), Hints({name: "x"}, zone=UTC, **hints), Notes())


@pytest.mark.usefixtures("wider")
@pytest.mark.parametrize(
    ("name", "cells", "values"),
    [
        ("opens", ["2027-03-01", "2027-03-01 00:01", None], [MARCH_1, MARCH_1 + 60, None]),
        ("opens_in", ["1d", None], [86_400, None]),
        ("time_limit", ["1d", None], [8 * 3600, None]),
        ("value", ["$4.50", 0, None], [4.5, 0, 1]),
        ("tries", ["2", 3.0, None], [2, 3, 0]),
        ("kind", [7, "a, b", None], ["7", "a, b", None]),
        (
            "tags",
            ["2;3", "Op A, B,", ["a,b", 4], 5, None],
            [["2", "3"], ["Op A", "B"], ["a,b", "4"], ["5"], None],
        ),
    ],
)
def test_a_column_is_read_by_what_its_field_holds(name, cells, values):
    jobs = table_with(name, cells, day_length=8 * 3600 * SECOND).requests(0)
    assert [getattr(job, name) for job in jobs] == values


@pytest.mark.usefixtures("wider")
@pytest.mark.parametrize(
    ("name", "cell", "error"),
    [
        ("tries", "1.5", "not a whole number"),
        ("tries", "1,000", "not a whole number"),
        ("tries", 10, "out of range"),
        ("tags", [["a"]], "not a name"),
        ("opens", "soon", "cannot read"),
    ],
)
def test_a_bad_cell_is_named(name, cell, error):
    with pytest.raises(InputError, match=f"item 1, 'x': .*{error}"):
        table_with(name, [cell])


@pytest.mark.usefixtures("wider")
def test_a_counted_instant_runs_from_the_start_or_else_from_the_decision():
    table = table_with("opens", ["5s"])
    assert table.first_time("count") == "item 1: the opens"
    assert [(job.opens, job.opens_in) for job in table.requests(100 * SECOND)] == [(105, None)]
    assert [(job.opens, job.opens_in) for job in table.requests(None)] == [(None, 5)]
    with pytest.raises(InputError, match="choose with --opens-column or --opens-in-column"):
        tables.read(b"p,d,x,y\n1,9,2,3\n", Hints({"opens": "x", "opens_in": "y"}), Notes())


@pytest.mark.usefixtures("wider")
def test_traffic_carries_the_whole_job():
    hints = Hints({"id": "n", "opens": "x", "tags": "y"}, start=100 * SECOND)
    [arrival] = read_traffic(b"n,at,p,actual,due_in,x,y\nj,1,2,3,9,5,a;b\n", hints, Notes(), False)
    assert (arrival.at, arrival.actual) == (101 * SECOND, 3 * SECOND)
    assert arrival.job == WiderJob("j", 2, 110, opens=105, tags=["a", "b"])


def test_simulate_follows_each_named_job():
    traffic = "n,at,p,actual,due_in\n1,0,1,1,2\n0,5,1,3,2\nc,20,1,1,2\n"
    flags = "--id-column", "n", "--confidence", "off", "--json"
    score = json.loads(run("simulate", "-", *flags, stdin=traffic).stdout)["admitd"]
    assert (score["on_time"], score["late"]) == (2, 1)


@pytest.mark.parametrize("name", JOB_FIELDS)
def test_every_field_is_in_the_client_the_commands_and_the_manual(name):
    assert name in admitd.Job.__struct_fields__
    assert re.search(rf"(?m)^\| `{name}` \|", (ROOT / "docs" / "protocol.md").read_text("utf-8"))
    for command in ("solve", "submit", "simulate") if name != "data" else ():
        assert [flag(name)] in [option.opts for option in main.get_command(None, command).params]
