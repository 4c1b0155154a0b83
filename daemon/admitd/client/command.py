"""Runs a job as a command, through a guard process."""

import asyncio
import errno
import os
import re
import shutil
import signal
import socket
import sys
from collections.abc import AsyncIterator, Awaitable, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import msgspec
import structlog

from admitd.client.worker import Assignment, HaltReason, RunResult
from admitd.core.errors import AdmitdError, InputError
from admitd.protocol.requests import DETAIL_CHARACTERS

_GUARD = Path(__file__).with_name("guard.py")
_STATUSES_OF_SIGTERM = (-signal.SIGTERM, 128 + signal.SIGTERM)
_SIGNAL_LAG_S = 0.5
_LARGEST_OUTPUT_BYTES = 16 * 2**20  # The daemon has its own limit, which a worker does not know.
_ESCAPE_SEQUENCE = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]")
_NOT_A_PROGRAM = (errno.ENOEXEC, errno.ENOENT, errno.EACCES)  # Also said of a script's interpreter.

log = structlog.get_logger()


@asynccontextmanager
async def command_runner(
    command: Sequence[str], signalled: asyncio.Event, results: bool
) -> AsyncIterator["CommandRunner"]:
    """`signalled` is set once this process has been told to stop. With `results`, output is the result."""
    kept_bytes = _LARGEST_OUTPUT_BYTES + 1 if results else 0
    ours, theirs = socket.socketpair()
    with theirs:
        # In a session of its own a command gets no Ctrl-C, and a prompt on /dev/tty fails, not freezes.
        guard = await asyncio.create_subprocess_exec(
            *(sys.executable, "-I", "-S", str(_GUARD), str(theirs.fileno()), str(kept_bytes), *command),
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
            status, guard_was_terminated, *sizes = map(int, (await self._read_line())[1:])
            errors, output = [await self._read(self._reader.readexactly(size)) for size in sizes]
        except AdmitdError:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(group, signal.SIGKILL)
            raise
        if status == 0 and not self._halted:  # Many programs answer SIGTERM with 0, their work undone.
            return _finished(job.id, output)
        was_terminated = guard_was_terminated or status in _STATUSES_OF_SIGTERM
        if self._halted or (was_terminated and await self._is_signalled_too()):
            log.info("stopped", job=job.id, status=status)
            return RunResult("returned")
        log.warning("failed", job=job.id, status=status)
        cause = f"exit status {status}" if status > 0 else f"killed by signal {-status}"
        line = _last_line(errors)[: DETAIL_CHARACTERS - len(cause) - 2]
        return RunResult("failed", f"{cause}: {line}" if line else cause)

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
        return (await self._read(self._reader.readuntil())).decode().split()

    async def _read(self, reading: Awaitable[bytes]) -> bytes:
        try:
            return await reading
        except (ConnectionError, asyncio.IncompleteReadError):
            raise AdmitdError(
                "the process that guards the command was killed; start the worker again"
            ) from None

    async def _is_signalled_too(self) -> bool:
        """A service manager signals a whole service, in any order. That is not the job's fault."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._signalled.wait(), _SIGNAL_LAG_S)
        return self._signalled.is_set()


def _finished(job_id: str, output: bytes) -> RunResult:
    try:
        result = _as_result(output)
    except ValueError as error:
        log.warning("failed", job=job_id, cause=str(error))
        return RunResult("failed", str(error))
    log.info("finished", job=job_id)
    return RunResult("finished", result=result)


def _as_result(output: bytes) -> bytes | None:
    """JSON keeps its spelling. Anything else becomes a string."""
    if len(output) > _LARGEST_OUTPUT_BYTES:
        raise ValueError(f"its result is too large: the output has more than {_LARGEST_OUTPUT_BYTES} bytes")
    try:
        text = output.decode()
    except UnicodeError:
        raise ValueError("its result is not JSON or text: the output is not UTF-8") from None
    try:
        msgspec.json.decode(output)
    except (msgspec.DecodeError, RecursionError):
        return msgspec.json.encode(text) if text else None
    return msgspec.json.format(output, indent=-1)


def _last_line(errors: bytes) -> str:
    """The last that is not blank, without colours. A progress bar ends its lines with a carriage return."""
    lines = _ESCAPE_SEQUENCE.sub("", errors.decode(errors="replace")).splitlines()
    printable = ("".join(c if c.isprintable() else " " for c in line).strip() for line in reversed(lines))
    return next(filter(None, printable), "")
