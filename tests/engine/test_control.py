"""Settings, closures and dry runs through `control`."""

import json

import msgspec
import pytest

from admitd.config import Config
from admitd.core.resource import Resource
from admitd.engine import control, states
from admitd.engine.step import Step
from tests.support.desk import happened, job
from tests.support.shop import HOUR, Shop, instant

WEEK = "Mon-Fri 08:00-16:00"


def state_of(resource):
    return [msgspec.json.encode(page) for page in states.pages("R", resource)]


def recovered(shop):
    """The resource as a restart or a standby would have it."""
    steps = [msgspec.msgpack.decode(msgspec.msgpack.encode(step), type=Step) for step in shop.steps]
    resource = Resource.new(steps[0].change.head.settings)
    for step in steps:
        resource.apply(step.change)
    return resource


def test_a_setting_wins_over_the_configuration_until_it_is_unset():
    shop = Shop(lanes=2)
    reply = shop.control(set={"lanes": 3, "overhead": "1s"})
    assert reply["settings"] == {"lanes": 3, "overhead": 1, "rules": 2}
    assert reply["overrides"] == {"set": {"lanes": 3, "overhead": "1s"}}
    assert (reply["configured"], reply["at_risk"]) == ({"lanes": 2, "zone": "UTC"}, 0)
    assert len(shop.submit([job(name, 4, 5) for name in "abcd"])["decision"]["accepted"]) == 3

    shop.live.config = Config(clock="logical", lanes=5, policy="reserve")
    restarted = shop.live.of("R", recovered(shop), 0)
    assert (restarted.lanes, restarted.policy) == (3, "reserve")
    assert shop.control(unset=["lanes", "overhead"])["settings"]["lanes"] == 5
    assert shop.resource.settings == shop.live.of_new("R")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "the request: give pause, set, unset, close or open"),
        ({"set": {"lanes": 2, "policy": "best"}}, "policy: give one of"),
        ({"set": {"lane": 2}}, "set: 'lane' is not a setting; did you mean lanes?"),
        ({"set": {"clock": "wall"}}, "set: clock is the daemon's setting"),
        ({"set": {"lanes": None}}, "lanes: give a value"),
        ({"set": {"lanes": 10**30}}, "lanes: "),
        ({"set": {"rules": 1}}, "rules: under 1"),
        ({"set": {"rules": 1.0}}, "rules: under 1"),
        ({"set": {"lanes": 2}, "unset": ["lanes"]}, "unset: lanes is also in set"),
        ({"unset": ["lane"]}, "unset: 'lane' is not a setting"),
        ({"set": {"lanes": 2}, "close": "soon"}, "close: 'soon' is not a date"),
        ({"set": {"hours": 5}, "close": "2027-03-01"}, "hours: "),
        ({"set": {"zone": "Mars"}}, "zone: 'Mars' is not a zone"),
        ({"open": ["2027-03-01", "2027-02-30"]}, "open: '2027-02-30' is not a real time"),
        ({"close": "1970-01-01/2099-12-31"}, "closed: the resource would never open again"),
        ({"set": {"lanes": 2}, "pause": False, "until": 5}, "until: "),
    ],
)
def test_a_control_with_any_fault_is_refused_whole(fields, message):
    shop = Shop()
    shop.submit([job("a", 1, 5)])
    before = state_of(shop.resource)
    error = shop.control(**fields)
    assert (error["code"], error["message"][: len(message)]) == ("bad_request", message)
    assert state_of(shop.resource) == before


@pytest.mark.parametrize(
    "field", [{"set": {}}, {"unset": []}, {"close": "2027-03-01"}, {"open": "2027-03-01"}]
)
def test_rules_1_refuse_the_new_fields(field):
    shop = Shop(rules=1)
    assert "it needs rules 2" in shop.control(**field)["message"]
    assert "it needs rules 2" in shop.control(pause=True, dry_run=True)["message"]
    assert shop.control()["message"] == "the request: pause is missing; add it"
    assert "at_risk" not in shop.control(pause=True)


