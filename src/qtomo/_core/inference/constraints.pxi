"""The condition Tr_out rho = I / inputs on a matrix of input x output. For a state, inputs is 1."""

cimport numpy as cnp
from libc.math cimport sqrt

from qtomo._core.algebra cimport Eigensolver, adjoint_of, gram, multiply
from qtomo._core.inference cimport complex_entries, complexes_of, new_table, square_matrix
from qtomo._core.runtime cimport Workspace

cdef const double LEAST_TRANSMISSION = 1e-12  # an input that is lost is raised by 1 / this at most


cdef int output_levels(cnp.ndarray matrix, int inputs) except -1:
    if inputs < 1 or matrix.shape[0] % inputs:
        raise ValueError("the inputs must divide the dimension")
    return <int> (matrix.shape[0] // inputs)


def lagrange_multiplier(gradient, rho, int inputs):
    """Return L x I, where L is `inputs` times the Hermitian part of Tr_out(gradient rho)."""
    cdef cnp.ndarray state = square_matrix(rho)
    cdef Py_ssize_t a, b, i, k, d = state.shape[0], m = output_levels(state, inputs)
    cdef cnp.ndarray derivative = complex_entries(gradient, d * d)
    cdef cnp.ndarray result = cnp.PyArray_ZEROS(2, state.shape, cnp.NPY_CDOUBLE, False)
    cdef const double complex* g = complexes_of(derivative)
    cdef const double complex* s = complexes_of(state)
    cdef double complex* out = complexes_of(result)
    cdef double complex total
    for a in range(inputs):
        for b in range(inputs):
            total = 0
            for k in range(m * d):  # rho is Hermitian, so its columns are its conjugated rows
                total = total + g[a * m * d + k] * s[b * m * d + k].conjugate()
            total = total * (0.5 * inputs)
            for i in range(m):
                out[(a * m + i) * d + b * m + i] += total
                out[(b * m + i) * d + a * m + i] += total.conjugate()
    return result


def rescaled_to_preserve_trace(rho, int inputs):
    """Return K rho K, where K = (inputs Tr_out rho)^(-1/2) x I."""
    cdef cnp.ndarray state = square_matrix(rho)
    cdef int a, b, i, n = inputs, m = output_levels(state, inputs), d = n * m
    cdef cnp.ndarray result = new_table(d, d, cnp.NPY_CDOUBLE)
    cdef Eigensolver eigen = Eigensolver(n)
    cdef Workspace held = Workspace()
    cdef double complex* small = held.complexes(n * n)
    cdef double complex* work = held.complexes(d * d)
    cdef const double complex* s = complexes_of(state)
    cdef double complex* out = complexes_of(result)
    cdef double scale
    for a in range(n):
        for b in range(n):
            for i in range(m):
                small[a * n + b] += s[(a * m + i) * d + b * m + i]
    if not eigen.decompose(small, True):
        raise ValueError("the matrix must be finite")
    for a in range(n):
        scale = 1 / sqrt(sqrt(n * max(eigen.values[a], LEAST_TRANSMISSION)))
        for b in range(n):
            eigen.vectors[a * n + b] *= scale
    gram(n, n, eigen.vectors, small)
    multiply(n, m * d, n, small, s, out)
    adjoint_of(d, d, out, work)
    multiply(n, m * d, n, small, work, out)
    return result
