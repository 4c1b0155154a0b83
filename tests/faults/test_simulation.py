"""SEEDS=500 searches further. A failure's seed is in the test's name."""

import json
import os

import pytest
from click.testing import CliRunner

from admitd.cli import main
from admitd.service import durable
from admitd.store.journal import Journal
from tests.faults.simulation import World


def is_of_a_step(answer):
    return not json.loads(answer).keys() & {"code", "unchanged"}


def simulate(seed):
    world = World(seed)
    world.run(requests=200)
    return world


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 8))))
def test_every_request_takes_effect_once_whatever_fails(seed, tmp_path, monkeypatch):
    if seed % 2:  # Then steps are often cut short, and requests deferred.
        monkeypatch.setattr(durable, "STEP_LIMIT", 1)
    world = simulate(seed)

    assert not world.unacknowledged
    steps = list(Journal(world.disk).steps_after(0))
    heard = {json.dumps(line["payload"]) for line in world.recording}
    assert all(json.dumps(json.loads(payload)) in heard for step in steps for _, payload in step.messages)
    recorded = [(step.resource, step.request_id) for step in steps if step.request_id]
    assert len(recorded) == len(set(recorded)) > 100
    assert any(step.conditions.limit for step in steps) == bool(seed % 2)
    for resource in {resource for resource, _ in recorded}:
        numbers = [int(request_id[1:]) for name, request_id in recorded if name == resource]
        refused = {int(key[1][1:]) for key, answers in world.answers.items() if not is_of_a_step(answers[0])}
        assert [number for number in numbers if number not in refused] == sorted(set(numbers) - refused)
    for key, answers in world.answers.items():
        assert len(set(filter(is_of_a_step, answers))) == (key in recorded)

    recording = tmp_path / "bus.jsonl"
    recording.write_text("".join(json.dumps(line) + "\n" for line in world.recording))
    verdict = CliRunner().invoke(main, ["verify", str(recording)])
    assert verdict.exit_code == 0, verdict.output


def test_a_run_is_stormy_and_follows_from_its_seed():
    first, again, other = simulate(1), simulate(1), simulate(2)
    assert first.recording == again.recording != other.recording
    assert len(first.faults + other.faults) == 6
