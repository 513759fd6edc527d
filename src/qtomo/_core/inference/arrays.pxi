"""Reading and making NumPy arrays at little cost.

Most calls of this module take about a microsecond, which is less than a typed memoryview costs.
"""

cimport numpy as cnp

cnp.import_array()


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
