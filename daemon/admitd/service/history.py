"""The answers to past requests, by id, and what became of past jobs."""

from collections.abc import Callable, Mapping

from admitd.config import Config
from admitd.core.events import Ending
from admitd.core.resource import Resource
from admitd.engine import views
from admitd.engine.step import Effect, Step
from admitd.protocol.answers import Rejected
from admitd.protocol.requests import salvage_id
from admitd.service.turn import Incoming
from admitd.store import endings, entries
from admitd.store.database import Database
from admitd.store.history import History
from admitd.store.journal import Journal

_SHORT_REQUEST_BYTES = 4096  # Its id is read twice for less than it costs to look that id up alone.


class RequestHistory:
    """It reads the store, but a turn's later requests also see what its earlier ones have yet to commit."""

    def __init__(self, config: Config, database: Database, journal: Journal, age: Callable[[], int]) -> None:
        self.uncommitted: dict[tuple[str, str | None], Step] = {}
        self._uncommitted_endings: dict[tuple[str, str], Ending] = {}
        self._eventful: dict[str, list[Effect]] = {}  # This turn's that have news of jobs, by resource.
        self._new_ids: set[tuple[str, str]] = set()  # Among this turn's, those that the journal lacks.
        self._limits = config.limits
        self._keep_us = config.storage.keep_request_ids_us
        self._database = database
        self._journal = journal
        self._age = age
        self.jobs = History(database)

    @property
    def since(self) -> int:
        """The age before which all has expired."""
        return self._age() - self._keep_us

    def step_of(self, name: str, request_id: str) -> Step | None:
        key = name, request_id
        if key in self.uncommitted or key in self._new_ids:
            return self.uncommitted.get(key)
        return self._journal.recall(name, request_id, self.since)

    def ending_of(self, name: str, job: str) -> Ending | None:
        ending = self._uncommitted_endings.get((name, job))
        return ending or endings.find(self._database, name, job, self.since)

    def rejection_of(self, name: str, job: str) -> Rejected | None:
        """Unless the job has been heard of since."""
        for effect in reversed(self._eventful.get(name, ())):
            for offer in effect.outcome.rejected if effect.outcome else ():
                if offer.id == job:
                    return views.rejected(offer, effect.steps[-1].change.head.now)
            if any(event.job == job for event in effect.events):
                return None
        last = next(self.jobs.of_job(job, self.since, [name]), None)
        if last and last.batch and isinstance(last.told, entries.Rejected):
            return views.rejected(last.told, last.batch.at)
        return None

    def prefetch(self, requests: list[Incoming]) -> None:
        """Look up a turn's ids together."""
        ids = [
            (request.resource, request_id)
            for request in requests
            if len(request.payload) < _SHORT_REQUEST_BYTES
            and (request_id := salvage_id(request.payload, self._limits))
        ]
        self._new_ids = self._journal.unknown_ids(ids)

    def add(self, effect: Effect) -> None:
        for step in effect.steps:
            self.uncommitted[step.resource, step.request_id] = step
        if effect.events or effect.outcome:
            self._eventful.setdefault(effect.resource, []).append(effect)
        for ending in effect.endings if effect.events else ():
            self._uncommitted_endings[effect.resource, ending.job] = ending

    def record(self, resources: Mapping[str, Resource], age: int) -> None:
        """Write what was added, within the transaction of its steps."""
        if self._uncommitted_endings:
            endings.record(self._database, self._uncommitted_endings, age)
        if self._eventful:
            groups = {
                name: entries.groups_of(effects, resources[name].settings.lanes)
                for name, effects in self._eventful.items()
            }
            self.jobs.record(groups, age)

    def end_turn(self) -> None:
        """Its steps are in the store by now, or never happened."""
        self.uncommitted.clear()
        self._uncommitted_endings.clear()
        self._eventful.clear()
        self._new_ids.clear()
