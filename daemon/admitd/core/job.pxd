cimport cython

from admitd.core.paper.tree cimport i64

# Neither class can be part of a cycle, and the collector would spend long on a million of them.
@cython.final
@cython.no_gc
cdef class Job:
    cdef readonly str id
    cdef readonly bytes data
    cdef readonly object terms
    cdef readonly i64 duration, deadline, ticket, lane

@cython.final
@cython.no_gc
cdef class Offer:
    cdef readonly str id
    cdef public str reason
    cdef readonly bytes data
    cdef readonly object terms
    cdef public Job replaces
    cdef readonly double value
    cdef readonly i64 duration, deadline, priority
    cdef public i64 due, lane, granted, ticket, start, finish
    cdef public i64 threshold, demand, excess, max_duration, earliest_deadline

@cython.locals(job=Job, any_lane=bint, any_terms=bint)
cpdef to_columns(list jobs)

cdef bint _runs_before(Job first, Job second)
