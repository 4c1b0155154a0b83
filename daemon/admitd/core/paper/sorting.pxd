cimport cython

from admitd.core.paper.tree cimport Cells, i64

cpdef zeros(i64 count)
cpdef order_of(object keys)
@cython.locals(keys=Cells, order=Cells, count=i64, position=i64, least=i64, greatest=i64, ascending=bint)
cpdef radix_order(object given)
@cython.locals(starts=Cells, position=i64, digit=i64, place=i64)
cdef _by_digit(Cells keys, i64 least, i64 shift, i64 mask, Cells order, Cells new_order)
