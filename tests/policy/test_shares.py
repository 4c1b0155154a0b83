"""`shares`, through the engine."""

import random

import msgspec
import pytest
from msgspec.structs import replace

from admitd.config.resources import resolve
from admitd.core.errors import InputError
from admitd.core.resource import Change, Head, Resource
from admitd.core.settings import LATEST_RULES, Settings
from admitd.simulation import through_admitd
from tests.policy import tenants
from tests.support import commands
from tests.support.desk import Desk, job
from tests.support.workloads import arrival

HALVES = tenants.shares({"a": 1, "b": 1})


def asks(tenant, count, deadline=100, duration=1, **fields):
    return [job(f"{tenant}{deadline}.{n}", duration, deadline, tenant=tenant, **fields) for n in range(count)]


def got(answers):
    ids = [entry["id"] for entry in answers["decision"]["accepted"]]
    return {tenant: sum(name.startswith(tenant) for name in ids) for tenant in {name[0] for name in ids}}


def run(traffic, **settings):
    return through_admitd(traffic, Settings(rules=LATEST_RULES, **settings))


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (tenants.steady, {}),
        (tenants.flood, {}),
        (tenants.modest, {}),
        (tenants.far_bookings, {}),
        (tenants.steady, {"lanes": 3, "policy": "reserve", "maximize": "value"}),
    ],
)
def test_each_tenant_gets_its_share_of_an_overload(make, settings):
    """In so short a run, the room that is left at its end counts as lost."""
    traffic = make(700, settings.get("lanes", 1))
    fair, greedy = run(traffic, shares=tenants.shares(tenants.WEIGHTS), **settings), run(traffic, **settings)
    worst, lost = tenants.fairness(fair, greedy)
    assert worst > 0.9 > tenants.fairness(greedy, greedy)[0]
    assert lost < 0.07
    assert fair.broken == 0


def test_a_tenant_that_is_alone_gets_all_the_time():
    traffic = [arrival(at / 2, 1, 1, at / 2 + 20, tenant="a") for at in range(1000)]
    assert run(traffic, shares=HALVES).on_time >= 500


def test_a_rare_tenant_finds_room_beside_a_flood_with_the_same_lead():
    flood = [arrival(at / 2, 0.7, 0.7, at / 2 + 20, tenant="a") for at in range(2400)]
    rare = [arrival(at + 0.1, 3, 3, at + 20.1, tenant="b") for at in range(0, 1200, 40)]
    own = run(sorted(flood + rare, key=lambda each: each.at), shares=HALVES).tenants["b"]
    assert own.accepted >= 0.95 * own.offered


@pytest.mark.parametrize(
    ("offered", "accepted"),
    [
        ({"a": 100, "b": 100}, {"a": 50, "b": 50}),
        ({"a": 100, "b": 10}, {"a": 90, "b": 10}),
        ({"a": 100}, {"a": 51}),  # The other may yet come. A tenant may go over by one job.
        ({"a": 100, "b": 100, "x": 50, "y": 50}, {"a": 34, "b": 33, "x": 33}),
    ],
)
def test_one_batch(offered, accepted):
    jobs = [each for tenant, count in offered.items() for each in asks(tenant, count)]
    assert got(Desk(shares=HALVES).submit(jobs)) == accepted


def test_a_batch_within_its_share_at_every_deadline_is_accepted_whole():
    jobs = [job(due, 1, 2 * due, tenant="a") for due in range(100, 0, -1)]
    assert Desk(shares=HALVES).submit(jobs)["decision"]["rejected"] == []


def test_cancelled_work_is_given_back():
    desk = Desk(shares=HALVES)
    first = [entry["id"] for entry in desk.submit(asks("a", 100))["decision"]["accepted"]]
    desk.request("cancel", jobs=first[1:])
    assert got(desk.submit(asks("a", 100, 101)))["a"] == 50


def test_a_group_is_refused_whole_and_its_counter_offer_holds():
    desk = Desk(shares=HALVES)
    desk.submit(asks("a", 100))
    group = [{"id": "cut", "duration": 1, "tenant": "a"}, job("weld", 1, 100, tenant="a", after=["cut"])]
    cut, weld = desk.submit(group)["decision"]["rejected"]
    assert (cut["reason"], weld["reason"]) == ("dependency", "over_share")
    group[1]["deadline"] = weld["earliest_deadline"]
    assert desk.submit(group)["decision"]["rejected"] == []


@pytest.mark.parametrize("tenant", "abc")
def test_the_earliest_deadline_still_holds_a_moment_later(tenant):
    """While every tenant has a balance, each drains only just as fast as its allowance shrinks."""
    desk = Desk()
    desk.settings = resolve({"shares": {"a": 5, "b": 3, "c": 1}}, "logical")
    desk.submit([job(f"{name}{n}", 10, 9000, tenant=name) for name in "abc" for n in range(30)])
    for step in range(1, 10):
        at = step * 0.010_001
        [entry] = desk.submit([job("x", 10, 100, tenant=tenant)], at=at)["decision"]["rejected"]
        assert entry["reason"] == "over_share"
        again = job("x", 10, entry["earliest_deadline"], tenant=tenant)
        assert desk.submit([again], at=at + step * 1e-6, dry_run=True)["decision"]["accepted"]


