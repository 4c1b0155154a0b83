cimport cython

from admitd.core.calendar cimport Calendar
from admitd.core.job cimport Offer
from admitd.core.paper.tree cimport WorkTree, i64
from admitd.core.plan.fit cimport Fit, Opening

cdef i64 INFINITY

cdef class MarginFit(Fit):
    cdef object _model, _margin
    cdef dict _estimates, _margins
    cdef Calendar _calendar
    cdef i64 _now, _accepted_at
    cdef bint _skips_margin_when_idle

    cpdef bint holds(self, Opening opening, Offer offer, i64 duration)
    @cython.locals(declared=i64, room=i64)
    cpdef i64 most_work(self, Opening opening, Offer offer, i64 to_beat)
    cpdef i64 work(self, Opening opening, Offer offer)
    cpdef i64 room(self, Opening opening, Offer offer)
    @cython.locals(work=i64, expected=i64, margin=i64)
    cpdef terms(self, Opening opening, Offer offer)
    @cython.locals(opening=Opening, tree=WorkTree, earliest=i64, too_late=i64, deadline=i64, need=i64, finish=i64)
    cpdef i64 earliest_deadline(self, Offer offer)
    cdef i64 _slip(self, Offer offer, i64 need)
    @cython.locals(enough=i64)
    cdef i64 _first_with_margin(self, WorkTree tree, i64 need, i64 deadline)
    cdef bint _takes_any(self, Opening opening)
    cdef _estimate(self, Offer offer)
    cdef i64 _margin_of(self, Offer offer)
    cdef i64 _deadline_for(self, i64 finish)
