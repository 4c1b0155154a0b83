"""What could change the answer is settled by evidence, or refused with its flag, or given as a warning."""

import json

import pytest

from admitd.tables import Hints, Notes, read
from tests.tables.making import BY_NUMBER, START, unix

HOUR, DAY = 3600, 86_400


@pytest.mark.parametrize(
    ("title", "seconds"),
    {
        "hours_needed": HOUR,
        "HeuresEstimees": HOUR,
        "horas estimadas": HOUR,
        "Est. Hrs": HOUR,
        "manhours": HOUR,
        "Arbeitsstunden": HOUR,
        "Planned (h)": HOUR,
        "Hours per job": HOUR,
        "Effort (est. hours)": HOUR,
        "Minutes to complete": 60,
        "duration_min_avg": 60,
        "minutes_duration": 60,
        "duration_ms_p50": 0.001,
        "millisecondsduration": 0.001,
        "Days required": DAY,
        "Duration (calendar days)": DAY,
    }.items(),
)
def test_a_unit_counts_wherever_it_stands_in_a_title(solve, title, seconds):
    table = f"job,{title},due\na,2,2027-04-01\n"
    assert solve.jobs(table, *START)["a"][0] == 2 * seconds
    assert solve.warnings(table, *START) == ""


@pytest.mark.parametrize(
    "table",
    [
        "job,duration,due\na,2,2027-04-01",
        "job,min_duration,due\na,2,2027-04-01",
        "job,duration (100 ms),due\na,2,2027-04-01",
        "job,duration (months),due\na,2,2027-04-01",
        "job,duration,due (months)\na,2,9",
        "job,duration_shifts,due\na,2,9",
        "Work in minutes and deadlines in hours\njob,duration,due\na,2,9",
        "job,duration,due\na,2,17:00",
        "job,duration,due\na,2,4h",
        "job,duration,due\na,2h,9999",
        "job,duration,due\na,2,9999\nb,1h,9999",
    ],
)
def test_seconds_beside_a_real_time_get_a_warning(solve, table):
    assert "read as seconds, beside" in solve.warnings(table, *START)
    assert solve.warnings(table, *START, "--unit", "s") == ""


@pytest.mark.parametrize(
    ("table", "flags", "job"),
    [
        ("p,UoM,due (h)\n2,Hour(s),9", [], (2 * HOUR, 9 * HOUR)),
        ("p,unit,d,unit\n2,min,9,h", [], (120, 9 * HOUR)),
        ("deadline unit,duration_unit,duration,deadline\nd,h,2,9", [], (2 * HOUR, 9 * DAY)),
        ("p,,due (h)\n2,min,9", [], (120, 9 * HOUR)),
        ("p,unit,due (h)\n2,min,9", ["--unit", "h"], (120, 9 * HOUR)),
        ("p,unit,due (h)\n2,,9\n130,min,9", ["--unit", "h"], (2 * HOUR, 9 * HOUR)),
        ("p,unit,due (h)\n1:30,min,9", [], (90, 9 * HOUR)),
        ("p,in,due (h)\n2,min,9", ["--unit-column", "in"], (120, 9 * HOUR)),
        ("hours,due (h),qty,unit\n2,9,4,m\n3,9,4,kg", [], (2 * HOUR, 9 * HOUR)),
        ("p,due (h),qty,unit\n2,9,4,m", ["--unit", "h"], (2 * HOUR, 9 * HOUR)),
        ("hours,due,unit\n2,9,d", [], (2 * HOUR, 9 * DAY)),
        ("hours,due in (h),Delivery days\n2,9,3", [], (2 * HOUR, 9 * HOUR)),
        ("hours,units,due (h)\n2,40,9", [], (2 * HOUR, 9 * HOUR)),
        ("hours,Due in days\n2,9", [], (2 * HOUR, 9 * DAY)),
    ],
)
def test_a_column_of_units(solve, table, flags, job):
    assert solve.jobs(table, *flags)["1"] == job
    assert solve.warnings(table, *flags) == ""


