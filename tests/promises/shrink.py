"""Cuts a failing scenario down, and prints it as calls on a `Shop`, with times from the scenario's start.

python -m tests.promises.shrink SEED KIND [--rules 1]
"""

import argparse
import json
from dataclasses import replace

from tests.promises.scenario import FEATURES, SECOND, draw
from tests.promises.world import World

_SHOWN = ("events", "accepted", "rejected", "certificates", "lost", "vacant", "wait", "stop", "message")


def first_fault(scenario, kind):
    """The world as it was at the end of the action in which such a fault was seen, or None."""
    world = World(scenario)
    faults = world.play(until=kind)
    return world if any(fault.kind == kind for fault in faults) else None


def shrink(scenario, kind):
    size = len(scenario.actions) // 2
    while size:
        before = scenario
        for end in range(len(scenario.actions), 0, -size):
            actions = scenario.actions[: max(0, end - size)] + scenario.actions[end:]
            if first_fault(smaller := replace(scenario, actions=actions), kind):
                scenario = smaller
        if size == 1:
            scenario = _with_fewer_jobs(scenario, kind)
        size = size // 2 or int(scenario is not before)
    return scenario


def _with_fewer_jobs(scenario, kind):
    for place, action in enumerate(scenario.actions):
        for job in action.fields["jobs"] if action.kind == "submit" else ():
            actions = scenario.actions[:]
            jobs = [other for other in actions[place].fields["jobs"] if other is not job]
            actions[place] = replace(action, fields=action.fields | {"jobs": jobs})
            if jobs and first_fault(smaller := replace(scenario, actions=actions), kind):
                scenario = smaller
    return scenario


def script(world, kind):
    fault, start = next(fault for fault in world.witness.faults if fault.kind == kind), world.scenario.start
    yield f"Shop(**{world.scenario.settings})  # From {start // SECOND}."
    for now, call, fields, answers in world.daemon.script:
        if now <= fault.at and not (fields.get("dry_run") and now < fault.at):
            said = {name: part[name] for part in _parts(answers) for name in _SHOWN if part.get(name)}
            given = {name: value for name, value in fields.items() if name != "at"}
            if said or call != "report" or not answers.get("reply", {}).get("unchanged"):
                yield f"{(now - start) / SECOND:>9g} {call} {json.dumps(given)}".replace('"', "")
                yield from [f"{'':12}# {_from(start / SECOND, said)}".replace("'", "")] * bool(said)
    yield fault.text


def _parts(answers):
    return [answers, *(part for part in answers.values() if isinstance(part, dict))]


def _from(start, value):
    if isinstance(value, dict):
        return {name: _from(start, each) for name, each in value.items() if name != "at"}
    if isinstance(value, list):
        return [_from(start, each) for each in value]
    return round(value - start, 6) if isinstance(value, float | int) and value >= start else value


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seed", type=int)
    parser.add_argument("kind")
    parser.add_argument("--rules", type=int, default=2)
    parser.add_argument("--features", type=lambda text: text.split(","), default=FEATURES)
    given = parser.parse_args()
    drawn = draw(given.seed, given.rules, features=given.features)
    assert first_fault(drawn, given.kind), "this seed has no such fault"
    print(*script(first_fault(shrink(drawn, given.kind), given.kind), given.kind), sep="\n")
