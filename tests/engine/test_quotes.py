"""A quote holds for as long as it says, and its way through is real and short."""

import random
from itertools import combinations

import pytest

from admitd.core.settings import FULL_SPEED, Machine
from admitd.engine import states
from admitd.engine.quotes import quote
from admitd.protocol.requests import JobRequest
from tests.support.desk import Desk, job
from tests.support.shop import HOUR, Shop, instant


def quoted(desk, duration, valid=0, by=None, **fields):
    pages = list(states.pages("R", desk.resource))
    wanted, by = JobRequest("rush", duration, **fields), None if by is None else by * 10**6
    return quote(lambda: states.restored(pages), wanted, desk.resource.now, valid * 10**6, by)


def is_accepted(desk, duration, deadline, **request):
    return bool(desk.submit([job("rush", duration, deadline)], **request)["decision"]["accepted"])


def busy(seed, **settings):
    draw, desk = random.Random(seed), Desk(**settings)
    for number in range(9):
        desk.submit([job(f"j{number}", draw.randint(1, 9), draw.randint(5, 45))])
    return desk, draw


@pytest.mark.parametrize("settings", [{}, {"lanes": 2}, {"overhead": 1}], ids=str)
def test_a_quote_is_accepted_at_every_moment_for_which_it_is_valid(settings):
    for seed in range(25):
        desk, draw = busy(seed, **settings)
        duration, valid = draw.randint(1, 12), draw.randint(0, 8)
        answer = quoted(desk, duration, valid)
        assert all(is_accepted(desk, duration, answer.finish, at=at, dry_run=True) for at in range(valid + 1))
        assert not is_accepted(desk, duration, answer.finish - 0.001, at=valid, dry_run=True)
        assert not is_accepted(desk, duration, answer.finish_now - 0.001, dry_run=True)


def test_a_quote_holds_whenever_a_worker_takes_its_jobs():
    for seed in range(60):
        desk, draw = busy(seed, execution="reported")
        duration, valid = draw.randint(1, 12), draw.randint(1, 12)
        answer, free_at, running = quoted(desk, duration, valid), draw.randint(0, 14), None
        for now in range(valid + 1):
            if now >= free_at:
                reply = desk.report(None, next=True, at=now, **{"finished": running} if running else {})
                running, free_at = reply["reply"]["job"]["id"], now + reply["reply"]["job"]["duration"]
            assert is_accepted(desk, duration, answer.finish, at=now, dry_run=True), seed


def has_room(jobs, duration, by):
    finish = 0
    for deadline, work in sorted([(by, duration), *((each["deadline"], each["duration"]) for each in jobs)]):
        if (finish := finish + work) > deadline:
            return False
    return True


def test_the_fewest_promises_are_named_and_moving_them_makes_room():
    counts = set()
    for seed in range(60):
        desk, draw = busy(seed)
        jobs, duration = desk.request("query")["reply"]["jobs"], draw.randint(1, 25)
        by = duration + draw.randint(0, 12)
        answer = quoted(desk, duration, by=by)
        most_kept = max(
            count
            for count in range(len(jobs) + 1)
            if any(has_room(kept, duration, by) for kept in combinations(jobs, count))
        )
        assert (answer.fits, len(answer.in_the_way)) == (most_kept == len(jobs), len(jobs) - most_kept)
        durations = {each["id"]: each["duration"] for each in jobs}
        moved = [job(move.job, durations[move.job], move.new_deadline) for move in answer.in_the_way]
        assert not desk.submit(moved, replace=True, mode="all_or_none")["decision"]["rejected"]
        assert is_accepted(desk, duration, by)
        counts.add(len(moved))
    assert counts >= {0, 1, 2, 3}


def test_a_job_that_is_about_to_start_is_named_with_a_warning():
    desk = Desk()
    desk.submit([job("long", 100, 110)])
    answer = quoted(desk, 20, valid=10, by=50)
    assert (answer.fits, answer.holds, answer.finish, answer.finish_now) == (False, False, 120, 120)
    assert [(move.job, move.new_deadline) for move in answer.in_the_way] == [("long", 130)]


def test_a_quote_counts_open_time_and_release_times():
    shop = Shop(hours="Mon-Fri 08:00-16:00")
    shop.submit([], at=instant("05 15:00"))
    assert quoted(shop, 2 * HOUR, valid=900).finish == instant("08 09:15")
    assert quoted(shop, 2 * HOUR, valid=900, not_before=instant("09 15:00")).finish == instant("10 09:00")


def test_only_the_promises_of_a_machine_that_can_run_the_job_are_in_its_way():
    desk = Desk(lanes=2, machines=(Machine("mill", speed=2 * FULL_SPEED), Machine("lathe")))
    desk.submit([job(f"m{n}", 10, 10, needs=["mill"]) for n in (1, 2)] + [job("l", 10, 10, needs=["lathe"])])
    answer = quoted(desk, 16, by=10, needs=["mill"])
    assert answer.finish == 18
    assert [(move.job, move.new_deadline) for move in answer.in_the_way] == [("m1", 13), ("m2", 18)]
    assert quoted(desk, 1, needs=["oven"]).reason == "no_machine"


def test_a_stage_is_quoted_from_the_end_of_its_predecessor():
    desk = Desk(lanes=2)
    desk.submit([job("cast", 30, 100)])
    assert quoted(desk, 5, valid=1, after=["cast"]).finish == 35
    assert quoted(desk, 5, valid=40, after=["cast"]).finish == 45


def test_nothing_is_quoted_in_a_pause_with_no_end():
    desk = Desk(execution="reported")
    desk.request("control", pause=True)
    answer = quoted(desk, 5, valid=10, by=100)
    assert (answer.finish, answer.fits, answer.reason, answer.in_the_way) == (None, False, "paused", [])


def test_the_way_says_whether_it_outlasts_the_start_of_another_job():
    desk = Desk(execution="reported")
    desk.submit([job("first", 30, 100), job("second", 60, 100)])
    moved = {}
    for by in (100, 60):
        answer = quoted(desk, 30, valid=5, by=by)
        moved[by] = [(move.job, move.new_deadline) for move in answer.in_the_way], answer.holds
    assert moved == {100: ([("second", 125)], True), 60: ([("second", 125)], False)}
