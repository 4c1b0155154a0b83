"""Jobs that say when they may start, what they follow, and where they can run."""

from itertools import permutations

import pytest
from msgspec.structs import replace

from admitd.config.machines import parse_machines
from admitd.core.plan.chains import MAX_LINKED
from admitd.engine import states
from tests.support.desk import Desk, happened, job

PATIENT = {"execution": "reported", "worker_timeout": 10**12}


def stage(name, duration, *after, **fields):
    return {"id": name, "duration": duration, "after": list(after), **fields}


def shop(machines, **settings):
    kinds = parse_machines(machines)
    return Desk(lanes=sum(kind.count for kind in kinds), machines=kinds, **settings)


def times(answers):
    return {each["id"]: (each["start"], each["finish"]) for each in answers["decision"]["accepted"]}


def refusals(answers):
    return {each.pop("id"): each for each in answers["decision"]["rejected"]}


def plan(desk):
    return [(each["id"], each["start"]) for each in desk.request("query")["reply"]["jobs"]]


def test_a_job_waits_for_its_release_and_others_fill_the_gap():
    desk = Desk()
    assert times(desk.submit([job("night", 5, 15, not_before=10)])) == {"night": (10, 15)}
    assert times(desk.submit([job("day", 8, 17)])) == {"day": (0, 8)}
    assert [(event["job"], event["at"]) for event in desk.submit([], at=20)["events"]] == [
        *(("day", 0), ("day", 8)),
        *(("night", 10), ("night", 15)),
    ]


def test_a_full_window_is_proved_and_its_offers_hold():
    desk = Desk()
    desk.submit([job("a", 4, 15, not_before=10), job("early", 3, 5)])
    answers = desk.submit([job("b", 3, 16, start_in=11)])
    assert refusals(answers) == {"b": {"reason": "no_room", "max_duration": 2, "earliest_deadline": 17}}
    assert answers["certificate"]["certificates"] == [
        {"job": "b", "since": 10, "threshold": 16, "demand": 7, "excess": 1}
    ]
    assert answers["rank"].keys() == {"v", "resource", "id", "seq", "offered"}
    for retry in (job("b", 2, 16, not_before=11), job("b", 3, 17, not_before=11)):
        assert times(desk.submit([retry], dry_run=True))


def test_with_no_proof_the_reason_is_no_place():
    desk = Desk()
    desk.submit([job("middle", 2, 6, not_before=4)])
    answers = desk.submit([job("long", 6, 10)])
    assert refusals(answers) == {"long": {"reason": "no_place", "max_duration": 4, "earliest_deadline": 12}}
    assert "certificate" not in answers


def test_a_lane_is_the_papers_again_once_the_last_such_job_has_gone():
    desk = Desk(**PATIENT)
    desk.submit([job("fixed", 5, 15, not_before=10), job("before", 8, 17), job("behind", 1, 16)])
    desk.request("cancel", jobs=["fixed"])
    assert plan(desk) == [("behind", 0), ("before", 1)]
    answers = desk.submit([job("more", 9, 17)])
    assert answers["certificate"]["certificates"] == [
        {"job": "more", "threshold": 17, "demand": 18, "excess": 1}
    ]
    assert answers["rank"]["rank"] == 8


def test_any_number_of_jobs_can_be_squeezed_between_two_of_one_deadline():
    desk = Desk(**PATIENT)
    desk.submit([job("first", 1, 1000), job("last", 1, 1000)])
    for second in [*range(2, 200, 2), *range(199, 2, -2)]:
        assert times(desk.submit([job(second, 1, second + 1, not_before=second)])) == {
            str(second): (second, second + 1)
        }
    starts = [start for _, start in plan(desk)]
    assert starts == sorted(set(starts))


def test_an_idle_worker_is_told_how_long_to_wait_and_overtakes_only_without_harm():
    desk = Desk(**PATIENT)
    desk.submit([job("fixed", 5, 15, not_before=10), job("long", 11, 100)])
    reply = desk.report("w", next=True, at=1)["reply"]
    assert (reply["job"], reply["wait"]) == (None, 9)
    desk.submit([job("short", 9, 200)])
    assert desk.report("w", next=True)["reply"]["job"]["id"] == "short"


