cimport numpy as cnp


cdef cnp.ndarray real_entries(object array, Py_ssize_t count=*)
cdef cnp.ndarray complex_entries(object array, Py_ssize_t count=*)
cdef cnp.ndarray square_matrix(object matrix)
cdef cnp.ndarray new_table(Py_ssize_t rows, Py_ssize_t columns, int kind)


cdef inline double clipped(double x, double low, double high) noexcept nogil:
    return low if x < low else high if x > high else x


cdef inline double* reals_of(cnp.ndarray array) noexcept:
    return <double*> cnp.PyArray_DATA(array)


cdef inline double complex* complexes_of(cnp.ndarray array) noexcept:
    return <double complex*> cnp.PyArray_DATA(array)
