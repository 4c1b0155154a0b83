"""`admitd work`."""

import asyncio
import os
import shutil
import signal
from contextlib import suppress

import click
import msgspec
import structlog

from admitd.cli import connection, logs
from admitd.client.exchange import Exchange
from admitd.client.worker import Ending, Worker
from admitd.config import Config
from admitd.core.errors import InputError
from admitd.protocol.answers import Assignment

_GRACE = 5.0

log = structlog.get_logger()


@click.command()
@click.argument("resource")
@click.argument("command", nargs=-1, required=True, metavar="-- COMMAND [ARGUMENT]...")
@connection.broker_options
@click.option("--until-idle", is_flag=True, help="Exit once no job is waiting.")
def work(
    resource: str,
    command: tuple[str, ...],
    broker: tuple[str, ...],
    prefix: str | None,
    config_file: str | None,
    until_idle: bool,
) -> None:
    """Run COMMAND for each job of RESOURCE, whose execution must be "reported".

    No shell is involved. The job arrives as one line of JSON on standard input, and has failed unless the
    command exits with 0. One SIGINT or SIGTERM lets the running job end; a second one interrupts it, and
    the next worker is given it again.

    \b
    Examples:
      admitd work gpu -- python render.py
      admitd work printer --broker mqtt://broker.lan -- ./print-job --tray 2
    """
    config = connection.settings(config_file, broker, prefix)
    if not shutil.which(command[0]):
        raise InputError(f"{command[0]!r} is not a program that can be run; give its path after '--'")
    logs.configure(config.log)
    asyncio.run(_CommandWorker(config, resource, command).work(until_idle))


class _CommandWorker:
    def __init__(self, config: Config, resource: str, command: tuple[str, ...]) -> None:
        self._exchange = Exchange(config.brokers, config.mqtt, config.prefix)
        self._worker = Worker(self._exchange, resource, self._run)
        self._resource = resource
        self._command = command
        self._signalled = False

    async def work(self, until_idle: bool) -> None:
        self._exchange.connection.open()
        working = asyncio.create_task(self._worker.work(until_idle))
        for stop_signal in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(stop_signal, self._on_signal, working)
        log.info("waiting for jobs", resource=self._resource)
        try:
            with suppress(asyncio.CancelledError):
                await working
        finally:
            await self._exchange.connection.close()

    def _on_signal(self, working: asyncio.Task[None]) -> None:
        if self._signalled or not self._worker.busy:
            working.cancel()
        else:
            log.info("stopping after this job; signal again to interrupt it")
            self._worker.stop_after_this_job()
        self._signalled = True

    async def _run(self, job: Assignment) -> Ending | None:
        try:
            # In a group of its own, the command does not get the terminal's Ctrl-C.
            process = await asyncio.create_subprocess_exec(
                *self._command, stdin=asyncio.subprocess.PIPE, process_group=0
            )
        except OSError as error:  # Failing the job would go on to fail every other one.
            raise InputError(f"cannot run {self._command[0]!r}: {error.strerror}") from None
        try:
            await process.communicate(msgspec.json.encode(job) + b"\n")
        finally:
            await _end(process)
        if process.returncode == 0:
            log.info("finished", job=job.id)
            return "finished"
        if self._signalled and process.returncode == -signal.SIGTERM:
            return None  # A service manager stops the whole service at once; that is not the job's fault.
        log.warning("failed", job=job.id, status=process.returncode)
        return "failed"


async def _end(process: asyncio.subprocess.Process) -> None:
    for how in (signal.SIGTERM, signal.SIGKILL):
        if process.returncode is None:
            with suppress(ProcessLookupError, TimeoutError):
                os.killpg(process.pid, how)
                await asyncio.wait_for(process.wait(), _GRACE)
