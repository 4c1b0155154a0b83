"""Working hours, against a walk over the zone's own clock, minute by minute."""

import os
import random
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from itertools import accumulate, groupby
from zoneinfo import ZoneInfo

import msgspec
import pytest

from admitd.config.hours import MOST_CLOSURES, end_of, parse_hours
from admitd.config.week import read_week
from admitd.core.calendar import HORIZON_US, Hours, calendar_of
from admitd.core.errors import InputError
from admitd.protocol.times import END_OF_TIME_US

MINUTE = 60_000_000
HOUR = 60 * MINUTE
DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
CHANGES_OF_THE_CLOCKS = [
    ("Europe/Berlin", "2027-03-28"),
    ("Europe/Berlin", "2027-10-31"),
    ("America/New_York", "2027-03-14"),
    ("America/New_York", "2088-11-07"),
    ("Australia/Lord_Howe", "2027-04-04"),  # By half an hour.
    ("America/Santiago", "2024-04-07"),  # At midnight.
    ("America/Santiago", "2024-09-08"),
    ("Pacific/Apia", "2011-12-30"),  # A day that never was.
]


def at(text):
    return int(datetime.fromisoformat(text).timestamp()) * 1_000_000


def calendar(hours, zone="UTC", closed=(), opened=()):
    return calendar_of(parse_hours(hours, zone, closed, opened))


def hours_worked(tested, start, end):
    return (tested.open_time(at(end + "Z")) - tested.open_time(at(start + "Z"))) / HOUR


def random_rules(rng):
    """Text, and for each weekday the minutes from its midnight that its shifts cover."""
    rules, week = [], [set() for _ in DAYS]
    for _ in range(rng.randint(1, 3)):
        ranges = [(rng.randrange(7), rng.randrange(6)) for _ in range(rng.randint(1, 2))]
        shifts = [
            rng.sample([0, 60, 135, 150, 180, 480, 1020, 1320, 1410], 2) for _ in range(rng.randint(1, 2))
        ]
        minutes = {start + m for start, end in shifts for m in range((end - start) % 1440)}
        for day in {day % 7 for first, more in ranges for day in range(first, first + more + 1)}:
            week[day] = minutes if minutes <= week[day] else minutes | week[day]
        days = ",".join(DAYS[a] + (f"-{DAYS[(a + more) % 7]}" if more else "") for a, more in ranges)
        times = ",".join(f"{a // 60:02}:{a % 60:02}-{(b or 1440) // 60:02}:{b % 60:02}" for a, b in shifts)
        rules.append(f"{days} {times}")
    return "; ".join(rules), week


def random_entry(rng, midnight):
    """A setting, its text, and either its dates or whether it holds a moment."""
    start = midnight + timedelta(minutes=rng.choice([-1440, -30, 90, 150, rng.randrange(-4000, 4000)]))
    end = start + timedelta(minutes=rng.choice([15, 60, 200, 2000]))
    return rng.choice(["closed", "closed", "open"]), *rng.choice(
        [
            (f"{start:%F}", {start.date()}),
            (f"{start:%F}/{end:%F}", {start.date(), (start + (end - start) / 2).date(), end.date()}),
            (f"{start:%FT%R}/{end:%FT%R}", lambda m: start <= m.replace(tzinfo=None) < end),
            (
                f"{start:%FT%R}Z/{end:%F %T}+00:00",
                lambda m: start <= m.astimezone(UTC).replace(tzinfo=None) < end,
            ),
        ]
    )


def works_at(moment, week, entries):
    minute, today = moment.hour * 60 + moment.minute, moment.date()
    days = [(today, minute), (today - timedelta(days=1), minute + 1440)]
    owners = {day for day, since_midnight in days if since_midnight in week[day.weekday()]}
    shut, ruling = set(), None
    for setting, _, holds in entries:
        if callable(holds):
            ruling = setting if holds(moment) else ruling
            continue
        shut = shut | holds if setting == "closed" else shut - holds
        if (owners or {today}) <= holds and ruling != setting:
            ruling = None
    return ruling == "open" or (ruling is None and bool(owners - shut))


