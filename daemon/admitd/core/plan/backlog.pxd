cimport cython

from admitd.core.job cimport Job, Offer
from admitd.core.paper.tree cimport i64
from admitd.core.plan.lane cimport Lane

cdef object PLAIN

@cython.final
cdef class Backlog:
    cdef readonly dict by_id, successors
    cdef readonly list lanes, readers, reordered
    cdef readonly set warned
    cdef public i64 next_ticket
    cdef tuple _measured
    cdef list _trail, _newly_warned
    cdef bint _any_removed
    cdef set _maybe_unordered

    @cython.locals(job=Job)
    cpdef Job book(self, Offer offer, Lane lane, object terms, i64 release, tuple between)
    cpdef restore_edf(self)
    cpdef add(self, Job job)
    cpdef remove(self, Job job)
    cpdef tuple savepoint(self)
    @cython.locals(job=Job, changes=Py_ssize_t, warnings=Py_ssize_t)
    cpdef roll_back(self, tuple savepoint)
    @cython.locals(job=Job, lane=Lane, changed=dict, added=list, removed=list)
    cpdef tuple commit(self)
    @cython.locals(lane=Lane)
    cdef _put(self, Job job)
    @cython.locals(lane=Lane)
    cdef _drop(self, Job job)
    cdef _index(self, Job job)
    cdef i64 _take_ticket(self) noexcept
