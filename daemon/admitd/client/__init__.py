"""The Python client, for producers, workers and observers."""

from admitd.bus.errors import LoginError
from admitd.client.client import Client
from admitd.client.errors import JobFailedError, NoAnswerError, RefusedError, RejectedError
from admitd.client.jobs import Assignment, Job
from admitd.client.sync import SyncClient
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
]
