"""Requests and answers, word for word as docs/protocol.md gives them."""

import json

import pytest

from admitd.protocol.requests import Limits
from tests.support.desk import FIGURE_1, Desk, job

UNIX = 1_800_000_000


def reasons(answers):
    return {entry["id"]: entry["reason"] for entry in answers["decision"]["rejected"]}


def accepted(answers):
    return [entry["id"] for entry in answers["decision"]["accepted"]]


def test_figure_1():
    heading = {"v": 1, "resource": "R", "id": "b1", "seq": 1}
    answers = Desk().submit(FIGURE_1, id="b1")
    assert answers["decision"] == heading | {
        "at": 0,
        "origin": 0,
        "accepted": [job("beta", 1, 5, start=0, finish=1), job("gamma", 1, 7, start=1, finish=2)],
        "rejected": [{"id": "alpha", "reason": "no_room", "max_duration": 3, "earliest_deadline": 4}],
        "settings": {"rules": 2},
    }
    assert answers["rank"] == heading | {
        "offered": 6,
        "rank": 5,
        "threshold": 3,
        "tiers": [
            {"duration": 1, "offered": 2, "rank": 2},
            {"duration": 4, "offered": 1, "rank": 0, "binding": {"threshold": 3, "capacity": 0}},
        ],
    }
    assert answers["certificate"] == heading | {
        "origin": 0,
        "certificates": [{"job": "alpha", "threshold": 3, "demand": 4, "excess": 1}],
    }


def test_three_tenths_fit_by_three_tenths():
    answers = Desk().submit([job(name, 0.1, 0.3) for name in "abc"])
    assert [entry["finish"] for entry in answers["decision"]["accepted"]] == [0.1, 0.2, 0.3]
    assert "certificate" not in answers


def test_ties_go_to_higher_value_then_to_position():
    jobs = [job("a", 2, 4), job("b", 2, 4, value=0.5), job("c", 2, 4, value=3), job("d", 2, 4)]
    assert accepted(Desk().submit(jobs)) == ["c", "a"]


def test_an_empty_batch_gets_an_empty_decision():
    answers = Desk().submit([])
    assert (accepted(answers), reasons(answers), answers["rank"]["tiers"]) == ([], {}, [])


def test_integer_ids_come_back_as_text_and_a_byte_order_mark_is_ignored():
    payload = b"\xef\xbb\xbf" + json.dumps({"id": 7, "jobs": [job(2**70, "1m", 60)]}).encode()
    answers = Desk().send("submit", payload)
    assert (answers["decision"]["id"], accepted(answers)) == ("7", [str(2**70)])


def test_expired_duplicate_and_full():
    desk = Desk(limits=Limits(), max_waiting=2)
    desk.submit([job("running", 5, 9), job("waiting", 1, 20)])
    jobs = [
        job("running", 1, 50),
        job("waiting", 1, 50),
        job("old", 0, 0.5),
        job("x", 1, 50),
        job("y", 2, 50),
    ]
    answers = desk.submit(jobs, at=1)
    assert reasons(answers) == {"running": "duplicate", "waiting": "duplicate", "old": "expired", "y": "full"}
    assert answers["rank"]["offered"] == 3


def test_a_finished_job_frees_its_id_and_its_memory():
    desk = Desk()
    desk.submit([job("a", 1, 5)])
    assert accepted(desk.submit([job("a", 1, 9)], at=1)) == ["a"]
    desk.submit([], at=9)
    assert (
        len(desk.resource.waiting),
        desk.resource.lanes[0].state.run,
        desk.resource.lanes[0].tree.root,
    ) == (
        0,
        None,
        0,
    )


def test_time_never_goes_back():
    desk = Desk()
    desk.submit([], at=10)
    assert desk.submit([], at=3)["decision"]["at"] == desk.submit([])["decision"]["at"] == 10
    desk = Desk("wall")
    desk.now = UNIX
    desk.submit([])
    desk.now = UNIX - 3600
    assert desk.submit([])["decision"]["at"] == UNIX


