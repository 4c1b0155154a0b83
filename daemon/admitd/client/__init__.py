"""The Python client, for producers, workers and observers."""

import importlib
from typing import TYPE_CHECKING

from admitd.bus.errors import LoginError
from admitd.client.errors import JobFailedError, NoAnswerError, RefusedError, RejectedError
from admitd.client.jobs import Assignment, Job
from admitd.protocol.answers import (
    CancelReply,
    ControlReply,
    Decision,
    Ended,
    Events,
    JobStatus,
    ReportReply,
    Schedule,
)

if TYPE_CHECKING:
    from admitd.client.client import Client
    from admitd.client.solver import solve
    from admitd.client.sync import SyncClient
else:

    def __getattr__(name: str) -> object:
        # The clients bring in asyncio and MQTT, and `solve` the engine. Neither needs the other.
        if module := {"Client": "client", "SyncClient": "sync", "solve": "solver"}.get(name):
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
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
    "solve",
]
