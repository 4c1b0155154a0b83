"""`admitd solve` with hours, lanes and priorities. Each expected time is worked out by hand."""

import csv

import pytest

from tests.tables.making import START, unix

HOUR = 3600
OFFICE = ["--hours", "Mon-Fri 08:00-12:00,13:00-17:00"]


def finish(solve, table, *flags):
    return solve.decision(table, *flags)["accepted"][-1]["finish"]


def test_work_waits_for_open_time(solve):
    table, friday = "hours,due\n20,2027-03-31\n", ["--start", "2027-03-05 16:00", *OFFICE]
    assert finish(solve, table, *friday) == unix("2027-03-10 11:00Z")
    assert finish(solve, table, *friday, "--closed", "2027-03-08", "--closed", "2027-03-09") == unix(
        "2027-03-12 11:00Z"
    )
    assert finish(solve, table, *friday, "--zone", "Europe/Berlin") == unix("2027-03-10 11:00+01:00")
    assert finish(solve, table, *friday, "--zone", "UTC-3:30") == unix("2027-03-10 11:00-03:30")
    assert "Mon-Fri 08:00-12:00,13:00-17:00 (UTC)" in solve.run(table, *friday).stdout
    assert solve.decision("hours,due_in\n1,999h\n", "--start", "now", *OFFICE)["at"] % 60 == 0
    assert "round the clock (--hours)" in solve.notes(table, *START)


@pytest.mark.parametrize(
    ("title", "cell", "flags", "hours"),
    [
        ("days", "2", OFFICE, 16),
        ("duration", "1.5d", OFFICE, 12),
        ("duration", "1w 1d 2h", OFFICE, 50),
        ("duration", "P1DT2H", OFFICE, 10),
        ("duration", "1", [*OFFICE, "--unit", "w"], 40),
        ("duration", "1-12:00:00", OFFICE, 36),
        ("duration", "1 days 02:00:00", OFFICE, 26),
        ("days", "2", ["--hours", "Mon-Fri 22:00-06:00"], 16),
        ("weeks", "1", ["--hours", "Mon-Sat 08:00-17:00", "--day-length", "7h"], 42),
        ("days", "2", ["--closed", "2027-03-02"], 48),
        ("days", "2", [], 48),
    ],
)
def test_a_day_of_work_is_a_working_day(solve, title, cell, flags, hours):
    table = f"{title},due\n{cell},2027-04-30\n"
    assert solve.jobs(table, *START, *flags)["1"][0] == hours * HOUR
    assert solve.warnings(table, *START, *flags) == ""


def test_the_length_of_a_day_is_said(solve):
    table = "days,due in (days)\n1,3\n"
    assert solve.jobs(table, *START, *OFFICE)["1"] == (8 * HOUR, unix("2027-03-04 08:00Z"))
    notes = solve.notes(table, *START, *OFFICE)
    assert "a day of work in 'days' is 8 h, and a week 40 h" in notes
    assert "'due in (days)' are calendar days" in notes
    uneven = solve.warnings(table, *START, "--hours", "Mon-Fri 08:00-17:00; Sat 09:00-13:00")
    assert "is 9 h, and a week 49 h: the open days differ" in uneven
    assert "still goes on round the clock" in solve.warnings(table, "--day-length", "8h")


def test_lanes_are_in_every_output(solve):
    table = "id,p,d\na,3,4\nb,3,4\nc,3,4\n"
    assert [(job["id"], job["lane"]) for job in solve.decision(table, "--lanes", "2")["accepted"]] == [
        ("a", 0),
        ("b", 1),
    ]
    rows = csv.DictReader(solve.run(table, "--lanes", "2", "--csv").stdout.splitlines())
    assert [(row["id"], row["lane"]) for row in rows] == [("a", "0"), ("b", "1"), ("c", "")]
    assert "lane" in solve.run(table, "--lanes", "2").stdout
    assert "lane" not in solve.run(table, "--csv").stdout


def test_overhead(solve):
    assert finish(solve, "p,d\n1,9\n1,9\n", "--overhead", "500ms") == 3
    assert finish(solve, "p,d\n1,9\n1,9\n", "--overhead", "2") == 6


@pytest.mark.parametrize(
    ("short", "long", "flags", "is_doubt"),
    [
        ("1", "2", [], True),
        ("1", "2", ["--priority-first", "largest"], False),
        ("2", "1", ["--priority-first", "smallest"], False),
        ("", "9", ["--priority-first", "smallest"], False),
        ("P2", "P0", [], False),
        ("Low", "Highest", [], False),
        ("3 - Low", "1 - High", [], False),
        ("L", "", [], False),
    ],
)
def test_the_higher_priority_wins(solve, short, long, flags, is_doubt):
    table, flags = f"id,p,d,rank\nshort,1,3,{short}\nlong,3,3,{long}\n", ["--priority-column", "rank", *flags]
    assert [job["id"] for job in solve.decision(table)["accepted"]] == ["short"]
    assert [job["id"] for job in solve.decision(table, *flags)["accepted"]] == ["long"]
    assert ("--priority-first smallest" in solve.warnings(table, *flags)) == is_doubt


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (OFFICE, "--start now"),
        ([*START, "--hours", "never"], "--hours: "),
        ([*START, "--closed", "soon"], "--closed: "),
        (["--lanes", "0"], "--lanes: give 1 to 256"),
        (["--overhead", "nan"], "--overhead: "),
        (["--day-length", "8"], "--day-length: "),
        (["--priority-column", "x"], "row 3, 'x': 'High' is on another scale"),
        (["--priority-column", "y"], "row 2, 'y': 'asap' is not a priority"),
        (["--time-limit-column", "x"], "row 3, 'x'"),
        (["--time-limit-column", "z"], "row 2, 'z': no job can keep to 0"),
    ],
)
def test_mistakes(solve, flags, cause):
    assert cause in solve.error("p,d,x,y,z\n1,9,1,asap,0\n1,9,High,,\n", *flags)
