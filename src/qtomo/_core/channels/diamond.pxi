"""Bounds on the diamond norm of a map, by an interior-point method.

For the difference J of two Choi matrices, the norm is the value of a semidefinite program
(compare J. Watrous, Simpler semidefinite programs for completely bounded norms, arXiv:1207.5726),

    max Tr JW  with -rho x I <= W <= rho x I and Tr rho = 1
        = min lambda_max(Tr_out Y)  with Y >= J and Y >= -J.

Give the two constraints on W a logarithmic barrier of weight mu, and write rho = T T^H. The best W
is then a function of the matrix (T x I)^H J (T x I), which leaves a smooth concave problem in rho
alone. Newton's method follows its maximum as mu falls, which is the central path. The barrier keeps
the dual point Y bounded even where the best rho is singular.

A step X takes rho to T (I + X) T^H, and keeps its trace. In these coordinates the curvature is at
least mu times the output dimension, however singular rho is.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, log, sqrt
from libc.string cimport memcpy, memset

from qtomo._core.algebra cimport (
    Eigensolver,
    adjoint_of,
    cholesky,
    dpotrf,
    dsyrk,
    dtrsv,
    gram,
    multiply,
    shift_diagonal,
)
from qtomo._core.channels cimport image_coordinate, multiply_adjoint, overlap, times
from qtomo._core.runtime cimport INTERRUPTED, Watch, Workspace
from qtomo._core.vectors.coordinates cimport from_real, to_real

import numpy as np

cdef const double TARGET_GAP = 1e-7  # relative, and ten times below what diamond_distance promises
# The next six are rules of thumb. They affect the speed, and never the validity of the bounds.
cdef const double FIRST_MU = 0.1  # mu starts at this fraction of the first gap for each eigenvalue
cdef const double MIN_MU_FACTOR = 0.03  # one step along the path multiplies mu by no less than this
cdef const double MU_MARGIN = 1.5  # mu is lowered no further within this factor of its least value
cdef const double BOUNDARY_FRACTION = 0.9  # a step goes at most this far toward a singular rho
cdef const double ARMIJO_FRACTION = 0.1  # a step must gain this fraction of what its slope predicts
cdef const int MAX_HALVINGS = 20  # of the step, in a line search
# The allowance for rounding in a matrix's eigenvalues, for each row and relative to its norm.
cdef double ROUNDING = 4 * DBL_EPSILON

# An input rho = T T^H, with the eigensystem of (T x I)^H J (T x I) = U^H diag(values) U. That
# matrix is the difference of the two outputs, so its trace norm is a lower bound.
cdef struct PathPoint:
    double complex* factor   # T
    double complex* inverse  # of T
    double log_det           # log |det T|
    double* values
    double complex* vectors  # U
    double trace_norm


cdef double invert(int n, double complex* a, double complex* inverse) noexcept nogil:
    """Invert a, which is destroyed, and return log |det a|. For a singular a it is not finite.

    The method is Gauss-Jordan elimination with partial pivoting.
    """
    cdef int i, j, k, pivot
    cdef double largest, square, log_det = 0
    cdef double complex x
    memset(inverse, 0, n * n * sizeof(double complex))
    shift_diagonal(n, inverse, 1)
    for j in range(n):
        pivot, largest = j, 0
        for i in range(j, n):
            square = overlap(2, a + i * n + j, a + i * n + j)
            if square > largest:
                pivot, largest = i, square
        log_det += 0.5 * log(largest)
        x = times(1 / largest, a[pivot * n + j].conjugate())
        for k in range(n):
            a[pivot * n + k], a[j * n + k] = a[j * n + k], x * a[pivot * n + k]
            inverse[pivot * n + k], inverse[j * n + k] = (
                inverse[j * n + k], x * inverse[pivot * n + k]
            )
        for i in range(n):
            if i != j:
                x = a[i * n + j]
                for k in range(n):
                    a[i * n + k] = a[i * n + k] - x * a[j * n + k]
                    inverse[i * n + k] = inverse[i * n + k] - x * inverse[j * n + k]
    return log_det


@cython.final
cdef class CentralPath(Workspace):
    """The method for maps from dimension n to m, with the memory that it needs."""

    cdef int n, m, size              # size = n m is the dimension of J
    cdef Watch watch
    cdef Eigensolver input_eigen, choi_eigen
    cdef double complex* choi        # J, scaled so that its largest real or imaginary part is 1
    cdef PathPoint here, trial
    cdef double complex* best        # the factor T of the best input so far
    cdef double low, high, mu

    # Newton's method at `here`. Its vectors hold the coordinates of Hermitian n x n matrices.
    cdef double complex* columns     # U^H
    cdef double* dual_values         # the eigenvalues of (T x I)^H Y (T x I)
    cdef double* dual_slopes         # their derivatives with respect to log mu
    cdef double* w_values            # the eigenvalues of the best W, in the same frame
    cdef double* weights             # the Hessian is the form sum(weights |U (X x I) U^H|^2)
    cdef double* hessian             # and then its Cholesky factor
    cdef double* normal              # the gradient of Tr rho
    cdef double* right_side
    cdef double complex* centring    # the step toward the maximum at this mu
    cdef double slope                # the derivative along it: the squared Newton decrement
    cdef double complex* tangent     # the derivative of the maximum's position by log mu

    # Scratch memory
    cdef double complex* small[3]    # n x n
    cdef double complex* large[3]    # size x size
    cdef double complex* products    # n^2 x size
    cdef double* images              # n^2 x size
    cdef double* roots               # size

    def __init__(self, int n, int m):
        cdef int i, size = n * m
        self.n, self.m, self.size = n, m, size
        self.watch = Watch()
        self.watch.interruptible = True
        self.input_eigen, self.choi_eigen = Eigensolver(n), Eigensolver(size)
        self.choi, self.columns = self.complexes(size * size), self.complexes(size * size)
        self.allocate(&self.here)
        self.allocate(&self.trial)
        self.best = self.complexes(n * n)
        self.dual_values, self.dual_slopes = self.reals(size), self.reals(size)
        self.w_values, self.weights = self.reals(size), self.reals(size * size)
        self.hessian = self.reals(n * n * n * n)
        self.normal, self.right_side = self.reals(n * n), self.reals(n * n)
        self.centring, self.tangent = self.complexes(n * n), self.complexes(n * n)
        for i in range(3):
            self.small[i], self.large[i] = self.complexes(n * n), self.complexes(size * size)
        self.products, self.images = self.complexes(n * n * size), self.reals(n * n * size)
        self.roots = self.reals(size)

    cdef int allocate(self, PathPoint* point) except -1:
        cdef int n = self.n, size = self.size
        point.factor, point.inverse = self.complexes(n * n), self.complexes(n * n)
        point.values, point.vectors = self.reals(size), self.complexes(size * size)
        return 0

    cdef double set_map(self, const double complex* a, const double complex* b) noexcept nogil:
        """Set J to the Hermitian part of a - b divided by a scale, and return that scale."""
        cdef int i, j, size = self.size
        cdef double* parts = <double*> self.choi
        cdef double scale = 0
        for i in range(size):
            for j in range(size):
                self.choi[i * size + j] = times(0.5, (
                    (a[i * size + j] - b[i * size + j])
                    + (a[j * size + i] - b[j * size + i]).conjugate()
                ))
        for i in range(2 * size * size):
            scale = max(scale, fabs(parts[i]))
        if scale > 0:
            for i in range(2 * size * size):
                parts[i] /= scale
        return scale

    cdef double complex* sandwich(
        self, const double complex* factor, const double complex* matrix
    ) noexcept nogil:
        """Return (factor x I)^H matrix (factor x I), for a Hermitian matrix.

        The result is in large[0], and large[1] is overwritten.
        """
        cdef int n = self.n, size = self.size
        multiply_adjoint(n, self.m * size, n, factor, matrix, self.large[0])
        adjoint_of(size, size, self.large[0], self.large[1])
        multiply_adjoint(n, self.m * size, n, factor, self.large[1], self.large[0])
        return self.large[0]

    cdef bint evaluate(self, PathPoint* point) noexcept nogil:
        """Normalise a point's factor and fill in the rest. Return False if it is not finite."""
        cdef int i, n = self.n, size = self.size
        cdef double scale = 1 / sqrt(overlap(2 * n * n, point.factor, point.factor))
        for i in range(n * n):
            point.factor[i] = times(scale, point.factor[i])
        memcpy(self.small[0], point.factor, n * n * sizeof(double complex))
        point.log_det = invert(n, self.small[0], point.inverse)
        if not self.choi_eigen.decompose(self.sandwich(point.factor, self.choi), True):
            return False
        memcpy(point.values, self.choi_eigen.values, size * sizeof(double))
        memcpy(point.vectors, self.choi_eigen.vectors, size * size * sizeof(double complex))
        point.trace_norm = 0
        for i in range(size):
            point.trace_norm += fabs(point.values[i])
        return True

    cdef double barrier(self, const PathPoint* point) noexcept nogil:
        """Return Tr JW plus the barrier, at the best W, up to a constant."""
        cdef double smooth, mu = self.mu, total = 0, logarithms = 4 * self.m * point.log_det
        cdef int i
        for i in range(self.size):
            smooth = sqrt(point.values[i] * point.values[i] + mu * mu)
            total += smooth
            logarithms -= log(mu + smooth)
        return total + mu * logarithms

    cdef void reduce(self, const double* diagonal, double* coordinates) noexcept nogil:
        """Set the coordinates of Tr_out (U^H diag(diagonal) U)."""
        cdef int a, b, k, out, n = self.n, m = self.m
        cdef const double complex* row
        cdef double complex* reduced = self.small[0]
        cdef double complex total
        memset(reduced, 0, n * n * sizeof(double complex))
        for k in range(self.size):
            row = self.here.vectors + k * self.size
            for a in range(n):
                for b in range(n):
                    total = 0
                    for out in range(m):
                        total += row[a * m + out].conjugate() * row[b * m + out]
                    reduced[a * n + b] += times(diagonal[k], total)
        to_real(n, reduced, coordinates)

    cdef void build_hessian(self) noexcept nogil:
        """Set one triangle of the Hessian, which is a product F F^T.

        F takes X to sqrt(weights) U (X x I) U^H, and has 2^24 entries at four qubits. It is built
        for one row i of that matrix at a time, which limits the memory.
        """
        cdef int a, b, i, j, n = self.n, m = self.m, size = self.size, unknowns = n * n
        cdef double complex* by_output = self.large[0]  # U^H with the axes (output, input, j)
        cdef const double complex* of_ab
        cdef const double complex* of_ba
        cdef double* image
        cdef double one = 1
        for a in range(n):
            for b in range(m):
                memcpy(
                    by_output + (b * n + a) * size, self.columns + (a * m + b) * size,
                    size * sizeof(double complex),
                )
        memset(self.hessian, 0, unknowns * unknowns * sizeof(double))
        for i in range(size):
            multiply(n, n * size, m, self.here.vectors + i * size, by_output, self.products)
            for j in range(size):
                self.roots[j] = sqrt(self.weights[i * size + j])
            for a in range(n):
                for b in range(n):
                    of_ab = self.products + (a * n + b) * size
                    of_ba = self.products + (b * n + a) * size
                    image = self.images + (a * n + b) * size
                    for j in range(size):
                        image[j] = self.roots[j] * image_coordinate(of_ab[j], of_ba[j])
            dsyrk(
                "L", "T", &unknowns, &size, &one, self.images, &size, &one, self.hessian, &unknowns
            )

    cdef void substitute(self, char* transposed, double* x) noexcept nogil:
        """Multiply x by the inverse of the Hessian's factor L ("N"), or by that of L^T ("T")."""
        cdef int one = 1, unknowns = self.n * self.n
        dtrsv("L", transposed, "N", &unknowns, self.hessian, &unknowns, x, &one)

    cdef double solve_for(self, double complex* step) noexcept nogil:
        """Set the step that solves Newton's equations for `right_side` and keeps the trace.

        Return its product with `right_side`, which is destroyed. `normal` must have been multiplied
        by the inverse of L.
        """
        cdef int i, n = self.n
        cdef double* x = self.right_side
        cdef double multiplier, product
        self.substitute("N", x)
        multiplier = overlap(n * n, self.normal, x) / overlap(n * n, self.normal, self.normal)
        for i in range(n * n):
            x[i] -= multiplier * self.normal[i]
        product = overlap(n * n, x, x)
        self.substitute("T", x)
        from_real(n, x, step)
        return product

    cdef bint find_steps(self) noexcept nogil:
        """Set `centring`, its `slope`, and `tangent`. Return False if rounding prevents that."""
        cdef int i, j, info = 0, n = self.n, size = self.size, unknowns = n * n
        cdef const double* values = self.here.values
        cdef double smooth, mu = self.mu, multiplier = 0
        for i in range(size):
            smooth = sqrt(values[i] * values[i] + mu * mu)
            self.dual_values[i] = mu + smooth
            self.dual_slopes[i] = mu * (mu + smooth) / smooth
            self.w_values[i] = values[i] / (mu + smooth)
            multiplier += mu + smooth
        for i in range(size):
            for j in range(size):
                self.weights[i * size + j] = 2 * mu / (1 + self.w_values[i] * self.w_values[j])
        adjoint_of(size, size, self.here.vectors, self.columns)
        self.build_hessian()
        dpotrf("L", &unknowns, self.hessian, &unknowns, &info)
        if info != 0:
            return False
        # The trace's Lagrange multiplier is nearly the sum of the dual values. That much is
        # subtracted beforehand, or its rounding would swamp the rest of the gradient.
        gram(n, n, self.here.factor, self.small[0])
        to_real(n, self.small[0], self.normal)
        self.reduce(self.dual_values, self.right_side)
        for i in range(unknowns):
            self.right_side[i] -= multiplier * self.normal[i]
        self.substitute("N", self.normal)
        self.slope = self.solve_for(self.centring)
        self.reduce(self.dual_slopes, self.right_side)
        self.solve_for(self.tangent)
        return True

    cdef double upper_bound(self, double complex* dual) noexcept nogil:
        """Return the upper bound from Y, given as `dual` in the eigenbasis, which is destroyed.

        Y is transformed to the basis of J and shifted until Y >= +-J, so the bound holds whatever
        error the steps have made. `dual` must not be large[0] or large[1].
        """
        cdef int i, j, out, sign, n = self.n, m = self.m, size = self.size
        cdef const double* margins = self.choi_eigen.values
        cdef double complex* y
        cdef double complex* reduced = self.small[0]
        cdef double lowest = INFINITY, largest = 0
        multiply(size, size, size, dual, self.here.vectors, self.large[0])
        multiply_adjoint(size, size, size, self.here.vectors, self.large[0], dual)
        y = self.sandwich(self.here.inverse, dual)
        for i in range(size):
            for j in range(i + 1):
                y[i * size + j] = times(0.5, y[i * size + j] + y[j * size + i].conjugate())
                y[j * size + i] = y[i * size + j].conjugate()
        for sign in range(-1, 2, 2):
            for i in range(size * size):
                dual[i] = y[i] + times(sign, self.choi[i])
            if not self.choi_eigen.decompose(dual, False):
                return INFINITY
            lowest = min(lowest, margins[0])
            largest = max(largest, -margins[0], margins[size - 1])
        memset(reduced, 0, n * n * sizeof(double complex))
        for i in range(n):
            for j in range(n):
                for out in range(m):
                    reduced[i * n + j] += y[(i * m + out) * size + j * m + out]
        if not self.input_eigen.decompose(reduced, False):
            return INFINITY
        return self.input_eigen.values[n - 1] + m * (ROUNDING * size * largest - lowest)

    cdef double absolute_bound(self) noexcept nogil:
        """Return the upper bound from the absolute value of the difference of the outputs."""
        cdef int i, size = self.size
        cdef double complex* dual = self.large[2]
        memset(dual, 0, size * size * sizeof(double complex))
        for i in range(size):
            dual[i * size + i] = fabs(self.here.values[i])
        return self.upper_bound(dual)

    cdef double centred_bound(self) noexcept nogil:
        """Return the upper bound from Y after the centring step, to first order.

        There Tr_out Y is a multiple of I, which makes the bound tight.
        """
        cdef int i, size = self.size
        cdef double complex* dual = self.large[2]
        multiply(self.n, self.m * size, self.n, self.centring, self.columns, self.large[0])
        multiply(size, size, size, self.here.vectors, self.large[0], dual)
        for i in range(size * size):
            dual[i] = times(-self.weights[i], dual[i])
        for i in range(size):
            dual[i * size + i].real += self.dual_values[i]
        return self.upper_bound(dual)

    cdef double try_step(self, const double complex* factor, double length) noexcept nogil:
        """Set `trial` to factor (I + length X) factor^H, and return its barrier, or NaN.

        X is the matrix that `input_eigen` has decomposed. `factor` must not be small[0].
        """
        cdef int i, k, n = self.n
        cdef double stretch
        for k in range(n):
            stretch = sqrt(1 + length * self.input_eigen.values[k])
            for i in range(n):
                self.small[0][i * n + k] = times(
                    stretch, self.input_eigen.vectors[k * n + i].conjugate()
                )
        multiply(n, n, n, factor, self.small[0], self.trial.factor)
        return self.barrier(&self.trial) if self.evaluate(&self.trial) else NAN

    cdef bint centre(self) noexcept nogil:
        """Set `trial` to a better point at this mu by a line search, or return False."""
        cdef double length, start = self.barrier(&self.here)
        cdef int _
        if not self.input_eigen.decompose(self.centring, True):
            return False
        length = BOUNDARY_FRACTION / max(-self.input_eigen.values[0], BOUNDARY_FRACTION)
        for _ in range(MAX_HALVINGS):
            if self.try_step(self.here.factor, length) > (
                start + ARMIJO_FRACTION * length * self.slope
            ):
                return True
            length /= 2
        return False

    cdef bint advance(self, double shrink) noexcept nogil:
        """Lower mu by up to this factor, and set `trial` to the point that is predicted for it.

        Return whether that is better than `here`. Where many inputs are equally good the steps are
        long, and it can be worse. The centring and the tangent step are applied one after the
        other, as factors. Adding them would lose the eigenvalues of rho that shrink with mu.
        """
        cdef int i, n = self.n
        cdef double complex* upper = self.small[0]
        cdef double complex* lower = self.small[1]
        cdef double complex* centred = self.small[2]
        cdef double fall
        memcpy(upper, self.centring, n * n * sizeof(double complex))
        shift_diagonal(n, upper, 1)
        if not (cholesky(n, upper) and self.input_eigen.decompose(self.tangent, True)):
            return False
        for i in range(n):
            memset(upper + i * n, 0, i * sizeof(double complex))
        adjoint_of(n, n, upper, lower)
        multiply(n, n, n, self.here.factor, lower, centred)
        fall = (1 - shrink) / max(self.input_eigen.values[n - 1], 1.0)
        self.mu *= 1 - fall
        return self.try_step(centred, -fall) > self.barrier(&self.here)

    cdef bint follow(self, int max_steps) noexcept nogil:
        """Set `best`, its value `low`, and the bound `high`. Return False after Ctrl-C."""
        cdef size_t factor_bytes = self.n * self.n * sizeof(double complex)
        cdef int step
        cdef double min_mu
        cdef bint near, advancing, moved, stuck
        # The maximally entangled input with Y = |J| is already exact for Pauli channels.
        memset(self.here.factor, 0, factor_bytes)
        shift_diagonal(self.n, self.here.factor, 1)
        self.low = self.here.trace_norm if self.evaluate(&self.here) else NAN
        memcpy(self.best, self.here.factor, factor_bytes)
        self.high = self.absolute_bound()
        self.mu = FIRST_MU * (self.high - self.low) / self.size
        for step in range(max_steps):
            if self.watch.poll(step, True) == INTERRUPTED:
                return False
            if not (self.high - self.low > TARGET_GAP * self.low and self.find_steps()):
                break
            # On the path the gap is at most 2 mu size. A smaller mu would only magnify rounding.
            min_mu = TARGET_GAP * self.low / (4 * self.size)
            near = self.slope <= self.mu  # the whole centring step keeps rho and Y feasible
            advancing = near and self.mu > MU_MARGIN * min_mu
            if advancing:
                moved = self.advance(max(min_mu / self.mu, MIN_MU_FACTOR))
            else:
                moved = self.centre()
            stuck = not (advancing or moved)
            if (near and not advancing) or stuck or step == max_steps - 1:
                self.high = min(self.high, self.centred_bound())
            if stuck:
                break
            if moved:
                self.here, self.trial = self.trial, self.here
            if self.here.trace_norm > self.low:
                self.low = self.here.trace_norm
                memcpy(self.best, self.here.factor, factor_bytes)
        return True


