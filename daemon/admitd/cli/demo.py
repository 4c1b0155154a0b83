"""`admitd demo`."""

import asyncio
import random
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

import click

from admitd.bus.embedded import embedded_broker
from admitd.cli import logs
from admitd.client import Assignment, Client, Decision
from admitd.config import Config
from admitd.config.model import Log
from admitd.core import COMPILED
from admitd.core.settings import Settings
from admitd.display.feed import describe_decision
from admitd.display.notation import Notation
from admitd.display.sentences import asked_by_id, explanations
from admitd.display.terminal import print_line, print_schedule
from admitd.protocol.times import from_seconds
from admitd.service.context import Context
from admitd.service.daemon import Daemon
from admitd.simulation import Arrival, through_fifo

_RESOURCE = "gpu"
_LENGTH_S = 8
_LOAD = 2
_PATIENCE_S = 30


class _Kind(NamedTuple):
    name: str
    share: int
    duration_s: float
    patience_s: float
    bias: float  # How much longer it takes than its sender thinks.


_KINDS = (
    _Kind("embed", 4, 0.03, 0.8, 1.0),
    _Kind("chat", 5, 0.12, 1.6, 1.3),
    _Kind("image", 2, 0.4, 2.5, 1.1),
)

Batch = list[dict[str, Any]]
Decided = list[tuple[Batch, Decision]]


@click.command()
def demo() -> None:
    """Overload one GPU for a few seconds, through a real broker and worker, and see what is kept on time.

    It needs nothing else, and leaves nothing behind.
    """
    logs.configure(Log(level="error"))
    if not COMPILED:
        print_line("The core is interpreted, which is the slow path; a C compiler at install cures that.")
    with tempfile.TemporaryDirectory(prefix="admitd-demo-") as state:
        asyncio.run(_show(state))


async def _show(state: str) -> None:
    async with _running_daemon(state) as broker, Client(broker) as client, Client(broker) as worker:
        print_line(f"admitd is running on its embedded broker, {broker}, with one worker.")
        print_line(f"For {_LENGTH_S} s, one GPU is offered {_LOAD} times the work that it can do.", "bold")
        print_line("Most jobs take longer than they say, and admitd has to find that out.")
        print_line("")
        working = asyncio.create_task(worker.work(_RESOURCE, _run, stop=(done := asyncio.Event())))
        await client.query(_RESOURCE)
        decided = await _send(client, _arrivals(random.Random(7)))
        _explain_a_rejection(decided)
        print_schedule(await client.query(_RESOURCE, limit=8))
        promised = [job.id for _, decision in decided for job in decision.accepted]
        endings = [await client.wait(_RESOURCE, job_id, timeout=_PATIENCE_S) for job_id in promised]
        done.set()
        await working

    traffic = _as_traffic(decided)
    on_time = sum(ended.how == "finished" and not ended.late_by for ended in endings)
    in_fifo = through_fifo(traffic, Settings()).on_time
    print_line("")
    print_line(f"Finished on time, of {len(traffic)} jobs:", "bold")
    print_line(
        f"  admitd        {on_time:>3}  ({len(promised)} promised; the others were told at once)", "green"
    )
    print_line(f"  a FIFO queue  {in_fifo:>3}  (simulated on the same jobs)")


async def _run(job: Assignment) -> None:
    await asyncio.sleep(job.data["takes"])


@asynccontextmanager
async def _running_daemon(state: str) -> AsyncIterator[str]:
    context = Context(Config(state=state, execution="reported"))
    async with embedded_broker("127.0.0.1", 0) as broker:
        daemon = asyncio.create_task(Daemon(context, [broker]).run())
        try:
            yield str(broker)
        finally:
            context.stop()
            await daemon


def _arrivals(draw: random.Random) -> list[tuple[float, Batch]]:
    """Bursts of requests at random times, each with the pause that comes before it."""
    batches: list[Batch] = []
    count, work = 0, 0.0
    while work < _LOAD * _LENGTH_S:
        batches.append([])
        for kind in draw.choices(_KINDS, [kind.share for kind in _KINDS], k=draw.randint(1, 7)):
            count += 1
            duration = round(kind.duration_s * draw.lognormvariate(0, 0.35), 2)
            takes = duration * kind.bias * draw.uniform(0.9, 1.1)
            due_in = round(kind.patience_s * draw.uniform(0.8, 1.3), 1)
            job = {"id": f"{kind.name}-{count}", "kind": kind.name, "duration": duration, "due_in": due_in}
            batches[-1].append(job | {"data": {"takes": takes}})
            work += takes
    pauses = [draw.uniform(0.3, 1) for _ in batches]
    return [(pause * _LENGTH_S / sum(pauses), batch) for pause, batch in zip(pauses, batches, strict=True)]


async def _send(client: Client, arrivals: list[tuple[float, Batch]]) -> Decided:
    decided: Decided = []
    for pause, batch in arrivals:
        await asyncio.sleep(pause)
        decision = await client.submit(_RESOURCE, batch)
        decided.append((batch, decision))
        elapsed = decision.at - decided[0][1].at
        print_line(f"{elapsed:5.1f} s  {describe_decision(decision)}", "yellow" if decision.rejected else "")
    return decided


def _explain_a_rejection(decided: Decided) -> None:
    for batch, decision in decided:
        sentences = explanations(decision, asked_by_id(batch, decision.at), Notation(decision.at))
        for job, sentence in zip(decision.rejected, sentences, strict=True):
            print_line("")
            print_line("Every rejection comes with its reason and a counter-offer. The first:", "bold")
            print_line(f"  {job.id}: {sentence}.")
            print_line("")
            return


def _as_traffic(decided: Decided) -> list[Arrival]:
    return [
        Arrival.of(
            from_seconds(decision.at),
            from_seconds(job["duration"]),
            from_seconds(job["data"]["takes"]),
            from_seconds(decision.at + job["due_in"]),
        )
        for batch, decision in decided
        for job in batch
    ]
