"""Tables as people save them. Each sample stands for its kind; the other files here test the kinds."""

import re
from pathlib import Path

import pytest

from tests.tables.making import BY_NUMBER, START, unix

IN_DAYS = ["--duration-column", "3", "--deadline-column", "4", "--unit", "d"]
SLURM = ["--duration-column", "Elapsed", "--due-in-column", "Timelimit"]


def sample(name):
    return (Path(__file__).parent / "samples" / name).read_bytes()


@pytest.mark.parametrize(
    ("name", "flags", "accepted"),
    [
        ("course.csv", [], ["cut", "paint"]),
        ("excel-cp1252.csv", [], ["Gehäuse", "Welle", "Deckel"]),
        ("dates.csv", ["--start", "2027-03-01 08:00"], ["009", "008"]),
        ("camel.json", [], ["0", "2"]),
        ("ambiguous-dates.csv", ["--date-order", "dmy", "--start", "2027-04-01"], ["a", "b"]),
        ("ambiguous-dates.csv", ["--date-order", "mdy", "--start", "2027-04-01"], ["b"]),
        ("repeated-ids.csv", ["--id-column", "task_id"], ["S1", "S2"]),
        ("repeated-ids.csv", ["--id-column", "0"], ["1", "2"]),
        ("no-deadline.csv", ["--duration-column", "setup", "--deadline-column", "Minutes"], ["x"]),
    ],
)
def test_accepts(solve, name, flags, accepted):
    assert [job["id"] for job in solve.decision(sample(name), *flags)["accepted"]] == accepted


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("ambiguous-dates.csv", ["row 2", "'03/04/2027'", "day or the month", "--date-order"]),
        ("repeated-ids.csv", ["'K1'", "rows 2, 3", "--id-column"]),
        ("no-deadline.csv", ["no deadline", "'Ref', 'Minutes', 'Setup'", "--deadline-column"]),
        (
            "week-number.csv",
            ["no duration", "'Load': numbers, such as '3.5', '2'", "--duration-column Load\n"],
        ),
        ("dates.csv", ["row 2", "--start"]),
        ("error-cell.xlsx", ["cell B2", "#DIV/0!"]),
        ("formula.xlsx", ["cell B2", "=1+1", "no saved result"]),
        ("blanks.csv", ["row 3", "2 rows of 3", "--skip-incomplete"]),
        ("huge-time.xls", ["cannot be read as a workbook"]),
        ("spaces-in-ids.csv", ["no header row"]),
        ("week.json", ["unknown field 'name'", "With 'id' beside 'jobs' it is a strict batch"]),
    ],
)
def test_refuses_with_the_place_the_cause_and_the_flag(solve, name, parts):
    message = solve.error(sample(name))
    assert [part for part in parts if part not in message] == []


def test_the_textbooks_d_is_not_days(solve):
    assert solve.decision(sample("course.csv"))["accepted"][0]["deadline"] == 5


@pytest.mark.parametrize(
    ("name", "flags", "accepted", "rejected", "warning"),
    [
        ("no-header.csv", BY_NUMBER, "b a c d", "", None),
        ("clock-times.csv", [*START, "--unit", "min"], "a", "b", None),
        ("one-timed.xlsx", START, "a b", "", None),
        ("filtered.xlsx", [], "old1 old2", "new", "2 hidden rows.*--skip-hidden"),
        ("filtered.xlsx", ["--skip-hidden"], "new", "", None),
        ("time-column.csv", [*START, "--unit", "h"], "A B", "", "'Time' is read as the time of day"),
        ("date-and-time.csv", START, "", "A", None),
        ("work-days.csv", START, "", "A", "is 24 h.*--hours"),
        ("binary.xls", [*START, "--duration-column", "3"], "a b", "", "in xls and xlsb, hidden rows count"),
        ("unit-column.csv", START, "A", "B", None),
        ("status.csv", [], "old1 old2", "new", "'status' is not honoured.*--where status="),
        ("status.csv", ["--where", "status=Open"], "new", "", None),
        ("machine.csv", [], "a", "b", "'lathe', 'mill'.*--where machine="),
        ("machine.csv", ["--where", "machine=mill"], "b", "", None),
        ("start-date.csv", START, "a", "", "--not-before-column"),
        ("setup.csv", [], "a", "", "'setup time' is not honoured.*--setup-column 'setup time'"),
        ("setup.csv", ["--setup-column", "setup time"], "", "a", None),
        ("predecessors.csv", [], "ship build", "", "'predecessors' is not honoured.*--after-column"),
        ("predecessors.csv", ["--where", "predecessors="], "build", "", None),
        ("priority.csv", [], "nice", "urgent", "'priority' is not honoured.*--priority-column"),
        ("available-hours.csv", [], "a", "", None),
        ("across.csv", [], "2 3", "1", None),
        ("across.csv", BY_NUMBER, "2 3", "1", None),
        ("jira-midnight.csv", START, "", "X-1", "every deadline is at midnight.*--day-ends 24:00"),
        ("jira-midnight.csv", [*START, "--day-ends", "24:00"], "X-1", "", None),
        ("blanks.csv", [*START, "--skip-incomplete"], "a", "", None),
        ("unit-word-in-a-row.csv", [*START, *IN_DAYS], "2 3", "1", None),
        ("unit-word-quoted.csv", [*START, *IN_DAYS], "2 3", "1", None),
        ("partition-limit.txt", [*SLURM, "--skip-incomplete"], "1", "", None),
        ("material.csv", START, "P-2 P-1", "", "--not-before-column 'Material arrives'"),
        ("material.csv", [*START, "--not-before-column", "0"], "P-2 P-1", "", None),
        ("iso-dates.xlsx", START, "b a", "", None),
        ("jira-estimate.csv", START, "X-1", "", "read as seconds, beside calendar dates"),
    ],
)
def test_the_answer_is_right_or_has_a_warning(solve, name, flags, accepted, rejected, warning):
    decision = solve.decision(sample(name), *flags)
    assert [job["id"] for job in decision["accepted"]] == accepted.split()
    assert [job["id"] for job in decision["rejected"]] == rejected.split()
    warnings = solve.warnings(sample(name), *flags)
    assert re.search(warning, warnings) if warning else warnings == ""


@pytest.mark.parametrize(
    ("name", "flags", "job", "hours", "due"),
    [
        ("clock-times.csv", ["--unit", "min"], "a", 0.5, "2027-03-01 09:30Z"),
        ("one-timed.xlsx", [], "a", 2, "2027-03-02 00:00Z"),
        ("time-column.csv", ["--unit", "h"], "A", 2, "2027-03-01 14:00Z"),
        ("estimated-hours.csv", [], "a", 2, "2027-03-03 00:00Z"),
        ("jira-estimate.csv", [], "X-1", 2, "2027-03-03 00:00Z"),
        ("slurm.csv", [], "a", 36, "2027-03-06 00:00Z"),
        ("taskwarrior.json", ["--zone", "+05:00"], "1", 2, "2027-03-01 17:00Z"),
        ("weekday.csv", [], "1", 0.5, "2027-03-03 00:00Z"),
        ("dias.csv", [], "1", 48, "2027-03-13 00:00Z"),
        ("ms-project.csv", [], "a", 24, "2027-03-06 00:00Z"),
    ],
)
def test_times(solve, name, flags, job, hours, due):
    first = solve.decision(sample(name), *START, *flags)["accepted"][0]
    assert (first["id"], first["duration"], first["deadline"]) == (job, hours * 3600, unix(due))
