cimport cython

from admitd.core.admit.orders cimport earliest_first
from admitd.core.job cimport Job, Offer
from admitd.core.paper.tree cimport i64
from admitd.core.plan.backlog cimport Backlog
from admitd.core.plan.fit cimport Fit, Opening
from admitd.core.plan.lane cimport Lane

@cython.final
cdef class Scan:
    cdef Backlog _waiting
    cdef Fit _declared, _strictest
    cdef list _fits, _rules
    cdef tuple _before
    cdef bint _divisible, _keeps_worth
    cdef readonly list accepted
    cdef public dict preferred

    @cython.locals(offer=Offer, opening=Opening, lane=Lane, by_lane=dict, finish=i64)
    cpdef list plan(self)
    @cython.locals(offer=Offer)
    cpdef _take(self, list offers)
    @cython.locals(fit=Fit, preferred=Opening, opening=Opening, least=i64)
    cdef str _try(self, Offer offer)
    cdef str _refusal(self, Offer offer, Opening opening)
    @cython.locals(opening=Opening)
    cdef Opening _preferred_lane(self, Offer offer)
    cdef _accept(self, Offer offer, Opening opening)
    @cython.locals(offer=Offer, fit=Fit)
    cpdef _counter(self, list offers)
