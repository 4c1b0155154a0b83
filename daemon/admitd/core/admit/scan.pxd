cimport cython

from admitd.core.admit.proofs cimport certify
from admitd.core.job cimport Job, Offer
from admitd.core.paper.tree cimport i64
from admitd.core.plan.backlog cimport Backlog
from admitd.core.plan.fit cimport Fit, Opening

cdef i64 TRIALS_PER_SLICE, _TRIALS_PER_OFFER, _COST_WHEN_ORDERED

@cython.final
cdef class Scan:
    cdef object _resource, _linked
    cdef Backlog _waiting
    cdef Fit _declared, _strictest
    cdef list _stricter, _rules
    cdef tuple _before
    cdef bint _divisible, _divides_among_machines, _keeps_worth
    cdef i64 _full_by, _most_room
    cdef readonly list accepted, followers
    cdef public dict preferred

    @cython.locals(offer=Offer, spent=i64)
    cpdef Py_ssize_t _take(self, list offers, Py_ssize_t place)
    @cython.locals(fit=Fit, opening=Opening, least=i64)
    cdef str _try(self, Offer offer)
    cdef str _refusal(self, Offer offer, Opening opening)
    @cython.locals(fit=Fit, opening=Opening)
    cdef Opening _lane_with_room(self, Offer offer, i64 least)
    @cython.locals(fit=Fit)
    cdef _book(self, Offer offer, Opening opening)
    cdef _accept(self, Offer offer, Opening opening)

@cython.locals(first=Opening)
cpdef i64 cost_of(Fit fit, Offer offer, i64 passes)
