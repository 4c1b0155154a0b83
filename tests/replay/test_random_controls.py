"""Random changes among random traffic: sliced or not, tried first or not, the history is the same."""

import os
import random

import pytest

from admitd.engine import control
from tests.engine.test_control import recovered, state_of
from tests.support.commands import run
from tests.support.shop import HOUR, Shop, instant

VALUES = {
    "overhead": [0, "10m"],
    "hours": ["always", "Mon-Fri 08:00-16:00", "06:00-22:00"],
    "machines": [["a", "b"], ["a,count=2", "b,speed=2"], ["b"]],
    "policy": ["greedy", "reserve"],
    "on_overrun": ["keep", "shed"],
    "execution": ["planned", "reported"],
    "confidence": ["off", 0.9],
}


def requests(seed):
    draw, now, names = random.Random(seed), instant("01 07:00"), ["none"]
    for number in range(40):
        now += draw.choice([0, 0, HOUR // 2, 2 * HOUR])
        day, setting, known = (
            f"2027-03-0{draw.randint(1, 5)}",
            draw.choice(list(VALUES)),
            draw.choice(names[-6:]),
        )
        times = draw.choice([day, f"{day}T{draw.randint(10, 13)}:00/{day}T{draw.randint(14, 20)}:00"])
        stages = [
            {
                "id": f"j{number}.{n}",
                "duration": draw.randint(1, 4) * HOUR,
                "due_in": draw.randint(4, 70) * HOUR,
            }
            | draw.choice([{}, {"needs": [draw.choice("ab")]}, {"start_in": "3h"}])
            | ({"after": [f"j{number}.{n - 1}"]} if n and draw.random() < 0.6 else {})
            for n in range(draw.randint(1, 3))
        ]
        kind, fields = draw.choice(
            [
                *[("submit", {"jobs": stages})] * 5,
                *[("control", {"set": {setting: draw.choice(VALUES[setting])}})] * 2,
                ("control", {"unset": [setting]}),
                ("control", {"close": times}),
                ("control", {"open": times}),
                ("report", {"started": known}),
                ("report", {"started": known, "finished": known}),
                ("report", {"job": known, "remaining": "3h"}),
            ]
        )
        names += [stage["id"] for stage in stages if kind == "submit"]
        yield kind, {"id": number, "at": now, **fields}


def played(seed, tries_first):
    shop, answers = Shop(machines=["a", "b"], execution="reported"), []
    for kind, request in requests(seed):
        tried = (
            shop.request(kind, **request | {"id": f"try{request['id']}", "dry_run": True})
            if tries_first
            else {}
        )
        answers.append(answer := shop.request(kind, **request))
        if kind == "control" and "reply" in tried and shop.resource.settings.on_overrun == "keep":
            assert tried["reply"].get("late") == answer["reply"].get("late"), request
        if "close" in request or "open" in request:
            require_stages_in_order(shop)
    return shop, answers


def require_stages_in_order(shop):
    finishes = shop.plan()
    for job in shop.request("query")["reply"]["jobs"]:
        assert all(finishes[name] <= job["start"] for name in job.get("after", [])), job


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 8))))
def test_slices_and_dry_runs_change_nothing(seed, monkeypatch, tmp_path):
    plain, expected = played(seed, tries_first=False)
    monkeypatch.setattr(control, "JOBS_PER_SLICE", 2)
    shop, answers = played(seed, tries_first=True)
    assert answers == expected
    assert state_of(recovered(shop)) == state_of(shop.resource) == state_of(plain.resource)
    monkeypatch.undo()
    run("replay", shop.save(tmp_path / "bus.jsonl"), "--check")
