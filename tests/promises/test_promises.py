"""Does the daemon keep its promises? SEEDS=2000 is a long run, and SEED its first.

`python -m tests.promises.shrink SEED KIND` cuts a failure down to a few requests.
"""

import json
import os
from collections import Counter

import pytest

from tests.promises.scenario import draw
from tests.promises.world import World
from tests.replay.driving import replay
from tests.verify.streams import unchecked, verified

FIRST = int(os.environ.get("SEED", "0"))
SEEDS = range(FIRST, FIRST + int(os.environ.get("SEEDS", "40")))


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
