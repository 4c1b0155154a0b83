cimport cython

from admitd.core.admit.orders cimport earliest_first
from admitd.core.job cimport Offer
from admitd.core.paper.tree cimport WorkTree, i64
from admitd.core.plan.fit cimport Opening
from admitd.core.plan.lane cimport Lane

cdef i64 INFINITY

@cython.final
cdef class Tier:
    cdef readonly i64 priority, duration, offered, rank, threshold, capacity

# Offered work has no bound, unlike promised work, so its sums stay Python integers.
@cython.locals(offer=Offer, lane=Lane, offered=object)
cpdef ranks_of(list openings, list scanned)
@cython.locals(offer=Offer, tier=Tier, first=Py_ssize_t, position=Py_ssize_t)
cdef list _tiers_of(list scanned)
@cython.locals(offer=Offer, opening=Opening, lane=Lane, tree=WorkTree, total=object, least=object,
               tight_from=i64, threshold=i64, since=i64, due=i64)
cdef tuple _tightest_gap(list openings, list scanned)
@cython.locals(offer=Offer, low=i64, high=i64, middle=i64, place=i64)
cdef tuple _first_least(list openings, list rejected, list work_through, object least)
@cython.locals(opening=Opening, total=object)
cdef _gaps_from(list openings, i64 deadline, i64 due)
