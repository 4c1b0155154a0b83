"""The parent of a worker's commands. It ends them, and all that they started, however the worker ends.

It runs as a script, with the standard library alone: `guard.py SOCKET COMMAND...`. Over the socket go lines:

    worker to guard   run JOB | stop GRACE_S        The socket's end means that the worker is gone.
    guard to worker   ready | started PID | ended STATUS WAS_TERMINATED | error ERRNO
"""

import ctypes
import os
import select
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

_ORPHANS_GRACE_S = 0.25
_POLL_S = 0.01
_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else lambda *_: 0


class Guard:
    def __init__(self, worker: socket.socket, command: list[str]) -> None:
        self._worker = worker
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

    def _poll(self) -> bool:
        """Whether the worker is still there."""
        stdin = [self._process.stdin] if self._process and self._process.stdin and self._unwritten else []
        readable, writable, _ = select.select([self._worker.fileno(), self._signals], stdin, [])
        if writable:
            self._write_stdin()
        if self._signals in readable:
            os.read(self._signals, 4096)
        if self._worker.fileno() in readable:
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
            self._process = subprocess.Popen(
                self._command, bufsize=0, stdin=subprocess.PIPE, process_group=0, preexec_fn=_die_with_parent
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
        self._send_line(f"ended {process.returncode} {self._was_terminated:d}")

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
            time.sleep(_POLL_S)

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
    Guard(socket.socket(fileno=int(sys.argv[1])), sys.argv[2:]).serve()
