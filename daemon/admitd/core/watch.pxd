from admitd.core cimport tree
from admitd.core.tree cimport i64

cdef int MUTED, SUBTREE_WATCHED_SLACK

cdef class WatchedTree(tree.WorkTree):
    cpdef clear(self)
    cpdef i64 watched_slack(self) noexcept
    cpdef tuple first_late(self, i64 origin)
    cdef void _mute(self, i64 node, i64 deadline, i64 ticket) noexcept
    cdef void _refresh(self, i64 node) noexcept
    cdef i64 _allocate(self, i64 deadline, i64 ticket, i64 work) noexcept
