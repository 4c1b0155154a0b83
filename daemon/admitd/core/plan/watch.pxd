cimport cython

from admitd.core.paper cimport tree
from admitd.core.paper.tree cimport i64

cdef i64 INFINITY
cdef int MUTED, SUBTREE_WATCHED_SLACK, SUBTREE_FIRST_SHED, PRIORITY

cdef class LaneTree(tree.WorkTree):
    @cython.locals(slack=i64, before=i64)
    cpdef i64 slack_before(self, i64 deadline, i64 ticket) noexcept
    cdef _gather_late(self, i64 node, i64 origin, i64 since, i64 most, list found)
    cdef tuple _key(self, i64 node)

cdef class WatchedTree(LaneTree):
    cdef public i64 priority

    cpdef clear(self)
    cpdef i64 watched_slack(self) noexcept
    cpdef tuple first_late(self, i64 origin, bint unmuted)
    @cython.locals(chosen=i64)
    cpdef tuple first_to_shed(self, i64 deadline, i64 ticket)
    cpdef mute(self, i64 deadline, i64 ticket, bint muted)
    cdef void _mute(self, i64 node, i64 deadline, i64 ticket, bint muted) noexcept
    @cython.final
    @cython.locals(lead=i64)
    cdef inline i64 _shed_sooner(self, i64 first, i64 second) noexcept
    cdef void _refresh(self, i64 node) noexcept
    cdef i64 _allocate(self, i64 deadline, i64 ticket, i64 due, i64 work) noexcept
