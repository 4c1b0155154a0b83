cimport cython

from admitd.core.job cimport Job
from admitd.core.lane cimport Lane

@cython.final
cdef class Backlog:
    cdef readonly dict by_id, added
    cdef readonly list lanes, readers, removed, newly_warned
    cdef readonly set warned
    cdef tuple _measure

    @cython.locals(job=Job)
    cpdef enlist(self, list jobs)
    @cython.locals(job=Job, lane=Lane)
    cpdef insert(self, list jobs)
    @cython.locals(lane=Lane)
    cpdef remove(self, Job job)
    @cython.locals(job=Job)
    cpdef keep_changes(self)