def busy(seed):
    """Yields the desk after each of many batches, with the batch and its decision."""
    rng, settings = random.Random(seed), {"shares": {"a": 3, "b": 1}, "lanes": 1 + seed % 3}
    settings |= {"policy": ("greedy", "reserve")[seed % 2], "maximize": ("count", "value")[seed // 2 % 2]}
    desk = Desk()
    desk.settings = resolve(
        settings | ({"hours": "00:00-00:01,00:02-00:09", "zone": "UTC"} if seed == 5 else {}), "logical"
    )
    for at in range(0, 200, 2):
        jobs = [
            job(
                f"{at}.{n}",
                rng.randint(1, 4),
                at + rng.randint(8, 60),
                tenant=rng.choice(["a", "b", "b", at]),
            )
            | {"value": rng.randint(0, 3), "start_in": rng.choice([0] * 9 + [4]) if seed > 3 else 0}
            for n in range(rng.randint(1, 4))
        ]
        yield desk, jobs, desk.submit(jobs, at=at)["decision"]


@pytest.mark.parametrize("seed", range(6))
def test_the_earliest_deadline_would_be_accepted(seed):
    tried = 0
    for desk, jobs, decision in busy(seed):
        for entry in decision["rejected"]:
            if entry["reason"] == "over_share":
                [again] = [
                    each | {"deadline": entry["earliest_deadline"]}
                    for each in jobs
                    if each["id"] == entry["id"]
                ]
                assert desk.submit([again], dry_run=True)["decision"]["accepted"]
                tried += 1
    assert tried > 0


def test_the_ledger_is_bounded_journaled_and_follows_the_settings():
    *_, (desk, _, _) = busy(1)
    assert set(desk.resource.ledger.accounts) == {"a", "b", "*"}
    desk.configure(replace(desk.settings, shares=tenants.shares({"a": 1})))
    desk.submit(asks("b", 5, 900))
    assert set(desk.resource.ledger.accounts) == {"a", "*"}
    recovered = Resource.new(desk.settings)
    for step in desk.steps:
        recovered.apply(msgspec.msgpack.decode(msgspec.msgpack.encode(step.change), type=Change))
    whole = msgspec.msgpack.decode(msgspec.msgpack.encode(desk.resource.whole()), type=Head)
    assert recovered.ledger == Resource(whole, [], []).ledger == desk.resource.ledger


def test_a_dry_run_is_not_counted():
    desk = Desk(shares=HALVES)
    desk.submit(asks("a", 100))
    desk.submit(asks("a", 5, 900), dry_run=True)
    account = desk.resource.ledger.accounts["a"]
    assert (account.offered, account.accepted) == (100e6, 51e6)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"shares": {"a": 0}}, "a weight from"),
        ({"shares": ["a"]}, "such as vision=5"),
        ({"shares": ["a=nan"]}, "such as vision=5"),
        ({"shares": "a=1,a=2"}, "given twice"),
        ({"shares": {str(name): 1 for name in range(257)}}, "at most 256"),
        *(
            ({name: value, "rules": 1}, "needs rules 2")
            for name, value in [("shares", "a=1"), ("maximize", "value"), ("estimates", "learned")]
        ),
    ],
)
def test_bad_settings(given, complaint):
    with pytest.raises(InputError, match=complaint):
        resolve(given, "wall")


def test_a_tenant_needs_rules_2():
    assert "tenant: it needs rules 2" in Desk(rules=1).submit(asks("a", 1))["error"]["message"]


def test_a_history_with_every_policy_replays_and_verifies(tmp_path):
    rng, held, reasons, planned_short = random.Random(1), {}, set(), False
    settings = {"policy": "reserve", "maximize": "value", "estimates": "learned", "on_overrun": "shed"}
    desk = Desk(shares=HALVES, lanes=2, execution="reported", confidence=990_000, **settings)
    for at in range(120):
        for worker in "vw":
            if rng.random() < 0.8:
                ended = {"finished": held[worker]["id"]} if held.get(worker) else {}
                held[worker] = desk.report(worker, next=True, at=at, **ended)["reply"]["job"]
        jobs = [
            job(f"{at}.{n}", 4, at + rng.randint(6, 20), tenant=rng.choice("aab"), value=rng.choice([1, 9]))
            for n in range(3)
        ]
        decision = desk.submit(jobs, at=at)["decision"]
        reasons |= {entry["reason"] for entry in decision["rejected"]}
        planned_short |= any("expected" in entry for entry in decision["accepted"])
    assert planned_short
    assert reasons >= {"over_share", "reserved", "no_room"}
    recording = desk.save(tmp_path / "bus.jsonl")
    commands.run("replay", recording, "--check")
    commands.run("verify", recording)
