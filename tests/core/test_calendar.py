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

from admitd.config.hours import MOST_CLOSURES, parse_hours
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


def calendar(hours, zone="UTC", closed=()):
    return calendar_of(parse_hours(hours, zone, closed))


def random_rules(rng):
    """Text, and the minutes of the week that it opens."""
    rules, minutes = [], set()
    for _ in range(rng.randint(1, 3)):
        ranges = [(rng.randrange(7), rng.randrange(6)) for _ in range(rng.randint(1, 2))]
        shifts = [
            rng.sample([0, 60, 135, 150, 180, 480, 1020, 1320, 1410], 2) for _ in range(rng.randint(1, 2))
        ]
        for first, more in ranges:
            for day in range(first, first + more + 1):
                for start, end in shifts:
                    minutes |= {(day * 1440 + start + m) % 10080 for m in range((end - start) % 1440)}
        days = ",".join(DAYS[a] + (f"-{DAYS[(a + more) % 7]}" if more else "") for a, more in ranges)
        times = ",".join(f"{a // 60:02}:{a % 60:02}-{(b or 1440) // 60:02}:{b % 60:02}" for a, b in shifts)
        rules.append(f"{days} {times}")
    return "; ".join(rules), minutes


def random_closure(rng, midnight):
    """Text, and whether it holds a moment."""
    start = midnight + timedelta(minutes=rng.choice([-1440, -30, 90, 150, rng.randrange(-4000, 4000)]))
    end = start + timedelta(minutes=rng.choice([15, 60, 200, 2000]))
    return rng.choice(
        [
            (f"{start:%F}", lambda m: m.date() == start.date()),
            (f"{start:%F}/{end:%F}", lambda m: start.date() <= m.date() <= end.date()),
            (f"{start:%FT%R}/{end:%FT%R}", lambda m: start <= m.replace(tzinfo=None) < end),
            (
                f"{start:%FT%R}Z/{end:%F %T}+00:00",
                lambda m: start <= m.astimezone(UTC).replace(tzinfo=None) < end,
            ),
        ]
    )


@pytest.mark.parametrize(("zone", "day"), CHANGES_OF_THE_CLOCKS)
def test_the_calendar_agrees_with_a_walk_over_the_minutes(zone, day):
    rng = random.Random(zone + day)
    instants = range(at(day + "T00:00Z") - 96 * HOUR, at(day + "T00:00Z") + 96 * HOUR, MINUTE)
    moments = [datetime.fromtimestamp(instant // 1_000_000, ZoneInfo(zone)) for instant in instants]
    assert moments[0].utcoffset() != moments[-1].utcoffset()
    for _ in range(int(os.environ.get("SEEDS", 5))):
        text, minutes = random_rules(rng)
        closures = [random_closure(rng, datetime.fromisoformat(day)) for _ in range(rng.randrange(4))]
        is_open = [
            m.weekday() * 1440 + m.hour * 60 + m.minute in minutes
            and not any(holds(m) for _, holds in closures)
            for m in moments
        ]
        tested = calendar(text, zone, [entry for entry, _ in closures])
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
