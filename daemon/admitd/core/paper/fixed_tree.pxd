cimport cython

from admitd.core.paper.sorting cimport zeros
from admitd.core.paper.tree cimport Cells, i64

cdef i64 INFINITY
cdef int ROOT

@cython.final
cdef class FixedTree:
    cdef Cells _cells
    cdef i64 _first_leaf

    @cython.locals(room=i64, as_left_child=i64, as_right_child=i64)
    cpdef bint admits(self, i64 leaf, i64 need) noexcept
    cpdef void add(self, i64 leaf, i64 work) noexcept
    @cython.locals(leaf=i64, node=i64)
    cdef _load(self, Cells deadlines)
    @cython.locals(left=i64, right=i64)
    cdef inline void _refresh(self, i64 node) noexcept
    cdef inline i64 _work(self, i64 node) noexcept
    cdef inline i64 _slack(self, i64 node) noexcept
    cdef inline void _set(self, i64 node, i64 work, i64 slack) noexcept
