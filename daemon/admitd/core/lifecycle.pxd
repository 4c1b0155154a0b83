cimport cython

from admitd.core cimport lateness, tree
from admitd.core.lane cimport Lane
from admitd.core.resource cimport Resource
from admitd.core.tree cimport i64

@cython.locals(lane=Lane, since=i64, events=list, finishing=list)
cpdef advance(Resource resource, i64 now, object progress)
@cython.locals(lane=Lane)
cpdef supervise(Resource resource, object lost, object spared, object progress)
@cython.locals(lane=Lane)
cpdef settle(Resource resource, object progress)
@cython.locals(lane=Lane, due=i64)
cpdef next_due(Resource resource)
cdef i64 _next_change(Resource resource, Lane lane)
@cython.locals(start=i64)
cdef _start_by_plan(Resource resource, Lane lane, i64 free, object progress)
cdef i64 _planned_start(Resource resource, Lane lane, i64 free)
cdef i64 _end_of_patience(Lane lane)
