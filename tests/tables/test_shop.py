"""Sheets with operations, machines and material dates."""

import csv
import io
import json
import random
from datetime import UTC, date, datetime, timedelta
from itertools import combinations

import pytest

from tests.tables.making import START, workbook

AFTER = ["--after-column", "After"]
SHOP = [*START, "--hours", "Mon-Fri 08:00-16:00; Fri 08:00-12:00", "--closed", "2027-03-03", *AFTER]
SHOP += ["--machine-column", "Machine", "--not-before-column", "Material"]


def random_sheet(rng):
    rows = []
    for order in range(8):
        stages = rng.randint(1, 4)
        for stage in range(stages):
            before = [f"{order}.{stage - 1}", f"{order}.{rng.randrange(stage)}FS"] if stage else []
            material = date(2027, 3, rng.randint(1, 4)) if rng.random() < 0.3 else None
            due = date(2027, 3, rng.randint(4, 12)) if stage == stages - 1 else None
            machine, hours = rng.choice(["Saw", "Lathe 2", "Paint"]), rng.randint(1, 7)
            rows.append(
                [f"Order {order}", f"{order}.{stage}", machine, hours, "; ".join(before), material, due]
            )
    rng.shuffle(rows)
    return rows


def hours_worked(start, finish):
    hours = (start + timedelta(hours=count) for count in range((finish - start) // timedelta(hours=1)))
    return {
        hour
        for hour in hours
        if hour.day != 3 and 8 <= hour.hour < (16, 16, 16, 16, 12, 0, 0)[hour.weekday()]
    }


@pytest.mark.parametrize("seed", range(8))
def test_one_solve_gives_a_plan_that_the_shop_can_work(solve, seed):
    rows = random_sheet(random.Random(seed))
    book = workbook(Plan=[["Order", "Op", "Machine", "Hours", "After", "Material", "Due"], *rows])
    result = solve.run(book, *SHOP, "--csv")
    assert "warning" not in result.stderr
    answers = {row["id"]: row for row in csv.DictReader(io.StringIO(result.stdout))}
    plan = {
        name: (datetime.fromisoformat(row["start"]), datetime.fromisoformat(row["finish"]))
        for name, row in answers.items()
        if row["outcome"] == "accepted"
    }
    assert len(answers) == len(rows) >= len(plan) > len(rows) / 3
    for order, name, machine, hours, after, material, due in rows:
        assert {other[1] in plan for other in rows if other[0] == order} == {name in plan}
        if name in plan:
            start, finish = plan[name]
            assert (answers[name]["machine"], len(hours_worked(start, finish))) == (machine, hours)
            assert start >= datetime(2027, 3, 1, 8, tzinfo=UTC)
            assert start.date() >= (material or date.min)
            assert finish.date() <= (due or date.max)
            assert all(plan[other.strip(" FS")][1] <= start for other in after.split(";") if other)
    for one, other in combinations(plan, 2):
        if answers[one]["machine"] == answers[other]["machine"]:
            assert not hours_worked(*plan[one]) & hours_worked(*plan[other])


def after(cell):
    return f'id,p,d,After\n2,1,9,\n3,1,9,\nA,1,9,-\nOp B,1,9,0\nSS,1,9,\nlast,1,8,"{cell}"\n'


@pytest.mark.parametrize(
    ("cell", "names"),
    {
        "2;3": ["2", "3"],
        "a, Op B": ["A", "Op B"],
        "2FS,3 fs+0 days": ["2", "3"],
        "2 3": ["2", "3"],
        "2 and A": ["2", "A"],
        "['2', '3']": ["2", "3"],
        "SS": ["SS"],
        "n/a": [],
    }.items(),
)
def test_predecessors_as_people_type_them(solve, cell, names):
    [last] = [job for job in solve.decision(after(cell), *AFTER)["accepted"] if job["id"] == "last"]
    assert last.get("after", []) == names


@pytest.mark.parametrize(
    ("cell", "cause"),
    {
        "2SS": "row 7, 'After': '2SS' is a start-to-start link",
        "3;A (FF)": "finish-to-finish",
        "2sf-1d": "start-to-finish",
        "2FS+2 days": "has a lag",
        "last": "'last'",
    }.items(),
)
def test_other_links_are_refused_by_name(solve, cell, cause):
    assert cause in solve.error(after(cell), *AFTER)


def test_an_unknown_predecessor_is_not_passed_over(solve):
    result = solve.run(after("STAFF"), *AFTER)
    assert "it follows 'STAFF', which is unknown" in result.stdout
    assert "warning: no job is called 'STAFF'" in result.stderr


def test_rows_that_are_left_out(solve):
    table = "id,p,d,After,state\na,1,,,done\nb,1,,a,open\nc,1,9,b,open\nx,1,,,open\ny,TBD,9,x,open\n"
    flags = *AFTER, "--where", "state=open", "--skip-incomplete"
    assert list(solve.jobs(table, *flags)) == ["b", "c"]
    assert "left out 'a'; jobs that follow them do not wait" in solve.warnings(table, *flags)
    assert "leaving rows out changes the numbers" in solve.error(table, *flags, "--id-column", "0")


def test_only_a_job_that_is_followed_may_lack_a_deadline(solve):
    assert "row 3, 'd': it is empty" in solve.error("id,p,d,After\na,1,,\nb,1,,a\n", *AFTER)
    assert "row 2, 'd': cannot read 'TBD'" in solve.error("id,p,d,After\na,1,TBD,\nb,1,9,a\n", *AFTER)


def test_a_blank_deadline_beside_predecessors_names_their_flag(solve):
    assert "follows this one (--after-column)" in solve.error("id,p,d,After\na,1,,\nb,1,9,a\n")


def test_blanks_do_not_hide_a_spreadsheets_day_numbers(solve):
    table = "Hours,Due,Material\n1,2027-03-09,\n1,2027-03-09,46448\n"
    assert "could be the date 2027-03-02" in solve.error(table, *START, "--not-before-column", "Material")


def test_json_needs_no_flag_for_the_protocols_own_keys(solve):
    jobs = [
        {"id": "a", "duration": 1, "start_in": 4},
        {"id": "b", "duration": 1, "deadline": 9, "after": ["a"]},
    ]
    assert [job["start"] for job in solve.decision(json.dumps(jobs))["accepted"]] == [4, 5]


def test_a_flag_says_more_about_a_machine_of_the_column(solve):
    table = "id,p,d,On\na,8,4,Mill\nb,8,4,\uff4dill.\nc,1,4,Saw\n"
    accepted = solve.decision(table, "--machine-column", "On", "--machine", "Mill,count=2,speed=2")[
        "accepted"
    ]
    assert sorted((job["machine"], job["finish"]) for job in accepted) == [
        ("Mill", 4),
        ("Mill", 4),
        ("Saw", 1),
    ]
    assert "no job asks for 'Mil'" in solve.warnings(table, "--machine-column", "On", "--machine", "Mil")
    assert "--machine NAME,count=2" in solve.error(table, "--machine-column", "On", "--lanes", "2")


def test_the_terminal_and_the_plot_say_what_a_job_waits_for(solve, tmp_path):
    table = (
        "id,p,d,After,From,Needs\na,2,,,,saw\nb,1,9,a,,\x1b印\nc,1,9,,6,saw\nd,1,9,,,drill\ne,3,9,,7,saw\n"
    )
    machines = "--machine", "saw", "--machine", "\x1b印"
    flags = *AFTER, "--not-before-column", "From", "--needs-column", "Needs", *machines
    assert solve.run(table, *flags, "--plot", tmp_path / "plan.svg").stdout.splitlines() == [
        "Accepted 3 of 5 jobs.",
        "Machines: saw, \\x1b印.",
        "",
        "accepted  machine  duration  start  finish  deadline  waits",
        "a         saw           2 s    0 s     2 s       8 s",
        "b         \\x1b印        1 s    2 s     3 s       9 s  after 'a'",
        "c         saw           1 s    6 s     7 s       9 s  not before time 6 s; idle from 2 s",
        "",
        "rejected  why",
        "d         no machine is or has 'drill'",
        "e         needs 3 s between time 7 s and time 9 s, but only 2 s on 'saw' are free; "
        "it fits if due by time 10 s",
    ]
    plot = (tmp_path / "plan.svg").read_text()
    assert [text for text in (">\\x1b印, after a<", ">may start<", ">saw<") if text not in plot] == []