@pytest.mark.parametrize(("zone", "day"), CHANGES_OF_THE_CLOCKS)
def test_the_calendar_agrees_with_a_walk_over_the_minutes(zone, day):
    rng = random.Random(zone + day)
    instants = range(at(day + "T00:00Z") - 96 * HOUR, at(day + "T00:00Z") + 96 * HOUR, MINUTE)
    moments = [datetime.fromtimestamp(instant // 1_000_000, ZoneInfo(zone)) for instant in instants]
    assert moments[0].utcoffset() != moments[-1].utcoffset()
    for _ in range(int(os.environ.get("SEEDS", 5))):
        text, week = random_rules(rng)
        entries = [random_entry(rng, datetime.fromisoformat(day)) for _ in range(rng.randrange(6))]
        is_open = [works_at(moment, week, entries) for moment in moments]
        tested = calendar_of(parse_hours(text, zone, [], [], [entry[:2] for entry in entries]))
        assert read_week(str(read_week(text))).days == read_week(text).days
        worked = list(accumulate((MINUTE * o for o in is_open), initial=tested.open_time(instants[0])))
        stretches = [(key, list(run)) for key, run in groupby(range(len(instants)), is_open.__getitem__)]
        for number, (opened, run) in enumerate(stretches):
            for index in {run[0], run[-1], *run[::30]}:
                for within in (0, 1, MINUTE - 1):
                    instant = instants[index] + within
                    assert tested.open_time(instant) == worked[index] + within * opened
                    if opened:
                        assert tested.next_open(instant) == instant
                        assert tested.reaches(worked[index] + within + 1) == instant + 1
                    elif number + 1 < len(stretches):
                        assert tested.next_open(instant) == instants[run[-1] + 1]
        closed = [(instants[run[0]], instants[run[-1]] + MINUTE) for opened, run in stretches if not opened]
        assert tested.closures(instants.start, instants.stop, 1000) == closed
        assert tested.closures(instants.start, instants.stop, 2) == closed[:2]


def test_twenty_hours_from_friday_afternoon_end_on_wednesday():
    shop = calendar("Mon-Fri 08:00-17:00", "Europe/Berlin")
    friday = shop.open_time(at("2027-03-26T16:00+01:00"))
    assert shop.reaches(friday + 20 * HOUR) == at("2027-03-31T09:00+02:00")
    assert shop.reaches(friday + HOUR) == at("2027-03-26T17:00+01:00")


def test_the_calendar_is_total_and_open_from_2100():
    shop = calendar("Tue 08:00-09:00", "Asia/Tokyo", ["1970-01-01/1970-01-07"])
    assert HORIZON_US == END_OF_TIME_US
    assert shop.open_time(0) == 0
    assert shop.open_time(-168 * HOUR) == -HOUR
    assert shop.open_time(HORIZON_US + 10**18) == shop.open_time(HORIZON_US) + 10**18
    for amount in (-(10**20), -HOUR, -1, 0, 1, shop.open_time(HORIZON_US), 10**20):
        assert shop.open_time(shop.reaches(amount)) == amount > shop.open_time(shop.reaches(amount) - 1)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("monday \N{EN DASH} Friday: 8:00 - 17:00;", "Mo,Tu,We,Th,Fr 08:00-12:00, 11:00-17:00:00"),
        ("Sat-Mon", "Mon 00:00-24:00\nSat,Sun"),
        ("22:00-6:00", "daily 00:00-06:00,22:00-00:00"),
    ],
)
def test_two_ways_to_write_one_week(one, other):
    assert parse_hours(one, "UTC", []).week == parse_hours(other, "UTC", []).week


@pytest.mark.parametrize("hours", [None, "always", "24/7", "Mon-Sun 00:00-24:00"])
def test_round_the_clock_needs_no_calendar(hours):
    assert parse_hours(hours, "Europe/Berlin", []) is None
    assert calendar_of(None).next_open(5) == 5
    assert calendar_of(None).closures(0, HORIZON_US, 10) == []


@pytest.mark.parametrize(
    ("text", "understood", "note", "warning"),
    [
        ("Mon-Fri 08:00-17:00; Fri 08:00-12:00", "Mon-Thu 08:00-17:00; Fri 08:00-12:00", "of Fri", None),
        ("always; sat,sun 9:00-13:00", "Mon-Fri 00:00-24:00; Sat,Sun 09:00-13:00", "of Sat,Sun", None),
        ("Mon-Fri 08:00-17:00; Fri 07:00-12:00", "Mon-Thu 08:00-17:00; Fri 07:00-17:00", None, "of Fri"),
        ("Fri 08:00-12:00; Mon-Fri 08:00-17:00", "Mon-Fri 08:00-17:00", None, "of Fri"),
        ("Fri 22:00-06:00; Sat 00:00-03:00", "Fri 22:00-06:00; Sat 00:00-03:00", None, "of Sat"),
        ("Mon-Fri 8:00-12:00; Mon-Fri 12:00-17:00", "Mon-Fri 08:00-17:00", None, None),
        ("Mon 8:00-12:00; Sat 1:00-5:00", "Mon 08:00-12:00; Sat 01:00-05:00", None, "12-hour clock"),
        ("Mon 08:00-12:00,01:00-05:00", "Mon 01:00-05:00,08:00-12:00", None, "12-hour clock"),
        (
            "Mon 14:00-22:00,6:00-11:00; Tu 4:00-12:00",
            "Mon 06:00-11:00,14:00-22:00; Tue 04:00-12:00",
            None,
            None,
        ),
        ("06:00-18:00,18:00-06:00", "Mon-Sun 06:00-18:00,18:00-06:00", None, None),
    ],
)
def test_the_week_is_said_back_with_any_doubt(text, understood, note, warning):
    week = read_week(text)
    assert str(week) == understood
    for remarks, expected in ((week.notes, note), (week.warnings, warning)):
        assert [expected in remark for remark in remarks] == [True] * bool(expected)


