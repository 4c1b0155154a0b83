"""`shares`: each tenant is admitted as if to a resource of its own, as large as its share.

Its jobs are tested as the paper tests any, on a tree whose due times are its *allowances*: the work that it
may have promised by each deadline. Time that others do not use is lent by itself, since a balance that is
alone falls at full speed. Room ahead is lent only as far as its owner's next job could wait.
"""

from bisect import bisect_right
from collections.abc import Generator, Iterable, Iterator, Mapping
from fractions import Fraction

from admitd.core.admit.rules import Rule, Traffic, asks_for_more, in_slices, pause_for
from admitd.core.job import Job, Offer
from admitd.core.learn.forecast import Forecast, Pressure
from admitd.core.learn.ledger import Account, Ledger
from admitd.core.paper.bounds import MAGNITUDE_LIMIT
from admitd.core.paper.tree import WorkTree
from admitd.core.plan.fit import Fit, Opening
from admitd.core.resource import Resource
from admitd.core.settings import OTHERS

_PATIENCE_BATCHES = 64  # A tenant's patience follows about this many of its batches.


class Allowance:
    """The work that a tenant may have promised within a lead. It rises with the lead, ever more slowly."""

    def __init__(self, lanes: int, weight: int, rivals: Iterable[tuple[int, int]], owed: int = 0) -> None:
        """Each rival has a lead from which it holds its share, and a weight. They are `owed` this besides."""
        self._rate = lanes * weight
        self._leads, self._works, self._weights = [0], [0], [weight]
        for lead, rival in sorted(rivals):
            if lead > self._leads[-1]:
                self._works.append(self.within(lead))
                self._leads.append(lead)
                self._weights.append(self._weights[-1])
            self._weights[-1] += rival
        self.share = weight, self._weights[0]
        self._works = [work - owed * weight // self._weights[0] for work in self._works]

    def within(self, lead: int) -> int:
        step = max(0, bisect_right(self._leads, lead) - 1)
        work = self._works[step] + (lead - self._leads[step]) * self._rate // self._weights[step]
        return max(-MAGNITUDE_LIMIT, min(work, MAGNITUDE_LIMIT))

    def lead_for(self, work: int) -> int:
        step = max(0, bisect_right(self._works, work) - 1)
        return self._leads[step] - (self._works[step] - work) * self._weights[step] // self._rate


class _Request:
    """What one tenant offers in a batch."""

    def __init__(self) -> None:
        self.offers: list[Offer] = []
        self.declared = 0
        self.possible = self.work = self.leads = 0  # Of the jobs that an idle lane could take.

    @property
    def lead(self) -> int:
        return self.leads // max(1, self.possible)

    @property
    def patience(self) -> int:
        return (self.leads - self.work) // max(1, self.possible)


class Tenants:
    """The ledger as one batch finds it."""

    def __init__(self, resource: Resource, fit: Fit, traffic: Traffic) -> None:
        self._resource, self._fit, self._traffic = resource, fit, traffic
        self._weights = resource.settings.weights
        self._lanes, self.now = len(fit.openings), resource.calendar.open_time(resource.now)
        self._accounts = resource.ledger.accounts
        self.balances = resource.ledger.balances_at(self.now, self._outstanding(), self._lanes, self._weights)
        self.requests: dict[str, _Request] = {}
        self._pause: tuple[None, ...] = ()
        self._lenders: dict[str, tuple[int, int]] = {}

    def name(self, offer: Offer) -> str:
        tenant = offer.terms.tenant
        return tenant if tenant is not None and tenant in self._weights else OTHERS

    def read(self, offers: list[Offer]) -> Iterator[None]:
        self._pause = pause_for(offers)
        for part in in_slices(offers):
            for offer in part:
                name, work, lead = self.name(offer), self._traffic.work(offer), offer.due - self.now
                request = self.requests.get(name) or self.requests.setdefault(name, _Request())
                request.offers.append(offer)
                request.declared += offer.duration
                if work <= lead:
                    request.possible += 1
                    request.work += work
                    request.leads += lead
            yield from self._pause
        if len(self.requests) > 1:
            self._find_lenders()

    def allowances(self, name: str) -> list[Allowance]:
        """The largest of these holds."""
        rivals = {other: self._holds_from(other) for other in self._contenders() if other != name}
        allowances = [self._allowance(name, rivals)]
        if lenders := {other: loan for other, loan in self._lenders.items() if other != name}:
            rivals |= {other: lead for other, (lead, _) in lenders.items()}
            allowances.append(self._allowance(name, rivals, sum(work for _, work in lenders.values())))
        return allowances

    def pressure(self, name: str, allowance: Allowance) -> Pressure | None:
        forecast = self._accounts[name].forecast if name in self._accounts else None
        return self._traffic.pressure(forecast, allowance.share) if forecast else None

    def record(self) -> Iterator[None]:
        """Enter the batch's verdicts, and give each job that was over its share a deadline that is not."""
        accounts = dict(self._accounts)
        for name, request in self.requests.items():
            accounts[name] = yield from self._account_after(name, request)
            yield from self._pause
        balances = {name: balance for name, balance in sorted(self.balances.items()) if balance > 0}
        self._resource.ledger = Ledger(self.now, self._outstanding(), balances, accounts)
        self._accounts = accounts
        for name, request in self.requests.items():
            yield from self._postpone(name, request.offers)
            yield from self._pause

    def _account_after(self, name: str, request: _Request) -> Generator[None, None, Account]:
        account = self._accounts.get(name) or Account(patience=request.patience)
        offered, accepted, patience = account.offered + request.declared, account.accepted, account.patience
        for part in in_slices(request.offers):
            for offer in part:
                if offer.reason is None:
                    accepted += offer.granted
                    self._charge(name, offer)
            yield from self._pause
        if request.possible and name not in self.balances:
            patience = 0  # It came back to find no room, so it had lent too much.
        elif request.possible:
            patience += (request.patience - patience) // _PATIENCE_BATCHES
        forecast = None
        if self._resource.settings.policy == "reserve":
            forecast = yield from self._traffic.after(account.forecast or Forecast(), request.offers)
        return Account(min(offered, MAGNITUDE_LIMIT), min(accepted, MAGNITUDE_LIMIT), patience, forecast)

    def _postpone(self, name: str, offers: list[Offer]) -> Iterator[None]:
        offers = [offer for offer in offers if offer.reason == "over_share"]
        if not offers:
            return
        allowance = self.allowances(name)[0]
        pressure, calendar = self.pressure(name, allowance), self._resource.calendar
        for part in in_slices(offers):
            for offer in part:
                held = pressure.held_back(self._traffic.size(offer), 0, MAGNITUDE_LIMIT) if pressure else 0
                lead = allowance.lead_for(self.balances.get(name, 0) + allowance.within(held))
                deadline = calendar.reaches(min(self.now + lead, MAGNITUDE_LIMIT))
                offer.max_duration, offer.earliest_deadline = 0, max(offer.earliest_deadline, deadline)
            yield from self._pause

    def _charge(self, name: str, offer: Offer) -> None:
        work = self._work_of(self._resource.waiting.by_id[offer.id])
        if offer.replaces is not None and offer.replaces.terms.tenant == offer.terms.tenant:
            work -= self._work_of(offer.replaces)
        self.balances[name] = min(self.balances.get(name, 0) + work, MAGNITUDE_LIMIT)

    def _work_of(self, job: Job) -> int:
        return self._resource.lanes[job.lane].cost(job.length()) + job.terms.padding

    def _outstanding(self) -> int:
        resource, work = self._resource, 0
        for lane in resource.lanes:
            work += lane.expected.total_work()
            if run := lane.state.run:
                work += max(1, resource.calendar.open_time(run.finish) + run.terms.padding - self.now)
        return min(work, MAGNITUDE_LIMIT)

    def _contenders(self) -> list[str]:
        others_came = OTHERS in self._accounts or OTHERS in self.requests
        return [name for name in self._weights if name != OTHERS or others_came]

    def _holds_from(self, name: str) -> int:
        """A tenant that has gone quiet lends its room as far ahead as its jobs can usually wait."""
        account = self._accounts.get(name)
        if account is None or name in self.balances or name in self.requests:
            return 0
        return account.patience

    def _allowance(self, name: str, rivals: Mapping[str, int], owed: int = 0) -> Allowance:
        weighted = [(lead, self._weights[other]) for other, lead in rivals.items()]
        return Allowance(self._lanes, self._weights[name], weighted, owed)

    def _find_lenders(self) -> None:
        """A tenant in this batch has said what it needs. It lends the rest of its share."""
        claims = []
        for name, request in self.requests.items():
            lead, work = max(1, request.lead), request.work + self.balances.get(name, 0)
            claims.append((Fraction(work, lead * self._lanes * self._weights[name]), name, lead, work))
        free, weight = Fraction(1), sum(self._weights[name] for name in self._contenders())
        for per_weight, name, lead, work in sorted(claims):
            if per_weight * weight > free:
                break
            self._lenders[name] = lead, work
            free, weight = free - per_weight * self._weights[name], weight - self._weights[name]


class _Tenant:
    """One tenant, in one scan."""

    def __init__(self, tenants: Tenants, name: str) -> None:
        self.allowances = tenants.allowances(name)
        self.pressure = tenants.pressure(name, self.allowances[0])
        self.balance = tenants.balances.get(name, 0)
        self.accepted = WorkTree()
        self.exceeding: tuple[Offer, bool] | None = None  # The job that asked to, and whether it may.

    def allowed(self, lead: int) -> int:
        return max([allowance.within(lead) for allowance in self.allowances])


class Shares(Rule):
    """A tenant may go over its allowance by one job, so that no job is too long for a small share."""

    def __init__(self, tenants: Tenants, fit: Fit, traffic: Traffic, reserves: bool) -> None:
        self._tenants, self._fit, self._traffic, self._reserves = tenants, fit, traffic, reserves
        self._scanned: dict[str, _Tenant] = {}

    def refusal(self, offer: Offer, opening: Opening) -> str | None:
        # A job with no deadline of its own is judged with its successors.
        if opening.lane.is_idle() or offer.terms.inherits_deadline or not asks_for_more(offer):
            return None
        tenant = self._tenant(self._tenants.name(offer))
        allowed = tenant.allowed(offer.due - self._tenants.now)
        spare = tenant.accepted.room(offer.deadline, allowed) - tenant.balance
        if spare < 0 or (
            spare < self._fit.work(opening, offer) and not self._may_exceed(tenant, offer, opening)
        ):
            return "over_share"
        if not (self._reserves and tenant.pressure) or opening.idle or offer.priority > 0:
            return None
        held = tenant.pressure.held_back(self._traffic.size(offer), offer.release, offer.due)
        return "reserved" if spare < tenant.allowances[0].within(held) else None

    def note_accepted(self, offer: Offer, opening: Opening) -> None:
        if asks_for_more(offer):
            tenant = self._tenant(self._tenants.name(offer))
            work = self._fit.work(opening, offer) * max(1, offer.granted) // max(1, offer.duration)
            tenant.accepted.put(offer.deadline, 0, tenant.allowed(offer.due - self._tenants.now), work)

    def _may_exceed(self, tenant: _Tenant, offer: Offer, opening: Opening) -> bool:
        """In a batch of several tenants, only once, and only with room that none of the others can claim."""
        if len(self._tenants.requests) == 1 or not (tenant.balance or tenant.accepted.total_work()):
            return True
        if tenant.exceeding is None:
            room = sum(max(0, self._fit.room(each, offer)) for each in self._fit.openings)
            for name, request in self._tenants.requests.items():
                if (other := self._tenant(name)) is not tenant and request.work:
                    claim = min(request.work, other.allowed(offer.due - self._tenants.now) - other.balance)
                    left, job = (
                        max(0, claim - other.accepted.total_work()),
                        -(-request.work // request.possible),
                    )
                    room -= left if claim == request.work else left - left % job
            tenant.exceeding = offer, room >= self._fit.work(opening, offer)
        return tenant.exceeding == (offer, True)

    def _tenant(self, name: str) -> _Tenant:
        if name not in self._scanned:
            self._scanned[name] = _Tenant(self._tenants, name)
        return self._scanned[name]
