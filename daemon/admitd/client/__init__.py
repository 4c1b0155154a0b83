"""The Python client, for producers, workers and observers."""

from admitd.bus.errors import LoginError
from admitd.client.client import Client
from admitd.client.errors import NoAnswerError, RefusedError
from admitd.client.jobs import Assignment, Job
from admitd.protocol.answers import CancelReply, ControlReply, Decision, Ended, Events, JobStatus, Schedule

__all__ = [
    "Assignment",
    "CancelReply",
    "Client",
    "ControlReply",
    "Decision",
    "Ended",
    "Events",
    "Job",
    "JobStatus",
    "LoginError",
    "NoAnswerError",
    "RefusedError",
    "Schedule",
]
