cimport cython

from admitd.core.paper cimport tree
from admitd.core.paper.tree cimport i64

cdef i64 HOPELESS, INFINITY
cdef int RELEASE, SUBTREE_RELEASE, WATCHED_DUE, SUBTREE_WATCHED_SLACK, PRIORITY, SUBTREE_FIRST_SHED

cdef class LaneTree(tree.WorkTree):
    cdef public i64 release

    cpdef i64 finish_through(self, i64 order, i64 tie, i64 free) noexcept
    @cython.locals(slack=i64, before=i64)
    cpdef i64 slack_before(self, i64 order, i64 tie) noexcept
    @cython.final
    cdef i64 finish_of(self, i64 node, i64 free) noexcept
    @cython.locals(own=i64)
    cdef i64 _count_late(self, i64 node, i64 free)
    cdef tuple key_of(self, i64 node)
    cdef _gather_late(self, i64 node, i64 free, i64 since, i64 most, list found)
    cdef void _refresh(self, i64 node) noexcept
    @cython.final
    cdef inline bint _is_released_too_late(self, i64 node, i64 bound) noexcept
    cdef i64 _allocate(self, i64 deadline, i64 ticket, i64 due, i64 work) noexcept

cdef class WatchedTree(LaneTree):
    cdef public i64 watched_due, priority

    cpdef clear(self)
    cpdef i64 watched_slack(self) noexcept
    @cython.locals(slack=int, due=int)
    cpdef tuple first_late(self, i64 free, bint watched)
    @cython.locals(chosen=i64)
    cpdef tuple first_to_shed(self, i64 order, i64 tie)
    cpdef watch(self, i64 order, i64 tie, i64 due)
    cdef void _watch(self, i64 node, i64 order, i64 tie, i64 due) noexcept
    @cython.final
    @cython.locals(lead=i64)
    cdef inline i64 _shed_sooner(self, i64 first, i64 second) noexcept
    cdef void _refresh(self, i64 node) noexcept
    cdef i64 _allocate(self, i64 deadline, i64 ticket, i64 due, i64 work) noexcept
