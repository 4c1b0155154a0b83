cimport cython

from admitd.core.job cimport Job
from admitd.core.tree cimport i64
from admitd.core.watch cimport WatchedTree

@cython.final
cdef class Waiting:
    cdef readonly dict by_id
    cdef readonly object in_order
    cdef public object frozen
    cdef readonly set warned
    cdef readonly WatchedTree tree
    cdef readonly i64 overhead
    cdef readonly list added, removed, newly_warned

    @cython.locals(job=Job)
    cpdef set_overhead(self, i64 overhead)
    @cython.locals(job=Job)
    cpdef enlist(self, list jobs)
    @cython.locals(job=Job)
    cpdef insert(self, list jobs)
    cpdef remove(self, Job job)
    cpdef i64 work_through(self, Job job) noexcept
