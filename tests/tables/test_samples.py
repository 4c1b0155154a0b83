"""Tables as people save them. Each sample stands for its kind; the other files here test the kinds."""

from pathlib import Path

import pytest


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
        ("dates.csv", ["row 2", "--start"]),
    ],
)
def test_refuses_with_the_place_the_cause_and_the_flag(solve, name, parts):
    message = solve.error(sample(name))
    assert [part for part in parts if part not in message] == []


def test_the_textbooks_d_is_not_days(solve):
    assert solve.decision(sample("course.csv"))["accepted"][0]["deadline"] == 5