def test_a_pipeline_is_promised_whole_and_its_stages_inherit_the_deadline():
    answers = Desk().submit([stage("train", 5, "prepare", deadline=10), stage("prepare", 3)])
    assert [(each["id"], each["deadline"], each["finish"]) for each in answers["decision"]["accepted"]] == [
        ("prepare", 5, 3),
        ("train", 10, 8),
    ]


def test_a_pipeline_that_is_refused_leaves_nothing_and_is_offered_a_deadline():
    desk = Desk()
    answers = desk.submit([stage("prepare", 3), stage("train", 5, "prepare", deadline=7)])
    assert refusals(answers) == {
        "prepare": {"reason": "dependency", "because": "train"},
        "train": {"reason": "no_place", "max_duration": 0, "earliest_deadline": 8},
    }
    assert plan(desk) == []
    assert len(times(desk.submit([stage("prepare", 3), stage("train", 5, "prepare", deadline=8)]))) == 2


def test_stages_spread_over_lanes_when_one_is_not_enough():
    parts = [stage(name, 4) for name in "abc"]
    desk = Desk(lanes=3)
    assert times(desk.submit([*parts, stage("merge", 1, "a", "b", "c", deadline=5)]))["merge"] == (4, 5)
    assert refusals(desk.submit([job("ahead", 1, 1)])).keys() == {"ahead"}
    assert happened(desk.submit([], at=9))[-2:] == [("started", "merge"), ("finished", "merge")]


def test_a_successor_starts_once_its_predecessors_have_finished_and_gets_their_results():
    desk = Desk(lanes=2, **PATIENT)
    desk.submit([stage("a", 4), stage("b", 4), stage("sum", 1, "a", "b", deadline=50)])
    held = {worker: desk.report(worker, next=True)["reply"]["job"]["id"] for worker in "vw"}
    assert desk.report("v", finished=held["v"], result=1, next=True, at=1)["reply"]["job"] is None
    given = desk.report("w", finished=held["w"], next=True, at=2)["reply"]["job"]
    assert (given["id"], given["inputs"]) == ("sum", {held["v"]: 1, held["w"]: None})


@pytest.mark.parametrize(
    ("end", "reason"), [("finished", None), ("failed", "dependency"), (None, "dependency")]
)
def test_a_job_may_follow_one_that_has_ended_only_if_it_finished(end, reason):
    desk = Desk(**PATIENT)
    if end:
        desk.submit([job("old", 1, 9)])
        desk.report("w", next=True)
        desk.report("w", **{end: "old"})
    rejected = refusals(desk.submit([stage("new", 1, "old", deadline=9)]))
    assert rejected == ({"new": {"reason": reason, "because": "old"}} if reason else {})


def test_a_bad_ending_cancels_all_that_follow():
    desk = Desk(**PATIENT)
    desk.submit([stage("a", 1), stage("b", 1, "a"), stage("c", 1, "b", deadline=9), job("other", 1, 20)])
    desk.report("w", next=True)
    events = desk.report("w", failed="a")["events"]
    assert [(event["job"], event.get("detail")) for event in events] == [
        ("a", None),
        ("b", "dependency"),
        ("c", "dependency"),
    ]


def test_a_retry_takes_its_successors_into_account():
    for at, event in [(2, "requeued"), (3, "failed")]:
        desk = Desk(**PATIENT)
        desk.submit([stage("a", 2, retries=1), stage("b", 2, "a", deadline=6)])
        desk.report("w", next=True)
        assert happened(desk.report("w", failed="a", at=at))[0] == (event, "a")


@pytest.mark.parametrize(("release", "accepted"), [(5, True), (8, False)])
def test_a_predecessor_is_replaced_only_if_its_successors_can_follow(release, accepted):
    desk = Desk(**PATIENT)
    desk.submit([job("cut", 2, 20), stage("weld", 2, "cut", deadline=10)])
    assert bool(times(desk.submit([job("cut", 2, 20, not_before=release)], replace=True))) == accepted
    assert plan(desk) == ([("cut", 5), ("weld", 7)] if accepted else [("cut", 0), ("weld", 2)])


