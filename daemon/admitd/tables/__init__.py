"""Job tables in the shapes that people save them: CSV, TSV, JSON, JSON Lines and workbooks.

One rule holds throughout. What could change the answer is settled by evidence, or refused with the flag that
settles it (`InputError`), or given as a warning (`Notes.warn`). A note is only for what is settled.

1. Bytes become a grid: `text`, `documents`, `workbooks` (with `xlsx`, `ods` and `archives`).
2. Its header is found, and gives each role a column: `header` and `columns`, by `titles`, `vocabulary`
   and `contents`.
3. The rows that count are kept, within the limits: `rows`, with `where`.
4. Their cells are read by column: `table` and `instants`, with `numbers`, `dates`, `units` and `workdays`.
5. The columns become `jobs`, or `traffic` to simulate, with `fields` and `priorities`. `caveats` warns of
   unhonoured ones.
"""

from admitd.tables.grid import Hints, Notes
from admitd.tables.jobs import JobTable
from admitd.tables.read import read

__all__ = ["Hints", "JobTable", "Notes", "read"]