def test_a_repeat_gets_the_original_answers_and_other_content_is_refused():
    desk = Desk()
    first = desk.submit(FIGURE_1, id="b1")
    desk.submit([job("later", 1, 4)], at=0.5)
    respelt = json.dumps({"jobs": FIGURE_1, "id": "b1"}, indent=1).replace('": 4', '": 4.0')
    assert desk.send("submit", respelt.encode()) == first
    assert desk.submit(FIGURE_1[:2], id="b1")["error"]["code"] == "id_reused"
    assert desk.request("cancel", id="b1", jobs=[])["error"]["code"] == "id_reused"
    assert desk.resource.seq == 2


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"jobs": [job("a", 1, UNIX, colour="red")]}, ["jobs[0]", "colour", "the fields are"]),
        ({"jobs": [], "urgent": True}, ["urgent"]),
        ({}, ["jobs is missing"]),
        ({"jobs": [job("a", -1, UNIX)]}, ["jobs[0].duration", "0 or more"]),
        ({"jobs": [job("a", True, UNIX)]}, ["jobs[0].duration"]),
        ({"jobs": [job("a", "soon", UNIX)]}, ["jobs[0].duration", "'90s'"]),
        ({"jobs": [job("a", 1, UNIX, value=-1)]}, ["jobs[0].value", ">= 0"]),
        ({"jobs": [job("a", 1, UNIX, due_in=5)]}, ["exactly one"]),
        ({"jobs": [{"id": "a", "duration": 1}]}, ["exactly one"]),
        ({"jobs": [job("a", 1, 30)]}, ["jobs[0].deadline", "due_in"]),
        ({"jobs": [job("a", 1, UNIX * 1000)]}, ["milliseconds"]),
        ({"jobs": [job("a", 1, 1e300)]}, ["2100"]),
        ({"jobs": [job("a", 1, "2100-01-01T00:00:00Z")]}, ["2100"]),
        ({"jobs": [{"id": "a", "duration": 1, "due_in": 3e9}]}, ["jobs[0].due_in", "2100"]),
        ({"jobs": [job("a", 1, "2027-03-01T08:00:00")]}, ["no offset"]),
        ({"jobs": [job(1, 1, UNIX), job("1", 1, UNIX)]}, ["jobs[1].id", "twice"]),
        ({"jobs": [job("", 1, UNIX)]}, ["jobs[0].id", "empty"]),
        ({"jobs": [job(1.5, 1, UNIX)]}, ["jobs[0].id"]),
        ({"jobs": [], "at": 5}, ["at:", "--clock logical"]),
        ({"jobs": [], "mode": "some"}, ["mode", "all_or_none"]),
        ({"jobs": [], "max_accept": -1}, ["max_accept"]),
    ],
)
def test_a_bad_request_names_field_and_cure_and_changes_nothing(fields, words):
    desk = Desk("wall")
    desk.now = UNIX - 10
    error = desk.request("submit", id="x", **fields)["error"]
    assert (error["id"], error["code"]) == ("x", "bad_request")
    assert [word for word in words if word not in error["message"]] == []
    assert desk.engine.resources == {}
    assert desk.submit([job("a", 1, UNIX)], id="x")["decision"]["seq"] == 1


@pytest.mark.parametrize(
    ("payload", "request_id"),
    [
        (b"", None),
        (b"\xff\xfe\x00", None),
        (b"[]", None),
        (b'{"id": "x", "jobs": [', "x"),
        (b'{"id": "x", "jobs": [{"id": "a", "duration": NaN, "deadline": 1}]}', "x"),
        (b'{"id": "x", "jobs": [{"id": "a", "duration": 1e999, "deadline": 1}]}', "x"),
        (b'{"id": "x", "jobs": [{"id": "\\ud800", "duration": 1, "deadline": 1}]}', "x"),
        (b'{"id": "x", "jobs": [{"id": "a", "duration": 1, "deadline": 1, "data": "\xff"}]}', "x"),
        (b'{"id": ' + b"9" * 5000 + b', "jobs": []}', None),
    ],
)
def test_malformed_json_gets_an_error(payload, request_id):
    error = Desk().send("submit", payload)["error"]
    assert error["id"] == request_id
    assert error["code"] in ("bad_json", "bad_request")


def with_data(data):
    return b'{"id": "x", "jobs": [{"id": "a", "duration": 1, "deadline": 9, "data": %s}]}' % data


def nested(depth):
    return b"[" * depth + b"]" * depth


@pytest.mark.parametrize(
    ("at_the_limit", "past_it"),
    [
        (with_data(b'"%s"' % (b"x" * 65_534)), with_data(b'"%s"' % (b"x" * 65_535))),
        (with_data(nested(32)), with_data(nested(33))),
        (with_data(b'"%s"' % (b"[" * 99)), with_data(nested(1_000_000))),
        (
            with_data(b"0").replace(b'"a"', b'"%s"' % (b"a" * 256)),
            with_data(b"0").replace(b'"a"', b'"%s"' % (b"a" * 257)),
        ),
        (with_data(b"0").ljust(32 * 2**20), with_data(b"0").ljust(32 * 2**20 + 1)),
    ],
    ids=["data", "depth", "far too deep", "id", "message"],
)
def test_default_limits(at_the_limit, past_it):
    desk = Desk()
    error = desk.send("submit", past_it)["error"]
    assert (error["id"], error["code"]) == ("x", "too_large")
    assert len(accepted(desk.send("submit", at_the_limit))) == 1


def test_limits_on_batches_and_resources():
    desk = Desk(limits=Limits(batch_jobs=2, resources=1))
    assert desk.submit(FIGURE_1)["error"]["code"] == "too_large"
    desk.submit(FIGURE_1[:2])
    for name, code in [("other", "too_many_resources"), ("-bad", "bad_resource"), ("x" * 65, "bad_resource")]:
        [(kind, payload)] = desk.engine.handle(name, "submit", b'{"id": 1, "jobs": []}', 0).messages
        assert (kind, json.loads(payload)["code"]) == ("error", code)


def test_offered_work_beyond_64_bits_is_still_exact():
    answers = Desk().submit([job(number, 4e9, 4.1e9) for number in range(5000)])
    assert accepted(answers) == ["0"]
    assert (answers["rank"]["offered"], answers["rank"]["rank"]) == (5000 * 4 * 10**9, 4.1e9)
