"""The figures that the checks of an array need, in one pass over it."""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, sqrt

cnp.import_array()


cdef void* plain_entries(cnp.ndarray array, int kind) except NULL:
    """Return the address of an array's entries, which must be C-ordered and of this type."""
    if cnp.PyArray_TYPE(array) != kind or not cnp.PyArray_ISCARRAY_RO(array):
        raise ValueError("the array must be C-ordered, and of the type that the kernel takes")
    return cnp.PyArray_DATA(array)


def extremes(values):
    """Return the least of some real numbers, the largest and the sum. A NaN makes all three NaN."""
    cdef cnp.ndarray array = cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_CARRAY_RO)
    cdef const double* x = <double*> cnp.PyArray_DATA(array)
    cdef double least = INFINITY, largest = -INFINITY, total = 0
    cdef Py_ssize_t i
    cdef bint ordered = True
    for i in range(cnp.PyArray_SIZE(array)):
        least, largest, total = min(least, x[i]), max(largest, x[i]), total + x[i]
        ordered &= x[i] == x[i]
    if not ordered:
        least = largest = total = NAN
    return least, largest, total


def distance_from_identity(cnp.ndarray matrices not None):
    """Return the largest absolute entry of M - I, over finite complex matrices M (..., d, d)."""
    cdef const double* x = <double*> plain_entries(matrices, cnp.NPY_CDOUBLE)
    cdef Py_ssize_t _, i, j, d = cnp.PyArray_DIM(matrices, cnp.PyArray_NDIM(matrices) - 1)
    cdef double real, largest = 0
    for _ in range(cnp.PyArray_SIZE(matrices) // max(d * d, 1)):
        for i in range(d):
            for j in range(d):
                real = x[2 * j] - (i == j)
                largest = max(largest, real * real + x[2 * j + 1] * x[2 * j + 1])
            x += 2 * d
    return sqrt(largest)
