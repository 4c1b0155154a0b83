"""The engine for a history: it is given the conditions that the daemon observed."""

from functools import lru_cache

import msgspec
from msgspec import Raw, Struct

from admitd.core.events import Ending
from admitd.core.settings import Settings
from admitd.engine import handlers
from admitd.engine.engine import Engine
from admitd.engine.step import TICK, Conditions, Effect
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import Cancel


class Replayer(Engine):
    """A request whose answer was not recorded is handled. Times may count from 0, or be given as `at`."""

    _TAKES_ANY_TIME = True

    def repeat(self, name: str, kind: str, payload: bytes, now: int, conditions: Conditions | None) -> Effect:
        """`conditions` are those of the request's step, or None if it was no step."""
        effect = Effect(name)
        try:
            resource = self._resource(name)
            if command := self._read(effect, resource, kind, payload):
                request = command.request
                now = self._time_of(name, resource, request, now)
                # A reading failed no job, or it would have been a step.
                given = conditions or Conditions(spared=self.leases.overdue(resource, now))
                transaction = self._begin(effect, resource, now, given)
                # Release 0.1.0 let a cancel make a resource.
                makes_none = isinstance(request, Cancel) and not resource.seq and conditions is None
                transaction.is_step = not (makes_none or handlers.only_reads(request))
                self._run(effect, command, transaction, handlers.answer(transaction, request, self._cursors))
        except RefusalError as refusal:
            effect.messages += self.refuse(name, payload, refusal).messages
        return effect

    def repeat_tick(self, name: str, now: int, conditions: Conditions) -> Effect:
        effect = Effect(name)
        transaction = self._begin(effect, self.resources[name], now, conditions)
        transaction.tick()
        self._record(effect, transaction, transaction.end(TICK))
        return effect

    def repeat_configure(self, name: str, settings: Settings, now: int, conditions: Conditions) -> Effect:
        return self._configure(name, settings, now, conditions)


class _Inputs(Struct):
    inputs: dict[str, Raw] | None = None


class _Stated(Struct):
    finished: list[str] = []
    job: _Inputs | None = None


@lru_cache(maxsize=1)  # It is asked about each job in turn.
def finished_jobs_in(answer: bytes) -> dict[str, Ending]:
    """The endings that a decision or a report's reply rests on. The daemon forgets those in time."""
    stated = msgspec.json.decode(answer, type=_Stated)
    results = dict.fromkeys(stated.finished, Raw(b"null")) | ((stated.job and stated.job.inputs) or {})
    return {
        name: Ending(name, "finished", 0, 0, None, None if bytes(result) == b"null" else bytes(result))
        for name, result in results.items()
    }
