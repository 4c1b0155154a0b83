cimport cython

ctypedef long long i64
ctypedef i64[::1] Cells

cdef i64 INFINITY
cdef int DEADLINE, WORK, SUBTREE_WORK, SUBTREE_SLACK, LEFT, RIGHT, HEIGHT, TICKET, DUE, NODE_CELLS, NIL

cdef class WorkTree:
    cdef object _storage
    cdef readonly Cells cells
    cdef readonly i64 root
    cdef i64 _free, _end, _node_cells

    cpdef clear(self)
    cpdef i64 slack(self) noexcept
    cpdef i64 total_work(self) noexcept
    cpdef bint admits(self, i64 deadline, i64 due, i64 need) noexcept
    @cython.locals(before=i64)
    cpdef i64 room(self, i64 deadline, i64 due) noexcept
    cpdef i64 bottleneck(self, i64 deadline, i64 due, i64 room) noexcept
    @cython.locals(deadline=i64)
    cpdef i64 last_tight(self, i64 need) noexcept
    @cython.locals(work=i64)
    cpdef i64 work_through(self, i64 deadline, i64 ticket) noexcept
    @cython.locals(node=i64)
    cpdef list work_by_deadline(self)
    cpdef put(self, i64 deadline, i64 ticket, i64 due, i64 work)
    cpdef drop(self, i64 deadline, i64 ticket)
    cpdef append(self, i64 deadline, i64 ticket, i64 due, i64 work)

    @cython.final
    cdef inline i64 _work_up_to(self, i64 node) noexcept
    @cython.final
    cdef inline i64 _bound_from(self, i64 node) noexcept
    @cython.final
    cdef inline bint _precedes(self, i64 deadline, i64 ticket, i64 node) noexcept
    @cython.final
    cdef inline bint _holds(self, i64 node, i64 deadline, i64 ticket) noexcept
    @cython.final
    cdef inline i64 _height(self, i64 node, int side) noexcept
    @cython.final
    cdef inline i64 _balance(self, i64 node) noexcept
    @cython.final
    cdef i64 _first_tight(self, i64 node, i64 deadline, i64 gap) noexcept
    @cython.final
    cdef i64 _put(self, i64 node, i64 deadline, i64 ticket, i64 due, i64 work) noexcept
    @cython.final
    cdef i64 _drop(self, i64 node, i64 deadline, i64 ticket) noexcept
    @cython.final
    cdef i64 _without_first(self, i64 node) noexcept
    @cython.final
    cdef i64 _lift(self, i64 node, int side, int other_side) noexcept
    @cython.locals(node=i64)
    cdef i64 _link(self, i64 low, i64 high) noexcept
    cdef void _refresh(self, i64 node) noexcept
    cdef i64 _allocate(self, i64 deadline, i64 ticket, i64 due, i64 work) noexcept
    cdef _grow(self, i64 nodes)
