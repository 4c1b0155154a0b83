"""Tells the formats apart by their content."""

from admitd.core.errors import InputError
from admitd.protocol.requests import Submit
from admitd.tables import documents, text, workbooks
from admitd.tables.columns import Form
from admitd.tables.grid import Grid, Hints, Notes
from admitd.tables.jobs import JOBS, JobTable, face_incomplete_stages, read_jobs
from admitd.tables.table import Table


def read(content: bytes, hints: Hints, notes: Notes) -> JobTable | Submit:
    """A file's jobs. A batch that has no id gets an empty one."""
    found = _open(content, JOBS, hints, notes)
    return found if isinstance(found, Submit) else read_jobs(Table(found, JOBS, hints, notes), hints, notes)


def read_table(content: bytes, form: Form, hints: Hints, notes: Notes) -> Table:
    """A file's columns, for a table of another form than that of jobs."""
    found = _open(content, form, hints, notes)
    if isinstance(found, Submit):
        raise InputError("it is a batch in the protocol's own form; give a table")
    table = Table(found, form, hints, notes)
    face_incomplete_stages(table)
    return table


def _open(content: bytes, form: Form, hints: Hints, notes: Notes) -> Grid | Submit:
    if workbooks.is_workbook(content):
        return workbooks.read_sheet(content, form, hints, notes)
    decoded = text.decode(content, hints.encoding, notes)
    return (
        documents.read_json(decoded, notes)
        if documents.is_json(decoded)
        else text.split(decoded, form, hints)
    )
