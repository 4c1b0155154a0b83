cimport cython

from admitd.core.job cimport Job, Offer
from admitd.core.paper.tree cimport WorkTree, i64
from admitd.core.plan.gaps cimport Gap
from admitd.core.plan.lane cimport Lane
from admitd.core.resource cimport Resource

cdef i64 INFINITY, MAGNITUDE_LIMIT

@cython.final
cdef class Opening:
    cdef readonly Lane lane
    cdef readonly i64 origin, start
    cdef readonly bint idle
    cdef public bint last_resort
    cdef i64 _now, _expected_start

    cpdef bint is_edf_for(self, Offer offer) noexcept
    cpdef Gap gaps(self, bint as_expected, i64 release, tuple floor)
    cpdef i64 finish_of(self, Job job, bint as_expected)
    cpdef bint fits(self, Offer offer, i64 work)
    @cython.locals(gaps=Gap)
    cpdef i64 room(self, Offer offer)
    @cython.locals(tree=WorkTree, work=i64, finish=i64)
    cpdef i64 earliest_deadline(self, Offer offer)
    cpdef i64 expected_start(self)
    cpdef i64 expected_room(self, Offer offer, i64 due, i64 work)
    cpdef i64 expected_work(self, i64 length, object terms)
    @cython.locals(work=i64, spare=i64, due=i64)
    cpdef i64 spare_for(self, Offer offer, bint harmless, bint on_time)
    @cython.locals(gap=Gap)
    cpdef tuple place_for(self, Offer offer, bint as_expected, i64 due, i64 work)
    cpdef bint is_freer_than(self, Opening other)

cpdef Opening opening_of(Resource resource, Lane lane)
@cython.locals(lane=Lane)
cpdef list open_to_jobs(Resource resource)
cpdef count_in_open_time(Resource resource, Offer offer)

cdef class Fit:
    cdef readonly list openings, usual
    cdef readonly str reason
    cdef public bint as_expected
    cdef public i64 trials
    cdef list _samples
    cdef dict _able
    cdef Py_ssize_t _turn, _chosen, _run

    cpdef list able(self, Offer offer)
    cpdef list compared(self, Offer offer)
    cpdef Opening choose(self, Offer offer, Opening also)
    @cython.locals(best=Opening, opening=Opening, most=i64, work=i64, spare=i64)
    cpdef Opening roomiest(self, list openings, Offer offer)
    cpdef bint holds(self, Opening opening, Offer offer, i64 length)
    cpdef i64 most_work(self, Opening opening, Offer offer, i64 to_beat)
    cpdef i64 longest(self, Opening opening, Offer offer)
    @cython.locals(opening=Opening, earliest=i64)
    cpdef i64 earliest_deadline(self, Offer offer)
    cpdef i64 deadline_for(self, Offer offer, i64 finish)
    cpdef i64 work(self, Opening opening, Offer offer)
    cpdef i64 room(self, Opening opening, Offer offer)
    cpdef i64 due(self, Offer offer)
    cpdef terms(self, Opening opening, Offer offer)
    cpdef bint takes_any(self, Opening opening)
