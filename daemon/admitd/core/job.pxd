cimport cython

from admitd.core.paper.tree cimport i64

# Neither class can be part of a cycle, and the collector would spend long on a million of them.
@cython.final
@cython.no_gc
cdef class Job:
    cdef readonly str id
    cdef readonly bytes data
    cdef readonly object terms
    cdef readonly i64 duration, deadline, ticket, lane, release, order, tie

    cpdef i64 length(self)
    cpdef i64 not_before(self)
    cpdef tuple place(self)
    cpdef bint needs_its_place(self)

@cython.final
@cython.no_gc
cdef class Offer:
    cdef readonly str id
    cdef public str reason, because
    cdef readonly bytes data
    cdef public object terms
    cdef readonly frozenset needs
    cdef public Job replaces
    cdef public list stages
    cdef readonly double value
    cdef readonly i64 duration, priority, not_before
    cdef public i64 deadline, length, due, release, lane, granted, start, finish
    cdef public i64 since, threshold, demand, excess, max_duration, earliest_deadline

@cython.locals(job=Job, any_lane=bint, any_terms=bint, any_place=bint)
cpdef to_columns(list jobs)

cdef bint _runs_before(Job first, Job second)
cpdef i64 tie_of(i64 ticket) noexcept
