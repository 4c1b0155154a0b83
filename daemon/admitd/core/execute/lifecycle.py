"""Time passing over a resource. A step is `advance`, `supervise`, whatever was asked, and `settle`."""

from collections.abc import Collection

from admitd.core.events import Progress
from admitd.core.execute import lateness, moves
from admitd.core.execute.execution import Execution
from admitd.core.execute.planned import Planned
from admitd.core.execute.reported import Reported
from admitd.core.paper.bounds import INFINITY
from admitd.core.plan.realign import follow_slips
from admitd.core.resource import Resource

EXECUTIONS: dict[str, Execution] = {"planned": Planned(), "reported": Reported()}


def advance(resource: Resource, now: int, progress: Progress) -> None:
    """Move the clock forward, never back."""
    since, resource.now = resource.now, max(now, resource.now)
    EXECUTIONS[resource.settings.execution].catch_up(resource, since, progress)


def supervise(resource: Resource, lost: Collection[str], spared: Collection[str], progress: Progress) -> None:
    EXECUTIONS[resource.settings.execution].supervise(resource, lost, spared, progress)


def settle(resource: Resource, progress: Progress, is_poll: bool = False) -> None:
    """Move jobs off lanes that cannot run them in time, shed if so set, and warn of what is late.

    A poll follows no slip, or each one during an overrun would be a step.
    """
    if resource.waiting.successors and not is_poll:
        follow_slips(resource, progress)
    for lane in resource.lanes:
        if lane.state.stranded is not None and not progress.cut_short:
            moves.evacuate(resource, lane, lane.state.stranded, progress)
    if not progress.cut_short:
        moves.rescue(resource, progress)
    resource.waiting.restore_edf()
    earlier = len(progress.events)
    lateness.shed(resource, progress)
    if len(progress.events) > earlier and not progress.cut_short:  # That has made room.
        moves.rescue(resource, progress)
    resource.waiting.restore_edf()
    lateness.warn(resource, progress)


def suppose(resource: Resource, now: int, progress: Progress) -> None:
    """Let time pass for a dry run, which does not guess at what workers will do."""
    advance(resource, now, progress)
    follow_slips(resource, progress)
    lateness.shed(resource, progress)
    resource.waiting.restore_edf()


def next_due(resource: Resource) -> int | None:
    """The first time at which a step has something to do, but for what a named worker holds."""
    execution, due = EXECUTIONS[resource.settings.execution], INFINITY
    if resource.behind and resource.waiting.successors:  # Slips may be left to follow.
        return resource.now
    for lane in resource.lanes:
        if lane.state.stranded is not None:
            due = min(due, resource.now)
        else:
            due = min(due, execution.next_change(resource, lane))
        due = min(due, lateness.next_due(resource, lane))
    return due if due < INFINITY else None
