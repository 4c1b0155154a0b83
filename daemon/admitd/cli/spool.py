"""Output that never waits for its reader: what the reader has not yet taken is in a temporary file."""

import os
import stat
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from admitd.core.errors import AdmitdError

_PIECE_BYTES = 2**16
_POLL_S = 0.02


class Spool:
    def __init__(self, file: BinaryIO, output: int) -> None:
        self._file = file
        self._output = output
        self._ended = threading.Event()
        self._failure: OSError | None = None
        self._sender = threading.Thread(target=self._send, daemon=True)
        self._sender.start()

    def write(self, data: bytes) -> None:
        if self._failure:
            raise self._failure
        try:
            self._file.write(data)
        except OSError as error:
            raise AdmitdError(f"a temporary file failed: {error.strerror}; free or change TMPDIR") from None

    def flush(self) -> None:
        self._file.flush()

    def drain(self) -> None:
        self.flush()
        self._ended.set()
        self._sender.join()
        if self._failure:
            raise self._failure

    def _send(self) -> None:
        sent = 0
        try:
            while True:
                ended = self._ended.is_set()
                if piece := os.pread(self._file.fileno(), _PIECE_BYTES, sent):
                    sent += os.write(self._output, piece)
                elif ended:
                    return
                else:
                    self._ended.wait(_POLL_S)
        except OSError as error:
            self._failure = error


@contextmanager
def spooled(output: BinaryIO) -> Iterator[BinaryIO | Spool]:
    """On leaving, also by an error, waits until the reader has had everything."""
    if not _may_wait(output):
        yield output
        return
    with tempfile.TemporaryFile() as file:
        spool = Spool(file, output.fileno())
        try:
            yield spool
        except AdmitdError:
            spool.drain()
            raise
        spool.drain()


def _may_wait(output: BinaryIO) -> bool:
    with suppress(OSError):  # It may be in memory.
        return not stat.S_ISREG(os.fstat(output.fileno()).st_mode)
    return False
