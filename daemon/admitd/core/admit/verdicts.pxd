cimport cython

from admitd.core.admit cimport scan
from admitd.core.admit.orders cimport earliest_first
from admitd.core.admit.proofs cimport prove
from admitd.core.job cimport Job, Offer
from admitd.core.paper.tree cimport i64
from admitd.core.plan.backlog cimport Backlog
from admitd.core.plan.fit cimport Fit, Opening
from admitd.core.plan.lane cimport Lane
from admitd.core.resource cimport Resource

@cython.locals(offer=Offer, job=Job, lane=Lane)
cpdef list timed(Resource resource, list accepted, dict origins)

@cython.final
cdef class Explainer:
    cdef Resource _resource
    cdef Backlog _waiting
    cdef Fit _fit, _declared
    cdef bint _lanes_differ

    @cython.locals(offer=Offer, spent=i64)
    cpdef Py_ssize_t _explain(self, list offers, Py_ssize_t place)
    @cython.locals(fit=Fit, opening=Opening)
    cdef _explain_one(self, Offer offer, bint with_counter_offer)
    @cython.locals(opening=Opening)
    cdef bint _is_proved(self, Offer offer, Fit fit)
