cimport cython

from admitd.core.job cimport Offer
from admitd.core.orders cimport earliest_first
from admitd.core.tree cimport WorkTree, i64

@cython.final
cdef class Tier:
    cdef readonly i64 duration, offered, rank, threshold, capacity

@cython.locals(offer=Offer, tier=Tier, first=Py_ssize_t, position=Py_ssize_t)
cpdef list tiers_of(list scanned)

# Offered work has no bound, unlike promised work, so its sums stay Python integers.
@cython.locals(offer=Offer, work=object)
cpdef offered_work(list offers, i64 overhead)
@cython.locals(offer=Offer, rejected_work=object, gap=object, least=object)
cpdef tuple tightest_gap(WorkTree tree, list scanned, i64 overhead, i64 since)
