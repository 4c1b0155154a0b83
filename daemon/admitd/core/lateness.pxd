cimport cython

from admitd.core.lane cimport Lane
from admitd.core.resource cimport Resource
from admitd.core.tree cimport i64

@cython.locals(lane=Lane, origin=i64)
cpdef shed(Resource resource, object progress)
@cython.locals(lane=Lane, origin=i64)
cpdef warn(Resource resource, object progress)
@cython.locals(due=i64, last_safe=i64)
cpdef i64 next_due(Resource resource, Lane lane)
cdef i64 _finish(Resource resource, Lane lane)