@pytest.mark.parametrize(
    ("table", "flags", "due"),
    [
        ("hours,Due time,Due date\n1,9am,2027-03-02", [], "2027-03-02 09:00Z"),
        ("hours,Deadline,Deadline time\n1,2027-03-02 00:00:00,09:00:00", [], "2027-03-02 09:00Z"),
        (
            "hours,Due date,Due time\n1,2027-03-02,9:00",
            ["--deadline-column", "Due date"],
            "2027-03-02 09:00Z",
        ),
        ("hours,Due date,Due time\n1,2027-03-02,\n1,2027-03-02,9:00", [], "2027-03-03 00:00Z"),
        ("hours,Due date,Due time\n1,2027-03-02,9.30", [], "2027-03-02 09:30Z"),
        ("hours,Due date,Due time\n1,2027-03-02,0930", [], "2027-03-02 09:30Z"),
        ("hours,Due,Pickup\n1,2027-03-02,9:00", ["--deadline-time-column", "Pickup"], "2027-03-02 09:00Z"),
        ("hours,Due,Time\n1,2027-03-02,9:00", ["--deadline-time-column", "0"], "2027-03-03 00:00Z"),
        ("hours,Due\n1,2027-03-02 00:00\n1,2027-03-02 09:00", [], "2027-03-02 00:00Z"),
        ("hours,Due\n1,2027-03-02 00:00", ["--day-ends", "17:00"], "2027-03-02 17:00Z"),
        ("hours,Due\n1,2027-03-02 00:00", ["--day-ends", "00:00"], "2027-03-02 00:00Z"),
        (
            "hours,due_utc_\n1,2027-03-02 09:00",
            ["--zone", "+05:00", "--deadline-column", "2"],
            "2027-03-02 09:00Z",
        ),
        ("p,Due (mm:ss)\n1s,9:30", [], "2027-03-01 08:09:30Z"),
        ("p,d\n1,09:30:00", ["--unit", "s"], "2027-03-01 09:30Z"),
    ],
)
def test_a_deadlines_time_of_day(solve, table, flags, due):
    assert solve.jobs(table, *START, *flags)["1"][1] == unix(due)
    assert solve.warnings(table, *START, *flags) == ""


@pytest.mark.parametrize(
    ("table", "flags", "warning"),
    [
        ("duration,due (h)\n1,9", [], "'duration' has no unit, so it is read in hours too (--unit)"),
        ("p,unit,d\n1,h,9", [], "'d' has no unit, so it takes those in 'unit' too"),
        ("hours,unit,due (h)\n1,min,9", [], "though 'unit' has other units"),
        ("p\td\n1.234\t9999", [], "not for thousands (--decimal)"),
        (
            "Time,Estimated hours,due (h)\n1,2,9",
            [],
            "from 'Estimated hours', but could be 'Time' (--duration-column)",
        ),
        ("hours,due date,ship by\n1,2027-03-02,2027-03-04", START, "but could be 'ship by'"),
        ("Due,Time\n2027-03-09,14:00", [*START, "--unit", "h"], "could be a time of day"),
        ("hours,Due date,Due time\n1,2027-03-09,14:00", [*START, "--deadline-column", "3"], "'Due date'"),
        ("hours,due\n1,2:00", START, "a time on the day of --start"),
        ("p,d\n1:30,9:30", ["--unit", "min"], "for a time of day, give --deadline-unit h"),
        ("p,d\n30,9:30", ["--unit", "min"], "for minutes and seconds, give --deadline-unit min"),
        ("a,1,2\nid,p,d\nb,1,9", [], "row 1 could be jobs"),
        ("id,p,d\n# 12,1,2\nb,1,9", [], "row 2 could be a job"),
        ("id,p,d\na,1,2\nTotal,5,9", [], "row 3 is not the others' total"),
        ("p,d,Job Status\n1,9,Done", [], "--where 'Job Status=VALUE'"),
        ("p,d,% Complete\n1,9,100%", [], "'% Complete' is not honoured"),
        ("p,d,Work Center\n1,9,A\n1,9,B", [], "all put on one resource"),
        ("p,d,machine_id\n1,9,0\n1,9,1", [], "all put on one resource"),
        ("p,d,Planned Start\n1,9,3", [], "--not-before-column"),
        ("p,d,release (h)\n1,9,3", ["--unit", "h"], "--not-before-column"),
        ("p,d,r (s)\n1,9,3", ["--unit", "s"], "--not-before-column"),
        ("p,d,Set-up (min)\n1,9,3", ["--unit", "h"], "--setup-column 'Set-up (min)'"),
        ("p,d,Depends on\n1,9,x", [], "not after one another"),
        ("p,d,Prio\n1,9,1\n1,9,2", [], "--priority-column Prio"),
        ("p,d,instance\n1,9,1\n1,9,2", [], "decided as one batch"),
        ("hours,due,Time zone\n1,2027-03-02 09:00,Asia/Tokyo", START, "all in one --zone"),
        ("Hours per unit,Qty,due (h)\n1,40,9", [], "not multiplied"),
    ],
)
def test_what_is_not_settled_gets_a_warning(solve, table, flags, warning):
    assert warning in solve.warnings(table, *flags)


