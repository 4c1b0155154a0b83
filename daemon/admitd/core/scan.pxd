cimport cython

from admitd.core.job cimport Job, Offer
from admitd.core.orders cimport earliest_first
from admitd.core.tree cimport WorkTree, i64
from admitd.core.waiting cimport Waiting

@cython.final
cdef class Scan:
    cdef Waiting _waiting
    cdef WorkTree _tree
    cdef i64 _overhead, _origin, _first_ticket
    cdef readonly list accepted

    @cython.locals(offer=Offer)
    cpdef list screen(self, list offers, i64 now, str running_id)
    @cython.locals(offer=Offer)
    cpdef take_whole(self, list offers, i64 quota, str over_quota, object reserve)
    @cython.locals(offer=Offer)
    cpdef take_parts(self, list offers, i64 quota, str over_quota)
    @cython.locals(offer=Offer)
    cpdef retract(self)
    @cython.locals(offer=Offer)
    cpdef refuse(self, list offers, str reason)
    @cython.locals(offer=Offer)
    cpdef list promise(self)
    @cython.locals(offer=Offer)
    cpdef list counter_offer(self, list offers)
    cdef _accept(self, Offer offer, i64 granted)
    cdef _certify(self, Offer offer)
