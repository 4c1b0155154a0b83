"""`admitd record`."""

import asyncio
import os
import signal
import sys
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, BinaryIO

import click

from admitd.audit.capture import Capture
from admitd.cli import connection
from admitd.cli.progress import print_note
from admitd.core.errors import AdmitdError, InputError


@click.command()
@click.option("-o", "--output", default="-", metavar="FILE", help="Append to this file.  [default: stdout]")
@click.option("--passive", is_flag=True, help="Publish nothing: do not ask for the starting state.")
@connection.broker_options
def record(output: str, passive: bool, **where: Any) -> None:
    """Write down every request and answer on a bus, until Ctrl-C or SIGTERM.

    \b
    Examples:
      admitd record -o bus.jsonl
      admitd record --broker mqtt://127.0.0.1:1883 | gzip > bus.jsonl.gz
    """
    config = connection.settings(**where)
    with ExitStack() as opened:
        stream = sys.stdout.buffer if output == "-" else _open_to_append(output, opened)
        asyncio.run(_record(Capture(config, partial(_write, stream), print_note, passive)))


def _open_to_append(path: str, opened: ExitStack) -> BinaryIO:
    try:
        # Private, like a state: it holds the jobs' data. Unbuffered, so that closing it cannot fail.
        file = opened.enter_context(open(path, "a+b", buffering=0, opener=partial(os.open, mode=0o600)))  # noqa: SIM115
        if (size := os.fstat(file.fileno()).st_size) and os.pread(file.fileno(), 1, size - 1) != b"\n":
            file.write(b"\n")  # A torn line must not take the next one with it.
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return file


def _write(stream: BinaryIO, lines: bytes) -> None:
    try:
        rest = memoryview(lines)
        while rest:
            rest = rest[stream.write(rest) :]
        stream.flush()
    except BrokenPipeError:
        raise  # The reader has seen enough, and click ends quietly.
    except OSError as error:
        raise AdmitdError(f"cannot write the recording: {error.strerror}") from None


async def _record(capture: Capture) -> None:
    task = asyncio.create_task(capture.run())
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop_signal, task.cancel)
    with suppress(asyncio.CancelledError):
        await task