def workshop(**given):
    shop = Shop(hours=WEEK, **given)
    orders = [job("a", 4 * HOUR, instant("01 13:00")), job("b", 6 * HOUR, instant("02 11:00"))]
    shop.submit(orders, at=instant("01 08:00"))
    return shop


@pytest.mark.parametrize("told_at", ["01 09:00", "01 10:00", "01 11:30"])
def test_a_running_job_stands_still_in_a_closure_whenever_that_is_told(told_at):
    shop = workshop(execution="reported")
    shop.report(None, next=True)
    reply = shop.control(close="2027-03-01T09:00/2027-03-01T11:00", at=instant(told_at))
    assert shop.plan() == {"a": instant("01 14:00"), "b": instant("02 12:00")}
    assert reply["at_risk"] == 2
    assert reply["late"] == [{"job": "a", "late_by": HOUR}, {"job": "b", "late_by": HOUR}]


def test_new_hours_count_only_from_now():
    shop = workshop()
    shop.control(set={"hours": "Mon-Fri 10:00-16:00"}, at=instant("01 11:00"))
    assert shop.plan()["a"] == instant("01 12:00")


def test_open_lifts_a_closure_and_adds_a_shift():
    shop = workshop(closed=["2027-03-04"])
    shop.submit([job("c", 26 * HOUR, instant("09 16:00"))])
    assert shop.plan()["c"] == instant("08 12:00")
    shop.control(open="2027-03-06T08:00/2027-03-06T13:00")
    assert shop.plan()["c"] == instant("06 12:00")
    shop.control(open="2027-03-04")
    assert shop.plan()["c"] == instant("05 12:00")
    assert "overrides" not in shop.control(unset=["open"])
    assert shop.plan()["c"] == instant("08 12:00")


def test_closures_that_are_past_are_dropped_once_no_run_counts_on_them():
    shop = workshop(execution="reported")
    shop.report(None, next=True)
    stop, holiday = "2027-03-01T09:00/2027-03-01T11:00", "2027-03-26"
    shop.control(close=stop)
    reply = shop.control(close=holiday, at=instant("01 12:00"))
    assert reply["overrides"] == {"changes": [["closed", stop], ["closed", holiday]]}
    shop.report(None, finished="a", at=instant("01 14:00"))
    assert shop.control(close=holiday)["overrides"] == {"changes": [["closed", holiday]]}

    shop.request("cancel", jobs=["b"])
    assert shop.live.of("R", shop.resource, instant("26 12:00") * 10**6).overrides
    assert shop.live.of("R", shop.resource, instant("27 00:00") * 10**6) == shop.live.of_new("R")


@pytest.mark.parametrize("on_overrun", ["keep", "shed"])
@pytest.mark.parametrize(
    "change",
    [{"close": "2027-03-01"}, {"set": {"overhead": "2h"}}, {"pause": True, "until": instant("02 08:00")}],
)
def test_a_dry_run_gives_the_reply_and_leaves_no_trace(change, on_overrun):
    shop = workshop(on_overrun=on_overrun)
    shop.submit([])
    before = state_of(shop.resource)
    tried = shop.request("control", id="same", dry_run=True, **change)
    assert (list(tried), state_of(shop.resource)) == (["reply"], before)
    done = shop.request("control", id="same", **change)
    assert tried["reply"] == done["reply"] | {"seq": 2, "dry_run": True}
    named = done["reply"].get("shed") or [late["job"] for late in done["reply"]["late"]]
    assert named == [name for _, name in happened(done)] != []


def test_a_dry_run_makes_no_resource():
    shop = Shop()
    assert shop.control(set={"lanes": 2}, dry_run=True)["seq"] == 0
    assert not shop.engine.resources


def backlog(step_limit, **given):
    shop = Shop("wall", step_limit, lanes=2, execution="reported", **given)
    shop.now = instant("01 08:00")
    shop.submit([job(number, 10, shop.now + 10 + 6 * number) for number in range(400)])
    shop.tick(shop.now + 30)
    return shop