def diamond_norms(stack, subtracted, int inputs, int max_steps):
    """Return the diamond norm of each Choi matrix of a stack (count, D, D) minus another (D, D).

    The results are the values that are attained (count,), the lower and the upper bounds, which
    allow for rounding, and the input kets (count, inputs^2) that attain the values.
    """
    cdef const double complex[:, :, ::1] chois = np.require(stack, complex, ["C", "A"])
    cdef const double complex[:, ::1] other = np.require(subtracted, complex, ["C", "A"])
    cdef Py_ssize_t i, k, count = chois.shape[0], size = other.shape[0]
    if not (0 < inputs <= size == other.shape[1] == chois.shape[1] == chois.shape[2]) or (
        size % inputs
    ):
        raise ValueError("the Choi matrices must be square, of one size that `inputs` divides")
    cdef CentralPath path = CentralPath(inputs, size // inputs)
    cdef double scale, allowance = ROUNDING * size * inputs
    results, kets = np.empty((3, count)), np.empty((count, inputs * inputs), complex)
    cdef double[:, ::1] numbers = results
    cdef double complex[:, ::1] states = kets
    with nogil:
        for i in range(count):
            scale = path.set_map(&chois[i, 0, 0], &other[0, 0])
            if not path.follow(max_steps):
                break
            numbers[0, i] = scale * path.low
            numbers[1, i] = scale * path.low * (1 - allowance)
            numbers[2, i] = scale * path.high * (1 + allowance)
            for k in range(inputs * inputs):
                states[i, k] = path.best[k].conjugate()
    path.watch.raise_error()
    return results[0], results[1], results[2], kets
