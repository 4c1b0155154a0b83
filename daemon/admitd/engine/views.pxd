cimport cython

from admitd.core.job cimport Job
from admitd.core.paper.tree cimport i64
from admitd.core.plan.lane cimport Lane
from admitd.core.resource cimport Resource

cdef i64 SECOND, _EXACT_IN_A_DOUBLE

@cython.locals(job=Job, lane=Lane, start=i64, finish=i64, is_pool=bint)
cdef list _waiting(Resource resource, object offset, object limit)
cpdef quick_seconds(i64 microseconds)
