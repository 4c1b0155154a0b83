cimport cython

from admitd.core.job cimport Offer
from admitd.core.paper.sorting cimport order_of, zeros
from admitd.core.paper.tree cimport Cells, i64

@cython.locals(first=Offer, offer=Offer, values_differ=bint, priorities_differ=bint)
cpdef list shortest_first(list offers)
cpdef list earliest_first(list offers)
@cython.locals(offer=Offer, cells=Cells, order=Cells, position=i64)
cdef list _sorted_by(list offers, bint by_deadline)
