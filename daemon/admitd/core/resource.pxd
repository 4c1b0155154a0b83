cimport cython

from admitd.core.calendar cimport Calendar
from admitd.core.job cimport Job
from admitd.core.paper.tree cimport i64
from admitd.core.plan.backlog cimport Backlog
from admitd.core.plan.lane cimport Lane

cdef i64 INFINITY

@cython.final
cdef class Resource:
    cdef public i64 seq, now, paused_until, deserted_at, looked_at
    cdef public bint behind
    cdef public object forecast, ledger
    cdef readonly object settings, version, durations
    cdef readonly Backlog waiting
    cdef readonly Calendar calendar
    cdef readonly list lanes, samples
    cdef dict _earlier_states
    cdef object _kept

    cpdef i64 busy_until(self, Lane lane)
    @cython.locals(origin=i64)
    cpdef i64 origin(self, Lane lane)
    cpdef i64 open_origin(self, Lane lane)
    @cython.locals(lane=Lane, lanes=list)
    cpdef list open_lanes(self)
    cpdef learn(self)
    @cython.locals(job=Job, added=list, removed=list, warned=list)
    cpdef end_step(self)
    cpdef tuple keep(self)
    @cython.locals(lane=Lane)
    cpdef undo(self)
