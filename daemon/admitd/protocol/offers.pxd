cimport cython

from admitd.core.job cimport Offer
from admitd.core.paper.tree cimport i64

cdef i64 SECOND, END_OF_TIME_US, EARLIEST_WALL_TIME_US

@cython.locals(seen=set, longest_id=i64, is_followed=bint)
cpdef list to_offers(list jobs, i64 now, bint wall_clock, object limits)
@cython.locals(deadline=i64, not_before=i64, is_plain=bint)
cdef Offer _to_offer(object job, i64 now, bint wall_clock, i64 longest_id, object limits, bint inherits_deadline)
@cython.locals(instant=i64)
cdef i64 _from_now(object given, i64 now) except? -1
@cython.locals(duration=i64)
cdef i64 _duration(object given) except -1
@cython.locals(lead=i64)
cdef i64 _lead(object given) except? -1
@cython.locals(instant=i64)
cdef i64 _instant(object given, bint wall_clock) except -1
@cython.locals(number=double, whole=i64)
cdef i64 _microseconds(object given) except? -1
