cimport cython

from admitd.core.calendar cimport Calendar
from admitd.core.job cimport Job, Offer
from admitd.core.paper.tree cimport i64
from admitd.core.plan.fit cimport Opening
from admitd.core.plan.lane cimport Lane

@cython.locals(lane=Lane, gap=i64)
cpdef certify(Opening opening, Offer offer)
@cython.locals(lane=Lane, calendar=Calendar, jobs=list, job=Job, since=i64, start=i64, least_start=i64,
               end_before=i64, demand=i64, threshold=i64, due=i64, place=Py_ssize_t)
cpdef bint prove(Opening opening, Offer offer)
