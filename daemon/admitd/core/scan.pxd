cimport cython

from admitd.core cimport tree
from admitd.core.backlog cimport Backlog
from admitd.core.calendar cimport Calendar
from admitd.core.job cimport Job, Offer
from admitd.core.lane cimport Lane
from admitd.core.opening cimport Opening, roomiest
from admitd.core.orders cimport earliest_first
from admitd.core.resource cimport Resource
from admitd.core.tree cimport i64

cdef frozenset _WITH_COUNTER_OFFER

@cython.final
cdef class Scan:
    cdef Backlog _waiting
    cdef Calendar _calendar
    cdef list _openings, _booked
    cdef object _reserve, _caution
    cdef i64 _overhead, _first_ticket, _newcomers, _most, _places, _owed
    cdef readonly list accepted
    cdef public dict preferred

    cpdef restrain(self, i64 most, i64 places, i64 owed, object reserve, object caution)
    @cython.locals(offer=Offer, lane=Lane, running=set)
    cpdef list screen(self, list offers, i64 now, bint replacing)
    @cython.locals(offer=Offer)
    cpdef take(self, list offers, bint whole)
    @cython.locals(opening=Opening, work=i64, longest=i64)
    cdef _try_whole(self, Offer offer)
    @cython.locals(opening=Opening, least=i64, longest=i64)
    cdef _try_part(self, Offer offer)
    @cython.locals(offer=Offer, job=Job, lane=Lane)
    cpdef retract(self)
    @cython.locals(offer=Offer)
    cpdef refuse(self, list offers, str reason)
    @cython.locals(offer=Offer, opening=Opening, by_lane=dict, finish=i64)
    cpdef list promise(self)
    @cython.locals(offer=Offer)
    cpdef list counter_offer(self, list offers)
    @cython.locals(opening=Opening, longest=i64, earliest=i64)
    cdef _make_counter_offer(self, Offer offer)
    cdef str _over_quota(self, Offer offer)
    cdef bint _is_held_back(self, Offer offer, Opening opening)
    cdef _accept(self, Offer offer, Opening opening, i64 granted)
    @cython.locals(gap=i64)
    cdef _certify(self, Offer offer, Opening opening)
    cdef _lift_old(self, Offer offer)
    cdef _restore_old(self, Offer offer)
