"""The interface of a Born map, S -> Tr(E_k S), and the map of transformed operators.

A subclass provides forward() and adjoint(). It may also compute both and the likelihood in one
pass, by overriding load() and likelihood(). An instance holds scratch memory, so it serves one
thread at a time.

A large map also provides gradient_change(), which gives the likelihood's gradient in single
precision. It computes only the change from an anchor, a reference state that was evaluated in
double precision. So its rounding errors shrink with the distance from the anchor.
"""

cimport numpy as cnp

from qtomo._core.algebra cimport SMALL, adjoint_of, multiply, team_narrow, team_rescale, team_widen
from qtomo._core.runtime cimport Team, Workspace, copy_out
from qtomo._core.runtime.gil cimport PyThreadState, regain_gil, release_gil_for
from qtomo._core.vectors.ratio cimport CostSum, clear_cost, ratio, total_cost
from qtomo._core.vectors.simd cimport rescale, vec, vectors_for

import numpy as np

cnp.import_array()


cdef inline double work_of(Born born) noexcept:
    """Return about the multiply-adds of one pass of a map."""
    return <double> born.size * born.dim * (born.dim if born.costly else 1)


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
        """Set p[k] = Tr(E_k s). It writes exactly `size` numbers."""

    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil:
        """Set g = sum of weights[k] E_k."""

    cdef void load(self, const double* counts, double scale, Team team) noexcept nogil:
        """Store the frequencies f = scale * counts for likelihood()."""
        rescale(self.size, scale, counts, self.frequencies)

    cdef double likelihood(
        self, const double complex* s, double complex* g, bint with_cost, Team team
    ) noexcept nogil:
        """Return -sum f log p, and set g to its gradient, -sum (f / p) E.

        The result is infinite where s gives no probability to an outcome that was seen. Otherwise
        it is 0 without `with_cost`, which saves the logarithms.
        """
        cdef vec* p = <vec*> self.buffer
        cdef CostSum cost_sum
        cdef Py_ssize_t i
        clear_cost(&cost_sum)
        self.forward(s, self.buffer, team)
        for i in range(vectors_for(self.size)):
            p[i] = ratio((<vec*> self.frequencies)[i], p[i], &cost_sum, with_cost)
        self.adjoint(self.buffer, g, team)
        return total_cost(&cost_sum)

    cdef void borrow(self, double* memory) noexcept:
        """Offer scratch memory, which is the `frequencies` of another map on the same grid."""

    cdef int allow_single_precision(self) except -1:
        """Allocate the memory for single precision.

        A subclass that calls this must provide gradient_change(), and its likelihood() must store
        each outcome's anchor values while `anchoring` is set.
        """
        self.anchor_s, self.anchor_g = self.complexes(self.dim ** 2), self.complexes(self.dim ** 2)
        self.change, self.has_single_precision = <float*> self.reals(self.dim ** 2), True
        return 0

    cdef double set_anchor(
        self, const double complex* s, double complex* g, Team team
    ) noexcept nogil:
        """Do likelihood() without the cost, and make s the anchor.

        The anchor stays valid until the next evaluation in double precision.
        """
        self.anchoring = True
        cdef double cost = self.likelihood(s, g, False, team)
        self.anchoring = False
        team_rescale(2 * self.dim * self.dim, 1, s, self.anchor_s, team)
        team_rescale(2 * self.dim * self.dim, 1, g, self.anchor_g, team)
        return cost

    cdef void gradient_change(self, Team team) noexcept nogil:
        """Replace `change`, which is s minus the anchor, by the change in the gradient."""

    cdef void gradient_from_anchor(
        self, const double complex* s, double complex* g, Team team
    ) noexcept nogil:
        """Set the gradient at s, with an error of about 1e-7 of its change from the anchor.

        s and g must be padded to whole vectors.
        """
        cdef Py_ssize_t n = 2 * self.dim * self.dim
        team_narrow(n, 1, s, -1, self.anchor_s, self.change, team)
        self.gradient_change(team)
        team_widen(n, self.anchor_g, 1, self.change, g, team)

    def apply(self, matrix):
        """Return Tr(E_k matrix) for each k, with shape (size,)."""
        cdef Workspace held = Workspace()
        cdef Team team = Team()
        cdef double complex* s = <double complex*> held.require(matrix, complex, self.dim ** 2)
        cdef cnp.ndarray p = cnp.PyArray_EMPTY(1, [self.size], cnp.NPY_DOUBLE, False)
        cdef PyThreadState* state = release_gil_for(work_of(self))
        self.forward(s, <double*> cnp.PyArray_DATA(p), team)
        regain_gil(state)
        return p

    def apply_adjoint(self, weights):
        """Return the sum of weights[k] E_k, with shape (dim, dim)."""
        cdef Workspace held = Workspace()
        cdef Team team = Team()
        cdef double* w = <double*> held.require(weights, float, self.size)
        cdef double complex* g = held.complexes(self.dim ** 2)
        cdef PyThreadState* state = release_gil_for(work_of(self))
        self.adjoint(w, g, team)
        regain_gil(state)
        return copy_out(g, complex, (self.dim, self.dim))

    def gradients(self, frequencies, anchor, matrix):
        """Return the exact gradient at `anchor`, and that at `matrix` from there. For tests."""
        cdef Workspace held = Workspace()
        cdef Team team = Team()
        cdef double complex* first = held.complexes(self.dim ** 2)
        cdef double complex* second = held.complexes(self.dim ** 2)
        shape = self.dim, self.dim
        if not self.has_single_precision or np.shape(anchor) != shape or np.shape(matrix) != shape:
            raise ValueError("this needs a map with single precision, and matrices of its size")
        self.load(<double*> held.require(frequencies, float, self.size), 1, team)
        self.set_anchor(<double complex*> held.aligned(np.asarray(anchor, complex)), first, team)
        self.gradient_from_anchor(
            <double complex*> held.aligned(np.asarray(matrix, complex)), second, team
        )
        return copy_out(first, complex, shape), copy_out(second, complex, shape)


