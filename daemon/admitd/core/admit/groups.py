"""The jobs of a batch that `after` links form a group, which is accepted whole or not at all."""

from collections.abc import Callable

from msgspec import Struct
from msgspec.structs import replace

from admitd.core.errors import InputError
from admitd.core.job import Offer, Terms
from admitd.core.plan.backlog import Backlog
from admitd.core.plan.chains import MAX_LINKED, MAX_LINKS, Chain, in_stage_order, links_in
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
    if links_in(stages) > MAX_LINKS:
        raise InputError(
            f"after: the group of {stages[0].id!r} has more than {MAX_LINKS} links; gather them in one job"
        )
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


class _LinkedSet(Struct, eq=False):
    jobs: int
    links: int
    joined_to: "_LinkedSet | None" = None


class LinkedSets:
    """The sizes of the sets of waiting jobs that are linked together. A scan walks each at most once."""

    def __init__(self, waiting: Backlog) -> None:
        self._waiting = waiting
        self._of: dict[str, _LinkedSet] = {}

    def have_room_for(self, stages: list[Offer]) -> bool:
        """Ask before the group is booked."""
        joined = self._joined(stages)
        return joined.jobs <= MAX_LINKED and joined.links <= MAX_LINKS

    def note_accepted(self, stages: list[Offer]) -> None:
        joined = self._joined(stages)
        for part in self._parts(stages):
            part.joined_to = joined
        self._of.update((stage.id, joined) for stage in stages)

    def _joined(self, stages: list[Offer]) -> _LinkedSet:
        parts = self._parts(stages)
        old = [stage.replaces for stage in stages if stage.replaces]
        jobs = len(stages) - len(old) + sum(part.jobs for part in parts)
        links = links_in(stages) - sum(len(job.terms.blocked_by) for job in old)
        return _LinkedSet(jobs, links + sum(part.links for part in parts))

    def _parts(self, stages: list[Offer]) -> set[_LinkedSet]:
        own = {stage.id for stage in stages}
        named = {name for stage in stages for name in stage.terms.blocked_by} - own
        return {self._set_of(name) for name in named | {stage.id for stage in stages if stage.replaces}}

    def _set_of(self, job_id: str) -> _LinkedSet:
        if job_id not in self._of:
            found, names, waiting = _LinkedSet(0, 0), [job_id], self._waiting
            self._of[job_id] = found
            for name in names:
                before = waiting.by_id[name].terms.blocked_by if name in waiting.by_id else ()
                found.jobs, found.links = found.jobs + 1, found.links + len(before)
                names += (
                    fresh := [
                        each for each in (*before, *waiting.successors.get(name, ())) if each not in self._of
                    ]
                )
                self._of.update(dict.fromkeys(fresh, found))
        found = self._of[job_id]
        while found.joined_to:
            found = found.joined_to
        self._of[job_id] = found
        return found
