"""The verifier's calendar walk, against reading a zone's clock at every half hour."""

import random
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from admitd.audit.verify.hours import hours_of
from admitd.config.hours import parse_hours
from admitd.core.settings import Settings
from admitd.protocol.settings import rules_of

STEP = 1800


@pytest.mark.parametrize("since", [1_805_760_000, 1_824_508_800])  # Days before each change of 2027.
def test_open_time_agrees_with_the_wall_clock(since):
    closed = ["2027-03-26", "2027-10-29"]
    extra = [f"{day}T10:00/{day}T15:00" for day in ("2027-03-26", "2027-10-28")]
    week = "Mon-Fri 08:00-12:30; Sat 22:00-06:00"
    settings = Settings(hours=parse_hours(week, "Europe/Berlin", closed, extra))
    hours, zone = hours_of(rules_of(settings, True).calendar), ZoneInfo("Europe/Berlin")

    def is_open(instant):
        local = datetime.fromtimestamp(instant, zone)
        day, hour = local.weekday(), local.hour + local.minute / 60
        usual = (day < 5 and 8 <= hour < 12.5) or (day == 5 and hour >= 22) or (day == 6 and hour < 6)
        is_extra = str(local.date()) in ("2027-03-26", "2027-10-28") and 10 <= hour < 15
        return is_extra or (usual and str(local.date()) not in closed)

    open_steps = [instant for instant in range(since, since + 14 * 86_400, STEP) if is_open(instant)]
    for instant in random.Random(since).sample(range(since, open_steps[-1], STEP), 100):
        passed = sum(step < instant for step in open_steps)
        assert hours.before(instant * 10**6) - hours.before(since * 10**6) == passed * STEP * 10**6
        assert hours.next_open(instant * 10**6) == open_steps[passed] * 10**6
        assert hours.after(instant * 10**6, STEP * 10**6) == (open_steps[passed] + STEP) * 10**6
