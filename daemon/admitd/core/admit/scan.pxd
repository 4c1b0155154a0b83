cimport cython

from admitd.core.admit.orders cimport earliest_first
from admitd.core.job cimport Job, Offer
from admitd.core.paper.tree cimport i64
from admitd.core.plan.backlog cimport Backlog
from admitd.core.plan.fit cimport Fit, Opening
from admitd.core.plan.lane cimport Lane

cdef i64 _TRIALS_PER_SLICE, _TRIALS_PER_OFFER

@cython.final
cdef class Scan:
    cdef Backlog _waiting
    cdef Fit _declared, _strictest
    cdef list _stricter, _rules
    cdef tuple _before
    cdef bint _divisible, _keeps_worth
    cdef i64 _full_by, _most_room
    cdef readonly list accepted
    cdef public dict preferred

    @cython.locals(offer=Offer, opening=Opening, lane=Lane, by_lane=dict, finish=i64)
    cpdef list plan(self)
    @cython.locals(offer=Offer, fits=i64)
    cpdef Py_ssize_t _take(self, list offers, Py_ssize_t place)
    @cython.locals(fit=Fit, opening=Opening, least=i64)
    cdef str _try(self, Offer offer)
    cdef str _refusal(self, Offer offer, Opening opening)
    @cython.locals(fit=Fit, opening=Opening, trials=i64)
    cdef Opening _lane_with_room(self, Offer offer, i64 least)
    cdef _accept(self, Offer offer, Opening opening)

@cython.locals(offer=Offer)
cpdef Py_ssize_t _counter(Backlog waiting, Fit fit, list offers, Py_ssize_t place)
