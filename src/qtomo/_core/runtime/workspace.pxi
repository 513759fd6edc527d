"""Scratch memory that is allocated once, at construction, and lives as long as its owner."""

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from libc.string cimport memcpy

import numpy as np

cnp.import_array()

cdef enum:
    CACHE_LINE = 64
    # Larger blocks come from NumPy, which is slower to call but asks for huge pages.
    SMALL_BLOCK = 1 << 20


@cython.no_gc_clear
cdef class Workspace:
    """The base class of kernels that hold raw pointers."""

    def __dealloc__(self):
        cdef void** block
        while self.small != NULL:
            block, self.small = self.small, <void**> self.small[0]
            PyMem_RawFree(block)

    cdef int keep(self, object owner) except -1:
        """Keep an object alive whose memory this one uses."""
        if self.blocks is None:
            self.blocks = []
        self.blocks.append(owner)
        return 0

    cdef void* take(self, Py_ssize_t size) except NULL:
        """Return `size` zeroed bytes, aligned to a cache line.

        They may be read to the end of their last cache line. Pages that are never written cost no
        memory.
        """
        cdef char* start
        if 0 <= size <= SMALL_BLOCK:
            start = <char*> PyMem_RawCalloc(sizeof(void*) + size + 2 * CACHE_LINE, 1)
            if start == NULL:
                raise MemoryError()
            (<void**> start)[0], self.small = self.small, <void**> start
            start += sizeof(void*)
        else:
            block = np.zeros(size + 2 * CACHE_LINE, np.uint8)
            self.keep(block)
            start = <char*> cnp.PyArray_DATA(<cnp.ndarray> block)
        return start + (CACHE_LINE - <size_t> start % CACHE_LINE)

    cdef double* reals(self, Py_ssize_t count) except NULL:
        return <double*> self.take(count * sizeof(double))

    cdef double complex* complexes(self, Py_ssize_t count) except NULL:
        return <double complex*> self.take(2 * count * sizeof(double))

    cdef void* require(self, object array, object dtype, Py_ssize_t count) except NULL:
        """Return a pointer to an array's entries, which must number `count`.

        The entries may be the caller's own, so they must not be written.
        """
        cdef cnp.ndarray block = cnp.PyArray_FROM_OTF(
            array, (<cnp.dtype> np.dtype(dtype)).type_num,
            cnp.NPY_ARRAY_CARRAY_RO | cnp.NPY_ARRAY_FORCECAST,
        )
        if cnp.PyArray_SIZE(block) != count:
            raise ValueError(f"expected {count} entries, got {cnp.PyArray_SIZE(block)}")
        self.keep(block)
        return cnp.PyArray_DATA(block)

    cdef void* aligned(self, object array) except NULL:
        """Return a copy of an array's entries, in memory from take()."""
        cdef cnp.ndarray block = np.ascontiguousarray(array)
        cdef Py_ssize_t size = cnp.PyArray_NBYTES(block)
        return memcpy(self.take(size), cnp.PyArray_DATA(block), size)

    cdef void* optional(self, object array, object dtype, Py_ssize_t count) except? NULL:
        """Return require() of an array, or NULL for None."""
        return NULL if array is None else self.require(array, dtype, count)


cdef object copy_out(const void* source, object dtype, tuple shape):
    """Return a new array that holds a copy of the entries at `source`."""
    cdef cnp.ndarray array = np.empty(shape, dtype)
    memcpy(cnp.PyArray_DATA(array), source, cnp.PyArray_NBYTES(array))
    return array
