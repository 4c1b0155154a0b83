cimport cython

from admitd.core.calendar cimport Calendar
from admitd.core.job cimport Job
from admitd.core.tree cimport WorkTree, i64
from admitd.core.watch cimport WatchedTree

@cython.final
cdef class Lane:
    cdef readonly i64 index
    cdef readonly object in_order
    cdef public object state
    cdef readonly WatchedTree tree
    cdef readonly WorkTree cautious
    cdef i64 _overhead
    cdef Calendar _calendar
    cdef set _warned

    @cython.locals(job=Job)
    cpdef rebuild(self, i64 overhead, Calendar calendar, bint learns, set warned)
    cpdef book(self, Job job)
    cpdef unbook(self, Job job)
    cpdef bint has_waiting(self) noexcept
