cdef class Workspace:
    cdef list blocks    # the arrays that it keeps alive, or None
    cdef void** small   # the newest of its small blocks, each of which begins with the one before
    cdef object __weakref__
    # Python packs objects of up to 512 bytes side by side, where the kernels of two threads would
    # share cache lines. Larger objects come from the memory of the thread that makes them.
    cdef char padding[512]

    cdef int keep(self, object owner) except -1
    cdef void* take(self, Py_ssize_t size) except NULL
    cdef double* reals(self, Py_ssize_t count) except NULL
    cdef double complex* complexes(self, Py_ssize_t count) except NULL
    cdef void* require(self, object array, object dtype, Py_ssize_t count) except NULL
    cdef void* aligned(self, object array) except NULL
    cdef void* optional(self, object array, object dtype, Py_ssize_t count) except? NULL


cdef object copy_out(const void* source, object dtype, tuple shape)
