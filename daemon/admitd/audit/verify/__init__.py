"""Checks the invariants of a recording, with no code of the engine's.

It keeps a ledger of what the daemon says that it did, and checks each message against that. It never works
out what the daemon should have chosen.
"""

from collections.abc import Callable, Iterable
from contextlib import ExitStack

from admitd.audit.archive import Archive
from admitd.audit.exchanges import exchanges
from admitd.audit.recording import Line
from admitd.audit.verify.auditor import Auditor
from admitd.audit.verify.history import Archives, History, PastEnding, PastRejection, PastStep
from admitd.audit.verify.summary import Summary
from admitd.protocol.times import SECOND

KEEP_REQUEST_IDS_US = 86_400 * SECOND


def verify(
    lines: Iterable[Line],
    keep_request_ids: int = KEEP_REQUEST_IDS_US,
    whole: bool = False,
    progress: Callable[[], None] = lambda: None,
) -> Summary:
    """Raises FalseClaimError for the first false claim. `whole` says that the recording lacks no message."""
    summary = Summary()
    auditors: dict[str, Auditor] = {}
    archives = Archives(Archive(PastStep), Archive(PastEnding), Archive(PastRejection))
    with ExitStack() as stack:
        for archive in archives:
            stack.callback(archive.close)
        for exchange in exchanges(lines):
            if (base := exchange.line.base) not in auditors:
                history = History(base, archives, summary, keep_request_ids)
                auditors[base] = Auditor(summary, history, whole)
            auditors[base].take(exchange)
            progress()
    for auditor in auditors.values():
        auditor.close()
    return summary