@pytest.mark.parametrize(
    ("jobs", "named"),
    [
        (
            [stage("a", 1, "b", deadline=9), stage("b", 1, "a"), stage("c", 1, "b", deadline=9)],
            "'a' would wait",
        ),
        ([stage("a", 1, "a", deadline=9)], "'a' would wait"),
        ([job("late", 1, 5, not_before=6)], "'late' could start only after"),
        ([job("a", 1, 5, not_before=1, start_in=1)], "jobs[0].not_before"),
        ([stage("a", 1)], "jobs[0].deadline"),
        ([stage(n, 0, n - 1, deadline=9) if n else job(0, 0, 9) for n in range(MAX_LINKED + 1)], "links '0'"),
    ],
)
def test_links_and_releases_that_make_no_sense_are_refused_by_name(jobs, named):
    desk = Desk()
    assert named in desk.submit(jobs)["error"]["message"]
    assert not desk.steps


def test_a_chain_may_be_as_deep_as_the_limit_and_cannot_grow_beyond_it():
    desk = Desk()
    chain = [stage(n, 1, n - 1) if n else stage(0, 1) for n in range(MAX_LINKED)]
    chain[-1]["deadline"] = MAX_LINKED
    assert len(times(desk.submit(chain))) == MAX_LINKED
    assert refusals(desk.submit([stage("more", 1, 7, deadline=10**6)])) == {"more": {"reason": "full"}}


def test_a_job_runs_on_a_machine_that_has_what_it_needs_at_that_machines_speed():
    desk = shop("big,speed=2.5,has=80gb;small")
    jobs = [job("llm", 10, 4, needs=["80gb"]), job("any", 4, 4), job("tpu", 1, 9, needs=["tpu"])]
    decision = desk.submit(jobs)["decision"]
    assert [
        (each["id"], each["machine"], each["duration"], each["finish"]) for each in decision["accepted"]
    ] == [
        ("llm", "big", 10, 4),
        ("any", "small", 4, 4),
    ]
    assert decision["rejected"] == [{"id": "tpu", "reason": "no_machine"}]


def test_a_worker_names_its_machine_and_takes_nothing_that_it_cannot_run():
    desk = shop("big,has=80gb;small", **PATIENT)
    desk.submit([job("llm", 1, 9, needs=["big"])])
    for fields in ({}, {"machine": "huge"}):
        assert "big, small" in desk.report("w", next=True, **fields)["error"]["message"]
    assert desk.report("w", next=True, machine="small")["reply"]["job"] is None
    assert desk.report("v", next=True, machine="big")["reply"]["job"]["machine"] == "big"


def test_jobs_follow_their_machines_when_those_change_and_fail_if_none_is_left():
    desk = shop("saw;mill;lathe", **PATIENT)
    desk.submit([stage("cut", 1, needs=["saw"]), stage("turn", 1, "cut", deadline=9, needs=["lathe"])])
    desk.submit([job("face", 1, 9, needs=["mill"])])
    answers = desk.configure(replace(desk.settings, lanes=2, machines=parse_machines("lathe;saw")))
    assert ("failed", "face") in happened(answers)
    assert {
        (each["id"], each["machine"], each["start"]) for each in desk.request("query")["reply"]["jobs"]
    } == {
        ("cut", "saw", 0),
        ("turn", "lathe", 1),
    }


def test_a_state_brings_back_the_order_and_the_links():
    desk = Desk(lanes=2, **PATIENT)
    desk.submit(
        [stage("a", 4), stage("b", 4), stage("c", 1, "a", "b", deadline=5), job("d", 1, 30, not_before=20)]
    )
    before = plan(desk)
    desk.engine.resources["R"] = states.restored(list(states.pages("R", desk.resource)))
    assert plan(desk) == before
    assert happened(desk.request("cancel", jobs=["a"])) == [("cancelled", "a"), ("cancelled", "c")]


def test_spare_workers_do_not_take_each_others_seats_while_no_job_may_start():
    desk = Desk(**PATIENT)
    desk.submit([job("a", 1, 999, not_before=900)])
    for worker in "xyxyxy":
        desk.report(worker, next=True)
    assert len(desk.steps) == 2


def test_slack_goes_by_deadlines_and_not_by_pins():
    desk = shop("saw;mill", **PATIENT)
    desk.submit([stage("cut", 1, needs=["saw"]), stage("face", 1, "cut", deadline=9, needs=["mill"])])
    assert desk.request("query")["reply"]["slack"] == 7


