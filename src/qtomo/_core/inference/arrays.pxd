cimport numpy as cnp
from cpython.pystate cimport PyThreadState


cdef cnp.ndarray real_entries(object array, Py_ssize_t count=*)
cdef cnp.ndarray complex_entries(object array, Py_ssize_t count=*)
cdef cnp.ndarray square_matrix(object matrix)
cdef cnp.ndarray new_table(Py_ssize_t rows, Py_ssize_t columns, int kind)
cdef PyThreadState* release_gil_for(double operations) noexcept
cdef void restore_gil(PyThreadState* thread) noexcept


cdef inline double* reals_of(cnp.ndarray array) noexcept:
    return <double*> cnp.PyArray_DATA(array)


cdef inline double complex* complexes_of(cnp.ndarray array) noexcept:
    return <double complex*> cnp.PyArray_DATA(array)
