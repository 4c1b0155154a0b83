"""A title is only a guess until its cells bear it out, and a column that is missing is asked for."""

import json
import os
import pty
import shlex
import subprocess
import sys

import pytest

from tests.support.commands import run
from tests.support.processes import environment
from tests.tables.making import START

HOUR = 3600
ORDERS = "Order,No,Week,Load,Placed,Ship on\nA1,1,10,3.5,x,2027-03-12\nA2,2,11,2,y,2027-03-19\n"
CALENDAR = ["Week", "Wk", "Woche", "Semana", "Day", "Hour", "Stunde", "Work Week", "Required week", "Week of"]


@pytest.mark.parametrize("title", CALENDAR)
def test_a_place_in_the_calendar_is_no_duration(solve, title):
    assert "found no duration" in solve.error(f"{title},Load,Due\n10,3,2027-09-12", *START)
    beside = f"{title},Duração (h),Prazo\n10,3,2027-09-12"
    assert solve.jobs(beside, *START)["1"][0] == 3 * HOUR
    assert solve.warnings(beside, *START) == ""


@pytest.mark.parametrize(
    ("table", "hours", "warning"),
    [
        ("Man-day,End Date\n1,2027-03-09", 24, "a day of work"),
        ("Duration_week,Due\n1,2027-03-09", 168, None),
        ("Time,Est. hours,Due\n2027-02-01 09:00,2,2027-03-09", 2, None),
        ("Work,MachHrs,Due\n7,2,2027-03-09", 2, "but could be 'Work'"),
        ("Time,Effort,Due\n7,2 h,2027-03-09", 2, "but could be 'Time'"),
        ("MachHrs,Due\n2,2027-03-09", 2, "for its unit alone (--duration-column)"),
        ("Effort,Hours spent,Due\n2h,5,2027-03-09", 2, "but could be 'Hours spent'"),
        ("Hours,Due,Ship by\n2,yes,2027-03-09", 2, None),
    ],
)
def test_the_cells_and_the_unit_choose_among_titles(solve, table, hours, warning):
    assert solve.jobs(table, *START)["1"][0] == hours * HOUR
    warnings = solve.warnings(table, *START)
    assert warning in warnings if warning else warnings == ""


@pytest.mark.parametrize("name", ["Ship the second lot", "Check due hours now", "Fix the duration deadline"])
@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("separator", ",;\t")
def test_words_in_a_name_are_no_header(solve, name, place, separator):
    names = ["Cut the long sheet", "Weld the big frame"]
    names.insert(place, name)
    table = "".join(f"{row}\n" for row in ["Step,Load,Goal", *(f"{each} x,1,9" for each in names)])
    flags = "--duration-column", "2", "--deadline-column", "3"
    assert len(solve.jobs(table.replace(",", separator), *flags)) == 3


@pytest.mark.parametrize(
    ("table", "flags"),
    [("a,1,9\nid,p,d\n", []), ("id,p,d\n# a\n", []), ("id,p,d\na,TBD,9\n", ["--skip-incomplete"])],
)
def test_rows_never_give_no_jobs_in_silence(solve, table, flags):
    assert "no row under the header" in solve.warnings(table, *flags)


def test_dates_after_the_start_get_a_warning_under_any_title_and_in_any_row(solve):
    table = "Hours,Due,Steel\n" + "0.01,2027-03-09,\n" * 300 + "1,2027-03-09,{}\n"
    assert "--not-before-column Steel" in solve.warnings(table.format("2.3.2027"), *START)
    assert solve.warnings(table.format("27.2.2027"), *START) == ""


def test_what_only_has_a_dates_shape_is_none(solve):
    assert "cannot read 'about 0.5'" in solve.error("Hours,Due\nabout 0.5,9\n")
    assert solve.warnings("Hours,Due (h),WBS,Part\n1,9,1.13.2,Pos 10-20\n") == ""


def test_the_command_to_try_works(tmp_path):
    file = tmp_path / "my orders.csv"
    file.write_text(ORDERS)
    error = run("solve", file, *START, "--unit", "h", "--json", status=2).stderr
    *lines, command = error.splitlines()
    assert [line.split("'")[1] for line in lines[2:5]] == ["Load", "No", "Week"]
    assert "'Ship on': dates, such as '2027-03-12'" in lines[6]
    decision = json.loads(run(*shlex.split(command)[2:]).stdout)
    assert [job["duration"] for job in decision["accepted"]] == [3.5 * HOUR, 2 * HOUR]


def test_the_command_to_try_has_no_password():
    error = run("submit", "r", "-", "--broker", "mqtt://me:secret@127.0.0.1:1", stdin=ORDERS, status=2).stderr
    assert "Try: admitd submit r - --broker mqtt://127.0.0.1:1 " in error
    assert "secret" not in error


def test_a_terminal_is_asked(tmp_path):
    (tmp_path / "orders.csv").write_text(ORDERS)
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"9\n4\n6\n")
    command = [sys.executable, "-m", "admitd", "solve", "orders.csv", *START, "--unit", "h", "--json"]
    printed = subprocess.check_output(
        command, stdin=terminal, stderr=terminal, cwd=tmp_path, env=environment(), timeout=30
    )
    shown = os.read(keyboard, 10_000).decode()
    os.close(keyboard)
    os.close(terminal)
    assert [job["duration"] for job in json.loads(printed)["accepted"]] == [3.5 * HOUR, 2 * HOUR]
    assert "add --duration-column Load --deadline-column 'Ship on'" in shown
