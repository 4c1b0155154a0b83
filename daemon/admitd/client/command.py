"""Runs a job as a command, through a guard process."""

import asyncio
import os
import signal
import socket
import sys
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import msgspec
import structlog

from admitd.client.worker import HaltReason, RunResult
from admitd.core.errors import AdmitdError, InputError
from admitd.protocol.answers import Assignment

_GUARD = Path(__file__).with_name("guard.py")
_STATUSES_OF_SIGTERM = (-signal.SIGTERM, 128 + signal.SIGTERM)
_SIGNAL_LAG_S = 0.5

log = structlog.get_logger()


@asynccontextmanager
async def command_runner(command: Sequence[str], signalled: asyncio.Event) -> AsyncIterator["CommandRunner"]:
    """`signalled` is set once this process has been told to stop."""
    ours, theirs = socket.socketpair()
    with theirs:
        # In a session of its own a command gets no Ctrl-C, and a prompt on /dev/tty fails, not freezes.
        guard = await asyncio.create_subprocess_exec(
            *(sys.executable, "-I", "-S", str(_GUARD), str(theirs.fileno()), *command),
            stdin=asyncio.subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
    reader, writer = await asyncio.open_unix_connection(sock=ours)
    try:
        yield CommandRunner(command[0], reader, writer, signalled)
    finally:
        writer.close()
        await guard.wait()


class CommandRunner:
    def __init__(
        self,
        program: str,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        signalled: asyncio.Event,
    ) -> None:
        self._program = program
        self._reader = reader
        self._writer = writer
        self._signalled = signalled
        self._halted = False

    async def wait_until_ready(self) -> None:
        """A job should not have to wait for the guard to start."""
        await self._read_line()

    async def run(self, job: Assignment) -> RunResult:
        self._halted = False
        self._writer.write(b"run %s\n" % msgspec.json.encode(job))
        group = int(await self._read_line())
        try:
            status, guard_was_terminated = map(int, (await self._read_line()).split())
        except AdmitdError:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(group, signal.SIGKILL)
            raise
        if status == 0 and not self._halted:  # Many programs answer SIGTERM with 0, their work undone.
            log.info("finished", job=job.id)
            return RunResult("finished")
        was_terminated = guard_was_terminated or status in _STATUSES_OF_SIGTERM
        if self._halted or (was_terminated and await self._is_signalled_too()):
            log.info("stopped", job=job.id, status=status)
            return RunResult("returned")
        log.warning("failed", job=job.id, status=status)
        return RunResult("failed", f"exit status {status}" if status > 0 else f"killed by signal {-status}")

    def halt(self, why: HaltReason, grace_s: float) -> None:
        self._halted = True
        self._writer.write(b"stop %f\n" % grace_s)

    async def _read_line(self) -> str:
        """The guard's next line, less its first word."""
        line = b""
        with suppress(ConnectionError):
            line = await self._reader.readline()
        word, _, rest = line.decode().strip().partition(" ")
        if word == "error":  # Failing the job would go on to fail every other one.
            raise InputError(f"cannot run {self._program!r}: {rest}")
        if not word:
            raise AdmitdError("the process that guards the command was killed; start the worker again")
        return rest

    async def _is_signalled_too(self) -> bool:
        """A service manager signals a whole service, in any order. That is not the job's fault."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._signalled.wait(), _SIGNAL_LAG_S)
        return self._signalled.is_set()
