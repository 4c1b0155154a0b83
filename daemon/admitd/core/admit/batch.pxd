cimport cython

from admitd.core.job cimport Offer
from admitd.core.plan.lane cimport Lane
from admitd.core.resource cimport Resource

@cython.locals(offer=Offer, lane=Lane, running=set, replacing=bint)
cdef list _screened(Resource resource, object batch)
