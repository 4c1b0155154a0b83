"""The parent of a worker's commands. It ends them, and all that they started, however the worker ends.

It runs as a script, with the standard library alone: `guard.py SOCKET KEPT_BYTES COMMAND...`.
Over the socket go lines:

    worker to guard   run JOB | stop GRACE_S        The socket's end means that the worker is gone.
    guard to worker   ready | started PID | ended STATUS WAS_TERMINATED SIZE SIZE | error ERRNO

After `ended` come that many bytes of the end of the command's standard error, and of its standard output.
That is read only if KEPT_BYTES is not 0, and only so much of it is kept.
"""

import ctypes
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_ORPHANS_GRACE_S = 0.25
_POLL_S = 0.01
_TAIL_BYTES = 8192
_LARGEST_PIPE_BYTES = 2**20
_MAX_PIPES = 200
_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else lambda *_: 0


class Outputs:
    """The commands' pipes. Standard error is passed on, as fast as ours takes it.

    A pipe is read until its end, since what a command leaves running would be killed by a closed one.
    """

    def __init__(self, kept_bytes: int) -> None:
        self._kept_bytes = kept_bytes
        self._pipes: dict[int, bool] = {}  # Whether each is a standard error. Oldest first.
        self._current: list[int] = []  # Those of the running command.
        self._unsent = self._error_tail = b""
        self._output = bytearray()

    @contextmanager
    def for_command(self) -> Iterator[tuple[int | None, int]]:
        """Yields its standard output and error."""
        while len(self._pipes) > _MAX_PIPES:
            self._close(next(iter(self._pipes)))
        self._current = []
        output, error = self._open(is_error=False) if self._kept_bytes else None, self._open(is_error=True)
        try:
            yield output, error
        finally:
            os.close(error)
            if output is not None:
                os.close(output)

    def wait(self, readers: list[int], writers: list[int], timeout_s: float | None = None) -> list[int]:
        """As `select`, which it also serves the pipes by. Returns those of the given files that are ready."""
        pipes = [pipe for pipe, is_error in self._pipes.items() if not (is_error and self._unsent)]
        readable, writable, _ = select.select(
            readers + pipes, writers + [2] * bool(self._unsent), [], timeout_s
        )
        if 2 in writable:
            self._pass_on()
        for pipe in self._pipes.keys() & readable:
            self._read(pipe)
        return [file for file in readable + writable if file in readers + writers]

    def finish(self) -> tuple[bytes, bytes]:
        """The end of the standard error of the command that has just exited, and its standard output."""
        for pipe in list(self._current):
            self._read(pipe)
        while self._unsent:
            self.wait([], [])
        collected = self._error_tail, bytes(self._output)
        self._current, self._error_tail, self._output = [], b"", bytearray()
        return collected

    def _open(self, is_error: bool) -> int:
        ours, theirs = os.pipe()
        os.set_blocking(ours, False)
        self._pipes[ours] = is_error
        self._current.append(ours)
        return theirs

    def _read(self, pipe: int) -> None:
        """All that the pipe holds."""
        try:
            data = os.read(pipe, _LARGEST_PIPE_BYTES)
        except BlockingIOError:
            return
        if not data:
            self._close(pipe)
        elif self._pipes[pipe]:
            self._unsent += data
            if pipe in self._current:
                self._error_tail = (self._error_tail + data)[-_TAIL_BYTES:]
        elif pipe in self._current:
            self._output += data[: self._kept_bytes - len(self._output)]

    def _pass_on(self) -> None:
        """No more than is written without blocking, and whole lines, since other commands write there too."""
        size = self._unsent.rfind(b"\n", 0, select.PIPE_BUF) + 1 or select.PIPE_BUF
        try:
            self._unsent = self._unsent[os.write(2, self._unsent[:size]) :]
        except BlockingIOError:
            pass
        except OSError:  # Nobody reads it any more.
            self._unsent = b""

    def _close(self, pipe: int) -> None:
        os.close(pipe)
        del self._pipes[pipe]
        if pipe in self._current:
            self._current.remove(pipe)