cdef class TransformedBorn(Born):
    """The map s -> inner(k s k^H), whose operators are k^H E k.

    Whitening uses it to make the operators sum to the identity. A subclass gives another linear
    transformation by overriding transform() and transform_adjoint(). With None for k, it is the
    inner map itself until set_matrix() is called.
    """

    def __init__(self, Born inner not None, k):
        cdef int d = inner.dim
        self.inner, self.dim, self.size = inner, d, inner.size
        self.uses_blas = inner.uses_blas or d > SMALL // 2
        self.has_single_precision = inner.has_single_precision
        self.costly, self.buffer, self.frequencies = inner.costly, inner.buffer, inner.frequencies
        self.right, self.half = self.complexes(d * d), self.complexes(d * d)
        self.transformed = self.complexes(d * d)
        self.set_matrix(<double complex*> self.optional(k, complex, d * d))

    cdef void set_matrix(self, const double complex* k) noexcept nogil:
        """Use this matrix, which must stay in place. NULL stands for the identity."""
        self.left, self.is_identity = k, k == NULL
        self.change = self.inner.change if self.is_identity else NULL
        if k != NULL:
            adjoint_of(self.dim, self.dim, k, self.right)

    cdef void gradient_change(self, Team team) noexcept nogil:
        self.inner.gradient_change(team)  # only the identity offers `change`

    cdef void borrow(self, double* memory) noexcept:
        self.inner.borrow(memory)

    cdef void transform(self, const double complex* s, Team team) noexcept nogil:
        """Set `transformed` to the matrix that the inner map receives."""
        cdef int d = self.dim
        if self.is_identity:
            rescale(2 * d * d, 1, s, self.transformed)
            return
        multiply(d, d, d, self.left, s, self.half, team)
        multiply(d, d, d, self.half, self.right, self.transformed, team)

    cdef void transform_adjoint(self, double complex* g, Team team) noexcept nogil:
        """Apply the adjoint of transform() to g, in place."""
        cdef int d = self.dim
        if self.is_identity:
            return
        multiply(d, d, d, self.right, g, self.half, team)
        multiply(d, d, d, self.half, self.left, g, team)

    cdef void forward(self, const double complex* s, double* p, Team team) noexcept nogil:
        self.transform(s, team)
        self.inner.forward(self.transformed, p, team)

    cdef void adjoint(self, const double* weights, double complex* g, Team team) noexcept nogil:
        self.inner.adjoint(weights, g, team)
        self.transform_adjoint(g, team)

    cdef void load(self, const double* counts, double scale, Team team) noexcept nogil:
        self.inner.load(counts, scale, team)

    cdef double likelihood(
        self, const double complex* s, double complex* g, bint with_cost, Team team
    ) noexcept nogil:
        self.transform(s, team)
        cdef double cost = self.inner.likelihood(self.transformed, g, with_cost, team)
        self.transform_adjoint(g, team)
        return cost

    cdef double set_anchor(
        self, const double complex* s, double complex* g, Team team
    ) noexcept nogil:
        self.transform(s, team)
        cdef double cost = self.inner.set_anchor(self.transformed, g, team)
        self.transform_adjoint(g, team)
        return cost

    cdef void gradient_from_anchor(
        self, const double complex* s, double complex* g, Team team
    ) noexcept nogil:
        self.transform(s, team)
        self.inner.gradient_from_anchor(self.transformed, g, team)
        self.transform_adjoint(g, team)
