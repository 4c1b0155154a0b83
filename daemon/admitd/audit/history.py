"""Replaying a daemon's journal, whose every step holds its input, its time, its settings and its messages."""

from collections.abc import Iterator
from typing import Literal

from admitd.audit.comparison import Comparison
from admitd.audit.recording import Line
from admitd.audit.rerun import ReplayOptions, Rerun
from admitd.core.errors import InputError
from admitd.core.events import Ending
from admitd.core.resource import Resource
from admitd.engine.step import CONFIGURE, Step
from admitd.protocol.requests import WIDEST_LIMITS
from admitd.store.database import DamagedStateError, Database
from admitd.store.journal import Journal
from admitd.store.snapshots import Snapshots

Start = int | Literal["latest"] | None  # A snapshot's seq; None for as far back as there is history.


def replay_state(database: Database, options: ReplayOptions, start: Start = None) -> Comparison:
    def ending_of(_name: str, job_id: str) -> Ending | None:
        return rerun.predecessor(step.answers[0][1], job_id, None)

    # The journal holds only requests that passed the daemon's limits, and no repeats.
    rerun, comparison = Rerun(options, WIDEST_LIMITS, lambda *_: None, ending_of), Comparison()
    with database.transaction():  # One view, whatever a daemon adds or prunes meanwhile.
        journal = Journal(database)
        heads = {name: seq for name, seq in journal.heads().items() if options.covers(name)}
        if options.resources and not heads:
            raise InputError(f"{database.location} has no resource {' or '.join(options.resources)}")
        if isinstance(start, int) and len(heads) != 1:
            raise InputError("--from-snapshot: a seq belongs to one resource; name it with --resource")
        reached = dict.fromkeys(heads, 0)
        for name in heads:
            if resource := _starting_state(journal, Snapshots(database), name, start, options):
                reached[name] = resource.seq
                rerun.begin(f"{options.config.prefix}/{name}", name, resource)
        for step in _steps(journal, reached, heads, options):
            name, head, base = step.resource, step.change.head, f"{options.config.prefix}/{step.resource}"
            settings = head.settings or rerun.recorded[name]
            if step.request_id is None:
                effect = rerun.timer(base, name, settings, head.now, step.conditions, step.kind == CONFIGURE)
            else:
                if not step.conditions.revision:
                    rerun.follow(base, name, settings)
                effect = rerun.repeat(name, step.kind, step.request, head.now, step.conditions)
                rerun.show(Line(0, base, name, step.kind, head.now, step.request), effect)
            if options.check:
                comparison.require_identical(f"step {step.seq} of {name}", step.messages, effect.messages)
    return comparison


def _starting_state(
    journal: Journal, snapshots: Snapshots, name: str, start: Start, options: ReplayOptions
) -> Resource | None:
    """The resource as it was where the replay begins, or None if that is before its first step."""
    seqs, first = snapshots.seqs(name), journal.first_seq(name)
    if isinstance(start, int):
        if start not in seqs:
            raise InputError(f"{name} has no snapshot {start}; `admitd state snapshots` lists them")
        return snapshots.load(snapshots.header(name, start))
    if start is None and first == 1:
        return None
    usable = [seq for seq in seqs if first is None or seq >= first - 1]
    for seq in reversed(usable) if start == "latest" else usable:
        try:
            resource = snapshots.load(snapshots.header(name, seq))
        except DamagedStateError as error:
            options.note(f"passed over: {error}")
            continue
        if start is None:
            options.note(f"the early history of {name} is no longer kept; starting from snapshot {seq}")
        return resource
    if first != 1:
        raise DamagedStateError(f"{name} has neither its first step nor a good snapshot to start from")
    return None


def _steps(
    journal: Journal, reached: dict[str, int], heads: dict[str, int], options: ReplayOptions
) -> Iterator[Step]:
    """Each resource's steps after the one it has `reached`, in the order of commit and with none missing."""
    unfinished = {name: seq for name, seq in reached.items() if seq < heads[name]}
    steps: Iterator[Step]
    if len(unfinished) == 1:
        [(name, seq)] = unfinished.items()
        steps = (step for step, _ in journal.steps_of(name, seq))
    else:
        positions = (journal.position_of(name, seq + 1) or 1 for name, seq in unfinished.items())
        steps = journal.steps_after(min(positions, default=1) - 1, unfinished)
    while unfinished:
        step = next(steps, None)
        name = step.resource if step else min(unfinished)
        if step is None or step.seq != unfinished[name] + 1:
            raise DamagedStateError(f"step {unfinished[name] + 1} of {name} is missing from the journal")
        ended = options.ends_before(step.seq, step.change.head.now)
        unfinished[name] = step.seq
        if ended or step.seq in (heads[name], options.until_seq):
            del unfinished[name]
        if not ended:
            yield step