class Guard:
    def __init__(self, worker: socket.socket, outputs: Outputs, command: list[str]) -> None:
        self._worker = worker
        self._outputs = outputs
        self._command = command
        self._received = b""
        self._process: subprocess.Popen[bytes] | None = None
        self._groups: set[int] = set()  # Those of its commands that still have a member.
        self._unwritten = b""
        self._was_terminated = False
        self._signals, wakeup = os.pipe()
        os.set_blocking(wakeup, False)
        signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
        # Handlers, since a command would inherit SIG_IGN. For the same reason, what is ignored stays so.
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._on_termination)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        _prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)  # Whatever a command orphans becomes our child.

    def serve(self) -> None:
        try:
            with suppress(ConnectionError):
                self._send_line("ready")
                while self._poll():
                    pass
        finally:
            self._terminate_all(_ORPHANS_GRACE_S)
            self._outputs.finish()

    def _poll(self) -> bool:
        """Whether the worker is still there."""
        stdin = self._process and self._process.stdin
        writers = [stdin.fileno()] if stdin and self._unwritten else []
        ready = self._outputs.wait([self._worker.fileno(), self._signals], writers)
        if writers and writers[0] in ready:
            self._write_stdin()
        if self._signals in ready:
            os.read(self._signals, 4096)
        if self._worker.fileno() in ready:
            if not (received := self._worker.recv(2**20)):
                return False
            *lines, self._received = (self._received + received).split(b"\n")
            for line in lines:
                self._handle(*line.split(b" ", 1))
        self._reap()
        if self._process and self._process.returncode is not None:
            self._report_exit(self._process)
        return True

    def _handle(self, verb: bytes, argument: bytes) -> None:
        if verb == b"run":
            self._start(argument + b"\n")
        elif self._process:
            self._terminate_all(float(argument))

    def _start(self, job: bytes) -> None:
        try:
            with self._outputs.for_command() as (output, errors):
                self._process = subprocess.Popen(
                    self._command,
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=output,
                    stderr=errors,
                    process_group=0,
                    preexec_fn=_die_with_parent,
                )
        except OSError as error:
            self._send_line(f"error {error.errno}")
            return
        self._groups.add(self._process.pid)
        self._unwritten, self._was_terminated = job, False
        self._send_line(f"started {self._process.pid}")

    def _write_stdin(self) -> None:
        assert self._process
        assert self._process.stdin
        try:
            self._unwritten = self._unwritten[self._process.stdin.write(self._unwritten[: select.PIPE_BUF]) :]
        except BrokenPipeError:
            self._unwritten = b""
        if not self._unwritten:
            self._process.stdin.close()

    def _report_exit(self, process: subprocess.Popen[bytes]) -> None:
        """A command that succeeded may have meant to leave something running. A failed one's is killed."""
        if process.stdin:
            process.stdin.close()
        if process.returncode:
            self._terminate_all(_ORPHANS_GRACE_S)
        self._process = None
        errors, output = self._outputs.finish()
        self._send_line(f"ended {process.returncode} {self._was_terminated:d} {len(errors)} {len(output)}")
        self._worker.sendall(errors + output)

    def _terminate_all(self, grace_s: float) -> None:
        if not self._reap():
            return
        self._signal_all(signal.SIGTERM)
        self._signal_all(signal.SIGCONT)
        force_at = time.monotonic() + grace_s
        while self._reap():
            if self._worker_is_gone():
                force_at = min(force_at, time.monotonic() + _ORPHANS_GRACE_S)
            # What we may not kill, such as a child of sudo, we cannot wait for either.
            if time.monotonic() >= force_at and not self._signal_all(signal.SIGKILL):
                return
            self._outputs.wait([], [], _POLL_S)

    def _worker_is_gone(self) -> bool:
        try:
            return not self._worker.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
        except OSError as error:
            return not isinstance(error, BlockingIOError)

    def _reap(self) -> bool:
        """Whether anything that a command started is still there."""
        try:
            while (child := os.waitpid(-1, os.WNOHANG))[0]:
                if self._process and self._process.pid == child[0]:
                    self._process.returncode = os.waitstatus_to_exitcode(child[1])
            has_children = True
        except ChildProcessError:
            has_children = False
        self._groups = {group for group in self._groups if _kill(-group, 0)}
        return has_children or bool(self._groups)

    def _signal_all(self, number: int) -> bool:
        """Whether it reached any. Each process gets it once."""
        escaped = [pid for pid, group in _descendants() if group not in self._groups]
        reached = [_kill(target, number) for target in (*(-group for group in self._groups), *escaped)]
        return any(reached)

    def _send_line(self, line: str) -> None:
        self._worker.sendall(line.encode() + b"\n")

    def _on_termination(self, *_: object) -> None:
        self._was_terminated = True


def _die_with_parent() -> None:
    _prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)


def _kill(target: int, number: int) -> bool:
    try:
        os.kill(target, number)
    except (ProcessLookupError, PermissionError):
        return False
    return True


def _descendants() -> list[tuple[int, int]]:
    """Each one's id and process group. Without Linux's /proc, none is found."""
    children: dict[int, list[tuple[int, int]]] = {}
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError):
            _state, parent, group, _rest = (entry / "stat").read_bytes().rpartition(b")")[2].split(maxsplit=3)
            children.setdefault(int(parent), []).append((int(entry.name), int(group)))
    found = children.pop(os.getpid(), [])
    for pid, _group in found:
        found += children.pop(pid, [])
    return found


if __name__ == "__main__":
    Guard(socket.socket(fileno=int(sys.argv[1])), Outputs(int(sys.argv[2])), sys.argv[3:]).serve()
