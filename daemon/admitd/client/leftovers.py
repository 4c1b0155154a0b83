"""Whether a resource has any job left for a worker that is to exit when idle."""

import itertools

from admitd.client.channel import Channel, decoded
from admitd.client.errors import RefusedError
from admitd.protocol.answers import JobReply, Machine, Schedule, StateReply

_PLANNED_JOBS = 100


class Leftovers:
    """A job counts if the worker's machine could run it, however long it has yet to wait.

    So does another worker's running job, since that worker may be dead, but not one that a person runs.
    """

    def __init__(self, channel: Channel, resource: str) -> None:
        self._channel = channel
        self._resource = resource
        self._witness: str | None = None  # The last job that was found to count.

    async def exist(self, machine: Machine | None) -> bool:
        schedule = decoded(await self._query({"limit": _PLANNED_JOBS if machine else 0}), Schedule)
        runs = schedule.runs or list(filter(None, [schedule.running]))
        if not schedule.count and not runs:
            return False
        staffed = {post.lane for post in schedule.workers}
        held = [run for run in runs if (run.lane or 0) in staffed]
        if not machine and (schedule.count or held):
            return True
        if machine and any(
            job.machine == machine.name or job.id == self._witness for job in schedule.jobs + held
        ):
            return True
        if (
            self._witness
            and decoded(await self._query({"job": self._witness}), JobReply).job.state == "waiting"
        ):
            return True
        try:
            self._witness = await self._find({machine.name, *machine.has} if machine else set())
        except RefusedError:  # The pages have expired, or the daemon is too old to have them.
            return True
        return self._witness is not None

    async def _find(self, abilities: set[str]) -> str | None:
        """Only the whole state says what each job needs, and who runs it."""
        seq = None
        for number in itertools.count():
            reply = decoded(await self._query({"state": number, "seq": seq}), StateReply)
            for job in reply.state.jobs:
                if not job.by_hand and abilities.issuperset(job.needs):
                    return job.id
            if reply.state.last:
                break
            seq = reply.seq
        return None

    async def _query(self, fields: dict[str, object]) -> bytes:
        return await self._channel.request(self._resource, "query", fields, None)
