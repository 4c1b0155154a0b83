"""The constants of the core that no recording can show, pinned by what they do."""

import pytest

from admitd.core.learn.durations import DurationModel, Sample
from admitd.core.paper.greedy import AdmitsTree
from tests.support.commands import run
from tests.support.desk import Desk, job


def test_the_share_kept_is_that_of_the_last_1024_promises():
    kept, broken = (Sample(None, 1, 1, broken=each, tests_margin=False) for each in (False, True))
    model = DurationModel().after([kept] * 3000 + [broken], 990_000)
    assert model.kept == 1 - 1 / 1024


def test_confidence_is_stored_in_millionths():
    decision = Desk(execution="reported", confidence=987_654).submit([job("a", 1, 5)])["decision"]
    assert decision["settings"]["confidence"] == 0.987654


def test_a_resource_has_at_most_256_lanes():
    table = "id,duration,deadline\na,1,5\n"
    run("solve", "-", "--lanes", 256, stdin=table)
    assert "1 to 256" in run("solve", "-", "--lanes", 257, stdin=table, status=2).stderr


def test_the_library_takes_times_up_to_2_to_the_61():
    assert AdmitsTree().admits(2**61, 2**61)
    with pytest.raises(OverflowError):
        AdmitsTree().admits(2**61 + 1, 1)
