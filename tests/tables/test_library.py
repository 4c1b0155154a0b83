"""`admitd.solve` gives what the command does, with no daemon."""

import json
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import msgspec
import pytest

import admitd
from admitd import Job
from tests.support.desk import FIGURE_1
from tests.support.processes import environment

BERLIN = ZoneInfo("Europe/Berlin")


def as_message(decision):
    return json.loads(msgspec.json.encode(decision))


@pytest.mark.parametrize(
    "given",
    [{}, {"mode": "partial"}, {"mode": "all_or_none"}, {"max_accept": 1}, {"lanes": 2, "overhead": 0.5}],
)
def test_it_answers_as_the_command_does(solve, given):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in given.items()]
    decision = admitd.solve(iter(FIGURE_1), **given)
    assert isinstance(decision, admitd.Decision)
    assert as_message(decision) == solve.decision(json.dumps(FIGURE_1), *flags)


@pytest.mark.parametrize("start", ["2027-03-05 08:00", "2027-03-05T07:00:00Z", Decimal(1_804_230_000)])
def test_a_shop_in_pythons_own_types(start):
    jobs = [Job(7, timedelta(hours=12), datetime(2027, 3, 9, 12, tzinfo=BERLIN)), Job("b", "9h", due_in="2d")]
    hours = {"hours": "Mon-Fri 08:00-17:00", "zone": BERLIN, "closed": [date(2027, 3, 8)]}
    decision = admitd.solve(jobs, start=start, overhead=timedelta(minutes=30), **hours)
    [accepted], [rejected] = decision.accepted, decision.rejected
    assert (accepted.id, accepted.finish) == ("7", datetime(2027, 3, 9, 11, 30, tzinfo=BERLIN).timestamp())
    assert (rejected.id, rejected.reason) == ("b", "no_room")


@pytest.mark.parametrize(
    ("jobs", "given", "cause"),
    [
        ([{"id": "a", "duration": 1}], {}, r"jobs\[0\]"),
        ([], {"lanez": 2}, "lanez.*lanes"),
        ([], {"lanes": 0}, "lanes"),
        ([], {"mode": "some"}, "mode"),
        ([], {"start": "Monday"}, "^start: 'Monday' is not a time"),
        ([], {"hours": "Mon-Fri", "zone": "UTC"}, "with start"),
    ],
)
def test_a_mistake_is_named(jobs, given, cause):
    with pytest.raises(admitd.RefusedError, match=cause):
        admitd.solve(jobs, **given)


def test_a_doubt_is_a_warning():
    with pytest.warns(UserWarning, match="time 0 is in 1970"):
        admitd.solve([Job("a", 1, datetime(2027, 3, 1, tzinfo=UTC))])
    with pytest.warns(UserWarning, match="overlaps"):
        admitd.solve([], start="now", hours="Mon 08:00-12:00; Mon 11:00-13:00", zone="UTC")


def test_it_loads_neither_asyncio_nor_mqtt():
    program = "import sys, admitd; admitd.solve([admitd.Job('a', 1, 2)]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], env=environment(), text=True).split()
    assert "admitd.engine.decisions" in loaded
    assert not {"asyncio", "aiomqtt", "paho", "click"} & set(loaded)
