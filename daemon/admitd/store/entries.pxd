cimport cython

from admitd.core.job cimport Offer
from admitd.core.paper.sorting cimport zeros
from admitd.core.paper.tree cimport Cells, i64

cdef i64 _TIMES, _FNV_BASIS, _FNV_PRIME, _32_BITS

@cython.locals(offer=Offer, times=Cells, at=i64)
cdef _add_verdicts(list offers, list jobs, list rests, object all_times)
@cython.locals(job=str, character=Py_UCS4, hashed=i64, at=i64, found=bytearray)
cpdef bytes fingerprints_of(list jobs)
