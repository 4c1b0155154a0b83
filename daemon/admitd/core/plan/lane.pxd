cimport cython

from admitd.core.calendar cimport Calendar
from admitd.core.job cimport Job
from admitd.core.paper.sorting cimport order_of, zeros
from admitd.core.paper.tree cimport Cells, i64
from admitd.core.plan.watch cimport LaneTree, WatchedTree

cdef object PLAIN, _NO_JOBS
cdef WatchedTree _NO_WORK

@cython.final
cdef class Measure:
    cdef readonly i64 overhead
    cdef readonly Calendar calendar
    cdef readonly bint learns

@cython.final
@cython.no_gc
cdef class Lane:
    cdef readonly i64 index
    cdef public object state
    cdef readonly WatchedTree tree
    cdef readonly LaneTree expected
    cdef readonly Measure measure
    cdef object _listed
    cdef list _unlisted

    cpdef i64 cost(self, i64 duration)
    cpdef i64 duration_within(self, i64 work)
    cpdef bint has_waiting(self) noexcept
    cpdef bint is_idle(self)
    cpdef i64 work_through(self, Job job) noexcept
    cpdef add(self, Job job)
    cpdef remove(self, Job job)
    cpdef mute(self, Job job, bint muted)
    cpdef list_added(self)
    @cython.locals(job=Job)
    cpdef rebuild(self, Measure measure, set warned)
    cdef _make_trees(self)

@cython.locals(job=Job, cells=Cells, order=Cells, position=i64)
cdef list _nearly_in_order(list jobs)
