"""How the fitted state follows a change of the apparatus.

Let A be the Born map, W the Fisher information on each of its values, and c their derivative by a
parameter. The state takes up as much of c as it can: it changes by -X, where X minimises
(c - A X)^T W (c - A X) among the allowed changes. Only what is left, c - A X, tells the parameter
from the state. That is Kaufman's form of variable projection (BIT 15, 49, 1975).

On the boundary, the eigenvalues that positivity holds at zero do not follow. So X is kept out of
the block of those eigenvectors, by a stiff penalty.
"""

cimport cython
from libc.string cimport memcpy, memset

from qtomo._core.algebra cimport Eigensolver, gram, multiply
from qtomo._core.born cimport Born
from qtomo._core.gauss_newton cimport factorise_symmetric, solve_factorised
from qtomo._core.runtime cimport CONVERGED, IMPOSSIBLE, INTERRUPTED, Status, Team, Watch, Workspace
from qtomo._core.vectors.allowed_changes cimport keep_allowed_part
from qtomo._core.vectors.coordinates cimport from_real, to_real
from qtomo._core.vectors.simd cimport combine, dot

cdef enum:
    # Up to so many real unknowns the equations are formed and factorised. That takes as many passes
    # of the Born map as conjugate gradients do for five or ten parameters.
    MOST_FACTORISED = 256
    MAX_CONJUGATE_STEPS = 2000
    QUIET_STEPS = 4
# Conjugate gradients end when QUIET_STEPS in a row have each lowered the information by less than
# this. The prior's own information is 1, so what is then left changes no error bar by a percent.
cdef const double QUIET_GAIN = 1e-4
# The penalty over the information on the held eigenvalues. They then follow by about 1 %.
cdef const double STIFFNESS = 100


