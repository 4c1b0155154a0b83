cimport cython

from admitd.core.paper.fixed_tree cimport FixedTree
from admitd.core.paper.sorting cimport order_of, zeros
from admitd.core.paper.tree cimport Cells, WorkTree, i64

cdef i64 MAGNITUDE_LIMIT

cdef class AdmitsTree:
    cdef readonly WorkTree _tree

@cython.locals(tree=FixedTree, count=i64, leaf=i64, turn=i64,
               sorted_dues=Cells, leaf_of=Cells, leaves=Cells, works=Cells)
cdef list _scan(Cells lengths, Cells dues, Cells by_deadline, Cells shortest_first)
@cython.locals(cells=Cells, position=i64)
cdef _checked_all(object numbers)
@cython.locals(whole=i64)
cdef i64 _checked(object number) except? -1
