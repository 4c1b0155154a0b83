cimport cython

from admitd.core.paper cimport tree
from admitd.core.paper.tree cimport i64
from admitd.core.plan cimport lane_tree
from admitd.core.plan.lane_tree cimport LaneTree

cdef i64 HOPELESS, INFINITY
cdef int _SEARCH_NODES, _LATE_NODES, _BY_DEADLINE, _FIRST_UNHURRIED, _LAST_UNDELAYED

@cython.final
cdef class Gap:
    cdef LaneTree _lane
    cdef i64 _free, _release, _due, _floor_order, _floor_tie, _nodes_left, _late_nodes_left, _behind, _before
    cdef public i64 room, start

    @cython.locals(first=Gap)
    cpdef Gap roomiest(self, i64 deadline, i64 due, i64 work)
    cpdef Gap first(self, i64 work)
    cpdef tuple neighbours(self)
    @cython.locals(lane=LaneTree, free=i64, bound=i64, behind=i64, before=i64, node=i64, finish=i64,
                   latest_start=i64, goes_behind=bint)
    cdef void _probe(self, int wanted, i64 deadline) noexcept
    @cython.locals(lane=LaneTree)
    cdef void _search(self, i64 node, i64 free, i64 bound, i64 behind, i64 before) noexcept
    @cython.locals(lane=LaneTree)
    cdef bint _seek(self, i64 node, i64 free, i64 bound, i64 behind, i64 before, i64 work) noexcept
    @cython.locals(lane=LaneTree, latest=i64, release=i64)
    cdef i64 _latest_start(self, i64 node, i64 bound) noexcept
    @cython.locals(lane=LaneTree, slack=i64, latest=i64)
    cdef i64 _latest_start_of_all(self, i64 node, i64 bound) noexcept
    @cython.locals(lane=LaneTree, work=i64)
    cdef i64 _most_room(self, i64 node, i64 free, i64 bound) noexcept
    cdef void _consider(self, i64 free, i64 bound, i64 behind, i64 before) noexcept
    cdef bint _may_precede(self, i64 node) noexcept