@cython.final
cdef class Response(Workspace):
    """Finds X for each of `count` parameters. The other arguments are those of a Propagator."""

    cdef Born born
    cdef Team team
    cdef Watch watch
    cdef Eigensolver eigen
    cdef int dim, inputs, count
    cdef bint free_trace
    cdef double* weights          # W, which the caller sets
    cdef double complex* changes  # each parameter's X
    cdef double complex* held     # the projector on the eigenvectors that positivity holds
    cdef double penalty           # or 0 if there are none
    cdef double complex* half
    cdef double complex* block
    cdef double complex* residual
    cdef double complex* direction
    cdef double complex* image
    cdef double* values
    cdef double* system           # NULL for conjugate gradients
    cdef double* coordinates

    def __init__(
        self, Born born not None, int inputs, bint free_trace, int count, Team team, Watch watch
    ):
        cdef Py_ssize_t n = born.dim ** 2
        self.born, self.team, self.watch, self.eigen = born, team, watch, Eigensolver(born.dim)
        self.dim, self.inputs, self.free_trace, self.count = born.dim, inputs, free_trace, count
        self.weights, self.values = self.reals(born.size), self.reals(born.size)
        self.changes, self.held = self.complexes(count * n), self.complexes(n)
        self.half, self.block, self.image = self.complexes(n), self.complexes(n), self.complexes(n)
        self.residual, self.direction = self.complexes(n), self.complexes(n)
        if n <= MOST_FACTORISED:
            self.system, self.coordinates = self.reals(n * n), self.reals(n)

    cdef void forget(self) noexcept nogil:
        """Set each X to zero. Conjugate gradients start from the last one."""
        memset(self.changes, 0, 2 * self.count * self.dim * self.dim * sizeof(double))

    cdef Status hold_boundary(
        self, const double complex* s, const double complex* z
    ) noexcept nogil:
        """Find what positivity holds at the optimum s, whose gradient per count is z.

        With NULL for z, nothing is held. Otherwise s z = 0, so the negative eigenvalues of s - z
        belong to the eigenvectors that the gradient presses against the boundary.
        """
        cdef int zeros = 0, d = self.dim
        self.penalty = 0
        if z == NULL:
            return CONVERGED
        combine(2 * d * d, 1, s, -1, z, self.half)
        if not self.eigen.decompose(self.half, True):
            return IMPOSSIBLE
        while zeros < d - 1 and self.eigen.values[zeros] < 0:
            zeros += 1
        if zeros:
            gram(zeros, d, self.eigen.vectors, self.held)
            self.born.forward(self.held, self.values, self.team)
            self.penalty = STIFFNESS * self.weighted_dot(self.values, self.values) / zeros
        return CONVERGED

    cdef double weighted_dot(self, const double* a, const double* b) noexcept nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(self.born.size):
            total += self.weights[k] * a[k] * b[k]
        return total

    cdef void weigh(self, const double* values, double* out) noexcept nogil:
        cdef Py_ssize_t k
        cdef const double* weights = self.weights
        for k in range(self.born.size):
            out[k] = weights[k] * values[k]

    cdef void cut_block(self, const double complex* x) noexcept nogil:
        """Set `block` to the part of x within the held eigenvectors."""
        cdef int d = self.dim
        multiply(d, d, d, self.held, x, self.half, self.team)
        multiply(d, d, d, self.half, self.held, self.block, self.team)

    cdef void pull_back(self, const double* values, double complex* out) noexcept nogil:
        """Set out to the allowed part of A^T W values."""
        self.weigh(values, self.values)
        self.born.adjoint(self.values, out, self.team)
        keep_allowed_part(self.dim, self.inputs, self.free_trace, <double*> out)

    cdef void apply(self, const double complex* x, double complex* out) noexcept nogil:
        """Apply the matrix of the normal equations to an allowed change."""
        self.born.forward(x, self.values, self.team)
        self.pull_back(self.values, out)
        if self.penalty:
            self.cut_block(x)
            keep_allowed_part(self.dim, self.inputs, self.free_trace, <double*> self.block)
            combine(2 * self.dim * self.dim, 1, out, self.penalty, self.block, out)

    cdef void factorise(self) noexcept nogil:
        """Form and factorise the normal equations, in real coordinates."""
        cdef Py_ssize_t i, d = self.dim, n = d * d
        for i in range(n):
            memset(self.coordinates, 0, n * sizeof(double))
            self.coordinates[i] = 1
            from_real(d, self.coordinates, self.direction)
            keep_allowed_part(d, self.inputs, self.free_trace, <double*> self.direction)
            self.apply(self.direction, self.image)
            to_real(d, self.image, self.system + i * n)
        factorise_symmetric(n, self.system)

    cdef Status refine(self, double complex* x) noexcept nogil:
        """Improve x by conjugate gradients. `residual` must hold the right side."""
        cdef Py_ssize_t _, n = 2 * self.dim * self.dim
        cdef double length, curvature, before
        cdef int quiet = 0
        self.apply(x, self.image)
        combine(n, 1, self.residual, -1, self.image, self.residual)
        memcpy(self.direction, self.residual, n * sizeof(double))
        cdef double square = dot(n, self.residual, self.residual)
        for _ in range(MAX_CONJUGATE_STEPS):
            if self.watch.poll(0, True) == INTERRUPTED:
                return INTERRUPTED
            self.apply(self.direction, self.image)
            curvature = dot(n, self.direction, self.image)
            if not curvature > 0:
                break
            length, before = square / curvature, square
            combine(n, 1, x, length, self.direction, x)
            quiet = quiet + 1 if length * square < QUIET_GAIN else 0
            if quiet == QUIET_STEPS:
                break
            combine(n, 1, self.residual, -length, self.image, self.residual)
            square = dot(n, self.residual, self.residual)
            combine(n, 1, self.residual, square / before, self.direction, self.direction)
        return CONVERGED

    cdef Status reduce(self, double* jacobian, double* information) noexcept nogil:
        """Find each X, replace each row c of the Jacobian by c - A X, and set their information."""
        cdef Py_ssize_t i, j, d = self.dim, n = d * d, size = self.born.size, count = self.count
        cdef double complex* x
        cdef double* row
        cdef double total
        cdef Status status
        if self.system != NULL:
            self.factorise()
        for j in range(count):
            x, row = self.changes + j * n, jacobian + j * size
            self.pull_back(row, self.residual)
            if self.system == NULL:
                status = self.refine(x)
                if status != CONVERGED:
                    return status
            else:
                to_real(d, self.residual, self.coordinates)
                solve_factorised(n, self.system, self.coordinates)
                from_real(d, self.coordinates, x)
                keep_allowed_part(d, self.inputs, self.free_trace, <double*> x)
            self.born.forward(x, self.values, self.team)
            combine(size, 1, row, -1, self.values, row)
            self.weigh(row, self.values)
            if self.penalty:
                self.cut_block(x)
            for i in range(j + 1):
                total = dot(size, jacobian + i * size, self.values)
                if self.penalty:
                    total += self.penalty * dot(2 * n, self.changes + i * n, self.block)
                information[i * count + j] = information[j * count + i] = total
        return CONVERGED
