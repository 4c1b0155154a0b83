cimport cython

from admitd.core.admit.orders cimport shortest_first
from admitd.core.admit.ranks cimport ranks_of
from admitd.core.admit.scan cimport Scan
from admitd.core.admit.screening cimport are_alike_and_in_edf_order, screen
from admitd.core.admit.verdicts cimport timed
from admitd.core.job cimport Offer
from admitd.core.paper.tree cimport i64
from admitd.core.plan.fit cimport Fit, Opening, open_to_jobs
from admitd.core.resource cimport Resource

@cython.final
cdef class _Admission:
    cdef Resource _resource
    cdef Scan _scan
    cdef object _batch, _policy
    cdef list _openings, _finished, _units, _candidates, _fits, _order
    cdef i64 _most, _places
    cdef bint _is_plain_edf, _sampled

    cdef _why_closed(self)
    cdef bint _may_differ_from_the_paper(self)
    cdef bint _is_restrained(self)
    cdef list _rules(self)
    cdef Fit _fit(self, Fit fit)
