"""What a sender is told once the scan is over: when its jobs will run, or why not and what would do."""

from collections.abc import Iterator

from admitd.core.admit import scan
from admitd.core.admit.orders import earliest_first
from admitd.core.admit.proofs import prove
from admitd.core.job import Offer
from admitd.core.plan.chains import Chain
from admitd.core.plan.fit import Fit
from admitd.core.resource import Resource

_WITH_COUNTER_OFFER = frozenset(
    ("no_room", "no_place", "expired", "limit", "all_or_none", "risky", "no_worker", "over_share")
)


def timed(resource: Resource, accepted: list[Offer], origins: dict[int, int]) -> list[Offer]:
    """The accepted offers in EDF order, with their times."""
    in_order = earliest_first(accepted)
    for offer in in_order:
        job = resource.waiting.by_id[offer.id]
        lane = resource.lanes[job.lane]
        offer.lane = job.lane
        offer.start, offer.finish = lane.span_of(job, origins[job.lane])
    return in_order


class Explainer:
    """Counter-offers, by the `strictest` fit and against the state after the whole batch.

    With a `declared` fit it also makes each certificate anew, against that state. A job for which some lane
    has none is `no_place`.
    """

    def __init__(self, resource: Resource, strictest: Fit, declared: Fit | None) -> None:
        self._resource, self._waiting = resource, resource.waiting
        self._fit, self._declared = strictest, declared
        self._lanes_differ = len(resource.settings.machines) > 1

    def run(self, rejected: list[Offer]) -> Iterator[None]:
        """A group is given as one offer. It yields between slices."""
        return scan.in_slices(self._explain, rejected)

    def _explain(self, offers: list[Offer], place: int) -> int:
        spent = 0
        while place < len(offers) and spent < scan.TRIALS_PER_SLICE:
            offer, self._fit.trials = offers[place], 0
            if offer.stages is not None:
                self._explain_group(offer.stages)
            elif offer.replaces is not None and offer.id in self._waiting.successors:
                self._explain_group([offer])
            elif offer.reason in _WITH_COUNTER_OFFER and self._fit.able(offer):
                self._explain_one(offer, True)
            place += 1
            spent += scan.cost_of(self._fit, offer, 3)
        return place

    def _explain_one(self, offer: Offer, with_counter_offer: bool) -> None:
        old = None if offer.replaces is None else self._waiting.by_id[offer.id]
        if old is not None:
            self._waiting.remove(old)
        if (
            self._declared is not None
            and offer.reason == "no_room"
            and not self._is_proved(offer, self._declared)
        ):
            offer.reason = "no_place"
        if with_counter_offer:
            fit = self._fit
            offer.max_duration = fit.longest(fit.choose(offer, None), offer)
            for opening in fit.compared(offer) if self._lanes_differ else ():
                offer.max_duration = max(offer.max_duration, fit.longest(opening, offer))
            offer.earliest_deadline = fit.earliest_deadline(offer)
        if old is not None:
            self._waiting.add(old)

    def _is_proved(self, offer: Offer, fit: Fit) -> bool:
        """On every lane that could run it. The certificate that stays is the roomiest's."""
        able = fit.able(offer)
        self._fit.trials += len(able)
        for opening in able:
            if not prove(opening, offer):
                return False
        return len(able) == 1 or prove(fit.roomiest(able, offer), offer)

    def _explain_group(self, stages: list[Offer]) -> None:
        """Each job that would be late gets a deadline. With all of those, the group is accepted."""
        for stage in stages:
            if stage.reason == "no_room":
                self._explain_one(stage, False)
        own, chain = {stage.id for stage in stages}, Chain(self._resource, stages)
        curable = [
            stage.because in own if stage.because else stage.reason in _WITH_COUNTER_OFFER for stage in stages
        ]
        if not all(curable) or chain.is_cyclic or not chain.can_run(self._fit):
            return
        chain.try_earliest(self._fit)
        late = {stage.id for stage in chain.late_stages(self._fit)}
        for stage in stages if late <= own else ():
            if stage.terms.inherits_deadline or (stage.reason == "dependency" and stage.id not in late):
                continue
            if stage.reason == "dependency":
                stage.reason, stage.because = "no_place", None
            deadline = self._fit.deadline_for(stage, chain.finishes[stage.id])
            stage.max_duration, stage.earliest_deadline = 0, max(deadline, self._resource.now)
