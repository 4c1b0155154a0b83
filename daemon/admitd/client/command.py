"""Runs a job as a command, through a guard process."""

import asyncio
import errno
import os
import shutil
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
_NOT_A_PROGRAM = (errno.ENOEXEC, errno.ENOENT, errno.EACCES)  # Also said of a script's interpreter.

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
        self._has_started = False

    async def wait_until_ready(self) -> None:
        """A job should not have to wait for the guard to start."""
        await self._read_line()

    async def run(self, job: Assignment) -> RunResult:
        self._halted = False
        self._writer.write(b"run %s\n" % msgspec.json.encode(job))
        word, number = await self._read_line()
        if word == "error":
            return self._not_started(int(number))
        group, self._has_started = int(number), True
        try:
            status, guard_was_terminated = map(int, (await self._read_line())[1:])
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

    def _not_started(self, code: int) -> RunResult:
        """Failing the job would go on to fail every other one.

        A file that is there, has never run and is no program needs a person. Anything else may pass,
        as when a deploy replaces the file.
        """
        cause = f"cannot run {self._program!r}: {os.strerror(code)}"
        if not self._has_started and code in _NOT_A_PROGRAM and shutil.which(self._program):
            raise InputError(cause)
        return RunResult("not_started", cause)

    async def _read_line(self) -> list[str]:
        """The words of the guard's next line."""
        line = b""
        with suppress(ConnectionError):
            line = await self._reader.readline()
        if not line:
            raise AdmitdError("the process that guards the command was killed; start the worker again")
        return line.decode().split()

    async def _is_signalled_too(self) -> bool:
        """A service manager signals a whole service, in any order. That is not the job's fault."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._signalled.wait(), _SIGNAL_LAG_S)
        return self._signalled.is_set()
