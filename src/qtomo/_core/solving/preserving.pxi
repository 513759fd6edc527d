"""The constraint of a channel: S, on input x output, has a partial trace proportional to I."""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from qtomo._core.algebra cimport Eigensolver, gram, make_hermitian, multiply, shift_diagonal, trace
from qtomo._core.runtime cimport Team
from qtomo._core.vectors.simd cimport LANES, alternate, load_some, splat, swap_pairs, vec, vsum

cdef enum:
    OVERLAP_BLOCK = 2048


cdef inline void add_overlaps(
    int together, Py_ssize_t rows, Py_ssize_t numbers, Py_ssize_t step, const double* a,
    const double* b, double complex* out,
) noexcept nogil:
    """out[j] += the sum of a conj(b_j), for up to four b_j that follow one another.

    Each has `rows` stretches of so many numbers, a step apart.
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

    cdef int inputs, outputs
    cdef Eigensolver eigen
    cdef double complex* partial
    cdef double complex* root
    cdef double complex* term
    cdef double complex* row

    def __init__(self, int inputs, int outputs, bint fixes_trace):
        self.inputs, self.outputs = inputs, outputs
        self.dim, self.fixes_trace = inputs * outputs, fixes_trace
        self.eigen = Eigensolver(inputs)
        self.partial, self.root = self.complexes(inputs * inputs), self.complexes(inputs * inputs)
        self.term, self.row = self.complexes(inputs * inputs), self.complexes(self.dim)

    cdef void set_overlaps(
        self, int rows, Py_ssize_t count, const double complex* a, const double complex* b,
        bint hermitian,
    ) noexcept nogil:
        """partial = the sum of a b^H over `rows` matrices of inputs x count, one after another."""
        cdef Py_ssize_t n = self.inputs, i, j, first, size = 2 * count * n
        cdef Py_ssize_t reach = max(1, OVERLAP_BLOCK // size)  # matrices that stay in cache
        memset(self.partial, 0, 2 * n * n * sizeof(double))
        first = 0
        while first < rows:
            for i in range(n):
                for j in range(i if hermitian else 0, n, 4):
                    add_overlaps(
                        <int> min(4, n - j), min(reach, rows - first), 2 * count, size,
                        <const double*> (a + i * count) + first * size,
                        <const double*> (b + j * count) + first * size, self.partial + i * n + j,
                    )
            first += reach
        if hermitian:
            make_hermitian(self.inputs, self.partial)

    cdef bint retract(self, int rows, double complex* t, Team team) noexcept nogil:
        """Each row of T is a Kraus operator. Multiplying all by Y^-1/2 makes their sum complete."""
        cdef int i, n = self.inputs, d = self.dim
        self.set_overlaps(rows, self.outputs, t, t, True)
        cdef double mean = (1 if self.fixes_trace else trace(n, self.partial)) / n
        if not self.eigen.decompose(self.partial, True):
            return False
        cdef double spread = self.eigen.values[0] / self.eigen.values[n - 1]
        if not spread > 1e-13:
            return False
        for i in range(n):
            rescale(
                2 * n, sqrt(sqrt(mean / self.eigen.values[i])), self.eigen.vectors + i * n,
                self.term + i * n,
            )
        gram(n, n, self.term, self.root)
        for i in range(rows):
            multiply(n, self.outputs, n, self.root, t + i * d, self.row)
            memcpy(t + i * d, self.row, 2 * d * sizeof(double))
        # An ill-conditioned Y is inverted inexactly, and a second pass removes what is left.
        return spread > 1e-2 or self.retract(rows, t, team)

    cdef void reduce(
        self, const double complex* s, double complex* z, double hedge, Team team
    ) noexcept nogil:
        """The multiplier is L x I, with L the Hermitian part of Tr_out(z s), scaled."""
        cdef Py_ssize_t i, j, k, n = self.inputs, m = self.outputs, d = self.dim
        cdef double complex entry
        cdef double scale = n / trace(self.dim, s)
        self.set_overlaps(1, m * d, z, s, False)
        shift_diagonal(
            self.inputs, self.partial,
            -hedge * m if self.fixes_trace else -trace(self.inputs, self.partial) / n,
        )
        for i in range(n):
            for j in range(n):
                entry = self.partial[i * n + j] + self.partial[j * n + i].conjugate()
                entry = entry * (0.5 * scale)
                for k in range(m):
                    z[(i * m + k) * d + j * m + k] = z[(i * m + k) * d + j * m + k] - entry
