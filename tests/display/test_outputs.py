"""The terminal table, CSV, JSON and the chart."""

import csv
import io
import json
import random
import subprocess
from datetime import UTC
from xml.etree import ElementTree

import msgspec
import pytest
from rich.console import Console

from admitd.display.chart import chart
from admitd.display.export import as_csv, as_json
from admitd.display.layout import Layout
from admitd.display.notation import Notation
from admitd.display.sentences import asked_by_id
from admitd.display.terminal import print_decision, print_schedule
from admitd.protocol.answers import Decision, Schedule
from tests.support import needs
from tests.support.desk import FIGURE_1, Desk, job

SVG = "{http://www.w3.org/2000/svg}"
FORMULAS = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\uff1d1"]
HOSTILE = [
    "[bold]a[/]",
    ":smile:",
    "\x1b[2Ja",
    "\x9b2Ja",
    "a\nb\r",
    "\u202eabc",
    "</text><script>&",
    "\ufffe",
    *FORMULAS,
]
HOSTILE_JOBS = [job(name, 1, 9 * (index % 2)) for index, name in enumerate(HOSTILE)]


def decide(jobs, desk=None, **fields):
    decision = msgspec.convert((desk or Desk()).submit(jobs, **fields)["decision"], Decision)
    return decision, asked_by_id(jobs, decision.at), Notation(decision.at, UTC)


def printed(show, *arguments, **options):
    console = Console(file=io.StringIO(), color_system=None, **options)
    show(*arguments, console=console)
    return console.file.getvalue()


def schedule_of(desk, **fields):
    return msgspec.convert(desk.request("query", **fields)["reply"], Schedule)


def test_decision_table():
    assert printed(print_decision, *decide([*FIGURE_1, job("印刷", 1, 0)], mode="partial")).splitlines() == [
        "Accepted 3 of 4 jobs.",
        "",
        "accepted    duration  start  finish  deadline",
        "alpha     3 s of 4 s    0 s     3 s       3 s",
        "beta             1 s    3 s     4 s       5 s",
        "gamma            1 s    4 s     5 s       7 s",
        "",
        "rejected  why",
        "印刷      needs 1 s by time 0 s, but no time is free; it fits if due by time 4 s",
    ]


def test_all_or_none_states_its_cut():
    text = printed(print_decision, *decide(FIGURE_1, mode="all_or_none"))
    assert "4 s of work would be due by time 3 s, which is 1 s too much" in text


def test_sentences_wrap_on_a_terminal_only():
    narrow = printed(print_decision, *decide(FIGURE_1), width=50, force_terminal=True)
    assert max(map(len, narrow.splitlines())) <= 50
    assert narrow.split() == printed(print_decision, *decide(FIGURE_1), width=50).split()


def test_schedule_table():
    desk = Desk()
    desk.submit([job(name, 2, 10) for name in "abc"])
    desk.submit([], at=1)
    assert printed(print_schedule, schedule_of(desk, offset=1)).splitlines() == [
        "R at 1 s: 2 jobs waiting, 4 s of work, 4 s to spare.",
        "",
        "running  duration  start  finish  deadline",
        "a             2 s    0 s     2 s      10 s",
        "",
        "waiting  duration  start  finish  deadline",
        "c             2 s    4 s     6 s      10 s",
        "Jobs 2 to 2 of 2.",
    ]


def test_ids_cannot_drive_the_terminal():
    lines = printed(print_decision, *decide(HOSTILE_JOBS), width=200, force_terminal=True).split("\n")
    assert all(line.isprintable() for line in lines)
    assert len(lines) == len(HOSTILE) + 6
    assert {"[bold]a[/]", ":smile:", r"\x1b[2Ja", r"\u202eabc"} <= set(" ".join(lines).split())


def test_csv():
    rows = list(csv.reader(io.StringIO(as_csv(*decide(FIGURE_1, at=0.5)))))
    assert [",".join(row[:9]) for row in rows] == [
        "id,outcome,duration,granted,deadline,start,finish,max_duration,earliest_deadline",
        "beta,accepted,1,1,5,0.5,1.5,,",
        "gamma,accepted,1,1,7,1.5,2.5,,",
        "alpha,no_room,4,0,3,,,2.5,5.5",
    ]
    assert "2027-03-14T17:00:00+00:00" in as_csv(*decide([job("a", 1, 1805043600)], at=1805000000))


def test_csv_cells_stay_text():
    text = as_csv(*decide(HOSTILE_JOBS))
    assert text.replace("\n", "").isprintable()
    ids = {row["id"] for row in csv.DictReader(io.StringIO(text))}
    assert {f"'{formula}" for formula in FORMULAS} <= ids
    assert len(ids) == len(HOSTILE)


def test_json_keeps_ids_exactly_and_prints_safely():
    message = Desk().submit(HOSTILE_JOBS)["decision"]
    text = as_json(msgspec.convert(message, Decision))
    assert text.isprintable()
    assert json.loads(text) == message


def test_the_charts_cut_is_the_flow_ranks():
    draw = random.Random(3)
    for _ in range(200):
        desk = Desk(overhead=draw.choice([0, 1]))
        first, second = (
            [job(f"{batch}{index}", draw.randint(1, 6), draw.randint(0, 30)) for index in range(5)]
            for batch in "ab"
        )
        desk.submit(first)
        earlier = schedule_of(desk).jobs
        answers = desk.submit(second)
        layout = Layout(msgspec.convert(answers["decision"], Decision), asked_by_id(second, 0), earlier)
        assert (
            max(0, layout.cut().work - layout.cut().time)
            == (answers["rank"]["offered"] - answers["rank"]["rank"]) * 1e6
        )
        assert all(point.work <= point.time for point in layout.promised_work)
        assert layout.promised_work[-1].work == schedule_of(desk).work * 1e6


def test_bars_are_to_scale():
    root = ElementTree.fromstring(chart(*decide([job("a", 1, 4), job("b", 3, 8), job("c", 5, 7)])))
    bars = {
        box[0].text: (float(box.get("x")), float(box.get("width")))
        for box in root.iter(f"{SVG}rect")
        if len(box)
    }
    zero, second = bars["a"]
    in_seconds = {
        name: (round((x - zero) / second, 1), round(width / second, 1)) for name, (x, width) in bars.items()
    }
    assert in_seconds == {"a": (0, 1), "b": (1, 3), "c": (2, 5)}
    assert "Binding cut at 8 s (dotted): 9 s of work in 8 s, 1 s too much" in "".join(root.itertext())


CHARTS = {
    "empty": ([], {}),
    "instant": ([job("a", 0, 0)], {}),
    "microseconds": ([job("a", 0.000001, 0.000002)], {}),
    "nothing accepted": ([job("a", 4e9, 1), job("b", 1, 0)], {"at": 0.5}),
    "dates": ([job("a", 9000, 1805043600)], {"at": 1805000000}),
    "hostile": (HOSTILE_JOBS, {}),
    "many": ([job(index, 3, 2 * index) for index in range(5000)], {}),
}


@pytest.mark.parametrize("case", CHARTS)
def test_any_chart_is_small_inert_and_renders(case):
    jobs, fields = CHARTS[case]
    picture = chart(*decide(jobs, **fields))
    tags = {element.tag.removeprefix(SVG) for element in ElementTree.fromstring(picture).iter()}
    assert tags <= {"svg", "title", "rect", "text", "path", "circle"}
    assert len(picture) < 150_000
    rendered = subprocess.run(
        [needs.program("rsvg-convert")], input=picture.encode(), capture_output=True, check=True
    )
    assert rendered.stdout.startswith(b"\x89PNG")