@pytest.mark.parametrize(
    "table",
    [
        "p,d,machine\n1,9,mill\n1,9,Mill",
        "p,d,priority\n1,9,2\n1,9,2",
        "p,d,release,setup,predecessors,done\n1,9,0,0.0,,no",
        "p,d,Rate/hour,available hours,customer\n1,9,3,4,x\n1,9,4,5,y",
        "p,d,Qty\n1,9,40",
        "Work,Hours,due (h)\nwelding,1,9",
        "Week,Estimated hours,due (h)\n12,1,9",
        "p,d\n1.234,9",
    ],
)
def test_what_changes_nothing_gets_no_warning(solve, table):
    assert solve.warnings(table) == ""


@pytest.mark.parametrize("title", ["Due (CST)", "Due date CEST", "Due (Asia/Tokyo)", "Due (UTC+2)"])
def test_a_zone_in_a_title_is_not_passed_over(title):
    notes = Notes()
    read(f"hours,{title}\n1,2027-03-02 09:00".encode(), Hints(), notes)
    assert "names a zone" in "".join(notes.warnings)


def test_an_issue_key_that_repeats_is_no_id(solve):
    assert list(solve.jobs("Issue key,p,d\nX-1,1,9\nX-1,1,9\n")) == ["1", "2"]


def test_warnings_come_after_the_result(solve):
    lines = solve.run("p,d,status\n1,9,Done\n").output.splitlines()
    assert lines[0].startswith("note: ")
    assert lines[-1].startswith("warning: ")


@pytest.mark.parametrize(
    "table",
    [
        "a,1,10\nb,2,3\nc,4,20\n",
        "a,1,10\ntask,2,3\nc,4,20\n",
        "a 1,1,10\nb 1,2,3\nc 1,4,20\n",
        "a,PT1S,PT10S\nb,PT2S,PT3S\nc,PT4S,PT20S\n",
        "Orders\n1,1,10\n2,2,30\n3,4,20\n",
        "".join(f"{letter},1,99\n" for letter in "abcdefghijklmnopqrstuvwxyz"),
    ],
)
def test_no_job_is_taken_for_a_header(solve, table):
    assert len(solve.jobs(table, *BY_NUMBER)) == sum("," in line for line in table.splitlines())


ORDERS = "id,p,d,status,line\na,1,9,Open,1\nb,1,9, open ,2\nc,1,9,Held,1\nd,,,Done,1\n"


@pytest.mark.parametrize(
    ("conditions", "ids"),
    [
        (["status=OPEN"], "ab"),
        (["status=Open", "Status=Held"], "abc"),
        (["status=Open", "line=1"], "a"),
        (["status!=Done", "4 != Held"], "ab"),
    ],
)
def test_where(solve, conditions, ids):
    flags = [part for condition in conditions for part in ("--where", condition)]
    assert "".join(solve.jobs(ORDERS, *flags)) == ids
    assert f"--where left out {4 - len(ids)} row" in solve.notes(ORDERS, *flags)


def test_where_finds_its_mistakes(solve):
    assert "no row has 'opne' in 'status', which holds 'Open', 'Held'" in solve.error(
        ORDERS, "--where", "status=Opne"
    )
    assert "no row has 'hled'" in solve.warnings(ORDERS, "--where", "status=Open", "--where", "status=Hled")
    assert "there is no 'state'" in solve.error(ORDERS, "--where", "state=Open")
    assert "status=Open" in solve.error(ORDERS, "--where", "Open")


def test_incomplete_rows_are_counted(solve):
    table = "id,p,d\na,1,9\nb,TBD,9\n#7,,9\n,1,9\n#N/A,#N/A,#N/A\nc,1\n"
    assert "5 rows of 6 are incomplete (3, 4, 5, 6, 7)" in solve.error(table)
    assert solve.jobs(table, "--skip-incomplete") == {"a": (1, 9)}
    assert "left out 5 rows: 3, 4, 5, 6, 7" in solve.notes(table, "--skip-incomplete")
    assert "cannot read 'soon'" in solve.error(table + "d,soon,9\n", "--skip-incomplete")
    records = json.dumps([{"p": 1, "d": 9}, {"p": 1, "d": None}, {"p": 2}])
    assert solve.jobs(records, "--skip-incomplete") == {"1": (1, 9)}


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("p,unit,d\n1,h,9\n1,shifts,9", "'shifts' is not a unit of time"),
        ("hours,Due date,Due time\n1,2027-03-02 10:00,9:00\n1,2027-03-02,9:00", "another time"),
        (
            "hours,Due date,Due time\n1,2027-03-02,9:00\n1,2027-03-02,9:00\n1,2027-03-02,noonish",
            "no real time",
        ),
        ("id,p,d\n#REF!,1,9", "'#REF!' is not a name"),
        ("p,d,value\n1,9,#N/A", "'#N/A' is not a number"),
    ],
)
def test_what_cannot_be_settled_is_refused(solve, table, cause):
    assert cause in solve.error(table, *START)
