"""What an operator's control does to a resource: a pause, new settings or a closure, or a trial of them."""

from collections.abc import Callable, Generator

from admitd.core.events import Event, Progress
from admitd.core.execute import lifecycle
from admitd.core.execute.reconfiguration import carry_over
from admitd.core.paper.bounds import INFINITY
from admitd.core.resource import Resource
from admitd.core.settings import Settings
from admitd.engine import views
from admitd.engine.step import CONFIGURE, Revision, Step
from admitd.engine.transaction import Transaction
from admitd.protocol.answers import ControlReply
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import Control
from admitd.protocol.settings import overrides_of, rules_of
from admitd.protocol.times import EARLIEST_WALL_TIME_US, parse_instant

# Takes a resource's name, the resource, a control that `revises` it, and the time. Raises RefusalError.
Revise = Callable[[str, Resource, Control, int], Revision]

JOBS_PER_SLICE = 2000  # To copy. That takes about five milliseconds.
_TRIAL_ALLOWANCE = 1000  # It is no engine's step limit, so that a replay of a dry run settles alike.


def without_configuration(_name: str, _resource: Resource, _request: Control, _now: int) -> Revision:
    raise RefusalError("bad_request", "the request: this engine has no configuration to change")


def control(transaction: Transaction, request: Control) -> Generator[None, None, ControlReply]:
    """A dry run, and a change that must measure a long backlog anew, work on a copy made in slices."""
    resource, revision = transaction.resource, transaction.conditions.revision
    until, earlier = _checked_until(transaction, request), resource.settings
    if request.revises and revision is None:  # Only a damaged recording lacks it.
        raise RefusalError("bad_request", "the request: the settings that it gave are not known")
    settings = revision.settings if revision else earlier
    if request.dry_run:
        lifecycle.advance(resource, transaction.now, transaction.progress)
    else:
        transaction.pass_time()
    transaction.require_caught_up()

    reply = ControlReply(*transaction.heading(request.id), False, dry_run=request.dry_run)
    if not request.dry_run:
        before = len(transaction.progress.events)
        # A copy would lose what has just happened. The living engine lets that happen in an earlier step.
        if is_slow(resource, settings) and not resource.is_changed:
            resource = transaction.resource = yield from _copy(resource, settings)
        else:
            resource.adopt(settings)
        _apply(resource, request, earlier, until)
        transaction.settle()
        endings = _unkept(transaction.progress.events[before:])
    elif until is None and request.only_asks:
        endings = []
    else:
        resource = yield from _copy(resource, settings)
        _apply(resource, request, earlier, until)
        endings = yield from _settle_wholly(resource)

    reply.paused, reply.until = resource.paused, views.end_of_pause(resource)
    reply.settings = rules_of(settings, revision is not None or transaction.seq <= 1)
    if resource.version.takes_new_fields:
        reply.at_risk, reply.late = views.late_jobs(resource)
        shed = [ending.job for ending in endings if ending.type == "shed"]
        dropped = [ending.job for ending in endings if ending.type != "shed"]
        reply.shed, reply.dropped = shed[: views.MOST_LISTED], dropped[: views.MOST_LISTED]
    if revision:
        reply.overrides, reply.configured = overrides_of(settings), revision.configured
    return reply


def configure(transaction: Transaction, settings: Settings) -> Generator[None, None, Step]:
    """The step that `Transaction.configure` gives, made on a copy in slices."""
    resource = transaction.resource
    lifecycle.advance(resource, transaction.now, transaction.progress)
    if transaction.progress.cut_short or resource.is_changed:  # A copy would lose what has just happened.
        return transaction.configure(settings)
    transaction.resource = yield from _copy(resource, settings)
    carry_over(transaction.resource, resource.settings, backdated=False)
    transaction.tick()
    return transaction.end(CONFIGURE)


def _apply(resource: Resource, request: Control, earlier: Settings, until: int | None) -> None:
    if request.revises:
        # A closure may tell of a stop that has begun already. New hours count only from now.
        carry_over(resource, earlier, backdated=not (request.set or request.unset))
    if until is not None:
        resource.pause(until)


def is_slow(resource: Resource, settings: Settings) -> bool:
    """Whether adopting these settings at once would keep the other resources waiting."""
    return len(resource.waiting) > JOBS_PER_SLICE and not settings.measures_like(resource.settings)


def _copy(original: Resource, settings: Settings) -> Generator[None, None, Resource]:
    """The resource as if it had just adopted these settings. O(n log n)."""
    copy, copied = Resource(original.whole(), [], []), 0
    copy.adopt(settings)
    for lane in original.lanes:
        for first in range(0, len(lane.in_order), JOBS_PER_SLICE):
            jobs = lane.in_order[first : first + JOBS_PER_SLICE]
            copy.restore_jobs(jobs)
            for job in jobs:
                if job.ticket in original.waiting.warned:
                    copy.waiting.warn(job)
            copy.waiting.commit()
            if (copied := copied + len(jobs)) >= JOBS_PER_SLICE:
                copied = 0
                yield
    return copy


def _settle_wholly(resource: Resource) -> Generator[None, None, list[Event]]:
    """Do what would take a step and the timers after it. Returns the promises that end by it."""
    endings: list[Event] = []
    while True:
        progress = Progress(_TRIAL_ALLOWANCE)
        lifecycle.settle(resource, progress)
        resource.keep()
        endings += _unkept(progress.events)
        if not progress.cut_short:
            return endings
        yield


def _unkept(events: list[Event]) -> list[Event]:
    return [event for event in events if event.type in ("shed", "failed", "cancelled")]


def _checked_until(transaction: Transaction, request: Control) -> int | None:
    """None leaves a pause as it is."""
    if request.pause is None and not request.revises:
        raise RefusalError("bad_request", "the request: give pause, set, unset, close or open")
    if request.until is None:
        return None if request.pause is None else INFINITY if request.pause else 0
    if not request.pause:
        raise RefusalError("bad_request", 'until: it goes with "pause": true; leave it out to resume')
    try:
        until = parse_instant(request.until, wall_clock=False)
    except ValueError as error:
        raise RefusalError("bad_request", f"until: {error}") from None
    if transaction.wall_clock and until < EARLIEST_WALL_TIME_US:
        raise RefusalError("bad_request", "until: that is before 2001; a bare number is read as a Unix time")
    if until <= transaction.now:
        raise RefusalError("bad_request", 'until: that time has passed; give a later one, or "pause": false')
    return until
