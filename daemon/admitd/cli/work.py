"""`admitd work`."""

import asyncio
import shutil
import signal
from contextlib import AsyncExitStack

import click
import structlog

from admitd.cli import connection, logs
from admitd.client.channel import Channel
from admitd.client.command import command_runner
from admitd.client.worker_group import MAX_CONCURRENCY, WorkerGroup
from admitd.config import Config
from admitd.core.errors import AdmitdError, InputError

log = structlog.get_logger()


@click.command()
@click.argument("resource")
@click.argument("command", nargs=-1, required=True, metavar="-- COMMAND [ARGUMENT]...")
@connection.broker_options
@click.option(
    "--concurrency",
    type=click.IntRange(1, MAX_CONCURRENCY),
    default=1,
    show_default=True,
    metavar="N",
    help="Serve up to N lanes, with a command running on each.",
)
@click.option("--machine", metavar="NAME", help="Serve lanes of this kind of machine.")
@click.option("--until-idle", is_flag=True, help="Exit once no job is left that this worker could run.")
@click.option("--result", is_flag=True, help="Send the command's standard output as the job's result.")
def work(
    resource: str,
    command: tuple[str, ...],
    broker: tuple[str, ...],
    prefix: str | None,
    config_file: str | None,
    concurrency: int,
    machine: str | None,
    until_idle: bool,
    result: bool,
) -> None:
    """Run COMMAND for each job of RESOURCE, whose execution must be "reported".

    No shell is involved. The job arrives as one line of JSON on standard input, and has failed unless the
    command exits with 0. One SIGINT or SIGTERM lets the running jobs end. A second one, or SIGHUP, stops
    them and gives them back. Start as many workers as you like: each takes a free lane, or waits for one.

    \b
    Examples:
      admitd work gpu -- python render.py
      admitd work gpus --concurrency 8 -- python render.py
      admitd work printer --broker mqtt://broker.lan -- ./print-job --tray 2
    """
    config = connection.settings(config_file, broker, prefix)
    if not shutil.which(command[0]):
        raise InputError(f"{command[0]!r} is not a program that can be run; give its path after '--'")
    logs.configure(config.log)
    asyncio.run(_work(config, resource, command, concurrency, machine, until_idle, result))


async def _work(
    config: Config,
    resource: str,
    command: tuple[str, ...],
    concurrency: int,
    machine: str | None,
    until_idle: bool,
    results: bool,
) -> None:
    channel = Channel(config.brokers, config.mqtt, config.prefix)
    signalled = asyncio.Event()
    async with AsyncExitStack() as stack:
        runners = [
            await stack.enter_async_context(command_runner(command, signalled, results))
            for _ in range(concurrency)
        ]
        for runner in runners:
            await runner.wait_until_ready()
        group = WorkerGroup(channel, resource, runners, machine, until_idle)
        _handle_signals(group, signalled)
        channel.connection.open()
        stack.push_async_callback(channel.connection.close)
        log.info("waiting for jobs", resource=resource, workers=[worker.name for worker in group.workers])
        await group.work()
    if group.is_failing and not signalled.is_set():
        raise AdmitdError(f"no job is left, but the last ones all failed; is {command[0]!r} broken?")


def _handle_signals(group: WorkerGroup, signalled: asyncio.Event) -> None:
    def on_signal(number: int) -> None:
        if signalled.is_set() or number == signal.SIGHUP:
            group.interrupt()
        else:
            group.stop()
            if group.is_busy:
                log.info("stopping after this job; signal again to interrupt it")
        signalled.set()

    under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    for number in (signal.SIGTERM, signal.SIGINT, *([] if under_nohup else [signal.SIGHUP])):
        asyncio.get_running_loop().add_signal_handler(number, on_signal, number)
