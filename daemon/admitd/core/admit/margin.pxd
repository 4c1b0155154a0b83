cimport cython

from admitd.core.calendar cimport Calendar
from admitd.core.job cimport Offer
from admitd.core.paper.tree cimport WorkTree, i64
from admitd.core.plan.fit cimport Fit, Opening

cdef i64 INFINITY

cdef class MarginFit(Fit):
    cdef object _model, _confidence, _estimate, _margin
    cdef dict _by_kind
    cdef Offer _studied
    cdef Calendar _calendar
    cdef i64 _now, _accepted_at, _due
    cdef bint _skips_margin_when_idle

    @cython.locals(work=i64)
    cpdef bint holds(self, Opening opening, Offer offer, i64 length)
    @cython.locals(declared=i64, room=i64)
    cpdef i64 most_work(self, Opening opening, Offer offer, i64 to_beat)
    cpdef i64 work(self, Opening opening, Offer offer)
    @cython.locals(work=i64)
    cpdef i64 room(self, Opening opening, Offer offer)
    cpdef i64 due(self, Offer offer)
    @cython.locals(work=i64, expected=i64, due=i64)
    cpdef terms(self, Opening opening, Offer offer)
    @cython.locals(opening=Opening, tree=WorkTree, earliest=i64, too_late=i64, deadline=i64, work=i64, need=i64,
                   finish=i64)
    cpdef i64 earliest_deadline(self, Offer offer)
    cpdef i64 deadline_for(self, Offer offer, i64 finish)
    cpdef bint takes_any(self, Opening opening)
    cdef i64 _slip(self, Offer offer, i64 finish)
    @cython.locals(enough=i64)
    cdef i64 _first_with_margin(self, Offer offer, WorkTree tree, i64 need, i64 deadline)
    cdef i64 _with_margin(self, Offer offer, i64 finish)
    cdef i64 _start_of_lead(self, Offer offer)
    cdef _study(self, Offer offer)
