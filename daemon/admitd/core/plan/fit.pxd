cimport cython

from admitd.core.job cimport Job, Offer
from admitd.core.paper.tree cimport WorkTree, i64
from admitd.core.plan.lane cimport Lane
from admitd.core.resource cimport Resource

cdef i64 INFINITY, MAGNITUDE_LIMIT

@cython.final
cdef class Opening:
    cdef readonly Lane lane
    cdef readonly i64 origin, start
    cdef readonly bint idle
    cdef i64 _now, _expected_start

    cpdef bint fits(self, Offer offer, i64 work) noexcept
    cpdef i64 room(self, Offer offer) noexcept
    @cython.locals(tree=WorkTree, need=i64)
    cpdef i64 earliest_deadline(self, i64 work)
    @cython.locals(tree=WorkTree, gap=i64)
    cpdef certify(self, Offer offer)
    cpdef i64 expected_start(self)
    cpdef i64 expected_room(self, Offer offer, i64 margin)
    @cython.locals(work=i64, spare=i64, due=i64, expected_room=i64)
    cpdef i64 spare_for(self, Offer offer, bint harmless, bint on_time)
    cpdef bint is_in_danger(self, Job job)
    cdef i64 _padding(self, object terms)
    cpdef bint is_freer_than(self, Opening other)

cpdef Opening opening_of(Resource resource, Lane lane)
@cython.locals(lane=Lane)
cpdef list open_to_jobs(Resource resource)

cdef class Fit:
    cdef public list openings
    cdef readonly str reason
    cdef public i64 trials
    cdef list _samples
    cdef Py_ssize_t _turn

    cpdef Opening choose(self, Offer offer, Opening also)
    @cython.locals(best=Opening, opening=Opening, most=i64, work=i64)
    cpdef Opening roomiest(self, list openings, Offer offer)
    cpdef bint holds(self, Opening opening, Offer offer, i64 duration)
    cpdef i64 most_work(self, Opening opening, Offer offer, i64 to_beat)
    cpdef i64 longest(self, Opening opening, Offer offer)
    @cython.locals(opening=Opening, earliest=i64)
    cpdef i64 earliest_deadline(self, Offer offer)
    cpdef i64 work(self, Opening opening, Offer offer)
    cpdef i64 room(self, Opening opening, Offer offer)
    cpdef terms(self, Opening opening, Offer offer)
