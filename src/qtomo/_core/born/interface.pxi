"""The Born map: all that the solver knows of a measurement.

A subclass gives forward() and adjoint(). It may also fuse them with the likelihood, by overriding
load() and likelihood(). An instance holds scratch memory, so it serves one thread at a time.
"""

from qtomo._core.algebra cimport SMALL, adjoint_of, multiply
from qtomo._core.runtime cimport copy_out
from qtomo._core.vectors.ratio cimport Tally, clear, ratio, tally_cost
from qtomo._core.vectors.simd cimport rescale, vec, vectors_for

import numpy as np


cdef class Born(Workspace):
    """A linear map from Hermitian `dim` x `dim` matrices to `size` real numbers."""

    cdef int reserve(self, int dim, Py_ssize_t size) except -1:
        """Set the sizes, and take the memory for the default load() and likelihood()."""
        if dim < 1 or size < 1:
            raise ValueError(f"a Born map needs positive sizes, got {dim} and {size}")
        self.dim, self.size = dim, size
        self.frequencies, self.buffer = self.reals(size), self.reals(size)
        return 0

    cdef void forward(self, const double complex* s, double* p, Team team) noexcept nogil:
        """p[k] = Tr(E_k s). Writes exactly `size` numbers."""

    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil:
        """g = sum of weights[k] E_k."""

    cdef void load(self, const double* counts, double scale) noexcept nogil:
        """Keep f = scale * counts for likelihood()."""
        rescale(self.size, scale, counts, self.frequencies)

    cdef double likelihood(
        self, const double complex* s, double complex* g, bint with_cost, Team team
    ) noexcept nogil:
        """Return -sum f log p, and set g to its gradient, -sum (f / p) E.

        The result is infinite where s gives no probability to an outcome that was seen. Otherwise
        it is 0 without `with_cost`, which saves the logarithms.
        """
        cdef vec* p = <vec*> self.buffer
        cdef Tally tally
        cdef Py_ssize_t i
        clear(&tally)
        self.forward(s, self.buffer, team)
        for i in range(vectors_for(self.size)):
            p[i] = ratio((<vec*> self.frequencies)[i], p[i], &tally, with_cost)
        self.adjoint(self.buffer, g, team)
        return tally_cost(&tally)

    def apply(self, matrix):
        """forward(), on arrays."""
        cdef Workspace held = Workspace()
        cdef Team team = Team()
        cdef double complex* s = <double complex*> held.require(matrix, complex, self.dim ** 2)
        cdef double[::1] p = np.empty(self.size)
        with nogil:
            self.forward(s, &p[0], team)
        return p.base

    def apply_adjoint(self, weights):
        """adjoint(), on arrays."""
        cdef Workspace held = Workspace()
        cdef Team team = Team()
        cdef double* w = <double*> held.require(weights, float, self.size)
        cdef double complex* g = held.complexes(self.dim ** 2)
        with nogil:
            self.adjoint(w, g, team)
        return copy_out(g, complex, (self.dim, self.dim))


cdef class TransformedBorn(Born):
    """The map s -> inner(k s k^H), whose operators are k^H E k. This is how sums are whitened."""

    def __init__(self, Born inner not None, k):
        cdef int d = inner.dim
        self.inner, self.dim, self.size = inner, d, inner.size
        self.uses_blas = inner.uses_blas or d > SMALL // 2
        self.left = <double complex*> self.require(k, complex, d * d)
        self.right, self.half = self.complexes(d * d), self.complexes(d * d)
        self.moved = self.complexes(d * d)
        adjoint_of(d, d, self.left, self.right)

    cdef void push(self, const double complex* s, Team team) noexcept nogil:
        cdef int d = self.dim
        multiply(d, d, d, self.left, s, self.half, team)
        multiply(d, d, d, self.half, self.right, self.moved, team)

    cdef void pull(self, double complex* g, Team team) noexcept nogil:
        cdef int d = self.dim
        multiply(d, d, d, self.right, g, self.half, team)
        multiply(d, d, d, self.half, self.left, g, team)

    cdef void forward(self, const double complex* s, double* p, Team team) noexcept nogil:
        self.push(s, team)
        self.inner.forward(self.moved, p, team)

    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil:
        self.inner.adjoint(weights, g, team)
        self.pull(g, team)

    cdef void load(self, const double* counts, double scale) noexcept nogil:
        self.inner.load(counts, scale)

    cdef double likelihood(
        self, const double complex* s, double complex* g, bint with_cost, Team team
    ) noexcept nogil:
        self.push(s, team)
        cdef double cost = self.inner.likelihood(self.moved, g, with_cost, team)
        self.pull(g, team)
        return cost
