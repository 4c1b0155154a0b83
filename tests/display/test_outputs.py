"""The terminal table, CSV and JSON."""

import csv
import io
import json
from datetime import UTC

import msgspec
from rich.console import Console

from admitd.display.export import as_csv, as_json
from admitd.display.feed import describe_job, print_message
from admitd.display.notation import Notation
from admitd.display.sentences import asked_by_id
from admitd.display.terminal import print_decision, print_schedule
from admitd.protocol.answers import Decision, Ended, Event, Events, JobStatus, Schedule
from tests.support.desk import FIGURE_1, Desk, job

NOON = 1_800_014_400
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
    text = as_json(msgspec.convert(message, Decision)).decode()
    assert text.isprintable()
    assert json.loads(text) == message


def test_late_rows_are_marked_under_their_cause():
    desk = Desk("wall", execution="reported", lanes=2, rules=1)
    desk.now = NOON + 0.461269
    desk.submit(
        [job("slow", 4, NOON + 9), job("b", 40, NOON + 45), job("c", 30, NOON + 50), job("d", 9, NOON + 900)]
    )
    desk.request("report", next=True)
    desk.now += 34
    desk.request("control", pause=True)
    assert printed(print_schedule, schedule_of(desk), Notation(NOON, UTC)).splitlines() == [
        "R at 12:00:34.4: 3 jobs waiting, 1 min 19 s of work, 29.5 s behind.",
        "Paused: nothing starts until it is resumed.",
        "slow was to take 4 s, and is still running after 34 s.",
        "",
        "running  lane  duration       start      finish  deadline",
        "slow        0       4 s  12:00:00.4  12:00:34.4  12:00:09  late by 25.5 s",
        "",
        "waiting  lane  duration       start      finish  deadline",
        "b           0      40 s  12:00:34.4  12:01:14.4  12:00:45  late by 29.5 s",
        "c           1      30 s  12:00:34.4  12:01:04.4  12:00:50  late by 14.5 s",
        "d           1       9 s  12:01:04.4  12:01:13.4  12:15:00",
    ]


def test_the_feed_tells_of_workers_lanes_and_endings(capsys):
    events = [
        Event("started", "a", 1, lane=2, worker="w"),
        Event("moved", "b", 1, lane=0),
        Event("failed", "a", 1, detail="exit\x1b 3"),
        Event("at_risk", "b", 1, late_by=7200.538731),
    ]
    print_message(Events(1, "R", 1, 1, events, lost=["w"]))
    assert [line.split("  R  ")[1] for line in capsys.readouterr().out.splitlines()] == [
        "lost worker w, which fell silent",
        "started a on lane 2 by w",
        "moved b to lane 0",
        r"failed a: exit\x1b 3",
        "at risk: b would be late by 2 h 1 s",
    ]
    for ended, text in [
        (Ended("finished", 5, 0, None), "a: finished at 5 s, on time"),
        (Ended("failed", 5, 2, "time_limit"), "a: failed at 5 s, late by 2 s: time_limit"),
    ]:
        assert describe_job(JobStatus("a", "unknown", ended=ended)) == text
