cimport cython

from admitd.core.job cimport Job
from admitd.core.paper.tree cimport i64
from admitd.core.plan.lane cimport Lane
from admitd.core.resource cimport Resource

cdef i64 INFINITY, MAGNITUDE_LIMIT

@cython.locals(lane=Lane, origin=i64)
cpdef warn(Resource resource, object progress)
@cython.locals(due=i64, last_safe=i64, origin=i64, watched=bint)
cpdef i64 next_due(Resource resource, Lane lane)
@cython.locals(slack=i64)
cdef Job _first_late(Resource resource, Lane lane, i64 origin, bint watched)
