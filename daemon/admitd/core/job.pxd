cimport cython

from admitd.core.tree cimport i64

@cython.final
cdef class Offer:
    cdef readonly str id, reason
    cdef readonly bytes data
    cdef readonly double value
    cdef readonly i64 duration, deadline, granted, ticket, finish
    cdef readonly i64 threshold, demand, max_duration, earliest_deadline

@cython.final
cdef class Job:
    cdef readonly str id
    cdef readonly bytes data
    cdef readonly i64 duration, deadline, ticket

@cython.locals(job=Job)
cpdef to_columns(list jobs)

cdef bint _runs_before(Job first, Job second)
