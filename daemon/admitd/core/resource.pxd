cimport cython

from admitd.core.backlog cimport Backlog
from admitd.core.calendar cimport Calendar
from admitd.core.job cimport Job
from admitd.core.lane cimport Lane
from admitd.core.tree cimport i64

cdef i64 _INDEFINITELY

@cython.final
cdef class Resource:
    cdef public i64 seq, now, next_ticket, paused_until
    cdef public bint behind
    cdef public object forecast
    cdef readonly object settings, experience
    cdef readonly Backlog waiting
    cdef readonly Calendar calendar
    cdef readonly list lanes, lessons
    cdef dict _earlier_states
    cdef tuple _kept

    @cython.locals(origin=i64)
    cpdef i64 origin(self, Lane lane)
    cpdef i64 open_origin(self, Lane lane)
    @cython.locals(lane=Lane, lanes=list)
    cpdef list open_lanes(self)
    @cython.locals(waiting=Backlog, job=Job)
    cpdef end_step(self)
    cpdef keep(self)
