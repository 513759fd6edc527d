"""Reading and making NumPy arrays at little cost, and releasing the GIL only where that pays.

Most calls of this module take about a microsecond, which is less than a typed memoryview costs.
"""

cimport numpy as cnp
from cpython.pystate cimport PyThreadState

cnp.import_array()

cdef extern from "Python.h":
    PyThreadState* PyEval_SaveThread()
    void PyEval_RestoreThread(PyThreadState* thread)

# So many arithmetic operations take about a millisecond. Beside a busy Python thread, getting the
# GIL back takes five.
cdef const double LONG_CALL = 2e6


cdef cnp.ndarray entries(object array, int kind, Py_ssize_t count):
    cdef int flags = cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST
    cdef cnp.ndarray plain = cnp.PyArray_FROMANY(array, kind, 0, 0, flags)
    if count >= 0 and cnp.PyArray_SIZE(plain) != count:
        raise ValueError(f"expected {count} entries, got {cnp.PyArray_SIZE(plain)}")
    return plain


cdef cnp.ndarray real_entries(object array, Py_ssize_t count=-1):
    """Return an array of C-ordered doubles, which must number `count` if that is given."""
    return entries(array, cnp.NPY_DOUBLE, count)


cdef cnp.ndarray complex_entries(object array, Py_ssize_t count=-1):
    """Return an array of C-ordered complex numbers, which must number `count` if that is given."""
    return entries(array, cnp.NPY_CDOUBLE, count)


cdef cnp.ndarray square_matrix(object matrix):
    """Return complex_entries() of a matrix, which must be square."""
    cdef cnp.ndarray plain = complex_entries(matrix)
    if cnp.PyArray_NDIM(plain) != 2 or not 0 < plain.shape[0] == plain.shape[1]:
        raise ValueError("the matrix must be square")
    return plain


cdef cnp.ndarray new_table(Py_ssize_t rows, Py_ssize_t columns, int kind):
    """Return a matrix of this NumPy type, whose entries are not set."""
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_EMPTY(2, shape, kind, False)


cdef PyThreadState* release_gil_for(double operations) noexcept:
    """Release the GIL if so many operations take long. Pass the result to restore_gil()."""
    return PyEval_SaveThread() if operations > LONG_CALL else NULL


cdef void restore_gil(PyThreadState* thread) noexcept:
    if thread != NULL:
        PyEval_RestoreThread(thread)
