"""`admitd demo`."""

import asyncio
import random
import tempfile
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from typing import Any

import click

from admitd.bus.embedded import embedded_broker
from admitd.cli import logs
from admitd.client import Client, Decision, Events
from admitd.config import Config
from admitd.config.model import Log
from admitd.core import COMPILED
from admitd.display.feed import describe_decision
from admitd.display.notation import Notation
from admitd.display.sentences import Asked, asked_by_id, explain
from admitd.display.terminal import print_line, print_schedule
from admitd.service.context import Context
from admitd.service.daemon import Daemon

_RESOURCE = "gpu"
_SECONDS = 6
_LOAD = 2
# A kind of request, how common it is, its usual duration, and how long its sender can wait.
_KINDS = (("embed", 4, 0.06, 0.8), ("chat", 5, 0.25, 1.8), ("image", 2, 0.9, 3.0))

Batch = list[dict[str, Any]]
Decided = list[tuple[Decision, dict[str, Asked]]]


@click.command()
def demo() -> None:
    """Overload one GPU for a few seconds, through a real broker, and see what is kept on time.

    It needs nothing else, and leaves nothing behind.
    """
    logs.configure(Log(level="error"))
    if not COMPILED:
        print_line("The core is interpreted, which is the slow path; a C compiler at install cures that.")
    with tempfile.TemporaryDirectory(prefix="admitd-demo-") as state:
        asyncio.run(_show(state))


async def _show(state: str) -> None:
    arrivals = _arrivals(random.Random(7))
    async with _running_daemon(state) as broker, Client(broker, timeout=10) as client:
        print_line(f"admitd is running on its embedded broker, {broker}.")
        print_line(f"For {_SECONDS} s, one GPU is offered {_LOAD} times the work that it can do.", "bold")
        print_line("")
        finishes: dict[str, float] = {}
        watching = asyncio.create_task(_note_finishes(client, finishes))
        await client.query(_RESOURCE)
        decided = await _send(client, arrivals)
        _explain_a_rejection(decided)
        print_schedule(await client.query(_RESOURCE, limit=8))
        promised = {job.id: job.deadline for decision, _ in decided for job in decision.accepted}
        for _ in range(100):
            if len(finishes) < len(promised):
                await asyncio.sleep(0.1)
        watching.cancel()

    offered = sum(len(asked) for _, asked in decided)
    on_time = sum(finish <= promised[job_id] for job_id, finish in finishes.items())
    print_line("")
    print_line(f"On time, of {offered} jobs:", "bold")
    print_line(
        f"  admitd        {on_time:>3}  ({len(promised)} promised; the others were told at once)", "green"
    )
    print_line(f"  a FIFO queue  {_on_time_in_fifo(decided):>3}  (simulated on the same arrivals)")


@asynccontextmanager
async def _running_daemon(state: str) -> AsyncIterator[str]:
    context = Context(Config(state=state))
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
    while work < _LOAD * _SECONDS:
        batches.append([])
        for kind, _, usual, patience in draw.choices(
            _KINDS, [kind[1] for kind in _KINDS], k=draw.randint(1, 5)
        ):
            count += 1
            duration = round(usual * draw.lognormvariate(0, 0.35), 2)
            due_in = round(patience * draw.uniform(0.8, 1.3), 1)
            batches[-1].append({"id": f"{kind}-{count}", "duration": duration, "due_in": due_in})
            work += duration
    pauses = [draw.expovariate(1) for _ in batches]
    return [(pause * _SECONDS / sum(pauses), batch) for pause, batch in zip(pauses, batches, strict=True)]


async def _send(client: Client, arrivals: list[tuple[float, Batch]]) -> Decided:
    decided: Decided = []
    for pause, batch in arrivals:
        await asyncio.sleep(pause)
        decision = await client.submit(_RESOURCE, batch)
        decided.append((decision, asked_by_id(batch, decision.at)))
        elapsed = decision.at - decided[0][0].at
        print_line(f"{elapsed:5.1f} s  {describe_decision(decision)}", "yellow" if decision.rejected else "")
    return decided


async def _note_finishes(client: Client, finishes: dict[str, float]) -> None:
    async with aclosing(client.watch(_RESOURCE)) as messages:
        async for message in messages:
            if isinstance(message, Events):
                finishes.update((event.job, event.at) for event in message.events if event.type == "finished")


def _explain_a_rejection(decided: Decided) -> None:
    for decision, asked in decided:
        for job in decision.rejected[:1]:
            print_line("")
            print_line("Every rejection comes with its reason and a counter-offer. The first:", "bold")
            print_line(f"  {job.id} {explain(job, asked[job.id], Notation(decision.at))}.")
            print_line("")
            return


def _on_time_in_fifo(decided: Decided) -> int:
    free_at, on_time = 0.0, 0
    for decision, asked in decided:
        for duration, deadline in asked.values():
            free_at = max(free_at, decision.at) + duration
            on_time += free_at <= deadline
    return on_time
