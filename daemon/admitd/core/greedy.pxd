from admitd.core.tree cimport WorkTree, i64

cdef class AdmitsTree:
    cdef readonly WorkTree _tree

cdef i64 _checked(object number) except? -1
