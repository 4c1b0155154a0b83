cimport cython

from admitd.core.paper.tree cimport i64

cdef class Calendar:
    cpdef i64 open_time(self, i64 instant) except? -1
    cpdef i64 reaches(self, i64 open_time) except? -1
    cpdef i64 next_open(self, i64 instant) except? -1
    @cython.locals(finish=i64)
    cpdef tuple span(self, i64 origin, i64 open_finish, i64 work)