def test_a_closed_date_takes_its_own_night_shift_whole():
    nights = calendar("Mon-Fri 22:00-06:00", closed=["2027-03-03"])
    assert hours_worked(nights, "2027-03-02T12:00", "2027-03-03T12:00") == 8
    assert hours_worked(nights, "2027-03-03T12:00", "2027-03-04T12:00") == 0
    assert end_of("2027-03-03", "Mon-Fri 22:00-06:00", "UTC") == at("2027-03-04T06:00Z")


@pytest.mark.parametrize(
    ("opened", "worked"),
    [
        ([], 0),
        (["2027-03-05"], 9),
        (["2027-03-04/2027-03-06"], 18),
        (["2027-03-05T16:00/2027-03-05T19:00", "2027-03-06T08:00/2027-03-06T12:00"], 7),
    ],
)
def test_open_dates_lift_closures_and_an_open_interval_is_worked(opened, worked):
    shop = calendar("Mon-Fri 08:00-17:00", closed=["2027-03-04/2027-03-05"], opened=opened)
    assert hours_worked(shop, "2027-03-04T00:00", "2027-03-08T00:00") == worked


def test_a_mistake_in_open_names_it():
    with pytest.raises(InputError, match=r"^open: 'Saturday' is not a date"):
        parse_hours("Mon", "UTC", [], ["Saturday"])


def test_closures_alone_in_a_fixed_zone():
    hours = parse_hours(None, "-03:30", ["2027-03-09T10:00/2027-03-09T24:00", "2027-03-10"])
    assert (hours.text, hours.zone) == ("", "-03:30")
    assert calendar_of(hours).closures(0, HORIZON_US, 10) == [
        (at("2027-03-09T13:30Z"), at("2027-03-11T03:30Z"))
    ]
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(hours), type=Hours) == hours


def test_with_no_zone_the_machines_is_used_and_named():
    program = "from admitd.config.hours import *; h = parse_hours('Mon', None, []); print(h.zone, h.offsets)"
    printed = subprocess.check_output([sys.executable, "-c", program], env={**os.environ, "TZ": "Asia/Tokyo"})
    assert printed.decode().strip() == f"Asia/Tokyo ((0, {9 * HOUR}),)"


@pytest.mark.parametrize(
    ("hours", "zone", "closed", "complaint"),
    [
        (" ; ", "UTC", [], "never opens"),
        ("Mon 08:00-08:00", "UTC", [], "never opens"),
        ("Mon-Fri 9:00-5:00", "UTC", [], "write 17:00 for the afternoon"),
        ("8:00-12:00,1:00-5:00", "UTC", [], "write 13:00-17:00 for the afternoon"),
        ("Mon-Fri 08:00-12:00; Mon 1:00-5:30", "UTC", [], "write 13:00-17:30 for the afternoon"),
        ("8:00-12:00,12:30-5:00", "UTC", [], "write 17:00 for the afternoon"),
        ("Mon-Fri 9-5", "UTC", [], "not a shift"),
        ("Mon 08:00-25:00", "UTC", [], "not a shift"),
        ("Mon 24:00-02:00", "UTC", [], "not a shift"),
        ("Mon 08:00-12:00, Tue 08:00-12:00", "UTC", [], "not a shift"),
        ("Sun off", "UTC", [], "list only the times that are open"),
        ("Mon;" * 300, "UTC", [], "at most 1,000 characters"),
        (None, "Europe/Atlantis", [], "not a zone"),
        ("Mon", "Europe", [], "not a zone"),
        ("Mon", "", [], "not a zone"),
        (None, "UTC", ["24.12.2027"], "not a date or an interval"),
        (None, "UTC", ["2027-02-30"], "not a real time"),
        (None, "UTC", ["2027-03-09T10:00"], "has no end"),
        (None, "UTC", ["2027-03-09/2027-03-08"], "does not end after it starts"),
        (None, "Europe/Berlin", ["2027-03-09T10:00/2027-03-09T09:00Z"], "does not end after it starts"),
        (None, "UTC", ["9999-12-31"], "between 1970 and the year 2100"),
        ("Mon", "UTC", ["2020-01-01/2099-12-30"], "never open again"),
        (None, "UTC", ["2027-01-01"] * (MOST_CLOSURES + 1), "at most 1,000"),
    ],
)
def test_mistakes_are_named(hours, zone, closed, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_hours(hours, zone, closed)
