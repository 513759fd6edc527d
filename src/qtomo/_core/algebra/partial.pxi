"""What a fit needs of a spectrum: the least eigenvalue, a bound on it, or the leading vectors.

Each vector lane finds one eigenvalue of the tridiagonal form by bisection (Barth, Martin and
Wilkinson, Numer. Math. 9, 386, 1967), and its vector by a twisted factorisation (Parlett and
Dhillon, Linear Algebra Appl. 267, 247, 1997). That needs distinct eigenvalues, which noisy data
give. Other matrices go to the full eigensolver.
"""

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt

from qtomo._core.algebra cimport (
    BELOW_SPECTRUM,
    LEAST_SQUARED_ROW,
    MAX_SWEEPS,
    ROUNDING,
    SHARED_ENTRIES,
    Eigensolver,
    is_definite,
    lane_numbers,
    reduce_strips,
    scaled,
    strip_of,
)
from qtomo._core.runtime cimport Team, Workspace, copy_out
from qtomo._core.vectors.simd cimport (
    LANES,
    dot,
    get,
    reciprocal,
    rescale,
    splat,
    vabs,
    vec,
    vsqrt,
    where_greater,
)

cdef enum:
    BISECTED = 2         # vectors of eigenvalues at once, so that no product waits for the last one
    RESCALE_PERIOD = 16  # rows, over which the determinants of a matrix of norm 1 stay in range

cdef const double LOWEST_ACCURACY = 1e-7  # the relative accuracy of lowest()
# Between these norms, no square or product in the reduction underflows or overflows.
cdef const double LEAST_NORM = 1e-60, MOST_NORM = 1e60
# These two are rules of thumb. An eigenvalue is found to at least this fraction of its distance
# from the next, which is about how far their vectors are from orthogonal. If that takes an error
# below the second, relative to the matrix's norm, the eigenvalues count as equal.
cdef const double MAX_OVERLAP = 0.03, LEAST_ERROR = 1e-13
cdef const double LEAST_PIVOT = 1e-30  # which takes the place of a zero pivot

cdef struct VectorSearch:
    const Strips* strips
    const Tridiagonal* form
    const double* roots
    double complex* vectors


