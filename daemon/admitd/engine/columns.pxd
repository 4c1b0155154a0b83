cimport cython

from admitd.core.paper.sorting cimport order_of, zeros
from admitd.core.paper.tree cimport Cells, i64
from admitd.engine.views cimport quick_seconds

@cython.locals(taken=Cells, lengths=Cells, dues=Cells, keys=Cells, order=Cells, is_taken=Cells,
               due_at=Cells, free_at=Cells, slack_from=Cells,
               count=i64, turn=i64, place=i64, job=i64, longest=i64, earliest=i64)
cpdef tuple decide_columns(list ids, list durations, list deadlines, list values, i64 now)
cdef _selected(list durations, list leads, list values)
@cython.locals(low=i64, high=i64, middle=i64)
cdef i64 _count_below(Cells ascending, i64 limit) noexcept
