"""Recordings of releases that a changed decision constant would not reproduce. Never rewrite them."""

import pytest

from tests.compatibility.files import FORMATS, text_of
from tests.support.commands import run

NAMES = [
    *(f"2-long/{name}" for name in ("edges", "forecast", "learning", "mixed")),
    *(f"3-long/{name}" for name in ("learning", "mixed", "policies", "pools", "stages")),
]


def history(name):
    return text_of(FORMATS / f"{name}.jsonl.gz")


@pytest.mark.parametrize("name", NAMES)
def test_it_replays_byte_for_byte(name):
    verdict = run("replay", "-", "--check", stdin=history(name)).stdout
    assert "reproduced byte for byte" in verdict
    assert "spelt differently" not in verdict


@pytest.mark.parametrize("name", NAMES)
def test_it_verifies(name):
    assert "No false claim" in run("verify", "-", stdin=history(name)).stdout