@pytest.mark.parametrize("change", [{"set": {"overhead": 3}}, {"close": "2027-03-01T08:10/2027-03-01T08:15"}])
def test_a_long_backlog_is_measured_in_slices_to_the_same_end(change, monkeypatch):
    whole = backlog(None)
    expected = whole.request("control", **change)
    monkeypatch.setattr(control, "JOBS_PER_SLICE", 50)
    sliced = backlog(10_000)
    sliced.deferrals = 0
    assert sliced.request("control", **change) == expected
    assert sliced.deferrals >= 7
    assert expected["reply"]["at_risk"] > len(expected["reply"]["late"]) == 100
    assert state_of(sliced.resource) == state_of(whole.resource) == state_of(recovered(sliced))


def test_a_change_that_is_given_up_halfway_leaves_no_trace(monkeypatch):
    monkeypatch.setattr(control, "JOBS_PER_SLICE", 50)
    shop = backlog(100)
    before, request = state_of(shop.resource), json.dumps({"id": "c", "set": {"overhead": 3}}).encode()
    assert shop.engine.handle("R", "control", request, round(shop.now * 1e6)).deferred
    shop.tick(shop.now)
    assert state_of(shop.resource) == before


def test_a_dry_run_tells_what_the_steps_after_the_change_will_come_to():
    shop = backlog(100)
    tried = shop.control(set={"lanes": 1}, dry_run=True)
    shop.control(set={"lanes": 1})
    assert shop.resource.behind
    settled = shop.control(set={}, dry_run=True)
    assert (tried["at_risk"], tried["late"]) == (settled["at_risk"], settled["late"])
    assert tried["at_risk"] > 300


def pipeline(execution):
    shop = Shop(machines=["saw", "mill"], execution=execution)
    stages = [
        job("cut", 4 * HOUR, instant("01 23:00"), needs=["saw"]),
        job("shape", 2 * HOUR, instant("01 23:00"), needs=["mill"], after=["cut"]),
        job("trim", HOUR, instant("01 16:00"), needs=["saw"], after=["shape"]),
    ]
    shop.submit(stages, at=instant("01 08:00"))
    if execution == "reported":
        shop.report(None, started="cut")
    return shop


def hours_of(shop):
    return [(shop.plan()[name] - instant("01 00:00")) / HOUR for name in ("cut", "shape", "trim")]


@pytest.mark.parametrize("execution", ["planned", "reported"])
def test_a_closure_delays_every_later_stage_on_any_machine(execution):
    shop = pipeline(execution)
    reply = shop.control(close="2027-03-01T09:00/2027-03-01T11:00", at=instant("01 08:30"))
    assert hours_of(shop) == [14, 16, 17]
    assert {"job": "trim", "late_by": HOUR} in reply["late"]
    assert shop.control(unset=["closed"])["at_risk"] == 0
    assert hours_of(shop) == [12, 14, 15]
    shop.control(set={"overhead": "30m"})
    assert hours_of(shop) == [12, 14.5, 16]
    assert state_of(recovered(shop)) == state_of(shop.resource)


def test_more_work_on_a_stage_delays_every_later_one():
    shop = pipeline("reported")
    reply = shop.report(None, job="cut", remaining="6h")["reply"]
    assert hours_of(shop) == [14, 16, 17]
    assert {"job": "trim", "late_by": HOUR} in reply["late"]


def test_a_dry_run_names_the_jobs_that_would_lose_their_machine():
    shop = pipeline("reported")
    assert shop.control(set={"machines": ["saw", "oven"]}, dry_run=True)["dropped"] == ["shape", "trim"]
    assert shop.control(set={"machines": ["saw", "oven"]})["dropped"] == ["shape", "trim"]


def test_a_failure_by_hand_names_the_jobs_that_end_with_it():
    shop = pipeline("reported")
    for dry_run in (True, False):
        reply = shop.request("report", started="cut", failed="cut", dry_run=dry_run)["reply"]
        assert reply["dropped"] == ["shape", "trim"]
