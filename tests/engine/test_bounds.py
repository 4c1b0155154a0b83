"""No step grows with the backlog, and cutting the work into steps changes no answer."""

import json
import random

import pytest

from admitd.config.hours import parse_hours
from admitd.engine.replayer import Replayer
from admitd.engine.step import TICK
from admitd.protocol.requests import Limits
from tests.support.desk import Desk, happened, job

LIMIT = 20
SETTINGS = [  # Under rules 2, each of a pool's steps may also move jobs into the room that it has shed.
    {},
    {"lanes": 3},
    {"execution": "reported"},
    {"execution": "reported", "on_overrun": "shed"},
    {"execution": "reported", "on_overrun": "shed", "lanes": 3, "rules": 1},
]


def backlog(**settings):
    desk, draw = Desk(**settings), random.Random(1)
    desk.submit([job(number, draw.randint(0, 3), draw.randint(300, 700)) for number in range(400)])
    return desk


def without_seq(message):
    return {field: value for field, value in message.items() if field != "seq"}


@pytest.mark.parametrize("settings", SETTINGS)
def test_catching_up_is_cut_into_steps_that_replay(settings):
    whole, cut = backlog(**settings), backlog(step_limit=LIMIT, **settings)
    expected, answers = (desk.submit([job("new", 9, 900)], at=650) for desk in (whole, cut))
    assert without_seq(answers["decision"]) == without_seq(expected["decision"])
    assert sorted(happened(answers)) == sorted(happened(expected))
    assert len(cut.steps) > 3
    for step in cut.steps[1:]:
        assert len(json.loads(step.messages[0][1]).get("events", [])) <= LIMIT + 3

    replay = Replayer(lambda _: cut.settings, Limits(), lambda *_: None)
    for step in cut.steps:
        if step.kind == TICK:
            effect = replay.repeat_tick("R", step.change.head.now, step.conditions)
        else:
            effect = replay.repeat("R", step.kind, step.request, step.change.head.now, step.conditions)
        assert effect.messages == step.messages


@pytest.mark.parametrize("at", [150, 151, 400, 650, 9000])
@pytest.mark.parametrize(
    "settings", [*SETTINGS, {"hours": parse_hours("Mon-Sun 00:00-00:02,00:03-09:00", "UTC", [])}]
)
def test_a_far_dry_run_is_done_in_slices_and_leaves_no_trace(settings, at):
    whole, cut = backlog(**settings), backlog(step_limit=LIMIT, **settings)
    before = cut.request("query", id="q")
    jobs = [job(number, 40, at + 290) for number in range(0, 400, 40)]
    expected, answers = (desk.submit(jobs, id="d", at=at, dry_run=True) for desk in (whole, cut))
    assert answers == expected
    changes = len(happened(backlog(**settings).submit([], at=at)))
    if changes > 2 * LIMIT and settings != {"execution": "reported"}:  # A dry run warns of nothing.
        assert cut.deferrals
    assert cut.request("query", id="q") == before


def test_an_answer_that_the_broker_would_not_carry_is_refused_before_it_is_made():
    desk = backlog(execution="reported")
    before = desk.request("query", id="q", limit=9)
    desk.engine.largest_message = 2000
    error = desk.submit([job(f"x{number}", 1, 2000) for number in range(99)], at=650)["error"]
    assert (error["code"], len(desk.steps)) == ("too_large", 1)
    assert desk.request("query", id="q", limit=9) == before
    assert len(happened(desk.submit([], at=650))) > 300
    assert max(len(payload) for _, payload in desk.steps[-1].messages) <= 2000


def test_a_cancel_of_nothing_makes_no_resource():
    desk = Desk()
    assert desk.request("cancel", jobs=["a"])["reply"]["unknown"] == ["a"]
    assert desk.engine.resources == {}


def test_a_resource_that_is_no_longer_listed_only_finishes_its_jobs():
    desk = Desk(execution="reported")
    desk.submit([job("a", 1, 9)])
    desk.unlist()
    assert desk.submit([job("b", 1, 9)])["error"]["code"] == "unknown_resource"
    assert desk.report(None, next=True)["reply"]["job"]["id"] == "a"


@pytest.mark.parametrize("data", [b'"caf\xe9"', b"[" * 900 + b"]" * 900])
def test_a_reused_id_with_unreadable_data_is_just_reused(data):
    desk, request = Desk(), b'{"id": "b", "jobs": [{"id": "a", "duration": 1, "deadline": 9, "data": %s}]}'
    desk.send("submit", request % b"1")
    assert desk.send("submit", request % data)["error"]["code"] == "id_reused"
