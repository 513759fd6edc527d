"""From the kets of a measurement to what a solver needs of them."""

cimport numpy as cnp
from libc.math cimport fabs, isfinite, sqrt

from qtomo._core.records cimport plain_entries

cdef const double LEAST_ENTRY = 1e-300  # a ket whose entries are all smaller has no length


def normalised(cnp.ndarray kets not None):
    """Return complex kets (..., d) of length 1, or None if any is not finite or has no length."""
    cdef const double* x = <double*> plain_entries(kets, cnp.NPY_CDOUBLE)
    cdef int axes = cnp.PyArray_NDIM(kets)
    cdef cnp.ndarray result = cnp.PyArray_EMPTY(axes, cnp.PyArray_DIMS(kets), cnp.NPY_CDOUBLE, 0)
    cdef double* out = <double*> cnp.PyArray_DATA(result)
    cdef Py_ssize_t _, i, numbers = 2 * cnp.PyArray_DIM(kets, axes - 1)
    cdef double largest, norm
    for _ in range(2 * cnp.PyArray_SIZE(kets) // max(numbers, 1)):
        largest = norm = 0
        for i in range(numbers):
            largest = max(largest, fabs(x[i]))
        # Dividing by the largest entry first keeps the squares from overflowing or vanishing.
        for i in range(numbers):
            out[i] = x[i] / largest
            norm += out[i] * out[i]
        if not (largest > LEAST_ENTRY and isfinite(norm)):
            return None
        norm = sqrt(norm)
        for i in range(numbers):
            out[i] /= norm
        x, out = x + numbers, out + numbers
    return result


def projector_coordinates(cnp.ndarray kets not None, cnp.ndarray rows, cnp.ndarray columns):
    """Return Re E + Im E, (size, d, d), for the projectors E on kets[rows[i] + columns[j]]."""
    cdef const double* x = <double*> plain_entries(kets, cnp.NPY_CDOUBLE)
    cdef const cnp.npy_intp* firsts = <cnp.npy_intp*> plain_entries(rows, cnp.NPY_INTP)
    cdef const cnp.npy_intp* shifts = <cnp.npy_intp*> plain_entries(columns, cnp.NPY_INTP)
    cdef Py_ssize_t i, j, k, index, count = len(kets), width = cnp.PyArray_SIZE(columns)
    cdef Py_ssize_t d = cnp.PyArray_SIZE(kets) // count, size = cnp.PyArray_SIZE(rows) * width
    cdef cnp.ndarray result = cnp.PyArray_EMPTY(3, [size, d, d], cnp.NPY_DOUBLE, 0)
    cdef double* out = <double*> cnp.PyArray_DATA(result)
    cdef const double* u
    for k in range(size):
        index = firsts[k // width] + shifts[k % width]
        if not 0 <= index < count:
            raise ValueError("rows and columns must address the kets")
        u = x + 2 * d * index
        for i in range(d):
            for j in range(d):
                out[j] = (u[2 * i] * u[2 * j] + u[2 * i + 1] * u[2 * j + 1]) + (
                    u[2 * i + 1] * u[2 * j] - u[2 * i] * u[2 * j + 1]
                )
            out += d
    return result
