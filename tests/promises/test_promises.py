"""Does the daemon keep its promises? SEEDS=2000 is a long run, and SEED its first.

`python -m tests.promises.shrink SEED KIND` cuts a failure down to a few requests.
"""

import os
from collections import Counter

import pytest

from tests.promises.scenario import draw
from tests.promises.world import World

FIRST = int(os.environ.get("SEED", "0"))
SEEDS = range(FIRST, FIRST + int(os.environ.get("SEEDS", "36")))


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("harm", 171),  # A leaving worker's jobs make another lane's late.
        ("unsaved", 5),  # A job waits behind an overrun beside a lane with room.
        ("unattended", 24),  # A pool that has lost its last worker goes on promising.
        ("late", 49),  # One worker with no name counts for every lane.
        ("overtaken", 9),  # A lost job yields to ever newer ones.
        ("endless", 66),  # Nobody takes over from a dead worker with no name.
        ("shed", 39),  # A high priority is shed for a low one.
        ("refused", 1273),  # Replacements that fit together are refused.
        ("offer", 40),  # A counter-offer is refused at once.
        ("twice", 64),  # A job's id runs on two lanes at once.
    ],
)
def test_it_finds_the_faults_of_rules_1(kind, seed):
    assert kind in {fault.kind for fault in World(draw(seed, rules=1)).play(until=kind)}


@pytest.fixture(scope="module")
def worlds():
    worlds = {seed: World(draw(seed)) for seed in SEEDS}
    for world in worlds.values():
        world.play()
    return worlds


def test_promises_are_kept_and_every_history_replays_and_verifies(worlds):
    assert {seed: world.witness.faults[0] for seed, world in worlds.items() if world.witness.faults} == {}


def test_the_histories_put_each_promise_to_the_test(worlds):
    seen = sum((world.witness.seen for world in worlds.values()), Counter())
    wanted = """kept broken overdue moved steal requeued lost shed risky reserved no_worker certificate retry
        best released linked dependency no_place no_machine over_share"""
    assert [name for name in wanted.split() if seen[name] < 5] == []