cdef inline double lowest_root(int d, const double* w, const double* off2, double x) noexcept nogil:
    """Return the least eigenvalue of a tridiagonal matrix of norm 1, starting from x.

    `off2` holds the squares of the entries beside the diagonal w. The result is NaN unless x is
    below that eigenvalue. Laguerre's iteration rises to it cubically. It needs p = det(M - x I),
    q = -p' and h = p'' / 2, which follow from those of the two leading blocks before.
    """
    cdef double p, q, h, p_before, q_before, h_before, entry, scale, step
    cdef int attempt, i
    for attempt in range(MAX_SWEEPS):
        p_before, q_before, h_before, p, q, h = 1, 0, 0, w[0] - x, 1, 0
        for i in range(1, d):
            if not p > 0:
                break
            entry = w[i] - x
            h_before, h = h, q - off2[i - 1] * h_before + entry * h
            q_before, q = q, p - off2[i - 1] * q_before + entry * q
            p_before, p = p, entry * p - off2[i - 1] * p_before
            if i % (RESCALE_PERIOD // 2) == 0:  # more often than in bisect(), for the squares
                scale = 1 / p_before
                p_before, q_before, h_before = 1, scale * q_before, scale * h_before
                p, q, h = scale * p, scale * q, scale * h
        if not p > 0:
            return x if attempt else NAN
        step = d * p / (q + sqrt(max((d - 1) * ((d - 1) * q * q - 2 * d * h * p), 0.0)))
        x += step
        # The least eigenvalue is no farther from the old x than q p / (q^2 - 2 h p).
        if q * p < (step + LOWEST_ACCURACY * fabs(x) + ROUNDING) * (q * q - 2 * h * p):
            return x
    return NAN


cdef inline double real_product(double complex a, double complex b) noexcept nogil:
    """Return the real part of a conj(b)."""
    return a.real * b.real + a.imag * b.imag


cdef inline void reduce_four(const double complex* a, double* w, double* off2) noexcept nogil:
    """Set the tridiagonal form of a 4 x 4 matrix as lowest_root() takes it, or some NaN.

    This is reduce_strips() written out in registers, with a rotation for its second reflection.
    """
    cdef double complex u[3]
    cdef double complex y[3]
    cdef double complex first, second, corner
    cdef double head2 = real_product(a[1], a[1]), norm, head, weight, along, top, bottom
    cdef int i
    w[0], off2[0] = a[0].real, head2 + real_product(a[2], a[2]) + real_product(a[3], a[3])
    norm, head = sqrt(off2[0]), sqrt(head2)
    weight = 1 / (off2[0] + norm * head) if head2 > LEAST_SQUARED_ROW else NAN
    u[0], u[1], u[2] = scaled(1 + norm * head * (1 / head2), a[1]), a[2], a[3]
    y[0] = scaled(a[5].real, u[0]) + u[1] * a[6].conjugate() + u[2] * a[7].conjugate()
    y[1] = u[0] * a[6] + (scaled(a[10].real, u[1]) + u[2] * a[11].conjugate())
    y[2] = u[0] * a[7] + (u[1] * a[11] + scaled(a[15].real, u[2]))
    along = real_product(y[0], u[0]) + real_product(y[1], u[1]) + real_product(y[2], u[2])
    for i in range(3):
        y[i] = scaled(weight, y[i]) - scaled(0.5 * weight * weight * along, u[i])
    w[1] = a[5].real - 2 * real_product(u[0], y[0])
    top = a[10].real - 2 * real_product(u[1], y[1])
    bottom = a[15].real - 2 * real_product(u[2], y[2])
    first = a[6] - u[0].conjugate() * y[1] - y[0].conjugate() * u[1]
    second = a[7] - u[0].conjugate() * y[2] - y[0].conjugate() * u[2]
    corner = a[11] - u[1].conjugate() * y[2] - y[1].conjugate() * u[2]
    off2[1] = real_product(first, first) + real_product(second, second)
    weight = 1 / off2[1] if off2[1] > LEAST_SQUARED_ROW else NAN
    u[0] = scaled(top, first) + second * corner.conjugate()
    u[1] = first * corner + scaled(bottom, second)
    w[2] = weight * (real_product(u[0], first) + real_product(u[1], second))
    w[3] = top + bottom - w[2]
    corner = scaled(weight, u[1] * first - u[0] * second)
    off2[2] = real_product(corner, corner)


cdef void bisect(int d, const Tridiagonal* form, double step, vec* roots) noexcept nogil:
    """Move each of the ascending `roots` by `step`, towards the eigenvalue with its number.

    The leading determinants of M - x I change sign once for each eigenvalue below x.
    """
    cdef vec last[BISECTED]
    cdef vec before[BISECTED]
    cdef vec below[BISECTED]
    cdef vec value, zero = splat(0), one = splat(1)
    cdef int i, j, group, first
    for group in range((d - 1) // (BISECTED * LANES) + 1):
        first = group * BISECTED
        for j in range(BISECTED):
            before[j], last[j] = one, form.diagonal[0] - roots[first + j]
            below[j] = where_greater(zero, last[j], one, zero)
        for i in range(1, d):
            for j in range(BISECTED):
                value = -(form.off[i - 1] * form.off[i - 1]) * before[j]
                value += (form.diagonal[i] - roots[first + j]) * last[j]
                below[j] += where_greater(zero, value * last[j], one, zero)
                before[j], last[j] = last[j], value
            if i % RESCALE_PERIOD == 0:
                for j in range(BISECTED):
                    value = reciprocal(vabs(before[j]) + vabs(last[j]))
                    before[j], last[j] = before[j] * value, last[j] * value
        for j in range(BISECTED):
            roots[first + j] += where_greater(
                below[j], lane_numbers((first + j) * LANES), splat(-step), splat(step)
            )


cdef inline double error_allowed(int d, const double* roots, double tolerance) noexcept nogil:
    """Return the error in the eigenvalues at which their vectors are accurate enough.

    A vector errs by about the error in its eigenvalue over the distance to the next. That matters
    in proportion to the eigenvalue, if it is positive.
    """
    cdef double allowed = tolerance
    cdef int i
    for i in range(1, d):
        allowed = min(
            allowed, (roots[i] - roots[i - 1]) * tolerance / max(roots[i], tolerance / MAX_OVERLAP)
        )
    return allowed


cdef bint find_roots(int d, const Tridiagonal* form, double tolerance, vec* roots) noexcept nogil:
    """Find the eigenvalues of a tridiagonal matrix of norm 1. Return False if two are equal."""
    cdef double error = -BELOW_SPECTRUM
    cdef int i
    for i in range((d + LANES - 1) // LANES + BISECTED):
        roots[i] = splat(LEAST_ERROR)  # not 0, where many determinants vanish exactly
    while error > tolerance or error > error_allowed(d, <double*> roots, tolerance):
        if error < LEAST_ERROR:
            return False
        error /= 2
        bisect(d, form, error, roots)
    return True


cdef inline vec over_pivot(double x, vec pivot) noexcept nogil:
    return splat(x) / where_greater(vabs(pivot), splat(LEAST_PIVOT), pivot, splat(LEAST_PIVOT))


cdef inline void tridiagonal_vectors(int d, const Tridiagonal* form, vec x, vec* z) noexcept nogil:
    """Set z to the unit eigenvector of M for each lane's eigenvalue, as a strip.

    M - x I is eliminated from the top and from the bottom. The two meet in the row that leaves the
    least residual, and each gives the ratios of the vector's entries on its side.
    """
    cdef vec down = splat(0), up = splat(0), least = splat(INFINITY), twist = splat(0)
    cdef vec residual, entry, total, zero = splat(0), one = splat(1)
    cdef const double* off = form.off
    cdef int i, j
    for i in range(d - 1):
        j = d - 1 - i
        z[2 * i] = over_pivot(-off[i], form.diagonal[i] - x + down)
        z[2 * j + 1] = over_pivot(-off[j - 1], form.diagonal[j] - x + up)
        down, up = off[i] * z[2 * i], off[j - 1] * z[2 * j + 1]
    z[2 * d - 2] = z[1] = zero
    for i in range(d):
        residual = form.diagonal[i] - x
        if i > 0:
            residual += off[i - 1] * z[2 * i - 2]
        if i < d - 1:
            residual += off[i] * z[2 * i + 3]
        twist = where_greater(least, vabs(residual), splat(i), twist)
        least = where_greater(least, vabs(residual), vabs(residual), least)
    down = up = one
    for i in range(d):
        j = d - 1 - i
        z[2 * j] = up = where_greater(twist, splat(j), z[2 * j] * up, one)
        z[2 * i + 1] = down = where_greater(splat(i), twist, z[2 * i + 1] * down, one)
    total = zero
    for i in range(d):
        z[2 * i] *= z[2 * i + 1]
        total += z[2 * i] * z[2 * i]
    total = reciprocal(vsqrt(total))
    for i in range(d):
        entry = z[2 * i] * total
        z[2 * i], z[2 * i + 1] = form.phases[i].real * entry, form.phases[i].imag * entry


cdef inline void undo_reflections(
    int d, Py_ssize_t padded, const Tridiagonal* form, vec* z
) noexcept nogil:
    """Multiply each lane's row z by ... H_1 H_0. Each pass also takes the next one's product."""
    cdef vec re, im, real_real, real_imag, imag_real, imag_imag, a = splat(0), b = splat(0)
    cdef const double* u
    cdef const double* following
    cdef Py_ssize_t i, k
    for k in range(d - 2, -1, -1):
        u = form.reflectors + 2 * padded * k
        following = u - 2 * padded if k else u
        real_real = real_imag = imag_real = imag_imag = splat(0)
        for i in range(d - 1, k - 1, -1):
            re = z[2 * i] - u[i] * a + u[padded + i] * b
            im = z[2 * i + 1] - u[i] * b - u[padded + i] * a
            real_real, real_imag = real_real + following[i] * re, real_imag + following[i] * im
            imag_real += following[padded + i] * re
            imag_imag += following[padded + i] * im
            z[2 * i], z[2 * i + 1] = re, im
        if k:
            a = form.weights[k - 1] * (real_real + imag_imag)
            b = form.weights[k - 1] * (real_imag - imag_real)


cdef void find_strip_of_vectors(void* context, Py_ssize_t piece) noexcept nogil:
    """Find LANES eigenvectors. The pieces count down from the greatest eigenvalue."""
    cdef const VectorSearch* search = <VectorSearch*> context
    cdef Tridiagonal form = search.form[0]
    cdef Py_ssize_t i, lane, d = search.strips.dim, top = d - 1 - piece * LANES
    cdef vec* z = strip_of(search.strips, <int> piece)
    cdef double values[LANES]
    cdef double* row
    for lane in range(LANES):
        values[lane] = search.roots[max(top - lane, 0)]
    tridiagonal_vectors(<int> d, &form, (<vec*> values)[0], z)
    undo_reflections(<int> d, search.strips.count * LANES, &form, z)
    for lane in range(min(<Py_ssize_t> LANES, top + 1)):
        row = <double*> (search.vectors + (top - lane) * d)
        for i in range(2 * d):
            row[i] = get(z + i, lane)


cdef class PartialEigensolver(Eigensolver):
    """An eigensolver that can also find just a part of the answer, and share that with a team."""

    def __init__(self, int dim):
        Eigensolver.__init__(self, dim)
        cdef Py_ssize_t count = (dim + LANES - 1) // LANES, padded = count * LANES
        # One more row keeps the strips from competing for the same sets of the cache.
        cdef Py_ssize_t stride = 2 * (padded + 1), strip = stride * LANES
        cdef double* memory = self.reals((count + 3) * strip + (2 * dim + 6) * padded)
        self.strips = Strips(dim, <int> count, stride, memory, memory + count * strip)
        memory += (count + 2) * strip
        self.form = Tridiagonal(
            memory, memory + padded, <double complex*> (memory + 2 * padded), memory + 4 * padded,
            memory + 5 * padded,
        )
        self.roots = self.form.reflectors + 2 * dim * padded

    cdef double reduce(self, const double complex* matrix, Team team) noexcept nogil:
        """Set `form` from the matrix over its norm. Return that norm, or NaN if it is extreme."""
        cdef int d = self.dim
        cdef double* diagonal = self.form.diagonal
        cdef double* off = self.form.off
        reduce_strips(&self.strips, matrix, &self.form, team)
        cdef double norm = sqrt(dot(d, diagonal, diagonal) + 2 * dot(d, off, off))
        rescale(d, 1 / norm, diagonal, diagonal)
        rescale(d, 1 / norm, off, off)
        return norm if LEAST_NORM < norm < MOST_NORM else NAN

    cdef bint find_values(
        self, const double complex* matrix, double tolerance, Team team
    ) noexcept nogil:
        """Do decompose(), but leave the `vectors` to find_vectors().

        With a `tolerance` above 0, they need be orthogonal only to about MAX_OVERLAP.
        """
        cdef double norm = self.reduce(matrix, team) if tolerance > LEAST_ERROR else NAN
        self.has_vectors = not (
            isfinite(norm) and find_roots(self.dim, &self.form, tolerance, <vec*> self.roots)
        )
        if self.has_vectors:
            return self.decompose(matrix, True, tolerance)
        rescale(self.dim, norm, self.roots, self.values)
        return True

    cdef void find_vectors(self, int count, Team team) noexcept nogil:
        """After find_values(), set the last `count` rows of `vectors`."""
        cdef VectorSearch search = VectorSearch(&self.strips, &self.form, self.roots, self.vectors)
        cdef Py_ssize_t piece, pieces = 0 if self.has_vectors else (count + LANES - 1) // LANES
        if team is not None and self.dim * self.dim * pieces >= 2 * SHARED_ENTRIES:
            team.run(find_strip_of_vectors, &search, pieces)
            return
        for piece in range(pieces):
            find_strip_of_vectors(&search, piece)

    cdef double lowest(self, const double complex* matrix, double floor, Team team) noexcept nogil:
        """Return the least eigenvalue to seven digits, or NaN if the matrix is not finite.

        It is fastest if `floor` is just below that eigenvalue.
        """
        cdef double norm = NAN, x = NAN
        cdef double w[4]
        cdef double off2[3]
        cdef int i, d = self.dim
        if d == 2:  # the mean of the two eigenvalues, less half their distance
            w[0], w[1] = 0.5 * (matrix[0].real - matrix[3].real), matrix[1].real
            w[2] = matrix[1].imag
            norm = sqrt(w[0] * w[0] + w[1] * w[1] + w[2] * w[2])
            if LEAST_NORM < norm < MOST_NORM and isfinite(matrix[0].real):
                return 0.5 * (matrix[0].real + matrix[3].real) - norm
        if d == 4:
            norm = sqrt(dot(32, matrix, matrix))
            reduce_four(matrix, w, off2)
            for i in range(4):
                w[i] *= 1 / norm
            for i in range(3):
                off2[i] *= (1 / norm) * (1 / norm)
            if LEAST_NORM < norm < MOST_NORM and isfinite(off2[2]):
                x = lowest_root(4, w, off2, max(floor * (1 / norm), BELOW_SPECTRUM))
        if d > 2 and not isfinite(x):
            norm = self.reduce(matrix, team)
            for i in range(d):
                self.roots[i] = self.form.off[i] * self.form.off[i]
            for i in range(2 if isfinite(norm) else 0):
                floor = BELOW_SPECTRUM if i else max(floor / norm, BELOW_SPECTRUM)
                x = lowest_root(d, self.form.diagonal, self.roots, floor)
                if isfinite(x):
                    break
        if isfinite(x):
            return norm * x
        return self.values[0] if self.decompose(matrix, False) else NAN

    cdef bint exceeds(self, const double complex* matrix, double floor, Team team) noexcept nogil:
        """Return whether every eigenvalue is above `floor`."""
        return is_definite(&self.strips, matrix, floor, self.roots, team)

    def parts(self, matrix, double tolerance, int count, double floor, int threads=1):
        """Return the values, `count` leading vectors, lowest() and exceeds(). For tests."""
        cdef int d = self.dim
        cdef Workspace held = Workspace()
        cdef Team team = Team(threads)
        cdef const double complex* a = <double complex*> held.require(matrix, complex, d * d)
        if not 0 < count <= d:
            raise ValueError("count must be from 1 to the dimension")
        team.start()
        cdef double least = self.lowest(a, floor, team)
        cdef bint above = self.exceeds(a, floor, team), found = self.find_values(a, tolerance, team)
        self.find_vectors(count, team)
        team.stop()
        if not found:
            raise ValueError("the matrix must be finite")
        vectors = copy_out(self.vectors + (d - count) * d, complex, (count, d))
        return copy_out(self.values, float, (d,)), vectors, least, above
