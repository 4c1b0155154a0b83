cimport cython

from admitd.core.job cimport Offer
from admitd.core.plan.fit cimport Opening, count_in_open_time
from admitd.core.plan.lane cimport Lane
from admitd.core.resource cimport Resource

@cython.locals(offer=Offer, lane=Lane, running=set, is_plain=bint)
cpdef bint screen(Resource resource, list offers, bint replacing, list openings)
@cython.locals(first=Opening, opening=Opening)
cpdef bint are_alike_and_in_edf_order(list openings)
