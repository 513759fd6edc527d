"""The constraint of a channel: S, on input x output, has a partial trace proportional to I."""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from qtomo._core.algebra cimport Eigensolver, gram, make_hermitian, multiply, shift_diagonal, trace
from qtomo._core.runtime cimport Team
from qtomo._core.solving cimport Constraint
from qtomo._core.vectors.simd cimport (
    LANES,
    alternate,
    dot,
    load_some,
    rescale,
    splat,
    swap_pairs,
    vec,
    vsum,
)

cdef enum:
    CACHED_DOUBLES = 2048  # 16 kB of each of two operands, to fit a first-level cache

# Rules of thumb for the ratio of a partial trace's lowest eigenvalue to its highest. Below the
# first the matrix is singular but for rounding. Below the second its inverse root loses digits.
cdef const double SINGULAR_RATIO = 1e-13, ACCURATE_RATIO = 1e-2
# After a short step, a partial trace is within this relative distance of its target. Its inverse
# root is then a series of at most ten terms, summed until the next is below rounding.
cdef const double MAX_EXCESS = 0.02, SERIES_ERROR = 1e-17


cdef inline void add_overlaps(
    int together, Py_ssize_t rows, Py_ssize_t numbers, Py_ssize_t step, const double* a,
    const double* b, double complex* out,
) noexcept nogil:
    """Add the sum of a conj(b_j) to out[j], for up to four b_j (`together`) that lie end to end.

    Each operand has `rows` stretches of `numbers` doubles, which begin `step` doubles apart.
    """
    cdef vec straight[4]
    cdef vec crossed[4]
    cdef vec x, y
    cdef Py_ssize_t _, k
    cdef int j, rest
    for j in range(4):
        straight[j], crossed[j] = splat(0), splat(0)
    for _ in range(rows):
        k = 0
        while k < numbers:
            rest = 0 if k + LANES <= numbers else <int> (numbers - k)
            x = load_some(<const vec*> (a + k), rest)
            for j in range(4):
                if j < together:
                    y = load_some(<const vec*> (b + j * numbers + k), rest)
                    straight[j] += x * y
                    if LANES == 1:
                        crossed[j] += splat(a[k + 1] if k % 2 == 0 else -a[k - 1]) * y
                    else:
                        crossed[j] += swap_pairs(x) * y
            k += LANES
        a, b = a + step, b + step
    for j in range(4):
        if j < together:
            out[j].real += vsum(straight[j])
            out[j].imag += vsum(crossed[j] * alternate(1, -1))


