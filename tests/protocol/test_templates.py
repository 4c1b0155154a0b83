"""Requests as templates write them."""

import pytest

from admitd.protocol.requests import REQUEST_TYPES, JobRequest
from tests.support.desk import Desk, job

EIGHT_UTC = 1_803_888_000  # 2027-03-01


@pytest.mark.parametrize(
    "time", ["T09:00:00+0100", "T09:00:00+01", "T08:00Z", " 09:00+01:00", " 02:30:00 -0530"]
)
def test_short_offsets_and_times(time):
    [accepted] = Desk().submit([job("a", 1, f"2027-03-01{time}")])["decision"]["accepted"]
    assert accepted["deadline"] == EIGHT_UTC


@pytest.mark.parametrize(
    ("text", "length"),
    [
        ("00:01:30", 90),
        ("0:00:01.5", 1.5),
        ("36:00:00", 129_600),
        ("1 day, 0:00:01", 86_401),
        ("2.00:00:00", 172_800),
    ],
)
def test_stopwatch_durations(text, length):
    assert Desk().submit([job("a", text, 10**6)])["decision"]["accepted"][0]["duration"] == length


@pytest.mark.parametrize("text", ["01:30", "00:61:00", "-00:01:30"])
def test_an_unclear_duration_is_refused(text):
    assert Desk().submit([job("a", text, 10**6)])["error"]["code"] == "bad_request"


@pytest.mark.parametrize("at", [0, 1000])
@pytest.mark.parametrize("lead", [-0.000001, -90, -1e30, "-90s", "-PT1M", "-00:01:30", "-1 day, 23:59:00"])
def test_a_negative_lead_expires_only_its_own_job(lead, at):
    jobs = [{"id": "old", "duration": 1, "due_in": lead}, {"id": "new", "duration": 1, "due_in": 5}]
    decision = Desk().submit(jobs, at=at)["decision"]
    assert decision["rejected"] == [
        {"id": "old", "reason": "expired", "max_duration": 0, "earliest_deadline": at + 1}
    ]


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("submit", {"jobs": [dict.fromkeys(JobRequest.__struct_fields__) | job("a", 1, 9)]}),
        ("cancel", {"jobs": ["a"]}),
        ("report", {"next": True}),
        ("query", {}),
        ("control", {"pause": True}),
    ],
)
def test_null_is_as_good_as_leaving_a_field_out(kind, fields):
    nulls = dict.fromkeys(REQUEST_TYPES[kind].__struct_fields__) | {"id": "r"}
    plain = {"jobs": [job("a", 1, 9)]} if kind == "submit" else fields
    expected = Desk(execution="reported").request(kind, id="r", **plain)
    assert "error" not in expected
    assert Desk(execution="reported").request(kind, **nulls | fields) == expected


@pytest.mark.parametrize(
    ("jobs", "field"),
    [([job("a", None, 9, value=None)], "jobs[0].duration"), ([None], "jobs[0]"), (None, "jobs")],
)
def test_null_for_what_is_required_names_the_field(jobs, field):
    assert Desk().submit(jobs, mode=None)["error"]["message"].startswith(f"{field}: expected")