def test_a_late_job_that_is_blocked_does_not_hold_its_lane():
    desk = shop("a;b", **PATIENT)
    blocked = [stage(n, 1, "first", deadline=25, needs=["b"]) for n in range(12)]
    desk.submit([stage("first", 10, needs=["a"]), *blocked])
    desk.report("v", next=True, machine="a")
    desk.submit([job("free", 5, 200, needs=["b"])], at=100)
    assert desk.report("w", next=True, machine="b")["reply"]["job"]["id"] == "free"


@pytest.mark.parametrize("lost", [False, True])
def test_a_machine_with_no_worker_takes_only_its_own_jobs_and_allows_for_an_outage(lost):
    desk = shop("a;b", execution="reported")
    desk.submit([job("first", 10, 10, needs=["a"])])
    desk.report("v", next=True, machine="a")
    desk.report("w", next=True, machine="b", at=10)
    if not lost:
        desk.report("v", leave=True)
    for at in (20, 30):
        desk.report("w", next=True, machine="b", at=at)
    jobs = [job("free", 5, 36), job("soon", 1, 50, needs=["a"]), stage("second", 5, "first", deadline=900)]
    answers = desk.submit(jobs)
    assert {each["id"]: each["machine"] for each in answers["decision"]["accepted"]}.items() >= {
        "free": "b"
    }.items()
    assert {name: told["reason"] for name, told in refusals(answers).items()} == (
        {"soon": "no_worker"} if lost else {}
    )
    for rejection in answers["decision"]["rejected"]:
        assert times(desk.submit([job("soon", 1, rejection["earliest_deadline"], needs=["a"])]))


@pytest.mark.parametrize("execution", ["planned", "reported"])
def test_successors_on_other_lanes_follow_a_predecessor_that_slips(execution):
    desk = shop("a;b", execution=execution, step_limit=2)
    chain = [stage(n, 10, *[n - 1][:n], needs=["ab"[n % 2]]) for n in range(9)]
    desk.submit([*chain, stage(9, 10, 8, deadline=115, needs=["b"])])
    desk.request("control", pause=True, until=20)
    assert sorted(start for _, start in plan(desk)) == list(range(20, 120, 10))
    assert ("at_risk", "9") in [
        (event["type"], event["job"])
        for line in desk.recording
        for event in line["payload"].get("events", [])
    ]


def test_inputs_are_those_of_the_job_that_was_followed_even_if_its_id_is_used_again():
    desk = Desk(**PATIENT)
    desk.submit([job("a", 1, 9), stage("c", 1, "a", deadline=100, not_before=50)])
    for result in ("first", "second"):
        desk.report("w", next=True)
        desk.report("w", finished="a", result=result)
        desk.submit([job("a", 1, 9)] * (result == "first"))
    desk.engine.resources["R"] = states.restored(list(states.pages("R", desk.resource)))
    desk.now = 50  # A state does not say which clock it had, so it comes back on the wall's.
    assert desk.report("w", next=True)["reply"]["job"]["inputs"] == {"a": "first"}


def test_links_are_limited_within_a_batch_and_across_batches():
    def layer(name, count):
        return [stage(f"{name}{n}", 0, *range(200), deadline=9) for n in range(count)]

    desk, parts = Desk(**PATIENT), [job(n, 0, 9) for n in range(200)]
    assert "20000 links" in desk.submit(parts + layer("a", 101))["error"]["message"]
    desk.submit(parts + layer("a", 99))
    assert refusals(desk.submit(layer("b", 2))) == {"b1": {"reason": "full"}}


def test_a_groups_offers_hold_in_whatever_order_the_retry_lists_it():
    desk = shop("a;b")
    parts = [
        stage("long", 5, needs=["a"]),
        stage("short", 1, needs=["a"]),
        stage("mid", 5, "short", needs=["b"]),
    ]
    offer = refusals(desk.submit([*parts, stage("last", 1, "long", "mid", deadline=1)]))["last"]
    for listed in permutations(
        [*parts, stage("last", 1, "long", "mid", deadline=offer["earliest_deadline"])]
    ):
        assert not refusals(desk.submit(list(listed), dry_run=True))


def test_a_slower_machine_does_not_make_a_job_late_while_its_own_worker_may_yet_come():
    desk = shop("fast,speed=2;slow", execution="reported")
    desk.submit([job("a", 20, 18)])
    assert desk.report("w", next=True, machine="slow")["reply"]["job"] is None
