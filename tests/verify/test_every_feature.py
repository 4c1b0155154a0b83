"""Random histories of the real engine with every feature on. The verifier and a replay must agree with them.

SEEDS=300 makes a long run.
"""

import json
import os
import random
from collections import Counter

import pytest

from admitd.audit import exchanges
from admitd.engine import states
from tests.replay.driving import replay
from tests.verify.oracle import predict
from tests.verify.streams import REQUESTS, Everything, kind_of, unchecked, verified

SEEDS = range(int(os.environ.get("SEEDS", "16")))


@pytest.fixture(autouse=True)
def short_pages(monkeypatch):
    monkeypatch.setattr(states, "PAGE_JOBS", 3)


@pytest.fixture(scope="module")
def histories():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(states, "PAGE_JOBS", 3)
        return {seed: Everything(seed).run(100) for seed in SEEDS}


def as_text(lines):
    return [json.dumps(line) + "\n" for line in lines]


def is_followed_throughout(summary):
    """Only what supposes a plan that no event shows may go unchecked."""
    supposed = ("dry runs at a time", "dry runs that would", "views of a time")
    return unchecked(summary, "earlier promises") == sum(unchecked(summary, words) for words in supposed)


def without_early_reads(output):
    return [line for line in output.splitlines() if '"seq":0,' not in line]


def test_every_claim_is_true_and_is_reproduced(histories, monkeypatch):
    monkeypatch.setattr(exchanges, "LOOKAHEAD", 150)
    for seed, lines in histories.items():
        summary = verified(lines, whole=True)
        assert is_followed_throughout(summary), seed
        assert "reproduced" in replay(as_text(lines), "--check").stdout, seed


def test_the_events_are_those_that_rules_1_predict():
    seen = sum((predict(Everything(seed, rules=1).run(100)) for seed in SEEDS), Counter())
    assert set(seen) == {"started", "finished", "failed", "cancelled", "at_risk", "shed", "requeued", "moved"}


def test_the_histories_reach_every_feature(histories):
    seen = Counter()
    for payload in (
        line["payload"] for lines in histories.values() for line in lines if kind_of(line) not in REQUESTS
    ):
        seen.update(payload.keys())
        seen.update(job["reason"] for job in payload.get("rejected", []))
        seen.update(key for job in payload.get("accepted", []) for key in job)
        seen.update(event.get("detail", event["type"]) for event in payload.get("events", []))
    wanted = "risky paused requeued moved time_limit lost limit rewound vacant replaced stop wait state"
    assert [name for name in wanted.split() if not seen[name]] == []


@pytest.mark.parametrize(
    "flags", ["", "--lanes 2 --max-attempts 1", "--hours 00:00-12:00 --zone UTC --confidence 0.9"]
)
def test_the_output_of_a_replay_verifies_and_replays_to_itself(histories, flags):
    for seed in SEEDS[::4]:
        output = replay(as_text(histories[seed]), *flags.split()).stdout
        # A query that comes before the resource exists states no settings.
        assert without_early_reads(replay(output).stdout) == without_early_reads(output), seed
        assert verified(map(json.loads, output.splitlines()), whole=True).checked["decisions"], seed


def is_first_page(line):
    return kind_of(line) == "reply" and line["payload"].get("state", {}).get("page") == 0


def test_everything_after_a_state_is_proved_and_reproduced(histories):
    proved = 0
    for seed, lines in histories.items():
        starts = [place for place, line in enumerate(lines) if is_first_page(line) and line["payload"]["seq"]]
        for place in starts[:1]:
            earlier = [line["payload"] for line in lines[:place]]
            tail = [line for line in lines[place:] if line["payload"] not in earlier]  # No repeats of those.
            summary = verified(tail)
            assert is_followed_throughout(summary), seed
            assert "reproduced" in replay(as_text(tail), "--check").stdout, seed
            proved += summary.checked["decisions"]
    assert proved > 100


def is_view(line):
    """A daemon sends a step's messages again, but never an old view."""
    fields = line["payload"]
    return not {"count", "state", "unchanged", "dry_run"}.isdisjoint(fields) or '"state"' in json.dumps(
        fields
    )


def damaged(lines, pick, numbered):
    """Cut at both ends and in the middle, with old messages sent again. A recorder marks the cuts."""
    lines = [line | {"segment": 0} if numbered else line for line in lines]
    for _ in range(pick.randrange(10)):
        source = pick.randrange(len(lines))
        again = [
            line for line in lines[source : source + pick.randint(1, 4)] if not (numbered and is_view(line))
        ]
        place = min(source + pick.choice([4, 30, 200]), len(lines))
        lines[place:place] = again
    for _ in range(pick.randrange(4)):
        first = pick.randrange(len(lines))
        rest = lines[first + pick.choice([1, 2, 3, pick.randrange(40)]) :]
        lines[first:] = [line | {"segment": line["segment"] + 1} for line in rest] if numbered else rest
    third = len(lines) // 3
    return lines[
        pick.choice([0, pick.randrange(third)]) : len(lines) - pick.choice([0, pick.randrange(third)])
    ]


@pytest.mark.parametrize("numbered", [False, True])
def test_cuts_repeats_and_truncation_raise_no_false_alarm(histories, numbered):
    checked = Counter()
    for seed, lines in histories.items():
        for attempt in range(2):
            print("seed", seed, "attempt", attempt)
            checked += verified(damaged(lines, random.Random(f"{seed} {attempt}"), numbered)).checked
    assert checked["decisions proved optimal"] > len(SEEDS) / 4
