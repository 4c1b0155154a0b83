"""Headers, numbers, lengths and dates in their usual spellings."""

from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from admitd.tables import Hints, Notes
from admitd.tables.dates import Dates
from admitd.tables.numbers import Numbers
from tests.support.processes import admitd
from tests.tables.making import START, unix


def column(*deadlines, title="due"):
    return f"duration\t{title}\n" + "".join(f"0\t{deadline}\n" for deadline in deadlines)


@pytest.mark.parametrize(
    ("header", "duration", "deadline"),
    [
        ("ID,DURATION,DEADLINE", 2, 300),
        ("job,p_times,d_dates", 2, 300),
        ("j,pi,di", 2, 300),
        ("Job #,Run time,Finish by", 2, 300),
        ("taskId,burstTime,dueDate", 2, 300),
        ("Job Number,processing time (hours),due date", 7200, 300 * 3600),
        ("name,Duration in minutes,Due in hours", 120, 300 * 3600),
        ("name,duration_ms,deadline_s", 0.002, 300),
        ("name,Hours,Due (d)", 7200, 300 * 86_400),
        ("name,duration,deadline [min]", 120, 300 * 60),
        ("Auftrag,Dauer (Std.),Termin (Tage)", 7200, 300 * 86_400),
        ("Job,Processing time (p_j),Due date (d_j)", 2, 300),
        ("Job,Planned duration,Customer due date", 2, 300),
    ],
)
def test_headers(solve, header, duration, deadline):
    assert solve.jobs(f"{header}\na,2,300\n") == {"a": (duration, deadline)}


def test_unit_flags_fill_in_what_the_header_leaves_out(solve):
    assert solve.jobs("p,d\n2,3\n", "--unit", "h") == {"1": (7200, 10_800)}
    assert solve.jobs("p (min),d\n2,3\n", "--unit", "h") == {"1": (120, 10_800)}
    assert solve.jobs("p,d\n2,3\n", "--unit", "minutes", "--deadline-unit", "d") == {"1": (120, 259_200)}


def test_notes_name_every_column(solve):
    notes = solve.notes("release date,duration (h),due,weight,customer\n1,2,3,4,x\n")
    assert "id = 1, 2, 3 and so on, duration = 'duration (h)', deadline = 'due', value = 'weight'" in notes
    assert "not used: 'release date', 'customer'" in notes
    assert "'release date' is not honoured" in notes
    assert "'due' has no unit, so it is read in hours" in notes


def test_value_breaks_a_tie(solve):
    table = 'id,duration,deadline,value\na,2,2,$900\nb,2,2,"$1,200.50"\nc,2,2,\n'
    assert [job["id"] for job in solve.decision(table)["accepted"]] == ["b"]
    assert [job["id"] for job in solve.decision(table, "--value-column", "0")["accepted"]] == ["a"]


@pytest.mark.parametrize(
    ("cell", "seconds"),
    {
        "0,125": 0.125,
        "1.234,5": 1234.5,
        "1,234.5": 1234.5,
        "1,234,567": 1_234_567,
        "1\xa0234,5": 1234.5,
        "1'234": 1234,
        "1.5E+03": 1500,
        "\uff11\uff12": 12,
        "90m": 5400,
        "1,5 Hours": 5400,
        "1 hr 30 min": 5400,
        "1h30": 5400,
        "1:30:00": 5400,
        "PT1H30M": 5400,
        "0 days 01:30:00": 5400,
        "1 day, 2:00:00.5": 93_600.5,
        "1:30.25": 90.25,
        "250 \N{MICRO SIGN}s": 0.00025,
    }.items(),
)
def test_durations(solve, cell, seconds):
    assert solve.jobs(f"duration;deadline\n{cell};9999999\n")["1"][0] == seconds


@pytest.mark.parametrize(
    ("table", "flags", "seconds"),
    [
        ("p;d\n1.234;9999\n0,5;9999", [], 1234),
        ("p;d\n1.234;9999.5", [], 1.234),
        ("p;d\n1,234;9999,5", [], 1.234),
        ("p,d\n1.234,9999", [], 1.234),
        ("p;d\n1,234;9999", ["--decimal", "point"], 1234),
        ("p;d\n1,234;9999", ["--decimal", "comma"], 1.234),
        ("p;d\n1:30;9999", ["--unit", "h"], 5400),
        ("p (mm:ss);d\n1:30;9999", [], 90),
    ],
)
def test_other_cells_or_a_flag_settle_a_doubt(solve, table, flags, seconds):
    assert solve.jobs(table, *flags)["1"][0] == seconds


