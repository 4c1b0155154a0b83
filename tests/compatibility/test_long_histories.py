"""Recordings of release 0.2.0 that a changed decision constant would not reproduce. Never rewrite them."""

import pytest

from tests.compatibility.files import FORMATS, text_of
from tests.support.commands import run

NAMES = ["edges", "forecast", "learning", "mixed"]


def history(name):
    return text_of(FORMATS / "2-long" / f"{name}.jsonl.gz")


@pytest.mark.parametrize("name", NAMES)
def test_it_replays_byte_for_byte(name):
    verdict = run("replay", "-", "--check", stdin=history(name)).stdout
    assert "reproduced byte for byte" in verdict
    assert "spelt differently" not in verdict


@pytest.mark.parametrize("name", NAMES)
def test_it_verifies(name):
    assert "No false claim" in run("verify", "-", stdin=history(name)).stdout
