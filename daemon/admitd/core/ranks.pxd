cimport cython

from admitd.core cimport tree
from admitd.core.calendar cimport Calendar
from admitd.core.job cimport Offer
from admitd.core.opening cimport Opening
from admitd.core.orders cimport earliest_first
from admitd.core.tree cimport i64

@cython.final
cdef class Tier:
    cdef readonly i64 priority, duration, offered, rank, threshold, capacity

@cython.locals(offer=Offer, tier=Tier, first=Py_ssize_t, position=Py_ssize_t)
cpdef list tiers_of(list scanned)

# Offered work has no bound, unlike promised work, so its sums stay Python integers.
@cython.locals(offer=Offer, work=object)
cpdef offered_work(list offers, i64 overhead)
cpdef least_gap(list openings)
@cython.locals(offer=Offer, opening=Opening, rejected_work=object, gap=object, least=object,
               tight_from=i64, threshold=i64, since=i64, due=i64)
cpdef tuple tightest_gap(list openings, list scanned, i64 overhead, Calendar calendar)
@cython.locals(opening=Opening, total=object)
cdef _gaps_from(list openings, i64 deadline, i64 due)
