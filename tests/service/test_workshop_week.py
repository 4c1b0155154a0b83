"""A workshop's week through the commands alone, on a real daemon. The times were worked out on paper."""

import csv
import json
from datetime import datetime

import pytest

from tests.support.commands import run
from tests.support.shop import HOUR, instant

FLAGS = ("--clock", "logical", "--execution", "reported")
ORDERS = """Order,Hours,Due
A-101,6,2027-03-01
A-102,8,2027-03-03
=A-103,5,2027-03-04
A-104,3,2027-03-05
A-105,12,2027-03-08
A-106,1,2027-03-31
"""


class Office:
    def __init__(self, broker):
        self._broker = broker

    def says(self, command, *words, at=None, **options):
        timed = ("--at", f"2027-03-{at}Z") if at else ()
        return run(command, "shop", *words, *timed, "--broker", self._broker, **options)

    def late_after(self, *words, at=None):
        reply = json.loads(self.says(*words, "--json", at=at).stdout)
        assert reply["at_risk"] == len(reply.get("late", []))
        return {late["job"]: late["late_by"] / HOUR for late in reply.get("late", [])}

    def submits(self, table, *flags):
        reading = ("--zone", "UTC", "--day-ends", "16:00", "--json")
        return json.loads(self.says("submit", "-", *reading, *flags, stdin=table).stdout)["rejected"]

    def plan(self):
        rows = csv.DictReader(self.says("schedule", "--csv").stdout.splitlines())
        return {row["id"]: datetime.fromisoformat(row["finish"]).timestamp() for row in rows}


@pytest.fixture
def office(mosquitto):
    return Office(mosquitto.url)


def test_a_week(serve, office, tmp_path):
    daemon = serve(*FLAGS)
    office.says("set", "hours=Mon-Fri 08:00-16:00", "zone=UTC", at="01 08:00")
    assert office.submits(ORDERS) == []
    assert office.late_after("start", "A-101") == {}
    assert "no lane is free" in office.says("start", "A-104", status=2).stderr

    # A late delivery.
    delivery = "Order,Hours,Due,Material\nA-102,8,2027-03-03,2027-03-02 12:00\n"
    assert office.submits(delivery, "--replace", "--not-before-column", "Material") == []
    assert office.plan()["A-102"] == instant("03 12:00")

    # A breakdown during a job.
    assert office.late_after("close", "--for", "3h", at="01 10:00") == {"A-101": 17}
    assert office.plan()["A-101"] == instant("02 09:00")
    assert "not 24 h" in office.says("remaining", "A-101", "1d", status=2).stderr
    assert office.late_after("remaining", "A-101", "2h", at="01 13:00") == {}
    office.says("done", "A-101", at="01 15:00")

    # Jobs out of order.
    assert office.late_after("done", "A-104", at="02 10:00") == {}
    assert office.late_after("start", "A-105", "--dry-run") == {"A-102": 22, "=A-103": 19}
    assert office.late_after("start", "=A-103") == {}
    assert "'=A-103" in office.plan()
    office.says("done", "=A-103", at="02 15:00")
    office.says("start", "A-102")
    office.says("fail", "A-106", "--detail", "no drawing")
    assert office.says("schedule", "--job", "A-106").stdout.endswith(": no drawing\n")

    before = office.plan()
    daemon.kill()
    daemon = serve(*FLAGS, "--hours", "Sun 10:00-11:00")
    assert office.plan() == before == {"A-102": instant("03 15:00"), "A-105": instant("05 11:00")}

    # A holiday, and a Saturday shift.
    holiday = "2027-03-04/2027-03-05"
    assert office.late_after("close", holiday, "--dry-run", at="03 09:00") == {"A-105": 19}
    assert office.plan() == before
    office.says("open", "2027-03-06T08:00/2027-03-06T13:00", at="03 09:00")
    assert office.late_after("close", holiday) == {}
    assert office.plan()["A-105"] == instant("08 14:00")

    # A rush order.
    rush = "Order,Hours,Due\nR-1,4,2027-03-06 12:00\n"
    assert office.submits(rush)[0]["reason"] == "no_room"
    assert "rejected" in office.says("schedule", "--job", "R-1").stdout
    quote = json.loads(office.says("quote", "4h", "--by", "2027-03-06 12:00", "--json").stdout)
    assert (quote["fits"], quote["finish"]) == (False, instant("09 10:00"))
    assert [(move["job"], move["new_deadline"]) for move in quote["in_the_way"]] == [
        ("A-105", instant("09 10:00"))
    ]
    assert office.submits("Order,Hours,Due\nA-105,12,2027-03-09 10:00\n", "--replace") == []
    assert office.says("quote", "4h", "--by", "2027-03-06 12:00").stdout.startswith("Yes, it can")
    assert office.submits(rush) == []
    for job, end, following in (("A-102", "03 15:00", "R-1"), ("R-1", "06 11:00", "A-105")):
        assert office.plan()[job] == instant(end)
        office.says("done", job, at=end)
        assert office.late_after("start", following) == {}
    office.says("done", "A-105", at="09 10:00")
    assert office.says("schedule", "--job", "A-105").stdout.endswith(", on time\n")
    assert office.plan() == {}

    daemon.stop()
    assert "byte for byte" in run("replay", daemon.state, "--check").stdout
    (recording := tmp_path / "week.jsonl").write_text(run("replay", daemon.state).stdout)
    assert "byte for byte" in run("replay", recording, "--check").stdout
    run("verify", recording)


def test_a_long_plan_is_given_whole(serve, office):
    serve("--clock", "logical")
    office.says(
        "submit", "-", stdin="id,duration,deadline\n" + "".join(f"j{n},1,9000\n" for n in range(2500))
    )
    office.says("cancel", "j7", "--at", "0.5")
    rows = list(csv.DictReader(office.says("schedule", "--csv").stdout.splitlines()))
    assert [row["finish"] for row in rows] == [str(n) for n in range(1, 2500)]
    assert [row["state"] for row in rows[:2]] == ["running", "waiting"]
