"""Job tables in the shapes that people save them: CSV, TSV, JSON, JSON Lines and workbooks.

Bytes become a grid (`text`, `documents`, `workbooks`), its header gives the columns (`columns`), and its
cells become jobs (`jobs`, with `numbers` and `dates`). What had to be assumed is kept as a note; what
cannot safely be assumed is an `InputError` that names the row and the flag.
"""

from admitd.tables.grid import Hints
from admitd.tables.jobs import JobTable
from admitd.tables.read import read

__all__ = ["Hints", "JobTable", "read"]
