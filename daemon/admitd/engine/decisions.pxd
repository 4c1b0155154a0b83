cimport cython

from admitd.core.job cimport Offer
from admitd.core.admit.ranks cimport Tier
from admitd.core.plan.lane cimport Lane
from admitd.core.resource cimport Resource
from admitd.core.paper.tree cimport i64
from admitd.engine.views cimport quick_seconds

cpdef list render(str name, Resource resource, i64 seq, object request, object outcome)
@cython.locals(offer=Offer, lane=Lane)
cdef list _accepted(Resource resource, list offers, bint partial, bint pooled)
@cython.locals(offer=Offer)
cdef list _rejected(list offers)
@cython.locals(tier=Tier)
cdef list _tiers(list tiers, bint pooled)
@cython.locals(offer=Offer)
cdef list _certificates(list offers, dict origins, bint pooled)
