"""The parameters that a fit on the boundary leaves unspent. _uncertainty/freedom.py has the theory.

Both functions look at one diagonal block of the fit, which is given by its indices.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport NAN, cos, floor, pow, sin, sqrt

from qtomo._core.algebra cimport Eigensolver, adjoint_of, multiply
from qtomo._core.born cimport Born
from qtomo._core.inference cimport (
    complex_entries,
    complexes_of,
    real_entries,
    reals_of,
    square_matrix,
)
from qtomo._core.runtime cimport Team, Workspace
from qtomo._core.runtime.gil cimport PyThreadState, regain_gil, release_gil_for

# The Fisher information is computed for so many eigenvectors, spaced geometrically in rank, and is
# interpolated between them.
cdef enum:
    PROBES = 6


@cython.final
cdef class DiagonalBlock(Workspace):
    """A diagonal block of a fit, with its eigenvalues."""

    cdef int dim, whole_dim
    cdef Py_ssize_t* indices
    cdef double complex* matrix
    cdef double complex* gradient
    cdef Eigensolver eigen

    # Only unspent_parameters() needs these.
    cdef Born born
    cdef Team team
    cdef Eigensolver kernel_eigen
    cdef const double* weights
    cdef double complex* mixture   # a superposition of the kernel, as a row of eigen.vectors
    cdef double complex* turn      # a change of the whole fit
    cdef double complex* work
    cdef double* changes

    def __init__(self, rho, indices):
        cdef cnp.ndarray whole = square_matrix(rho)
        cdef cnp.ndarray listed = cnp.PyArray_FROMANY(
            indices, cnp.NPY_INTP, 1, 1, cnp.NPY_ARRAY_IN_ARRAY
        )
        cdef int i, d = <int> listed.shape[0]
        self.dim, self.whole_dim, self.eigen = d, <int> whole.shape[0], Eigensolver(d)
        self.matrix = self.complexes(2 * d * d + d)
        self.gradient, self.indices = self.matrix + d * d, <Py_ssize_t*> (self.matrix + 2 * d * d)
        for i in range(d):
            self.indices[i] = (<cnp.npy_intp*> cnp.PyArray_DATA(listed))[i]
            if not 0 <= self.indices[i] < self.whole_dim:
                raise ValueError("the block must lie within the matrix")
        self.cut_out(complexes_of(whole), self.matrix)

    cdef void cut_out(self, const double complex* whole, double complex* part) noexcept nogil:
        cdef int i, j, d = self.dim
        for i in range(d):
            for j in range(d):
                part[i * d + j] = whole[self.indices[i] * self.whole_dim + self.indices[j]]

    def rank(self, double resolution):
        """Return how many eigenvalues are above `resolution`."""
        cdef int i, above = 0, d = self.dim
        cdef PyThreadState* thread = release_gil_for(4.0 * d * d * d)
        cdef bint found = self.eigen.decompose(self.matrix, False)
        regain_gil(thread)
        if not found:
            raise ValueError("the matrix must be finite")
        for i in range(d):
            above += self.eigen.values[i] > resolution
        return above

    cdef double information(self, int number) noexcept nogil:
        """Return the Fisher information of turning an eigenvector toward `mixture`.

        Eigenvectors are numbered from the largest eigenvalue down. It is the mean over two turns,
        whose phases differ by a right angle.
        """
        cdef int _, i, j, d = self.dim
        cdef const double complex* u = self.eigen.vectors + (d - 1 - number) * d
        cdef const double complex* v = self.mixture
        cdef double complex left, right, phase = 1
        cdef double total = 0
        cdef Py_ssize_t k
        for _ in range(2):
            for i in range(d):
                left, right = phase * u[i].conjugate(), (phase * v[i]).conjugate()
                for j in range(d):
                    self.turn[self.indices[i] * self.whole_dim + self.indices[j]] = (
                        left * v[j] + right * u[j]
                    )
            self.born.forward(self.turn, self.changes, self.team)
            for k in range(self.born.size):
                total += self.weights[k] * self.changes[k] * self.changes[k]
            phase.real, phase.imag = 0, 1
        return total / 2

    cdef double unspent(self, int rank) noexcept nogil:
        cdef int i, j, probe, below = 0, above = 0, d = self.dim, zeros = d - rank
        cdef const double complex* kernel = self.eigen.vectors  # its first `zeros` rows
        cdef double at_below, at_above, curvature, slope, total = 0
        cdef double complex phase = 0
        if not self.eigen.decompose(self.matrix, True):
            return NAN
        multiply(zeros, d, d, kernel, self.gradient, self.work)
        adjoint_of(zeros, d, self.work, self.gradient)
        multiply(zeros, zeros, d, kernel, self.gradient, self.work)
        if not self.kernel_eigen.decompose(self.work, False):
            return NAN
        # The information depends mostly on the eigenvector that turns, so one superposition of the
        # kernel stands for every direction in it.
        for j in range(zeros):
            phase.real, phase.imag = cos(j * j) / sqrt(zeros), -sin(j * j) / sqrt(zeros)
            for i in range(d):
                self.mixture[i] += phase * kernel[j * d + i]
        at_below = at_above = self.information(0)
        probe = 0
        for i in range(rank):
            if i > above:
                below, at_below = above, at_above
                while above < i:
                    probe += 1
                    above = <int> floor(pow(rank, probe / (PROBES - 1.0)) + 0.5) - 1
                at_above = self.information(above)
            curvature = at_above + (at_below - at_above) * (above - i) / max(above - below, 1)
            curvature *= self.eigen.values[d - 1 - i]
            for j in range(zeros):
                slope = max(self.kernel_eigen.values[j], 0.0)
                total += 2 * slope / (curvature + 2 * slope + 1e-300)
        return 2 * total

    def unspent_parameters(self, int rank, Born born not None, gradient, weights):
        """Return what to subtract from the block's parameter count, if it has this rank.

        `gradient` is that of the cost, less the Lagrange multiplier. `weights` are the Fisher
        information on each of the Born map's values.
        """
        cdef int d = self.dim, whole = self.whole_dim
        if not 0 < rank < d or born.dim != whole:
            raise ValueError("the rank must be deficient, and the map of the fit's dimension")
        cdef cnp.ndarray derivative = complex_entries(gradient, whole * whole)
        cdef cnp.ndarray information = real_entries(weights, born.size)
        self.cut_out(complexes_of(derivative), self.gradient)
        self.born, self.team, self.kernel_eigen = born, Team(), Eigensolver(d - rank)
        self.weights, self.changes = reals_of(information), self.reals(born.size)
        self.turn = self.complexes(whole * whole + d * d + d)
        self.work, self.mixture = self.turn + whole * whole, self.turn + whole * whole + d * d
        cdef PyThreadState* thread = release_gil_for(20.0 * (PROBES * born.size + d * d * d))
        cdef double result = self.unspent(rank)
        regain_gil(thread)
        if result != result:
            raise ValueError("the matrices must be finite")
        return result
