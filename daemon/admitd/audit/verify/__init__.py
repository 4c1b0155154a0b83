"""Checks every claim in a recording against a model that shares no code with the engine."""

from collections.abc import Callable, Iterable
from contextlib import closing

from admitd.audit.archive import Archive
from admitd.audit.exchanges import exchanges
from admitd.audit.recording import Line
from admitd.audit.verify.auditor import Auditor
from admitd.audit.verify.past import Past, PastEnding, PastStep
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
    with closing(Archive(PastStep)) as steps, closing(Archive(PastEnding)) as endings:
        for exchange in exchanges(lines):
            if (base := exchange.line.base) not in auditors:
                auditors[base] = Auditor(
                    summary, Past(base, steps, endings, summary, keep_request_ids), whole
                )
            auditors[base].take(exchange)
            progress()
    summary.checked["resources"] = sum(auditor.has_checked for auditor in auditors.values())
    return summary
