cimport cython

from admitd.core.calendar cimport Calendar
from admitd.core.job cimport Offer
from admitd.core.lane cimport Lane
from admitd.core.opening cimport Opening
from admitd.core.tree cimport WorkTree, i64

@cython.final
cdef class Caution:
    cdef object _experience, _margin
    cdef dict _margins, _starts
    cdef Calendar _calendar
    cdef i64 _overhead, _now
    cdef bint _gambles

    cpdef i64 room(self, Opening opening, Offer offer)
    @cython.locals(opening=Opening, best=Opening, most=i64, too_little=i64, longest=i64, room=i64, allowed=i64)
    cpdef tuple safest(self, list openings, Offer offer)
    @cython.locals(opening=Opening, tree=WorkTree, expected=i64, earliest=i64, too_late=i64, deadline=i64,
                   need=i64, finish=i64)
    cpdef i64 earliest_deadline(self, list openings, Offer offer)
    cdef i64 _slip(self, Offer offer, i64 need)
    cdef bint _takes_any(self, Lane lane)
    cdef i64 _margin_of(self, Offer offer)
    cdef i64 _start(self, Opening opening)

cdef WorkTree _cautious(Lane lane)
