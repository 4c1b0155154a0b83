"""Admission control for jobs with deadlines.

The names in `__all__` and the module `admitd.theory` are the public API. Every other module is private.
"""

import importlib
from typing import TYPE_CHECKING

from admitd.core.errors import AdmitdError
from admitd.core.paper.greedy import AdmitsTree, select

if TYPE_CHECKING:
    from admitd.client import (
        Assignment,
        CancelReply,
        Client,
        ControlReply,
        Decision,
        Ended,
        Events,
        Job,
        JobFailedError,
        JobStatus,
        LoginError,
        NoAnswerError,
        RefusedError,
        RejectedError,
        ReportReply,
        Schedule,
        SyncClient,
        solve,
    )
else:

    def __getattr__(name: str) -> object:
        # The client brings in asyncio and MQTT, which a caller of `select` should not wait for.
        if name in __all__:
            return getattr(importlib.import_module("admitd.client"), name)
        if name == "theory":
            return importlib.import_module("admitd.theory")
        raise AttributeError(f"module 'admitd' has no attribute {name!r}")


__all__ = [
    "AdmitdError",
    "AdmitsTree",
    "Assignment",
    "CancelReply",
    "Client",
    "ControlReply",
    "Decision",
    "Ended",
    "Events",
    "Job",
    "JobFailedError",
    "JobStatus",
    "LoginError",
    "NoAnswerError",
    "RefusedError",
    "RejectedError",
    "ReportReply",
    "Schedule",
    "SyncClient",
    "select",
    "solve",
]
