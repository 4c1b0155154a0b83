cimport cython

from admitd.core.lane cimport Lane
from admitd.core.opening cimport Opening
from admitd.core.orders cimport shortest_first
from admitd.core.ranks cimport least_gap, offered_work, tiers_of, tightest_gap
from admitd.core.resource cimport Resource
from admitd.core.scan cimport Scan
from admitd.core.tree cimport i64

@cython.locals(scan=Scan, lane=Lane, opening=Opening, openings=list, scanned=list, most=i64, places=i64)
cpdef admit(Resource resource, list offers, str mode, object max_accept, bint replacing)
