from datetime import datetime

import pytest

from admitd.config.zones import parse_zone
from tests.support.commands import run
from tests.support.processes import admitd


def hours_east(zone):
    """In January and in July."""
    return [datetime(2027, month, 1, tzinfo=zone).utcoffset().total_seconds() / 3600 for month in (1, 7)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("UTC+1", [1, 1]),
        ("gmt -3:30", [-3.5, -3.5]),
        ("+0545", [5.75, 5.75]),
        ("Z", [0, 0]),
        ("Europe/Berlin", [1, 2]),
    ],
)
def test_the_daemon_and_solve_take_the_same_zones(text, expected):
    assert hours_east(parse_zone(text)) == expected
    run("config", "check", env={"ADMITD_ZONE": text, "ADMITD_HOURS": "Mon 08:00-17:00"})
    flags = ["--zone", text, "--hours", "Mon 08:00-17:00", "--start", "2027-03-01 08:00"]
    run("solve", "-", *flags, stdin="id,duration,due_in\na,1h,2h\n")


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("UTC0", [0, 0]),
        ("UTC+1", [-1, -1]),
        ("<+0530>-5:30", [5.5, 5.5]),
        ("CET-1CEST,M3.5.0,M10.5.0/3", [1, 2]),
    ],
)
def test_tz_may_be_a_posix_rule(rule, expected, monkeypatch):
    monkeypatch.setenv("TZ", rule)
    zone = parse_zone("local")
    assert hours_east(zone) == hours_east(parse_zone(str(zone))) == expected


@pytest.mark.parametrize(
    "text", ["", "Europe", "Mars/Olympus", "../x", "+24", "CET-1CEST,M13.9.9,M0.0.0", "a" * 5000]
)
def test_anything_else_is_no_zone(text):
    with pytest.raises(ValueError, match="is not a zone"):
        parse_zone(text)


def test_zones_need_no_system_data():
    admitd("config", "check", env={"PYTHONTZPATH": "", "ADMITD_ZONE": "Europe/Berlin"})
