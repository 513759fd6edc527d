"""The figures that the checks of an array need, in one pass over it."""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, isnan, sqrt

cnp.import_array()


cdef void* plain_entries(cnp.ndarray array, int kind) except NULL:
    """Return the address of an array's entries, which must be C-ordered and of this type."""
    if cnp.PyArray_TYPE(array) != kind or not cnp.PyArray_ISCARRAY_RO(array):
        raise ValueError("the array must be C-ordered, and of the type that the kernel takes")
    return cnp.PyArray_DATA(array)


cdef inline double* numbers_of(cnp.ndarray array) noexcept:
    return <double*> cnp.PyArray_DATA(array)


def extremes(values):
    """Return the least of some real numbers, the largest and the sum. A NaN makes all three NaN."""
    cdef cnp.ndarray array = cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_CARRAY_RO)
    cdef const double* x = <double*> cnp.PyArray_DATA(array)
    cdef Py_ssize_t i, j, size = cnp.PyArray_SIZE(array), whole = size - size % 4
    # Four of each, so that one step need not wait for the last.
    cdef double[4] least = [INFINITY, INFINITY, INFINITY, INFINITY]
    cdef double[4] largest = [-INFINITY, -INFINITY, -INFINITY, -INFINITY]
    cdef double[4] total = [0, 0, 0, 0]
    for i in range(0, whole, 4):
        for j in range(4):
            least[j], largest[j] = min(least[j], x[i + j]), max(largest[j], x[i + j])
            total[j] += x[i + j]
    for i in range(whole, size):
        least[0], largest[0] = min(least[0], x[i]), max(largest[0], x[i])
        total[0] += x[i]
    for j in range(1, 4):
        least[0], largest[0] = min(least[0], least[j]), max(largest[0], largest[j])
        total[0] += total[j]
    for i in range(size if isnan(total[0]) else 0):  # infinities of both signs also sum to NaN
        if isnan(x[i]):
            return NAN, NAN, NAN
    return least[0], largest[0], total[0]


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
