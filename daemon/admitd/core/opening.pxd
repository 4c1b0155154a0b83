cimport cython

from admitd.core cimport tree
from admitd.core.calendar cimport Calendar
from admitd.core.job cimport Offer
from admitd.core.lane cimport Lane
from admitd.core.tree cimport WorkTree, i64

@cython.final
cdef class Opening:
    cdef readonly Lane lane
    cdef readonly WorkTree tree
    cdef readonly i64 origin, start
    cdef readonly bint idle
    cdef Calendar _calendar

    cpdef bint fits(self, Offer offer, i64 work) noexcept
    cpdef i64 room(self, Offer offer) noexcept
    @cython.locals(need=i64)
    cpdef i64 earliest_deadline(self, i64 work)
    cpdef bint is_freer_than(self, Opening other)

@cython.locals(best=Opening, opening=Opening, most=i64, room=i64)
cpdef Opening roomiest(list openings, Offer offer)
