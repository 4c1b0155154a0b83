"""Under rules 1, random traffic gets the same bytes as from release 0.2.0, which is installed beside this."""

import os
import pickle
import subprocess
from itertools import zip_longest

import pytest

from tests.compatibility.conversation import SECOND
from tests.compatibility.traffic import log_of
from tests.support.needs import ROOT, missing

FIRST_SEED = int(os.environ.get("SEED", "0"))
SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("SEEDS", "48")))
CALLS = ("submit", "cancel", "report", "query", "control", "tick", "settings")


@pytest.fixture
def released_logs():
    python = os.environ.get("RELEASED_PYTHON") or missing("RELEASED_PYTHON names no Python with admitd 0.2.0")
    command = [python, "-B", "-E", "-m", "tests.compatibility.traffic", str(SEEDS[0]), str(SEEDS[-1])]
    where = subprocess.check_output([*command[:3], "-c", "import admitd; print(admitd.__file__)"], text=True)
    assert not where.startswith(str(ROOT / "daemon")), "RELEASED_PYTHON runs this checkout, not the release"
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as process:
        yield (pickle.load(process.stdout) for _ in SEEDS)
        process.kill()


@pytest.mark.timeout(180 + 2 * len(SEEDS))
def test_random_traffic_gets_the_same_bytes(released_logs):
    for seed in SEEDS:
        if difference := first_difference(log_of(seed), next(released_logs)):
            pytest.fail(f"SEED={seed} SEEDS=1 repeats this.\n{difference}", pytrace=False)


def test_a_difference_is_shown_with_its_request_and_settings():
    released = log_of(0)
    place = max(place for place, (kind, _, _) in enumerate(released) if kind == "decision")
    changed = [*released[:place], ("decision", 0, b"{}"), *released[place + 1 :]]
    shown = first_difference(changed, released)
    request = next(content for kind, _, content in reversed(released[:place]) if kind == "submit")
    assert all(part.decode() in shown for part in (released[0][2], request, released[place][2]))
    assert first_difference(released[:-1], released)
    assert not first_difference(released, released)


def first_difference(current, released):
    for place, (ours, theirs) in enumerate(zip_longest(current, released, fillvalue=("nothing", 0, b""))):
        if ours != theirs:
            before = released[:place][::-1]
            same = next((at for at, (a, b) in enumerate(zip_longest(ours[2], theirs[2])) if a != b), 0)
            entries = {
                "began with": released[0],
                "now under": next((entry for entry in before if entry[0] == "settings"), released[0]),
                "last call": next((entry for entry in before if entry[0] in CALLS), released[0]),
                "released": theirs,
                "current": ours,
            }
            lines = [
                f"{label:>10}: {kind} at {now / SECOND} {content.decode(errors='replace')}"
                for label, (kind, now, content) in entries.items()
            ]
            around = [content[max(0, same - 40) : same + 40] for _, _, content in (theirs, ours)]
            return "\n".join([*lines, f"Entry {place} has {around[1]} in place of {around[0]}."])
    return None
