cimport cython

from admitd.core.execute cimport lateness
from admitd.core.paper.tree cimport i64
from admitd.core.plan.lane cimport Lane
from admitd.core.resource cimport Resource

cdef i64 INFINITY

cpdef advance(Resource resource, i64 now, object progress)
cpdef supervise(Resource resource, object lost, object spared, object progress)
@cython.locals(lane=Lane)
cpdef settle(Resource resource, object progress, bint is_poll=*)
@cython.locals(lane=Lane, due=i64)
cpdef next_due(Resource resource)
