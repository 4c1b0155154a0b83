"""Tells the formats apart by their content."""

from admitd.protocol.requests import Submit
from admitd.tables import documents, text, workbooks
from admitd.tables.grid import Hints, Notes
from admitd.tables.jobs import JobTable, read_jobs


def read(content: bytes, hints: Hints) -> tuple[JobTable | Submit, list[str]]:
    """A file's jobs, and what was assumed about them. A batch that has no id gets an empty one."""
    notes = Notes()
    if workbooks.is_workbook(content):
        return read_jobs(workbooks.read_sheet(content, hints, notes), hints, notes), notes.lines()
    decoded = text.decode(content, hints.encoding, notes)
    found = documents.read_json(decoded, notes) if documents.is_json(decoded) else text.split(decoded, hints)
    return found if isinstance(found, Submit) else read_jobs(found, hints, notes), notes.lines()
