"""Asking a daemon's resource for a quote. It takes only queries, and the work is done here."""

from msgspec.structs import replace

from admitd.client.client import Client
from admitd.client.copies import Copy
from admitd.core.errors import InputError
from admitd.engine.quotes import Quote, quote
from admitd.protocol.errors import RefusalError
from admitd.protocol.requests import JobRequest
from admitd.protocol.times import parse_lead, seconds


async def ask(client: Client, copy: Copy, job: JobRequest, now: int, valid: int, by: int | None) -> Quote:
    """`job` has no deadline. Its `start_in` counts from `now`."""
    finished = []
    for job_id in job.after or ():
        status = await client.query(copy.name, job=job_id)
        if status.ended and status.ended.how == "finished":
            finished.append(status.id)
    try:
        if job.start_in is not None and job.not_before is None:
            job = replace(job, start_in=None, not_before=seconds(max(0, now + parse_lead(job.start_in))))
        return quote(copy.resource, job, now, valid, by, finished)
    except (RefusalError, ValueError) as error:
        raise InputError(str(error).removeprefix("jobs[0].")) from None
