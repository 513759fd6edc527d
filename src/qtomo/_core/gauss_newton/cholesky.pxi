"""Real symmetric systems that may be singular, by Cholesky's factorisation."""

from libc.math cimport sqrt

from qtomo._core.vectors.simd cimport combine, dot

# A pivot below this share of its diagonal entry is rounding: a few hundred times that of a double.
cdef const double LEAST_PIVOT = 1e-13


cdef void factorise_symmetric(Py_ssize_t n, double* matrix) noexcept nogil:
    """Replace the lower triangle of a positive semidefinite matrix by L, where it is L L^T.

    The diagonal receives the reciprocals. An unknown that the earlier ones already explain gets 0
    there, and so stays 0 in every solution.
    """
    cdef Py_ssize_t i, j
    cdef double* row
    cdef double pivot
    for i in range(n):
        row = matrix + i * n
        for j in range(i):
            row[j] = (row[j] - dot(j, row, matrix + j * n)) * matrix[j * n + j]
        pivot = row[i] - dot(i, row, row)
        row[i] = 1 / sqrt(pivot) if pivot > LEAST_PIVOT * row[i] > 0 else 0


cdef void solve_factorised(Py_ssize_t n, const double* factor, double* x) noexcept nogil:
    """Replace the right side x by the solution."""
    cdef Py_ssize_t i
    for i in range(n):
        x[i] = (x[i] - dot(i, factor + i * n, x)) * factor[i * n + i]
    for i in range(n - 1, -1, -1):
        x[i] *= factor[i * n + i]
        combine(i, 1, x, -x[i], factor + i * n, x)