cdef class TracePreserving(Constraint):
    """Tr_out S = I / inputs or, without `fixes_trace`, any multiple of it."""

    cdef int outputs
    cdef Eigensolver eigen
    cdef double complex* partial_trace
    cdef double complex* inverse_root
    cdef double complex* root_factor  # inverse_root = root_factor^H root_factor
    cdef double complex* row

    def __init__(self, int inputs, int outputs, bint fixes_trace):
        self.inputs, self.outputs = inputs, outputs
        self.dim, self.fixes_trace = inputs * outputs, fixes_trace
        self.eigen = Eigensolver(inputs)
        self.partial_trace = self.complexes(inputs * inputs)
        self.inverse_root = self.complexes(inputs * inputs)
        self.root_factor, self.row = self.complexes(inputs * inputs), self.complexes(self.dim)

    cdef void set_partial_trace(
        self, int rows, Py_ssize_t count, const double complex* a, const double complex* b,
        bint hermitian,
    ) noexcept nogil:
        """Sum a b^H over `rows` matrices of inputs x count, which lie end to end."""
        cdef Py_ssize_t n = self.inputs, i, j, first, taken, size = 2 * count * n
        cdef const double* x
        cdef const double* y
        cdef double complex* out
        cdef Py_ssize_t cached = max(1, CACHED_DOUBLES // size)  # matrices at a time
        memset(self.partial_trace, 0, 2 * n * n * sizeof(double))
        first = 0
        while first < rows:
            for i in range(n):
                for j in range(i // 4 * 4 if hermitian else 0, n, 4):
                    x = <const double*> (a + i * count) + first * size
                    y = <const double*> (b + j * count) + first * size
                    out, taken = self.partial_trace + i * n + j, min(cached, rows - first)
                    if j + 4 <= n and 2 * count % LANES == 0:  # the same, without tests in its loop
                        add_overlaps(4, taken, 2 * count // LANES * LANES, size, x, y, out)
                    else:
                        add_overlaps(<int> min(4, n - j), taken, 2 * count, size, x, y, out)
            first += cached
        if hermitian:
            make_hermitian(self.inputs, self.partial_trace)

    cdef bint root_by_series(self, double mean) noexcept nogil:
        """Set `inverse_root` by the binomial series, or return False if Y is far from mean * I."""
        cdef int k, terms = 1, n = self.inputs
        cdef double complex* excess = self.root_factor
        rescale(2 * n * n, 1 / mean, self.partial_trace, excess)
        shift_diagonal(n, excess, -1)
        cdef double size = sqrt(dot(2 * n * n, excess, excess)), error = size * size
        if not size < MAX_EXCESS:
            return False
        while error > SERIES_ERROR:
            terms, error = terms + 1, error * size
        memcpy(self.partial_trace, excess, 2 * n * n * sizeof(double))
        for k in range(terms, 0, -1):  # Horner's rule, with each coefficient over the one before
            if k < terms:
                multiply(n, n, n, excess, self.inverse_root, self.partial_trace)
            rescale(2 * n * n, 0.5 / k - 1, self.partial_trace, self.inverse_root)
            shift_diagonal(n, self.inverse_root, 1)
        return True

    cdef double root_by_spectrum(self, double mean) noexcept nogil:
        """Set `inverse_root`, and return Y's least eigenvalue over its greatest, or else 0."""
        cdef int i, n = self.inputs
        if not self.eigen.decompose(self.partial_trace, True):
            return 0
        for i in range(n):
            rescale(
                2 * n, sqrt(sqrt(mean / self.eigen.values[i])), self.eigen.vectors + i * n,
                self.root_factor + i * n,
            )
        gram(n, n, self.root_factor, self.inverse_root)
        return self.eigen.values[0] / self.eigen.values[n - 1]

    cdef bint retract(self, int rows, double complex* t, Team team) noexcept nogil:
        """Multiply each row of T, which is a Kraus operator, by Y^-1/2. Y is the partial trace."""
        cdef int i, n = self.inputs, d = self.dim
        self.set_partial_trace(rows, self.outputs, t, t, True)
        cdef double mean = (1 if self.fixes_trace else trace(n, self.partial_trace)) / n
        cdef double eigenvalue_ratio = 1
        if not self.root_by_series(mean):
            eigenvalue_ratio = self.root_by_spectrum(mean)
        if not eigenvalue_ratio > SINGULAR_RATIO:
            return False
        for i in range(rows):
            multiply(n, self.outputs, n, self.inverse_root, t + i * d, self.row)
            memcpy(t + i * d, self.row, 2 * d * sizeof(double))
        # An ill-conditioned Y is inverted inexactly, and a second pass removes what is left.
        return eigenvalue_ratio > ACCURATE_RATIO or self.retract(rows, t, team)

    cdef void reduce(
        self, const double complex* s, double complex* z, double hedge, Team team
    ) noexcept nogil:
        """Subtract the multiplier L x I, where L is the Hermitian part of Tr_out(z s), scaled."""
        cdef Py_ssize_t i, j, k, n = self.inputs, m = self.outputs, d = self.dim
        cdef double complex entry
        cdef double scale = n / trace(self.dim, s)
        self.set_partial_trace(1, m * d, z, s, False)
        shift_diagonal(
            self.inputs, self.partial_trace,
            -hedge * m if self.fixes_trace else -trace(self.inputs, self.partial_trace) / n,
        )
        for i in range(n):
            for j in range(n):
                entry = self.partial_trace[i * n + j] + self.partial_trace[j * n + i].conjugate()
                entry = entry * (0.5 * scale)
                for k in range(m):
                    z[(i * m + k) * d + j * m + k] = z[(i * m + k) * d + j * m + k] - entry
