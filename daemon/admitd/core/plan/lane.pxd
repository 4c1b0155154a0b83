cimport cython

from admitd.core.calendar cimport Calendar
from admitd.core.job cimport Job
from admitd.core.paper.sorting cimport order_of, zeros
from admitd.core.paper.tree cimport Cells, i64
from admitd.core.plan.lane_tree cimport LaneTree, WatchedTree

cdef object PLAIN, _NO_JOBS
cdef WatchedTree _NO_WORK
cdef i64 FULL_SPEED, INFINITY, UNPINNED

@cython.final
cdef class Measure:
    cdef readonly i64 overhead, speed
    cdef readonly Calendar calendar
    cdef readonly bint learns
    cdef readonly str machine
    cdef readonly frozenset has

@cython.final
@cython.no_gc
cdef class Lane:
    cdef readonly int index, constrained, displaced
    cdef public object state
    cdef readonly WatchedTree tree
    cdef readonly LaneTree expected
    cdef readonly Measure measure
    cdef object _listed
    cdef list _unlisted

    cpdef i64 cost(self, i64 duration)
    @cython.locals(duration=i64)
    cpdef i64 duration_within(self, i64 work)
    cpdef bint can_run(self, object needs)
    cpdef bint has_waiting(self) noexcept
    cpdef bint is_idle(self)
    cpdef bint is_ordered(self) noexcept
    @cython.locals(calendar=Calendar)
    cpdef tuple span_of(self, Job job, i64 origin)
    cpdef add(self, Job job)
    cpdef remove(self, Job job)
    cpdef mute(self, Job job, bint muted)
    cpdef list_added(self)
    @cython.locals(job=Job)
    cpdef rebuild(self, Measure measure, set warned)
    @cython.locals(calendar=Calendar, due=i64, expected_due=i64, work=i64, expected_work=i64)
    cdef _enter(self, Job job, bint loading)
    cdef _make_trees(self)

cdef _put(LaneTree tree, Job job, i64 due, i64 work, bint loading)
cdef _scaled(object number, object times, object over)
@cython.locals(job=Job, cells=Cells, order=Cells, position=i64)
cdef list _nearly_in_order(list jobs)
