"""Checks every claim in a recording against a model that shares no code with the engine."""

import sqlite3
from collections.abc import Callable, Iterable
from contextlib import closing

from admitd.audit.recording import Line
from admitd.audit.verify.auditor import Auditor
from admitd.audit.verify.claims import FalseClaimError
from admitd.audit.verify.index import Index
from admitd.audit.verify.summary import Summary
from admitd.core.errors import InputError
from admitd.protocol.times import SECOND

KEEP_REQUEST_IDS = 86_400 * SECOND


def verify(
    lines: Iterable[Line],
    keep_request_ids: int = KEEP_REQUEST_IDS,
    progress: Callable[[], None] = lambda: None,
) -> Summary:
    """Raises FalseClaimError for the first false claim: by seq within a resource, by line between them."""
    summary, failures = Summary(), []
    try:
        with closing(Index()) as index:
            for line in lines:
                index.add(line)
                progress()
            for stream in index.streams.values():
                checked_before = summary.checked.total()
                try:
                    Auditor(index, stream, summary, keep_request_ids).run(progress)
                except FalseClaimError as error:
                    failures.append(error.with_traceback(None))  # Its frames hold the resource's model.
                summary.checked["resources"] += summary.checked.total() > checked_before
    except sqlite3.OperationalError as error:
        raise InputError(
            f"cannot sort the recording: {error}; set TMPDIR to a disk with room for it"
        ) from None
    if failures:
        raise min(failures, key=lambda failure: failure.line)
    return summary
