"""The jobs of a batch that `after` links form a group, which is accepted whole or not at all."""

from collections.abc import Callable

from msgspec.structs import replace

from admitd.core.errors import InputError
from admitd.core.job import Offer, Terms
from admitd.core.plan.chains import MAX_LINKED, Chain, in_stage_order
from admitd.core.plan.fit import count_in_open_time
from admitd.core.resource import Resource

MAX_ENDED_NAMED = 10_000  # In one batch. Each costs a look-up in the store.


def form_groups(
    resource: Resource, offers: list[Offer], has_finished: Callable[[str], bool]
) -> tuple[list[Offer], list[str]]:
    """The offers with each group as one, and the jobs that they name which have finished already.

    Raises InputError for a cycle, or a group that is too large.
    """
    own = {offer.id for offer in offers}
    live = own | {lane.state.run.id for lane in resource.lanes if lane.state.run}
    named = dict.fromkeys(name for offer in offers for name in offer.terms.after)
    ended = [name for name in named if name not in live and name not in resource.waiting.by_id]
    if len(ended) > MAX_ENDED_NAMED:
        raise InputError(f"after: name at most {MAX_ENDED_NAMED} jobs that have ended, in one batch")
    finished = [name for name in ended if has_finished(name)]
    gone, missing = set(ended), set(ended) - set(finished)
    for offer in offers:
        if after := offer.terms.after:
            offer.terms = replace(offer.terms, blocked_by=tuple(name for name in after if name not in gone))
            if offer.reason is None and (lost := next((name for name in after if name in missing), None)):
                offer.reason, offer.because = "dependency", lost
    units = []
    for stages in _linked(offers):
        [first, *others] = stages
        is_alone = not others and not resource.waiting.is_linked(first.id, first.terms)
        units.append(first if is_alone else _group(resource, stages))
    return units, finished


def reject_group(stages: list[Offer], blamed: dict[str, str]) -> None:
    """`blamed` has a reason for each job that is itself at fault."""
    first = next(iter(blamed))
    for stage in stages:
        if stage.id in blamed:
            stage.reason = blamed[stage.id]
        else:
            stage.reason, stage.because = "dependency", first


def _linked(offers: list[Offer]) -> list[list[Offer]]:
    """The connected parts of the batch, each in the batch's order."""
    parent = {offer.id: offer.id for offer in offers}

    def root(name: str) -> str:
        while parent[name] != name:
            parent[name] = parent[parent[name]]
            name = parent[name]
        return name

    for offer in offers:
        for predecessor in offer.terms.blocked_by:
            if predecessor in parent:
                parent[root(predecessor)] = root(offer.id)
    parts: dict[str, list[Offer]] = {}
    for offer in offers:
        parts.setdefault(root(offer.id), []).append(offer)
    return list(parts.values())


def _group(resource: Resource, stages: list[Offer]) -> Offer:
    """An offer that stands for the group in the scan's order, as if it were its mean job."""
    if len(stages) > MAX_LINKED:
        raise InputError(f"after: it links {stages[0].id!r} to {len(stages)} jobs; link at most {MAX_LINKED}")
    _require_no_cycle(stages, in_stage_order(stages))
    _inherit_deadlines(resource, in_stage_order(stages))
    terms = Terms(
        value=sum(stage.value for stage in stages) / len(stages),
        priority=max(stage.priority for stage in stages),
    )
    mean, latest = (
        sum(stage.length for stage in stages) // len(stages),
        max(stage.deadline for stage in stages),
    )
    group = Offer(stages[0].id, mean, latest, None, terms)
    group.stages = stages
    count_in_open_time(resource, group)
    blamed = {stage.id: stage.reason for stage in stages if stage.reason}
    if not blamed and any(stage.replaces for stage in stages):
        chain = Chain(resource, stages)
        _require_no_cycle([*stages, *chain.followers], chain.stages)
    if blamed:
        group.reason = "dependency"
        reject_group(stages, blamed)
    return group


def _require_no_cycle(stages: list[Offer], in_order: list[Offer]) -> None:
    stuck = {stage.id: stage for stage in stages}
    for stage in in_order:
        del stuck[stage.id]
    if stuck:
        name, seen = next(iter(stuck)), set()
        while name not in seen:
            seen.add(name)
            name = next(predecessor for predecessor in stuck[name].terms.blocked_by if predecessor in stuck)
        raise InputError(f"after: {name!r} would wait for itself; remove a link from that cycle")


def _inherit_deadlines(resource: Resource, stages: list[Offer]) -> None:
    """A job with no deadline is due when its successors must start, on the fastest lane that can run them."""
    lanes, by_id = resource.lanes[: resource.settings.lanes], {stage.id: stage for stage in stages}
    machines = {lane.measure.machine: lane for lane in lanes}.values()
    for stage in reversed(stages):
        count_in_open_time(resource, stage)
        least = min((lane.cost(stage.length) for lane in machines if lane.can_run(stage.needs)), default=0)
        # The last instant with that much open time, since a worker's report may come in the closure after it.
        latest = min(stage.deadline, max(resource.now, resource.calendar.reaches(stage.due - least + 1) - 1))
        for name in stage.terms.blocked_by:
            if name in by_id and by_id[name].terms.inherits_deadline:
                by_id[name].deadline = min(by_id[name].deadline, latest)


def joins_too_many(resource: Resource, stages: list[Offer]) -> bool:
    """Whether the group would link more waiting jobs to one another than `MAX_LINKED`."""
    waiting, links = resource.waiting, {stage.id: stage.terms.blocked_by for stage in stages}
    names, seen = list(links), set(links)
    for name in names:
        before = (
            links[name]
            if name in links
            else waiting.by_id[name].terms.blocked_by
            if name in waiting.by_id
            else ()
        )
        for other in (*before, *waiting.successors.get(name, ())):
            if other not in seen:
                seen.add(other)
                names.append(other)
        if len(names) > MAX_LINKED:
            return True
    return False