@pytest.mark.parametrize(
    ("table", "flags", "instant"),
    [
        (column("2027-03-14T17:00:00.25"), [], "2027-03-14 17:00:00.25Z"),
        (column("2027-03-14 17:00+01:00"), [], "2027-03-14 16:00Z"),
        (column("2027/3/14 17:00 UTC"), ["--zone", "-05:00"], "2027-03-14 17:00Z"),
        (column("2027-07-01 17:00"), ["--zone", "Europe/Berlin"], "2027-07-01 15:00Z"),
        (column("2027-07-01 17:00", title="Due (UTC)"), ["--zone", "Europe/Berlin"], "2027-07-01 17:00Z"),
        (column("3/14/27 5:00 PM"), [], "2027-03-14 17:00Z"),
        (column("3/14/2027 12:30 a.m."), [], "2027-03-14 00:30Z"),
        (column("Sunday, March 14th, 2027 at 5pm"), [], "2027-03-14 17:00Z"),
        (column("14-Mar-27 17:00"), [], "2027-03-14 17:00Z"),
        (column("03.04.2027 17:00"), [], "2027-04-03 17:00Z"),
        (column("03/04/2027 17:00", "13/04/2027"), [], "2027-04-03 17:00Z"),
        (column("03/04/2027 17:00", "04/13/2027"), [], "2027-03-04 17:00Z"),
        (column("03/04/2027 17:00", title="Due (mm/dd/yyyy)"), [], "2027-03-04 17:00Z"),
        (column("27/03/04 17:00"), ["--date-order", "ymd"], "2027-03-04 17:00Z"),
        (column("2027-03-14"), [], "2027-03-15 00:00Z"),
        (column("2027-03-14"), ["--day-ends", "17:00"], "2027-03-14 17:00Z"),
        (column("17:00"), [], "2027-03-01 17:00Z"),
        (column("5 pm"), [], "2027-03-01 17:00Z"),
        (column("2h"), [], "2027-03-01 10:00Z"),
        (column("2:00:00"), ["--due-in-column", "due"], "2027-03-01 10:00Z"),
        (column("1805043600"), ["--unit", "h"], "2027-03-14 17:00Z"),
        (column("1805043600000"), ["--deadline-unit", "ms"], "2027-03-14 17:00Z"),
        (column("20270314"), ["--deadline-unit", "date"], "2027-03-15 00:00Z"),
        (column("46460.7083333333"), ["--deadline-unit", "date"], "2027-03-14 17:00Z"),
    ],
)
def test_deadlines(solve, table, flags, instant):
    assert solve.jobs(table, *START, *flags)["1"][1] == unix(instant)


def test_times_with_no_offset_follow_the_machines_zone():
    table = column("2027-10-31T00:30Z", "2027-10-31T01:30Z", "2027-10-31 04:00")
    done = admitd("solve", "-", "--start", "2027-10-31", stdin=table, env={"TZ": "Europe/Berlin"})
    assert [line.split()[-1] for line in done.stdout.splitlines()[-3:]] == [
        "02:30:00",
        "02:30:00+01:00",
        "04:00:00",
    ]
    assert "this machine's zone, CET (--zone)" in done.stderr


def test_a_date_before_the_start_has_expired(solve):
    assert solve.decision(column("2027-02-27"), *START)["rejected"][0]["reason"] == "expired"


@pytest.mark.parametrize(
    ("table", "parts"),
    [
        ("p;d\n1,234;9999", ["row 2, 'p'", "--decimal"]),
        ("p;d\n1.234;9999", ["row 2, 'p'", "--decimal"]),
        ("p,d\n1:30,9999", ["row 2, 'p'", "--unit h", "--unit min"]),
        ("p,d\n-1,9", ["row 2, 'p'", "negative"]),
        ("p,d\n2 months,9", ["row 2, 'p'", "'2 months'"]),
        ("p (h),d (shifts)\n1,9", ["'shifts'", "--deadline-unit"]),
        ("p,d,weight\n1,9,heavy", ["row 2, 'weight'", "--value-column 0"]),
        ("duration,deadline,due date\n1,2,3", ["'deadline' (column 2) or 'due date'", "--deadline-column"]),
        ("duration,deadline,due_in\n1,2,3", ["row 2", "--due-in-column"]),
        (column("13/04/2027", "04/13/2027"), ["'13/04/2027'", "'04/13/2027'"]),
        (column("2027-02-30"), ["row 2, 'due'", "not a real date"]),
        (column("2027-03-14 25:00"), ["no real time of day"]),
        (column("9999-12-31"), ["year 2100"]),
        (column("2027-03-28 02:30"), ["clocks change", "--zone"]),
        (column("2027-10-31 02:30"), ["clocks change", "--zone"]),
        (column("46460"), ["2027-03-14", "--deadline-unit date"]),
        (column("20270314"), ["2027-03-14", "--deadline-unit date"]),
        (column("1805043600000"), ["--deadline-unit"]),
    ],
)
def test_a_doubt_is_never_guessed(solve, table, parts):
    message = solve.error(table, *START, "--zone", "Europe/Berlin")
    assert [part for part in parts if part not in message] == [], message


@pytest.mark.parametrize(
    "flag",
    ["--zone", "--start", "--unit", "--deadline-unit", "--day-ends", "--encoding", "--id-column", "--plot"],
)
def test_a_bad_flag_is_named(solve, flag):
    assert f"{flag}: " in solve.error("p,d\n1,2\n", flag, "../nonsense")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe"])
def test_the_quick_way_to_read_a_date_agrees_with_the_general_one(zone):
    dates = Dates(lambda: ["2027-03-01 12:00"], Hints(zone=ZoneInfo(zone)), Notes())
    days = [
        "2027-03-28",
        "2027-04-04",
        "2027-10-03",
        "2027-10-31",
    ]  # The clocks change in one zone or the other.
    cells = [
        f"{day} {hour:02}:{rest}" for day in days for hour in range(5) for rest in ("00", "29:59", "45Z")
    ]
    quick = {cell: instants[0] for cell in cells if (instants := dates.simple([cell]))}
    assert len(cells) - 8 <= len(quick) < len(cells)
    assert quick == {cell: dates.instant(cell) for cell in quick}


@settings(max_examples=40)
@given(st.lists(st.from_regex(r"[0-9]{1,5}(\.[0-9]{1,8})?", fullmatch=True) | st.floats(0, 1e6), min_size=1))
def test_the_quick_way_to_read_numbers_agrees_with_the_general_one(cells):
    numbers = Numbers(lambda: cells, None, ",", Notes())
    if simple := numbers.simple(cells):
        assert [Decimal(str(number)) for number in simple] == [numbers.plain(cell) for cell in cells]
