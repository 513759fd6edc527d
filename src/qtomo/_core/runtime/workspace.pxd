cdef class Workspace:
    cdef list blocks
    cdef object __weakref__

    cdef void* take(self, Py_ssize_t size) except NULL
    cdef double* reals(self, Py_ssize_t count) except NULL
    cdef double complex* complexes(self, Py_ssize_t count) except NULL
    cdef void* require(self, object array, object dtype, Py_ssize_t count) except NULL
    cdef void* aligned(self, object array) except NULL
    cdef void* optional(self, object array, object dtype, Py_ssize_t count) except? NULL


cdef object copy_out(const void* source, object dtype, tuple shape)
